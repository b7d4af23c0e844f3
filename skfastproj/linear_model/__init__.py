"""Replacements for scikit-learn's linear models."""

from ._linear_regression import SketchedLinearRegression
from ._logistic import SketchedLogisticRegression
from ._ridge import SketchedRidge
from ._ridge_classifier import SketchedRidgeClassifier
from ._ridge_cv import SketchedRidgeClassifierCV, SketchedRidgeCV

__all__ = [
    "SketchedLinearRegression",
    "SketchedLogisticRegression",
    "SketchedRidge",
    "SketchedRidgeCV",
    "SketchedRidgeClassifier",
    "SketchedRidgeClassifierCV",
]
