"""Arrays and sparse matrices in files, which each pass reads anew, a block at a time."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._sketches import Sketch, Streamable
from .._utils.typing import Array, Sparse
from . import costs
from .base import Matrix, of_rows
from .blocked import BlockedMatrix
from .dense import DenseMatrix
from .in_memory import InMemoryMatrix

Sum = TypeVar("Sum")

# Assumed, to allow for disks and compression. Plain HDF5 in the page cache was four times as fast.
_BYTES_PER_SECOND = 1e9


class Source(Protocol):
    """A matrix in a file."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the entries."""

    @property
    def nbytes(self) -> int:
        """Its size in memory."""

    @property
    def row_lengths(self) -> Array | None:
        """The nonzeros of each row; None if it is dense, and then it has a transpose `T` too."""

    def blocks(self) -> list[slice]:
        """Cut the rows into blocks that are quick to read, and small enough to hold."""

    def read(self, rows: slice) -> Array | Sparse:
        """Return some rows, checked."""


@dataclass(frozen=True, eq=False)
class FileMatrix(BlockedMatrix):
    """A `Source`. The targets and the weights are in memory."""

    @property
    def is_local(self) -> bool:
        return not self.is_compact

    @property
    def is_compact(self) -> bool:
        return self.data.row_lengths is not None

    @property
    def passes_are_cheap(self) -> bool:
        return False

    def like(self, targets: Any) -> Matrix:
        return DenseMatrix(np.asarray(targets), row_scale=self.row_scale)

    def reduce(self, function: Callable[[Matrix, Any, int], Sum], B: Matrix | None = None) -> Sum:
        def of_block(rows: slice) -> Any:
            targets = B.take(rows) if isinstance(B, InMemoryMatrix) else B
            return function(self._rows(rows), targets, rows.start)

        return functools.reduce(operator.add, map(of_block, self.data.blocks()))

    def residual_product(self, V: Array | None, R: Array, factors: Array) -> tuple[Array, Array]:
        def task(A: Matrix, _: None, start: int) -> Array:
            W, norms = A.residual_product(V, R[start : start + A.shape[0]], factors)
            return np.vstack([W, norms**2])

        total = self.reduce(task)
        return total[:-1], np.sqrt(total[-1])

    def sketch(self, S: Sketch) -> Array:
        if self.is_compact or (isinstance(S, Streamable) and S.streams):
            return super().sketch(S)
        return self.T.project(S).T

    def project(self, S: Sketch, dtype: DTypeLike = float) -> Array:
        return np.vstack(self.reduce(lambda A, _, __: [A.project(S, dtype)]))

    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        if (lengths := self.data.row_lengths) is None:
            computing = costs.product_seconds(4 * self.shape[0] * self.shape[1] * n_vectors, dtype)
        else:
            computing = costs.sparse_seconds(lengths.sum() * n_vectors / self.vectors_per_line)
        return float(self.data.nbytes / _BYTES_PER_SECOND + computing + costs.SECONDS_PER_STEP)

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        order = self.shape[not transposed]
        if (lengths := self.data.row_lengths) is None:
            computing = costs.product_seconds(self.shape[0] * self.shape[1] * order, dtype)
        else:
            computing = min(costs.sparse_gram_seconds(lengths, order))
        adding = len(self.data.blocks()) * costs.reading_seconds(100 * order**2)
        return self.pass_seconds(0) + computing + adding

    def _rows(self, rows: slice) -> InMemoryMatrix:
        row_scale = None if self.row_scale is None else self.row_scale[rows]
        form = replace(self, shift=of_rows(self.shift, rows), bounds=of_rows(self.bounds, rows))
        return form.dress(self.data.read(rows), row_scale).as_part_of(self.shape[0])
