"""Random projections that are faster to apply than a dense matrix."""

from ._code import CodeMatrixProjection
from ._fjlt import FJLTProjection
from ._lean_walsh import LeanWalshProjection
from ._sparse_sign import SparseSignProjection
from ._srm import SRMProjection

__all__ = [
    "CodeMatrixProjection",
    "FJLTProjection",
    "LeanWalshProjection",
    "SRMProjection",
    "SparseSignProjection",
]
