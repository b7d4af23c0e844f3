"""The one door for users' data: X, and the targets and weights that go with it."""

from .arrays import check_matrix
from .base import Input
from .dask import gathered
from .door import admit, admit_coordinates, admit_features, kind_of
from .labels import Labels, admit_classes, admit_labels, class_weight_roots
from .storage import loaded
from .targets import admit_targets, check_some_weight, check_weights, target_array, weight_roots

__all__ = [
    "Input",
    "Labels",
    "admit",
    "admit_classes",
    "admit_coordinates",
    "admit_features",
    "admit_labels",
    "admit_targets",
    "check_matrix",
    "check_some_weight",
    "check_weights",
    "class_weight_roots",
    "gathered",
    "kind_of",
    "loaded",
    "target_array",
    "weight_roots",
]
