"""NumPy arrays of any dtype and memory order, memory maps included."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import dense_passes, jit, threads
from .._kernels import gram as gram_kernel
from .._kernels import moments as moment_kernels
from .._sketches import Sketch
from .._sketches.sparse_sign import SparseSign
from .._typing import Array
from . import costs
from .base import Matrix
from .in_memory import BLOCK_BYTES, TILE_BYTES, InMemoryMatrix, sums_with_numpy

Sum = TypeVar("Sum")

# With more vectors than this, BLAS on centred copies of rows was the faster.
_MAX_KERNEL_VECTORS = 64
# The same holds for Gram matrices beyond this order.
_MAX_KERNEL_ORDER = 1024
# Gram panels with fewer rows spend their time on the totals; those with more leave L1.
_PANEL_COLUMN_BYTES = 1024
# For each vector in the registers, a fused pass takes this much at a time from row-major
# data, to keep it cached. Column-major data needs runs this long to be read efficiently.
_FUSED_BYTES = 3 << 13
_MIN_FUSED_ROWS = 12
_FUSED_RUN_BYTES = 3 << 10
# A task's set-up costs about as much as 150 rows, and Ctrl-C waits for its end.
_TASK_ROWS = 16384
_TASK_BYTES = 1 << 23, 1 << 28
# Without the kernels, sums are taken over this many rows first.
_RUN_ROWS = 64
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
        if self._suits_kernels and self.column_scale is None and order <= _MAX_KERNEL_ORDER:
            return self._gram_compiled(np.dtype(dtype))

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
        X = self.data[rows]
        if not self._suits_kernels:
            return sums_with_numpy(X, weights)
        pivot, sums = X[np.argmax(weights)].astype(float), np.zeros((3, X.shape[1]))
        if self._is_row_major:
            moment_kernels.of_row_major(X, pivot, weights, sums, jit.vector_lanes(float))
        else:
            moment_kernels.of_column_major(X.T, pivot, weights, sums, jit.vector_lanes(float))
        return pivot, sums

    def _sweep(
        self, rows: slice, V: Array | None, R: Array, W: Array | None, dtype: DTypeLike
    ) -> None:
        if self._suits_kernels and self.column_scale is None and R.shape[1] <= _MAX_KERNEL_VECTORS:
            return self.rows(rows)._sweep_compiled(V, R, W, np.dtype(dtype))
        V = None if V is None else V.astype(dtype, copy=False)
        n_rows = min(_MIN_BLAS_ROWS, 4 * R.shape[1], BLOCK_BYTES // self.shape[1])
        for part, tile in self._tiles(rows, dtype, n_rows):
            R[part] = -R[part] if V is None else tile @ V - R[part]
            if W is not None:
                W += _inner_products(tile, R[part].astype(dtype, copy=False))

    def _sweep_compiled(
        self, V: Array | None, R: Array, W: Array | None, dtype: np.dtype[Any]
    ) -> None:
        (n_rows, n_columns), n_vectors = self.shape, R.shape[1]
        width, depth, lanes = dense_passes.register_tile(n_vectors, dtype)
        padded = -(-n_vectors // width) * width
        Vt, Wt = (_aligned_rows(0 if M is None else padded, n_columns, dtype) for M in (V, W))
        Rt = np.zeros((padded, n_rows), dtype)
        Rt[:n_vectors] = R.T
        if V is not None:
            Vt[:n_vectors, :n_columns] = V.T

        by_row, arguments = self._shifts_rows, self._shift_and_scales(dtype)
        sweep: Callable[..., None]
        if self._is_row_major:
            step = min(width * _FUSED_BYTES // self.data[0].nbytes, dense_passes.SUMMED_ROWS)
            step = max(1, step // _MIN_FUSED_ROWS) * _MIN_FUSED_ROWS
            sweep, X = dense_passes.sweep_rows, self.data
        else:
            step = _FUSED_RUN_BYTES // self.data.itemsize
            sweep, X, by_row = dense_passes.sweep_columns, self.data.T, not by_row
        products, totals = jit.scratch((padded, step), dtype), np.zeros(Wt.shape)
        sweep(X, *arguments, Vt, Rt, Wt, totals, products, by_row, width, depth, lanes)
        R[...] = Rt[:n_vectors].T
        if W is not None:
            W += totals[:n_vectors, :n_columns].T

    def _gram_compiled(self, dtype: np.dtype[Any]) -> Array:
        order = self.shape[1]
        width, depth, lanes = dense_passes.register_tile(_MAX_KERNEL_VECTORS, dtype)
        span = depth * lanes
        n_panels = -(-order // span)
        step = _PANEL_COLUMN_BYTES // dtype.itemsize

        def task(rows: slice, total: Array) -> None:
            A, panels = self.rows(rows), jit.scratch((n_panels, step, span), dtype)
            arguments = *A._shift_and_scales(dtype), panels, total, self._shifts_rows
            gram_kernel.add_upper(A.data, *arguments, width, depth, lanes)

        padded = n_panels * span
        total = threads.accumulate(
            task, self._tasks(), lambda: _aligned_rows(padded, padded, float)
        )
        upper = np.triu(total[:order, :order])
        return upper + np.triu(upper, 1).T

    def _shift_and_scales(self, dtype: np.dtype[Any]) -> tuple[Array, Array]:
        shift = np.zeros(self.shape[1]) if self.shift is None else self.shift
        return shift.astype(dtype).ravel(), self._row_scales(slice(0, self.shape[0]), dtype)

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
    def _is_row_major(self) -> bool:
        return bool(self.data.strides[1] == self.data.itemsize)

    @property
    def _suits_kernels(self) -> bool:
        return (
            self.data.dtype == self.dtype
            and jit.has_unit_stride(self.data)
            and jit.is_worth_compiling(self.data.size // 8)
        )


def _inner_products(A: Array, B: Array) -> Array:
    """Return ``Aᵀ B``; for a narrow B in short runs of rows, whose sums round less."""
    whole = len(A) - len(A) % _RUN_ROWS if B.shape[1] <= _RUN_ROWS // 4 else 0
    if not whole:
        return np.asarray(A.T @ B)
    left, right = (M[:whole].reshape(-1, _RUN_ROWS, M.shape[1]) for M in (A, B))
    runs = left.transpose(0, 2, 1) @ right
    return np.asarray(runs.sum(axis=0) + A[whole:].T @ B[whole:])


def _aligned_rows(n_rows: int, n_columns: int, dtype: DTypeLike) -> Array:
    """Return zeros whose rows start on cache lines, and in different sets of the cache."""
    per_line = jit.CACHE_LINE // np.dtype(dtype).itemsize
    return jit.scratch((n_rows, (-(-n_columns // per_line) | 1) * per_line), dtype)
