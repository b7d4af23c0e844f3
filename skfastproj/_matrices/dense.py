"""NumPy arrays of any dtype and memory order, memory maps included."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import dense_passes, linked_passes, links, rounded_gram, tiles
from .._kernels import moments as moment_kernels
from .._runtime import jit, threads
from .._sketches import Sketch
from .._sketches.sparse_sign import SparseSign
from .._utils.typing import Array
from . import costs
from .base import Matrix, clip
from .gram import products
from .in_memory import BLOCK_BYTES, TILE_BYTES, InMemoryMatrix

Sum = TypeVar("Sum")

# A task's set-up costs about as much as 150 rows, and Ctrl-C waits for its end.
_TASK_ROWS = 16384
_TASK_BYTES = 1 << 23, 1 << 28
# Copying tiles for BLAS made a narrow pass this many times slower than the kernels.
_SLOWDOWN_WITHOUT_KERNELS = 3
# From this many entries on, the time that float32 arithmetic saves is worth its digits.
_LARGE = 1 << 23
# On shorter rows, rounding a block to 16 bits cost more than the faster products saved.
_MIN_ROUNDED_COLUMNS = 256
# BLAS reaches its full rate once a product sums over about this many terms.
_MIN_BLAS_ROWS = 384
# BLAS reads a block twice, the second time from the L3 cache. Smaller ones wait for Python.
_BLAS_BLOCK_BYTES = 3 << 20
# On shorter rows, sums over so large a block would round more than the kernel's.
_MIN_GEMV_COLUMNS = 256
# `reduce` takes this much at a time, which the page cache holds for a second look.
_REDUCED_BYTES = 1 << 30


@dataclass(frozen=True, eq=False)
class DenseMatrix(InMemoryMatrix):
    """A dense matrix."""

    #: The size of the matrix that this is a part of, which decides whether to compile.
    whole: int = 0

    @property
    def roughest(self) -> np.dtype[Any]:
        can_round = self._suits_kernels and rounded_gram.is_available()
        is_worth_it = self.data.size >= _LARGE and self.shape[1] >= _MIN_ROUNDED_COLUMNS
        return np.dtype(np.int16) if can_round and is_worth_it else self.arithmetic

    @property
    def can_sample(self) -> bool:
        return True

    def as_part_of(self, n_rows: int) -> Self:
        return replace(self, whole=n_rows * self.shape[1])

    def tile(self, rows: slice, columns: slice = slice(None), out: Array | None = None) -> Array:
        if out is None or not (self._suits_kernels and tiles.suits(self.data[rows, columns], out)):
            return super().tile(rows, columns, out)
        X, (shifts, scales) = self._raw_tile(rows, columns), self._terms
        tiles.fill(
            X, (shifts[0][rows], shifts[1][columns]), (scales[0][rows], scales[1][columns]), out
        )
        return out

    @property
    def arithmetic(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self.data.size >= _LARGE else self.dtype

    def like(self, targets: Any) -> Matrix:
        return DenseMatrix(np.asarray(targets), row_scale=self.row_scale)

    def reduce(self, function: Callable[[Matrix, Any, int], Sum], B: Matrix | None = None) -> Sum:
        blocks = threads.slices(self.shape[0], _REDUCED_BYTES // self.data[:1].nbytes)
        parts: Iterator[Any] = (
            function(self.take(rows), B.take(rows) if isinstance(B, DenseMatrix) else B, rows.start)
            for rows in blocks
        )
        return functools.reduce(operator.add, parts)

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        return super().gram(V, dtype) if V is not None else self._products(None, dtype)

    def gram_and_cross(self, B: Matrix, dtype: DTypeLike = float) -> tuple[Array, Array]:
        if not isinstance(B, DenseMatrix):
            return super().gram_and_cross(B, dtype)
        self._check_operands(None, B)
        both, order = self._products(B, dtype), self.shape[1]
        return np.ascontiguousarray(both[:, :order]), both[:, order:]

    def sample_gram(self, rows: Array, dtype: DTypeLike = float) -> Array:
        def fill(part: slice, out: Array) -> None:
            self.take(rows[part]).tile(slice(None), out=out)

        tasks = threads.slices(len(rows), max(_MIN_BLAS_ROWS, -(-len(rows) // threads.count())))
        return products(fill, tasks, self.data, 0, dtype)

    def gram_product_and_distances(self, V: Array, dtype: DTypeLike = float) -> tuple[Array, Array]:
        self._check_operands(V, None)
        V, distances = V.astype(dtype), np.empty(self.shape[0])

        def task(rows: slice, total: Array) -> None:
            for part, tile in self._tiles(rows, dtype, 2 * _MIN_BLAS_ROWS):
                R = tile @ V
                distances[rows][part] = _row_squares(tile) - _row_squares(R)
                total += R.T @ tile

        return threads.accumulate(task, self._tasks(), lambda: np.zeros(V.shape[::-1])).T, distances

    def take(self, rows: slice | Array) -> Self:
        if isinstance(rows, slice):
            return super().take(rows)
        X = self.data
        data = np.take(X.T, rows, axis=1).T if X.flags.f_contiguous else X[rows]
        return replace(self._with_rows(data, rows), whole=self.whole or X.size)

    def _products(self, B: "DenseMatrix | None", dtype: DTypeLike) -> Array:
        """Return ``Aᵀ [A B]``."""
        A, order = self if self._suits_kernels else self._with_shift_in(dtype), self.shape[1]

        def fill(rows: slice, out: Array) -> None:
            A.tile(rows, out=out[:, :order])
            if B is not None:
                B.tile(rows, out=out[:, order:])

        return products(fill, self._tasks(), self.data, 0 if B is None else B.shape[1], dtype)

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        if self._check_operands(V, None) <= dense_passes.MAX_VECTORS:
            return super().product(V, dtype)
        out, V = np.empty((self.shape[0], V.shape[1]), dtype), V.astype(dtype, copy=False)

        def task(rows: slice) -> None:
            for part, tile in self._tiles(rows, dtype, 2 * _MIN_BLAS_ROWS):
                np.matmul(tile, V, out=out[rows][part])

        threads.run(task, self._tasks())
        return out

    def add_sketch(self, S: Sketch, total: Array) -> None:
        if isinstance(S, SparseSign) and self._is_plain and not self._shifts_rows:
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
        reading = costs.reading_seconds(self.data.nbytes)
        computing = costs.product_seconds(4 * self.data.size * n_vectors, dtype)
        slowdown = 1 if self._suits_kernels or n_vectors > 32 else _SLOWDOWN_WITHOUT_KERNELS
        return slowdown * math.hypot(reading, computing) + costs.SECONDS_PER_STEP

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        computing = costs.product_seconds(self.data.size * self.shape[not transposed], dtype)
        return float(costs.reading_seconds(2 * self.data.nbytes) + computing)

    def _tasks(self) -> list[slice]:
        n_rows, row_bytes = self.shape[0], self.shape[1] * self.dtype.itemsize
        most = _TASK_BYTES[self.bounds is None]  # The moments of clipped rows take a copy of them.
        longest = np.clip(_TASK_ROWS * row_bytes, _TASK_BYTES[0], most) / row_bytes
        n_threads = threads.count() if len(threads.tasks(n_rows, row_bytes)) > 1 else 1
        n_tasks = n_threads * math.ceil(n_rows / n_threads / longest)
        return threads.slices(n_rows, -(-n_rows // n_tasks))

    def _raw_tile(self, rows: slice, columns: slice) -> Array:
        X = np.asarray(self.data[rows, columns])
        if self.bounds is None:
            return X
        is_row = self.bounds.shape[1:] == (1, self.shape[1])
        return clip(X, *(self.bounds[:, :, columns] if is_row else self.bounds[:, rows]))

    def _sums(self, rows: slice, weights: Array) -> tuple[Array, Array]:
        sums = (
            moment_kernels.of_dense if self._suits_kernels else moment_kernels.of_dense_with_numpy
        )
        return sums(self._raw_tile(rows, slice(None)), weights)

    def _sweep(
        self, rows: slice, V: Array | None, R: Array, W: Array | None, dtype: DTypeLike
    ) -> None:
        X, n_vectors = self.data, R.shape[1]
        needs_no_copy = (
            (self.shift is None or self.has_light_shift)
            and (X.dtype == dtype and jit.has_unit_stride(X))
            and self._is_plain
        )
        suits_gemv = needs_no_copy and n_vectors == 1 and X.shape[1] >= _MIN_GEMV_COLUMNS
        if suits_gemv or (needs_no_copy and n_vectors > dense_passes.MAX_VECTORS):
            return self._sweep_in_place(rows, V, R, W)
        fits = self._suits_kernels and self._is_plain
        if fits and n_vectors <= dense_passes.MAX_VECTORS:
            multiple = dense_passes.registers(X, W, dtype).row_multiple(X)
            if done := multiple and len(R) - len(R) % multiple:
                first = slice(rows.start, rows.start + done)
                dense_passes.sweep(self._operand(first, dtype), V, R[:done], W)
                rows, R = slice(first.stop, rows.stop), R[done:]
                # The few rows that are left repay no compilation.
                return self._sweep_copies([(slice(None), super().tile(rows))], V, R, W)
        n_rows = min(_MIN_BLAS_ROWS, 16 * n_vectors, BLOCK_BYTES // self.shape[1])
        V = None if V is None else V.astype(dtype, copy=False)
        self._sweep_copies(self._tiles(rows, dtype, n_rows), V, R, W)

    def _linked_task(
        self, V: Array, link: links.Link, dtype: DTypeLike
    ) -> Callable[[slice, Array], None]:
        fits = self._suits_kernels and self._is_plain and V.shape[1] <= dense_passes.MAX_VECTORS
        multiple = linked_passes.registers(V.shape[1], dtype).row_multiple(self.data) if fits else 0
        n_rows = min(_MIN_BLAS_ROWS, 16 * V.shape[1], BLOCK_BYTES // self.shape[1])
        V = V.astype(dtype, copy=False)

        def fused(rows: slice, total: Array) -> None:
            stop = rows.stop - (rows.stop - rows.start) % multiple
            first, rest = slice(rows.start, stop), slice(stop, rows.stop)
            if first.start < first.stop:
                linked_passes.dense(self._operand(first, dtype), V, link.rows(first), total)
            if rest.start < rest.stop:  # The few rows that are left repay no compilation.
                tile = InMemoryMatrix.tile(self, rest)
                linked_passes.of_copy(tile, V, link.rows(rest), total, is_compiled=False)

        def tiled(rows: slice, total: Array) -> None:
            for part, tile in self._tiles(rows, dtype, n_rows):
                part_of_link = link.rows(rows).rows(part)
                linked_passes.of_copy(tile, V, part_of_link, total, is_compiled=self._suits_kernels)

        return fused if multiple else tiled

    @staticmethod
    def _sweep_copies(
        copies: Iterable[tuple[slice, Array]], V: Array | None, R: Array, W: Array | None
    ) -> None:
        for part, tile in copies:
            R[part] = -R[part] if V is None else tile @ V - R[part]
            if W is not None:
                W += dense_passes.inner_products(tile, R[part].astype(tile.dtype, copy=False))

    def _sweep_in_place(self, rows: slice, V: Array | None, R: Array, W: Array | None) -> None:
        """Hand BLAS the data itself, and correct the products for the shift ``u vᵀ``."""
        X, dtype = self.data[rows], self.data.dtype
        u, v = (factor.astype(dtype) for factor in self._shift_factors(rows))
        scales = self._row_scales(rows, dtype)[:, None]
        V = None if V is None else V.astype(dtype, copy=False)
        step = _BLAS_BLOCK_BYTES // X[0].nbytes
        if R.shape[1] > 1 or not jit.is_row_major(X):
            step = max(step, _MIN_BLAS_ROWS)
        along_u, along_v = np.zeros(R.shape[1]), None if V is None else v @ V
        for part in threads.slices(len(X), step):
            if V is None:
                R[part] = -R[part]
            else:
                R[part] = scales[part] * (X[part] @ V - u[part, None] * along_v) - R[part]
            if W is not None:
                scaled = (scales[part] * R[part]).astype(dtype, copy=False)
                W += (scaled.T @ X[part]).T
                along_u += u[part] @ scaled
        if W is not None and self.shift is not None:
            W -= np.outer(v, along_u)

    def _operand(self, rows: slice, dtype: DTypeLike) -> dense_passes.Operand:
        """Return some rows as the kernels take them."""
        A = self.take(rows)
        shift = np.zeros(A.shape[1]) if A.shift is None else A.shift
        scales = self._row_scales(rows, dtype)
        return dense_passes.Operand(A.data, shift.astype(dtype).ravel(), scales, A._shifts_rows)

    def _tiles(self, rows: slice, dtype: DTypeLike, min_rows: int) -> Iterator[tuple[slice, Array]]:
        """Yield the parts of some rows of A, each in the same buffer."""
        block = self if self._suits_kernels else self._with_shift_in(dtype)
        step = max(min_rows, TILE_BYTES // (self.shape[1] * np.dtype(dtype).itemsize))
        parts = threads.slices(rows.stop - rows.start, step)
        buffer = np.empty_like(block.data[parts[0]], dtype, subok=False)
        for part in parts:
            where = slice(rows.start + part.start, rows.start + part.stop)
            yield part, block.tile(where, out=buffer[: part.stop - part.start])

    def _with_shift_in(self, dtype: DTypeLike) -> Self:
        if self.shift is None or self.dtype != dtype or self.column_scale is not None:
            return self
        return replace(self, shift=self.shift.astype(dtype))  # NumPy is slow on mixed dtypes.

    @functools.cached_property
    def _terms(self) -> tuple[tiles.Terms, tiles.Terms]:
        """The shifts and the scales, of the rows and of the columns."""
        shifts = [np.zeros(size) for size in self.shape]
        if self.shift is not None:
            shifts[not self._shifts_rows] = self.shift.ravel()
        columns = np.ones(self.shape[1]) if self.column_scale is None else self.column_scale
        return (shifts[0], shifts[1]), (self._row_scales(slice(0, self.shape[0])), columns)

    @property
    def _is_plain(self) -> bool:
        """Whether the kernels and BLAS can take the data as it lies."""
        return self.column_scale is None and self.bounds is None

    @property
    def _suits_kernels(self) -> bool:
        return jit.can_read(self.data) and jit.is_worth_compiling(
            (self.whole or self.data.size) // 8
        )


def _row_squares(M: Array) -> Array:
    if jit.is_row_major(M) and M.shape[1] >= _MIN_GEMV_COLUMNS:  # BLAS is twice as fast there.
        return np.asarray((M[:, None, :] @ M[:, :, None])[:, 0, 0])
    return np.asarray(np.einsum("ij,ij->i", M, M))
