"""Work on chosen rows of any matrix, for many choices in one pass."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import threads
from .._utils.typing import Array
from .base import Matrix
from .dense import DenseMatrix
from .moments import Moments

Sum = TypeVar("Sum")

# Scattered rows are copied this many numbers at a time, or as many rows as there are columns.
_GATHERED_ENTRIES = 1 << 22


class Part(NamedTuple):
    """Some rows in ascending order, and the roots of the weights that they are to have."""

    rows: Array
    scales: Array | None = None


@dataclass(frozen=True)
class Scatter:
    """The moments of some rows ``[A B]``, and ``Aᵀ [A B]`` about their own means.

    Sums of these involve no subtraction, so no part's large values can drown another's.
    """

    moments: Moments
    products: Array

    def __add__(self, other: "Scatter") -> "Scatter":
        step = self.moments.step_to(other.moments)
        products = np.outer(step[: len(self.products)], step)
        products += self.products
        products += other.products
        return Scatter(self.moments + other.moments, products)

    def about(self, *, centred: bool) -> Array:
        """Return the products about the means, or about zero."""
        if centred:
            return self.products
        root = self.moments.mean * np.sqrt(self.moments.weight)
        return np.asarray(self.products + np.outer(root[: len(self.products)], root))


def scatters(
    A: Matrix, parts: Sequence[Part], targets: Array | None = None, dtype: DTypeLike = float
) -> list[Scatter]:
    """Return the scatter of each part. None may be empty."""
    order = A.shape[1]

    def scatter(rows: Matrix, number: int, positions: slice) -> Scatter:
        indices, scales = parts[number]
        scales = None if scales is None else scales[positions]
        M, moments = rows.reweighted(scales).about_means()
        if targets is None:
            return Scatter(moments, M.gram(dtype=dtype))
        B, y = DenseMatrix(targets[indices[positions]], row_scale=scales).about_means()
        return Scatter(moments.beside(y), np.hstack(M.gram_and_cross(B, dtype)))

    def step(block: Matrix, rows: Array) -> int:
        is_cheap = block.is_compact or _is_a_run(rows)
        return len(rows) if is_cheap else max(_GATHERED_ENTRIES // order, order)

    return _sums(A, [part.rows for part in parts], scatter, step, is_threaded=False)


def sums_over_rows(
    A: Matrix, parts: Sequence[Array], function: Callable[[Matrix, int, Array], Sum], n_rows: int
) -> list[Sum]:
    """Add up ``function(some rows, number of their part, their indices)`` for each part.

    Parts are ascending indices, and not empty. Each thread takes `n_rows` of them at a time.
    """

    def of_positions(rows: Matrix, number: int, positions: slice) -> Sum:
        return function(rows, number, parts[number][positions])

    return _sums(A, parts, of_positions, lambda *_: n_rows, is_threaded=True)


@dataclass(frozen=True)
class _ByPart(Generic[Sum]):
    sums: dict[int, Sum]

    def __add__(self, other: "_ByPart[Sum]") -> "_ByPart[Sum]":
        shared = self.sums.keys() & other.sums.keys()
        both = {key: operator.add(self.sums[key], other.sums[key]) for key in shared}
        return _ByPart(self.sums | other.sums | both)


def _sums(
    A: Matrix,
    parts: Sequence[Array],
    function: Callable[[Matrix, int, slice], Sum],
    step: Callable[[Matrix, Array], int],
    *,
    is_threaded: bool,
) -> list[Sum]:
    n_rows = A.shape[0]

    def of_block(block: Matrix, _: Any, start: int) -> _ByPart[Sum]:
        def task(piece: tuple[int, slice]) -> _ByPart[Sum]:
            rows = parts[piece[0]][piece[1]] - start
            taken = block.take(slice(rows[0], rows[-1] + 1) if _is_a_run(rows) else rows)
            return _ByPart({piece[0]: function(taken.as_part_of(n_rows), *piece)})

        pieces = []
        for number, rows in enumerate(parts):
            first, last = np.searchsorted(rows, [start, start + block.shape[0]])
            if first < last:
                cuts = threads.slices(last - first, step(block, rows[first:last]))
                pieces += [(number, slice(first + cut.start, first + cut.stop)) for cut in cuts]
        results = threads.run(task, pieces) if is_threaded else map(task, pieces)
        return functools.reduce(operator.add, results, _ByPart({}))

    sums = A.reweighted(None).reduce(of_block).sums
    return [sums[number] for number in range(len(parts))]


def _is_a_run(rows: Array) -> bool:
    return bool(np.all(np.diff(rows) == 1))
