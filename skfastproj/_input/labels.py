"""Class labels, and the weights that follow from them. Both are held in memory."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._utils.typing import Array, Data
from .base import Input
from .dask import gathered
from .screening import screened
from .storage import loaded
from .targets import check_length, weight_roots


@dataclass(frozen=True)
class Labels:
    """The sorted classes, and each row's position among them, or its row of indicators."""

    classes: Array
    codes: Array

    @property
    def is_multilabel(self) -> bool:
        """Whether a row may have any number of classes."""
        return self.codes.ndim == 2

    @property
    def values(self) -> Array:
        """The labels as a classifier predicts them."""
        return self.codes if self.is_multilabel else np.asarray(self.classes[self.codes])

    def signs(self) -> Array:
        """Return ±1 for each row and class. Of two classes, only the second has a column."""
        if self.is_multilabel:
            return 2.0 * self.codes - 1
        columns = np.arange(len(self.classes)) if len(self.classes) > 2 else np.ones(1, int)
        return np.where(self.codes[:, None] == columns, 1.0, -1.0)

    def among(self, classes: Array) -> "Labels":
        """Return the same labels, coded by a list of sorted classes that must hold them all."""
        if self.is_multilabel:
            if not np.array_equal(classes, self.classes):
                raise ValueError(
                    f"For a y with indicators, classes must number its columns: {self.classes}; "
                    f"got {classes}."
                )
            return self
        positions = {label: i for i, label in enumerate(classes.tolist())}
        if unknown := [label for label in self.classes.tolist() if label not in positions]:
            raise ValueError(f"y has labels that are not among the classes {classes}: {unknown}.")
        recoded = np.array([positions[label] for label in self.classes.tolist()], np.int32)
        return Labels(classes, recoded[self.codes])

    def class_factors(self, class_weight: Data, weights: Array | None = None) -> Array:
        """Return each row's weight by its class. ``"balanced"`` counts rows by their `weights`."""
        if self.is_multilabel:
            if class_weight != "balanced":
                raise ValueError(
                    "With multilabel targets class_weight can only be 'balanced'. Pass other "
                    "weights as sample_weight."
                )
            columns = (Labels(np.arange(2), column) for column in self.codes.T)
            return np.asarray(np.prod([c.class_factors("balanced") for c in columns], axis=0))
        if class_weight == "balanced":
            counts = np.bincount(self.codes, weights)
            factors = counts.sum() / np.count_nonzero(counts) / np.where(counts > 0, counts, np.inf)
        else:
            factors = compute_class_weight(class_weight, classes=self.classes, y=self.classes)
            if not np.all(np.isfinite(factors) & (factors >= 0)):
                raise ValueError(
                    f"class_weight must be finite and nonnegative; got {class_weight}."
                )
        return np.asarray(factors[self.codes])


def admit_labels(y: Data, X: Input, *, multilabel: bool = False) -> Labels:
    """Check and encode a label for each row of X or, if allowed, a matrix of indicators."""
    y = loaded(gathered(y, X.data, "y"), "y")
    if np.ma.is_masked(y) or sparse.issparse(y):
        y = screened(y, "y").toarray()
    y = np.asarray(y)
    if multilabel and y.ndim == 2 and y.shape[1] > 1:
        labels = _indicators(screened(y, "y"))
    else:
        labels = _encoded(column_or_1d(y, warn=True))
    check_length(len(labels.codes), X.shape[0])
    return labels


def admit_classes(classes: Data) -> Array:
    """Check and sort a list of all the labels."""
    return _encoded(column_or_1d(sorted(classes) if isinstance(classes, set) else classes)).classes


def class_weight_roots(
    labels: Labels, class_weight: Data, weights: Data, X: Input, *, balances_weights: bool = False
) -> Array | None:
    """Return the roots of the samples' weights times their classes', or None if neither has any."""
    roots = weight_roots(weights, X, allow_all_zero=True)
    if class_weight:
        counted = roots**2 if balances_weights and roots is not None else None
        factors = np.sqrt(labels.class_factors(class_weight, counted))
        return factors if roots is None else roots * factors
    return roots


def _encoded(y: Array) -> Labels:
    if y.dtype.kind == "f":
        assert_all_finite(y, input_name="y")
    elif y.dtype == object and not all(issubclass(kind, str) for kind in set(map(type, y))):
        if any(isinstance(label, str) for label in y):
            raise ValueError("Input y mixes strings with numbers or missing values.")
        check_classification_targets(y)
    classes = np.unique(y)
    if y.dtype.kind not in "biuSUO" and (y.dtype.kind != "f" or np.any(classes % 1)):
        check_classification_targets(y)
    return Labels(classes, np.searchsorted(classes, y).astype(np.int32))


def _indicators(Y: Array) -> Labels:
    if set(np.unique(Y).tolist()) - {1} not in ({0}, {-1}, set()):
        raise ValueError(
            "Unknown label type: a y with several columns must hold indicators, 0 and 1. For "
            "several outputs with more classes, use sklearn.multioutput.MultiOutputClassifier."
        )
    return Labels(np.arange(Y.shape[1]), (Y > 0).astype(int))
