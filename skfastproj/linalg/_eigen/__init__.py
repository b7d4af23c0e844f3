"""The leading eigenpairs of a symmetric operator, by block Lanczos."""

from .budget import Budget, OverBudget, basis_capacity, block_width, lanczos_seconds
from .convergence import Eigenpairs, Goal, converge
from .lanczos import BlockLanczos, Operator, check_basis, gaussian_rows

__all__ = [
    "BlockLanczos",
    "Budget",
    "Eigenpairs",
    "Goal",
    "Operator",
    "OverBudget",
    "basis_capacity",
    "block_width",
    "check_basis",
    "converge",
    "gaussian_rows",
    "lanczos_seconds",
]
