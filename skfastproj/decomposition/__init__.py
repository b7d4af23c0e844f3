"""Replacements for scikit-learn's `PCA`, `IncrementalPCA` and `TruncatedSVD`."""

from ._incremental import SketchedIncrementalPCA
from ._pca import SketchedPCA
from ._truncated_svd import SketchedTruncatedSVD

__all__ = ["SketchedIncrementalPCA", "SketchedPCA", "SketchedTruncatedSVD"]
