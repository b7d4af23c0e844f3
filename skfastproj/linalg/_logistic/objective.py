"""The penalised logistic loss, and its derivatives.

The unknowns are a matrix with a column for each class, or one for two classes, and a row for each
feature. The intercepts are its last row.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..._kernels.links import CURVE, LOSS, WEIGH, Link
from ..._matrices import Matrix
from ..._runtime import threads
from ..._utils.typing import Array

# A curvature fades if it falls below this share in a step. On the way to infinity, that is 1/e.
_FADING, _NO_CURVATURE = 0.6, 1e-30
# A gradient of this share of its terms' norm stands for a gain of about 1e-4 of one row's loss.
_BALANCE = 0.03
# So many numbers of a table stay cached between NumPy's operations on them.
_BLOCK_ENTRIES = 1 << 16


@dataclass(frozen=True)
class Point:
    """An iterate, with its objective and gradient."""

    W: Array
    value: float
    loss: float
    gradient: Array
    #: For the Hessian: the probabilities, or with one column the weighted curvatures.
    table: Array
    weights: Array

    @property
    def is_binary(self) -> bool:
        """Whether it has one column."""
        return self.table.shape[1] == 1

    def curvatures(self, column: int) -> Array:
        """Return the second derivative of each row's loss in one of its scores."""
        if self.is_binary:
            return self.table[:, 0]
        p = self.table[:, column]
        return np.asarray(self.weights * p * np.where(p > 0.5, self._sums[2], 1 - p))

    @property
    def row_curvatures(self) -> Array:
        """The sums of those curvatures over the columns."""
        return self._sums[0]

    @property
    def column_curvatures(self) -> Array:
        """Their sums over the rows."""
        return self._sums[1]

    def has_faded_from(self, earlier: "Point") -> bool:
        """Tell whether some row has lost much of its curvature, or of a probability."""

        def in_block(rows: slice) -> bool:
            before = earlier.table[rows]
            found = np.flatnonzero(self.table[rows] < _FADING * before)
            weights = self.weights[rows][found // before.shape[1]]
            least = _NO_CURVATURE * (weights if self.is_binary else 1)
            return bool(np.any((before.ravel()[found] > least) & (weights > 0)))

        return any(map(in_block, self._blocks))

    @functools.cached_property
    def _sums(self) -> tuple[Array, Array, Array]:
        """Those two, and each row's sum of the probabilities that are at most a half.

        That sum is ``1 - p`` for any larger p, with no cancellation.
        """
        if self.is_binary:
            return self.table[:, 0], self.table.sum(axis=0), np.empty(0)
        by_row, rest = np.empty((2, len(self.table)))
        ones = np.ones(self.table.shape[1])

        def task(rows: slice, by_column: Array) -> None:
            P, weights = self.table[rows], self.weights[rows]
            small = P * (P <= 0.5)
            large, rest[rows] = P - small, small @ ones
            small *= 1 - small
            by_row[rows] = weights * (small @ ones + rest[rows] * (large @ ones))
            by_column += weights @ small + (weights * rest[rows]) @ large

        return by_row, threads.accumulate(task, self._blocks, lambda: 0 * ones), rest

    @property
    def _blocks(self) -> list[slice]:
        return threads.slices(len(self.table), _BLOCK_ENTRIES // self.table.shape[1])


@dataclass(frozen=True, kw_only=True)
class Objective:
    """``Σ weight × loss(A W + intercepts, label) + ½ Σ penalty × ‖row of W‖²``."""

    A: Matrix
    labels: Array
    weights: Array
    penalties: Array
    #: The weighted norms of the columns of A.
    norms: Array
    #: Which rows of the unknowns may move.
    is_free: Array
    n_columns: int

    @property
    def has_intercept(self) -> bool:
        """Whether the last row may move."""
        return bool(self.is_free[-1])

    def at(self, W: Array) -> Point:
        """Evaluate in float64, in one pass."""
        table = np.empty((len(self.labels), self.n_columns))
        link = Link(LOSS, np.ascontiguousarray(W[-1]), table, self.labels, self.weights)
        total, pull = self.A.linked_product(W[:-1], link), self.penalties[:, None] * W[:-1]
        total[:-2] += pull
        value = total[-1, 0] + np.vdot(pull, W[:-1]) / 2
        return Point(W, value, total[-1, 0], self.projected(total[:-1]), table, self.weights)

    def hessian_product(self, point: Point, V: Array, dtype: DTypeLike) -> Array:
        """Multiply by the Hessian, in one pass."""
        size = 1.0 if dtype == np.float64 else np.abs(V).max()  # So as not to underflow.
        U, kind = V if size == 1 else V / size, WEIGH if point.is_binary else CURVE
        link = Link(kind, np.ascontiguousarray(U[-1]), point.table, self.labels, self.weights)
        total = self.A.linked_product(U[:-1], link, dtype)[:-1]
        total *= size
        total[:-1] += self.penalties[:, None] * V[:-1]
        return self.projected(total)

    def is_balanced(self, point: Point) -> bool:
        """Tell whether each column's gradient is small beside the terms that it is a sum of."""
        # A row's curvature is at most its residual, and about that if the row is fitted well.
        terms = self.column_norms(point.row_curvatures)[:-1, None]
        terms = np.hypot(terms, self.penalties[:, None] * point.W[:-1])
        return bool(np.all(np.abs(point.gradient[:-1]) <= _BALANCE * terms))

    def column_norms(self, scales: Array) -> Array:
        """Return the norms of the columns of A, and of the ones, with the rows scaled."""
        moments = self.A.reweighted(scales).about_means()[1]
        return np.append(moments.norms(centred=False), np.sqrt(moments.weight))

    def projected(self, V: Array) -> Array:
        """Remove, in place, what may not move, and what all the classes have in common."""
        V[self._fixed] = 0
        if self.n_columns > 1:
            V -= V @ np.full((self.n_columns, 1), 1 / self.n_columns)
        return V

    @functools.cached_property
    def _fixed(self) -> Array:
        return np.flatnonzero(~self.is_free)
