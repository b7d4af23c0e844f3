"""The one door for users' data: X, and the targets and weights that go with it."""

from .arrays import check_matrix
from .base import Input
from .door import admit, admit_coordinates, admit_features, kind_of
from .storage import loaded
from .targets import admit_targets, check_weights

__all__ = [
    "Input",
    "admit",
    "admit_coordinates",
    "admit_features",
    "admit_targets",
    "check_matrix",
    "check_weights",
    "kind_of",
    "loaded",
]
