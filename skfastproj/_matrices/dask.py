"""Dask arrays. Each operation is a tree sum of small results over the row blocks."""

import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import threads
from .._runtime.jit import falls_back
from .._utils.typing import Array, Data
from . import costs
from .base import Matrix
from .blocked import BlockedMatrix

Sum = TypeVar("Sum")

_FAN_IN = 8
# The rate assumed for a network, and for reading or computing chunks that are not persisted.
_BYTES_PER_SECOND = 1e9
# Building and scheduling the graph of a pass took about this long, for each chunk.
_SECONDS_PER_CHUNK = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class DaskMatrix(BlockedMatrix):
    """A Dask array in blocks of whole rows, of known sizes. `row_scale` is a Dask array too."""

    #: Checks a chunk once it is computed, and returns it as an array or a sparse matrix.
    check_chunk: Callable[[Any], Any]
    is_persisted: bool = False

    @classmethod
    def of(
        cls, X: Any, row_scale: Any, check_chunk: Callable[[Any], Any], is_persisted: bool
    ) -> Self:
        """Wrap a Dask array, and cut the scales into the same blocks."""
        row_scale = None if row_scale is None else _aligned(row_scale, X)
        return cls(X, row_scale=row_scale, check_chunk=check_chunk, is_persisted=is_persisted)

    @property
    def is_local(self) -> bool:
        return False

    @property
    def passes_are_cheap(self) -> bool:
        return self.is_persisted

    def columns(self, indices: Array) -> Self:
        part = super().columns(indices)
        return replace(part, data=part.data.rechunk({1: -1}))

    def reweighted(self, row_scale: Array | None) -> Self:
        return super().reweighted(None if row_scale is None else _aligned(row_scale, self.data))

    def like(self, targets: Any) -> Matrix:
        data = _aligned(targets, self.data)
        return DaskMatrix(data, row_scale=self.row_scale, check_chunk=self.check_chunk)

    def reduce(self, function: Callable[[Matrix, Any, int], Sum], B: Matrix | None = None) -> Sum:
        import dask
        import dask.array as da

        sizes = self.data.chunks[0]
        numbers = da.arange(len(sizes), chunks=1)
        # As a key of its own, what the function closes over goes once to each worker.
        job = dask.delayed(_Job(function, self, B), traverse=False)
        # In one graph, targets and weights that derive from X share its reading.
        results = da.blockwise(
            *(_run, "i", job, None, numbers, "i", self.data, "ij"),
            *((None, None) if self.row_scale is None else (self.row_scale, "i")),
            *((None, None) if B is None else (B.data, "ik")),
            align_arrays=False,
            meta=np.empty(0, object),
        )
        parts = list(results.to_delayed())
        while len(parts) > 1:
            parts = [dask.delayed(_add)(*parts[s]) for s in threads.slices(len(parts), _FAN_IN)]
        with threads.borrowed_from_blas():
            return cast(Sum, parts[0].compute())

    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        per_byte = costs.reading_seconds(1) if self.passes_are_cheap else 1 / _BYTES_PER_SECOND
        computing = costs.product_seconds(4 * self.data.size * n_vectors, dtype)
        moving = 8 * self.shape[1] * n_vectors / _BYTES_PER_SECOND
        overhead = self.data.npartitions * (_SECONDS_PER_CHUNK + moving)
        return float(np.hypot(self.data.nbytes * per_byte, computing) + overhead)

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        moving = 8 * self.shape[1] ** 2 * self.data.npartitions / _BYTES_PER_SECOND
        computing = costs.product_seconds(self.data.size * self.shape[1], dtype)
        return float(self.pass_seconds(0) + moving + computing)


class _Job:
    """A function of blocks, with the shifts and scales that make them matrices."""

    def __init__(self, function: Callable[..., Any], A: DaskMatrix, B: Matrix | None) -> None:
        self.function, self.check_chunk = function, A.check_chunk
        self.forms = [M.without_data() if isinstance(M, DaskMatrix) else None for M in (A, B)]
        self.sizes, self.n_columns = A.data.chunks[0], A.shape[1]
        self.starts = [0, *itertools.accumulate(map(int, self.sizes))]

    @falls_back
    def run(self, number: int, block: Any, row_scale: Any, targets: Any) -> Any:
        # Dask takes the declared sizes on trust, and the kernels would too.
        declared = self.sizes[number], self.n_columns
        _check_shape(block, declared, number)
        if not declared[0]:
            return None
        with threads.serial():  # Dask runs a task on each core already.
            A, B = (
                None if form is None else form.dress(self.check_chunk(data), row_scale)
                for data, form in zip((block, targets), self.forms, strict=True)
            )
            return self.function(A, B, self.starts[number])


def _run(job: _Job, number: Array, X: list[Any], row_scale: Any, targets: list[Any] | None) -> Any:
    # Dask passes a list of the chunks along the columns, of which there is one.
    return job.run(int(number[0]), X[0], row_scale, None if targets is None else targets[0])


def is_dask_array(X: Data) -> bool:
    """Tell whether X is a Dask array."""
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def with_known_chunks(X: Data) -> Data:
    """Return X with every chunk's size known, computing them if need be."""
    return X.copy().compute_chunk_sizes() if math.isnan(X.size) else X


def rechunked(X: Data, chunks: Any) -> Data:
    """Cut X anew. Dask would slice its chunks by their declared sizes, true or not."""

    def checked(block: Any, block_id: tuple[int, ...]) -> Any:
        declared = tuple(sizes[i] for sizes, i in zip(old_chunks, block_id, strict=True))
        return _check_shape(block, declared, block_id[0])

    old_chunks = X.chunks
    return X.map_blocks(checked, meta=X._meta).rechunk(chunks)


def _check_shape(block: Any, declared: tuple[float, ...], number: int) -> Any:
    sizes = zip(block.shape, declared, strict=False)
    if block.ndim != len(declared) or any(a != b and not math.isnan(b) for a, b in sizes):
        raise ValueError(
            f"Chunk {number} of the Dask array was declared with shape {declared}, but has shape "
            f"{block.shape}. If a step changes the sizes, give it chunks of NaN, or the true ones."
        )
    return block


def _aligned(values: Any, X: Any) -> Any:
    """Cut an array with a row for each sample into the same blocks as X."""
    import dask.array as da

    chunks = (X.chunks[0], *[-1] * (values.ndim - 1))
    if is_dask_array(values):
        return rechunked(with_known_chunks(values), chunks)
    return da.from_array(values, chunks, name=False)


def _add(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]  # Empty chunks give None.
    return functools.reduce(operator.add, present) if present else None
