"""Data that is fetched in blocks of rows. Each operation is a sum over the blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.links import LOSS, Link
from .._sketches import NEEDS_ALL_ROWS, Sketch, Streamable
from .._utils.typing import Array, Sparse
from .base import Matrix
from .dense import DenseMatrix
from .in_memory import InMemoryMatrix, TriangularFactor
from .moments import Moments
from .sparse import SparseMatrix

Sum = TypeVar("Sum")


@dataclass(frozen=True)
class _Linked:
    total: Array
    tables: list[Array]

    def __add__(self, other: "_Linked") -> "_Linked":
        return _Linked(self.total + other.total, self.tables + other.tables)


@dataclass(frozen=True, eq=False)
class BlockedMatrix(Matrix, ABC):
    """A matrix of which only some rows are in memory at a time."""

    @abstractmethod
    def reduce(self, function: Callable[[Matrix, Any, int], Sum], B: Matrix | None = None) -> Sum:
        """Fetch each block, `dress` it, and add up what the function makes of it."""

    def dress(self, block: Array | Sparse, row_scale: Array | None) -> InMemoryMatrix:
        """Give some rows of the data the bounds, shift and scales of this matrix."""
        if isinstance(block, np.ndarray):
            return DenseMatrix(
                block,
                self.shift,
                row_scale,
                self.column_scale,
                bounds=self.bounds,
                has_light_shift=self.has_light_shift,
            )
        A = SparseMatrix.of(block, row_scale)
        if self.bounds is not None:
            A = A.clipped(self.bounds[:, 0])
        if self.shift is not None:
            shift = self.shift[0]
            A = A.shifted(shift) if self.has_light_shift else A.centred(A.moments(), shift)
        return A if self.column_scale is None else A.standardised(self.column_scale)

    def without_data(self) -> Self:
        """Return what `dress` needs, which is small enough to send to a worker."""
        return replace(self, data=None, row_scale=None)

    def moments(self) -> Moments:
        return replace(self, shift=None, column_scale=None).reduce(lambda A, _, __: A.moments())

    def normal_product(
        self, V: Array | None, B: Matrix | None = None, dtype: DTypeLike = float
    ) -> tuple[Array, Array]:
        def task(A: Matrix, B: Matrix | None, _: int) -> Array:
            W, norms = A.normal_product(V, B, dtype)
            return np.vstack([W, norms**2])

        total = self.reduce(task, B)
        return total[:-1], np.sqrt(total[-1])

    def linked_product(self, V: Array, link: Link, dtype: DTypeLike = float) -> Array:
        # A worker cannot write to our table, so it gets none, and returns its part.
        is_filled = link.kind == LOSS
        sent = link._replace(table=link.table[:, :0]) if is_filled else link

        def task(A: Matrix, _: None, start: int) -> _Linked:
            part = sent.rows(slice(start, start + A.shape[0]))
            if is_filled:
                part = part._replace(table=np.empty((A.shape[0], V.shape[1])))
            return _Linked(A.linked_product(V, part, dtype), [part.table] * is_filled)

        result = self.reduce(task)
        if is_filled:
            np.concatenate(result.tables, out=link.table)
        return result.total

    def gram_product(self, V: Array, dtype: DTypeLike = float) -> Array:
        return self.reduce(lambda A, _, __: A.gram_product(V, dtype))

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        return self.reduce(lambda A, _, __: A.gram(V, dtype))

    def gram_and_cross(self, B: Matrix, dtype: DTypeLike = float) -> tuple[Array, Array]:
        both = self.reduce(lambda A, B, _: np.hstack(A.gram_and_cross(B, dtype)), B)
        return np.ascontiguousarray(both[:, : len(both)]), both[:, len(both) :]

    def triangular_factor(self, B: Matrix | None = None) -> Array:
        return self.reduce(lambda A, B, _: TriangularFactor(A.triangular_factor(B)), B).R

    def sketch(self, S: Sketch) -> Array:
        if not (isinstance(S, Streamable) and S.streams):
            raise ValueError(NEEDS_ALL_ROWS)
        return self.reduce(lambda A, _, start: A.sketch(S.window(start, start + A.shape[0])))

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        return np.vstack(self.reduce(lambda A, _, __: [A.product(V, dtype)]))

    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        return self.reduce(
            lambda A, _, start: A.adjoint_product(U[start : start + A.shape[0]], dtype)
        )

    def toarray(self) -> Array:
        return np.vstack(self.reduce(lambda A, _, __: [A.toarray()]))
