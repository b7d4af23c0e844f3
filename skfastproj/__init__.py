"""Fast random projections and sketched linear algebra with scikit-learn's interface."""

from . import codes, linalg
from .decomposition import SketchedPCA, SketchedTruncatedSVD
from .projection import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)

__version__ = "0.1.0"

__all__ = [
    "CodeMatrixProjection",
    "FJLTProjection",
    "LeanWalshProjection",
    "SRMProjection",
    "SketchedPCA",
    "SketchedTruncatedSVD",
    "SparseSignProjection",
    "codes",
    "linalg",
]
