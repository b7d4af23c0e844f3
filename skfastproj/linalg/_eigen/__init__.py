"""The leading eigenpairs of a symmetric operator, by block Lanczos."""

from .budget import Budget, Forecast, OverBudget, basis_capacity, block_width, lanczos_seconds
from .convergence import Eigenpairs, Goal, converge, count_for_mass, eigenvalue_errors
from .lanczos import BlockLanczos, Operator, check_basis, gaussian_rows, orthonormal_rows

__all__ = [
    "BlockLanczos",
    "Budget",
    "Eigenpairs",
    "Forecast",
    "Goal",
    "Operator",
    "OverBudget",
    "basis_capacity",
    "block_width",
    "check_basis",
    "converge",
    "count_for_mass",
    "eigenvalue_errors",
    "gaussian_rows",
    "lanczos_seconds",
    "orthonormal_rows",
]
