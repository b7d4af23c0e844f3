"""The sketch of a regression's rows, which is all that sketch-and-solve needs of them."""

from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import DenseMatrix, InMemoryMatrix, Matrix, Moments
from ..._records import Record
from ..._sketches import Sketch, Streamable
from ..._typing import Array


@dataclass(frozen=True, eq=False)
class SketchedColumns(Record, kind="sketched_columns"):
    """``S (X - pivot)`` for weighted rows, and their moments.

    The means are known only at the end. Until then a pivot takes the place of those
    that are large, lest they drown the variation.
    """

    moments: Moments
    pivot: Array
    total: Array

    @classmethod
    def of(cls, A: Matrix, S: Sketch) -> "SketchedColumns":
        """Sketch a local matrix."""
        moments = A.moments()
        pivot = moments.mean * moments.has_heavy_mean
        return cls(moments, pivot, _pivoted(A, moments, pivot).sketch(S))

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
            window = _window(S, offset + start, A)
            parts = SketchedColumns.of(A, window), SketchedColumns.of(B, window)
            return cls(S, *parts, _ones(A).sketch(window))

        return A.reduce(of_block, B) if S.streams else of_block(A, B, 0)

    def extended(self, A: Matrix, B: Matrix) -> "SketchedRows":
        """Add rows at a cost that follows their number. This record is then used up."""
        offset = self.x.moments.count
        if not isinstance(A, InMemoryMatrix) or A.shape[0] >= self.S.n_outputs:
            return self + SketchedRows.of(A, B, self.S, offset)
        # A few rows must not pay for a copy, so all checks come before the first write.
        moments, window = (A.moments(), B.moments()), _window(self.S, offset, A)
        # A model that joblib has mapped from a file is read-only.
        x, y = (replace(p, total=np.require(p.total, requirements="CWE")) for p in (self.x, self.y))
        ones = np.require(self.ones, requirements="CWE")
        blocks = _pivoted(A, moments[0], x.pivot), _pivoted(B, moments[1], y.pivot), _ones(A)
        for block, total in zip(blocks, (x.total, y.total, ones), strict=True):
            block.add_sketch(window, total)  # type: ignore[attr-defined]
        x, y = (replace(p, moments=p.moments + m) for p, m in zip((x, y), moments, strict=True))
        return SketchedRows(self.S, x, y, ones)

    def __add__(self, other: "SketchedRows") -> "SketchedRows":
        def merged(a: SketchedColumns, b: SketchedColumns) -> SketchedColumns:
            total = b.about(a.pivot, other.ones)
            total += a.total
            return SketchedColumns(a.moments + b.moments, a.pivot, total)

        x, y = merged(self.x, other.x), merged(self.y, other.y)
        return SketchedRows(self.S, x, y, self.ones + other.ones)


def _window(S: Sketch, start: int, A: Matrix) -> Sketch:
    return S.window(start, start + A.shape[0]) if isinstance(S, Streamable) and S.streams else S


def _pivoted(A: Matrix, moments: Moments, pivot: Array) -> Matrix:
    return A.centred(moments, pivot) if pivot.any() else A


def _ones(A: Matrix) -> DenseMatrix:
    return DenseMatrix(np.ones((A.shape[0], 1)), row_scale=A.row_scale)
