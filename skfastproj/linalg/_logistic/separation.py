"""Signs that a loss with no penalty has no minimum, since coefficients can grow for ever.

See Albert and Anderson, "On the existence of maximum likelihood estimates in logistic regression
models".
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix, densified, sums_over_rows
from ..._utils.typing import Array
from .objective import Objective, Point

# Separable data is fitted until its loss is this share of the loss with no features.
_SMALL_LOSS = 1e-6
# A direction is flat with less curvature than this, beside a row's weight and beside its columns'.
_FLAT = 1e-5
# Dense rows are copied this many numbers at a time.
_BLOCK_ENTRIES = 1 << 19


def is_complete(point: Point, null_loss: float) -> bool:
    """Tell whether the loss is so small that every row must be on the right side."""
    if point.loss > _SMALL_LOSS * null_loss:
        return False
    return bool(point.loss < math.log(2) * point.weights[point.weights > 0].min())


def leads_to_infinity(objective: Objective, point: Point, step: Array) -> bool:
    """Tell whether a step along several columns has moved only rows that were decided.

    A reference level that is pure does so. An outlier may too, but along its own column.
    """
    curvature = np.vdot(step, objective.hessian_product(point, step, float))
    if curvature > _FLAT * point.weights[point.weights > 0].min():
        return False
    norms = objective.column_norms(np.sqrt(point.row_curvatures))
    return bool(curvature < _FLAT * np.sum((norms[:, None] * step) ** 2))


def separating_columns(A: Matrix, labels: Array, weights: Array, *, centred: bool) -> Array:
    """Tell of each column whether a threshold has one class on one side and the rest on the other.

    Rows may lie on the threshold, which is zero if there is no intercept. That is the usual case: a
    rare level, none of whose rows is in the class. A has no shift.
    """
    parts = [np.flatnonzero((labels == k) & (weights > 0)) for k in np.unique(labels[weights > 0])]
    n_rows = A.shape[0] if A.is_compact else _BLOCK_ENTRIES // A.shape[1]
    ranges = sums_over_rows(A, parts, _Range.of, n_rows)
    lows, highs = np.array([(found.low, found.high) for found in ranges]).swapaxes(0, 1)
    found = np.zeros(A.shape[1], bool)
    for low, high in (lows, highs), (-highs, -lows):
        second, first = np.sort(high, axis=0)[-2:]
        others = np.asarray(np.where(high == first, second, first))
        found |= np.any(others <= low if centred else (others <= 0) & (low >= 0), axis=0)
    return np.asarray(found & (lows.min(axis=0) < highs.max(axis=0)))


@dataclass(frozen=True)
class _Range:
    low: Array
    high: Array

    @classmethod
    def of(cls, A: Matrix, *_: object) -> "_Range":
        return cls(
            *(np.ravel(densified(end(axis=0))).astype(float) for end in (A.data.min, A.data.max))
        )

    def __add__(self, other: "_Range") -> "_Range":
        return _Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))
