"""Fast random projections and sketched linear algebra with scikit-learn's interface."""

import sys as _sys

from . import codes, diagnostics, linalg, onnx
from ._precompile import precompile
from ._utils import records as _records
from .decomposition import SketchedIncrementalPCA, SketchedPCA, SketchedTruncatedSVD
from .linear_model import (
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedRidge,
    SketchedRidgeClassifier,
    SketchedRidgeClassifierCV,
    SketchedRidgeCV,
)
from .projection import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)

__version__ = "0.2.0"

# Version 0.1.0 named this module in pickles of a projection's `operator_`.
_sys.modules[f"{__name__}._records"] = _records

__all__ = [
    "CodeMatrixProjection",
    "FJLTProjection",
    "LeanWalshProjection",
    "SRMProjection",
    "SketchedIncrementalPCA",
    "SketchedLinearRegression",
    "SketchedLogisticRegression",
    "SketchedPCA",
    "SketchedRidge",
    "SketchedRidgeCV",
    "SketchedRidgeClassifier",
    "SketchedRidgeClassifierCV",
    "SketchedTruncatedSVD",
    "SparseSignProjection",
    "codes",
    "diagnostics",
    "linalg",
    "onnx",
    "precompile",
]
