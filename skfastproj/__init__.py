"""Fast random projections and sketched linear algebra with scikit-learn's interface."""

from . import codes, diagnostics, linalg
from .decomposition import SketchedPCA, SketchedTruncatedSVD
from .linear_model import SketchedLinearRegression, SketchedRidge
from .projection import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)

__version__ = "0.2.0"

__all__ = [
    "CodeMatrixProjection",
    "FJLTProjection",
    "LeanWalshProjection",
    "SRMProjection",
    "SketchedLinearRegression",
    "SketchedPCA",
    "SketchedRidge",
    "SketchedTruncatedSVD",
    "SparseSignProjection",
    "codes",
    "diagnostics",
    "linalg",
]
