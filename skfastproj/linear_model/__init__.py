"""Replacements for scikit-learn's `LinearRegression` and `Ridge`."""

from ._linear_regression import SketchedLinearRegression
from ._ridge import SketchedRidge

__all__ = ["SketchedLinearRegression", "SketchedRidge"]
