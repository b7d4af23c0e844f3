"""The sketch of a regression's rows, which is all that sketch-and-solve needs of them."""

from dataclasses import dataclass

import numpy as np

from ..._matrices import DenseMatrix, Matrix, Moments
from ..._runtime import threads
from ..._sketches import Sketch, Streamable
from ..._utils.records import Record
from ..._utils.typing import Array


@dataclass(frozen=True, eq=False)
class SketchedColumns(Record, kind="sketched_columns"):
    """``S (X - pivot)`` for weighted rows, and their moments.

    The pivot holds those means that are large, lest they drown the variation, and zeros
    for the others, so that sparse data stays sparse.
    """

    moments: Moments
    pivot: Array
    total: Array

    @classmethod
    def of(cls, A: Matrix, S: Sketch) -> "SketchedColumns":
        """Sketch a local matrix."""
        moments = A.moments()
        pivot = _pivot(moments)
        return cls(moments, pivot, (A.centred(moments, pivot) if pivot.any() else A).sketch(S))

    def about(self, origin: Array | float, ones: Array) -> Array:
        """Return ``S (X - origin)`` as a new array, given the sketch of a column of ones."""
        out = ones * (self.pivot - origin)
        out += self.total
        return np.asarray(out)


@dataclass(frozen=True, eq=False)
class SketchedRows(Record, kind="sketched_rows"):
    """The sketches of the features, of the targets and of a column of ones.

    The sum of two is that of all their rows, if they met different columns of S.
    """

    S: Sketch
    x: SketchedColumns
    y: SketchedColumns
    ones: Array

    @classmethod
    def of(cls, A: Matrix, B: Matrix, S: Sketch, offset: int = 0) -> "SketchedRows":
        """Sketch rows in one pass; an endless S meets them at its column `offset`."""

        def of_block(A: Matrix, B: Matrix, start: int) -> SketchedRows:
            window = _window(S, offset + start, A.shape[0])
            parts = SketchedColumns.of(A, window), SketchedColumns.of(B, window)
            ones = DenseMatrix(np.ones((A.shape[0], 1)), row_scale=A.row_scale)
            return cls(S, *parts, ones.sketch(window))

        return A.reduce(of_block, B) if S.streams else of_block(A, B, 0)

    @property
    def moments(self) -> Moments:
        """The moments of the features."""
        return self.x.moments

    @property
    def target_moments(self) -> Moments:
        """The moments of the targets."""
        return self.y.moments

    @property
    def efficient_rows(self) -> int:
        """The number of rows whose work outweighs that of making a new record."""
        return self.S.n_outputs // 2

    def check_room(self, n_rows: int) -> None:
        """Raise if the sketch ends before that many more rows."""
        _window(self.S, self.moments.count, n_rows)

    def extended(self, A: Matrix, B: Matrix) -> "SketchedRows":
        """Return the sketch of these rows followed by some more."""
        return self + SketchedRows.of(A, B, self.S, self.moments.count)

    def __add__(self, other: "SketchedRows") -> "SketchedRows":
        ones = np.hstack([self.ones, other.ones])

        def merged(a: SketchedColumns, b: SketchedColumns) -> SketchedColumns:
            # The pivot follows the means, since the first rows may be unlike the rest.
            moments = a.moments + b.moments
            pivot = _pivot(moments)
            steps = np.stack([a.pivot - pivot, b.pivot - pivot])
            if not steps.any():
                return SketchedColumns(moments, pivot, a.total + b.total)
            with threads.borrowed_from_blas():
                total = ones @ steps
            total += a.total
            total += b.total
            return SketchedColumns(moments, pivot, total)

        x, y = merged(self.x, other.x), merged(self.y, other.y)
        return SketchedRows(self.S, x, y, self.ones + other.ones)


def _window(S: Sketch, start: int, n_rows: int) -> Sketch:
    return S.window(start, start + n_rows) if isinstance(S, Streamable) and S.streams else S


def _pivot(moments: Moments) -> Array:
    return np.asarray(moments.mean * moments.has_heavy_mean)
