"""The leading eigenpairs of a symmetric operator, by block Lanczos."""

from .budget import Budget, OverBudget, block_width, lanczos_seconds
from .convergence import Eigenpairs, Goal, converge
from .lanczos import BlockLanczos, Operator, gaussian_rows

__all__ = [
    "BlockLanczos",
    "Budget",
    "Eigenpairs",
    "Goal",
    "Operator",
    "OverBudget",
    "block_width",
    "converge",
    "gaussian_rows",
    "lanczos_seconds",
]
