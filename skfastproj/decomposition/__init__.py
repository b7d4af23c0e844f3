"""Replacements for scikit-learn's `PCA` and `TruncatedSVD`."""

from ._pca import SketchedPCA
from ._truncated_svd import SketchedTruncatedSVD

__all__ = ["SketchedPCA", "SketchedTruncatedSVD"]
