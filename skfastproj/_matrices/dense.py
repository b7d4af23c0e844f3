"""NumPy arrays of any dtype and memory order, memory maps included."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import dense_passes
from .._kernels import gram as gram_kernel
from .._kernels import moments as moment_kernels
from .._runtime import jit, threads
from .._sketches import Sketch
from .._sketches.sparse_sign import SparseSign
from .._utils.typing import Array
from . import costs
from .base import Matrix
from .in_memory import BLOCK_BYTES, TILE_BYTES, InMemoryMatrix

Sum = TypeVar("Sum")

# A task's set-up costs about as much as 150 rows, and Ctrl-C waits for its end.
_TASK_ROWS = 16384
_TASK_BYTES = 1 << 23, 1 << 28
# Copying tiles for BLAS made a narrow pass this many times slower than the kernels.
_SLOWDOWN_WITHOUT_KERNELS = 3
# From this many entries on, the time that float32 arithmetic saves is worth its digits.
_LARGE = 1 << 23
# BLAS reaches its full rate once a product sums over about this many terms.
_MIN_BLAS_ROWS = 384
# `reduce` takes this much at a time, which the page cache holds for a second look.
_REDUCED_BYTES = 1 << 30
# The Gram matrices of all threads together take no more than this; BLAS threads beyond.
_MAX_TOTALS_BYTES = 1 << 28


class DenseMatrix(InMemoryMatrix):
    """A dense matrix."""

    @property
    def arithmetic(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self.data.size >= _LARGE else self.dtype

    def like(self, targets: Any) -> Matrix:
        return DenseMatrix(np.asarray(targets), row_scale=self.row_scale)

    def reduce(self, function: Callable[[Matrix, Any, int], Sum], B: Matrix | None = None) -> Sum:
        blocks = threads.slices(self.shape[0], _REDUCED_BYTES // self.data[:1].nbytes)
        parts: Iterator[Any] = (
            function(self.rows(rows), B.rows(rows) if isinstance(B, DenseMatrix) else B, rows.start)
            for rows in blocks
        )
        return functools.reduce(operator.add, parts)

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        if V is not None:
            return super().gram(V, dtype)
        order = self.shape[1]
        if self._suits_kernels and self.column_scale is None and order <= gram_kernel.MAX_ORDER:
            return gram_kernel.gram(
                lambda rows: self._operand(rows, dtype), self._tasks(), order, dtype
            )

        def task(rows: slice, total: Array) -> None:
            for tile in self._tiles(rows, dtype, max(_MIN_BLAS_ROWS, 2 * order)):
                total += tile[1].T @ tile[1]

        tasks = self._tasks()
        if 16 * order**2 * threads.count() <= _MAX_TOTALS_BYTES:
            return threads.accumulate(task, tasks, lambda: np.zeros((order, order)))
        total = np.zeros((order, order))
        task(slice(0, self.shape[0]), total)
        return total

    def add_sketch(self, S: Sketch, total: Array) -> None:
        if isinstance(S, SparseSign) and self.column_scale is None and not self._shifts_rows:
            shift = None if self.shift is None else self.shift[0]
            return S.add_dense_samples(self.data, total, shift, self.row_scale)
        super().add_sketch(S, total)

    def sketched_gram(self, S: Sketch) -> Array:
        # On dense rows the fast form of S saves half of the work.
        def task(rows: slice, total: Array) -> None:
            tile = self.tile(rows)
            total += tile.T @ S.apply(tile)

        n_rows, n_columns = self.shape
        n_tiles = 1 if n_rows < _MIN_BLAS_ROWS else 2 * -(-n_rows // (2 * _MIN_BLAS_ROWS))
        tiles = threads.slices(n_rows, -(-n_rows // n_tiles))
        return threads.accumulate(task, tiles, lambda: np.zeros((n_columns, S.n_outputs)))

    def project(self, S: Sketch, dtype: DTypeLike = float) -> Array:
        out = np.empty((self.shape[0], S.n_outputs), dtype)
        project = S.projector(len(out))

        def task(rows: slice) -> None:
            for part, tile in self._tiles(rows, dtype, S.row_multiple):
                project(tile, out[rows][part])

        threads.run(task, threads.tasks(len(out), 8 * self.shape[1], S.row_multiple))
        return out

    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        reading = self.data.nbytes / costs.BYTES_PER_SECOND
        computing = costs.product_seconds(4 * self.data.size * n_vectors, dtype)
        slowdown = 1 if self._suits_kernels or n_vectors > 32 else _SLOWDOWN_WITHOUT_KERNELS
        return slowdown * math.hypot(reading, computing) + costs.SECONDS_PER_STEP

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        computing = costs.product_seconds(self.data.size * self.shape[not transposed], dtype)
        return float(2 * self.data.nbytes / costs.BYTES_PER_SECOND + computing)

    def _tasks(self) -> list[slice]:
        n_rows, row_bytes = self.shape[0], self.shape[1] * self.dtype.itemsize
        longest = np.clip(_TASK_ROWS * row_bytes, *_TASK_BYTES) / row_bytes
        n_threads = threads.count() if len(threads.tasks(n_rows, row_bytes)) > 1 else 1
        n_tasks = n_threads * math.ceil(n_rows / n_threads / longest)
        return threads.slices(n_rows, -(-n_rows // n_tasks))

    def _raw_tile(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self.data[rows, columns])

    def _sums(self, rows: slice, weights: Array) -> tuple[Array, Array]:
        sums = (
            moment_kernels.of_dense if self._suits_kernels else moment_kernels.of_dense_with_numpy
        )
        return sums(self.data[rows], weights)

    def _sweep(
        self, rows: slice, V: Array | None, R: Array, W: Array | None, dtype: DTypeLike
    ) -> None:
        if (
            self._suits_kernels
            and self.column_scale is None
            and R.shape[1] <= dense_passes.MAX_VECTORS
        ):
            return dense_passes.sweep(self._operand(rows, dtype), V, R, W)
        V = None if V is None else V.astype(dtype, copy=False)
        n_rows = min(_MIN_BLAS_ROWS, 4 * R.shape[1], BLOCK_BYTES // self.shape[1])
        for part, tile in self._tiles(rows, dtype, n_rows):
            R[part] = -R[part] if V is None else tile @ V - R[part]
            if W is not None:
                W += dense_passes.inner_products(tile, R[part].astype(dtype, copy=False))

    def _operand(self, rows: slice, dtype: DTypeLike) -> dense_passes.Operand:
        """Return some rows as the kernels take them."""
        A = self.rows(rows)
        shift = np.zeros(A.shape[1]) if A.shift is None else A.shift
        scales = self._row_scales(rows, dtype)
        return dense_passes.Operand(A.data, shift.astype(dtype).ravel(), scales, A._shifts_rows)

    def _tiles(self, rows: slice, dtype: DTypeLike, min_rows: int) -> Iterator[tuple[slice, Array]]:
        """Yield the parts of some rows of A, each in the same buffer."""
        block = self.rows(rows)
        if block.shift is not None and self.dtype == dtype and self.column_scale is None:
            block = replace(block, shift=block.shift.astype(dtype))
        step = max(min_rows, TILE_BYTES // (self.shape[1] * np.dtype(dtype).itemsize))
        parts = threads.slices(block.shape[0], step)
        buffer = np.empty_like(block.data[parts[0]], dtype, subok=False)
        for part in parts:
            yield part, block.tile(part, out=buffer[: part.stop - part.start])

    @property
    def _suits_kernels(self) -> bool:
        return (
            self.data.dtype == self.dtype
            and jit.has_unit_stride(self.data)
            and jit.is_worth_compiling(self.data.size // 8)
        )
