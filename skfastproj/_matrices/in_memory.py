"""What dense and sparse matrices share: every operation is a loop over row blocks."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import moments as moment_kernels
from .._kernels.links import Link
from .._runtime import threads
from .._sketches import Sketch, Streamable
from .._utils.typing import Array, Sparse
from .base import Matrix, of_rows, stacked_factor
from .finite import check_finite, stored_values
from .moments import Moments, sums_are_safe, unit_scale

#: A dense copy of some rows has about this size, so that it stays in the L2 cache.
TILE_BYTES = 1 << 19
#: The same for the L3 cache, where several threads share the copy.
BLOCK_BYTES = 1 << 23


class InMemoryMatrix(Matrix, ABC):
    """A matrix whose rows this process can read, from memory or a mapped file."""

    @abstractmethod
    def _tasks(self) -> list[slice]:
        """Cut the rows into tasks for the threads."""

    @abstractmethod
    def _raw_tile(self, rows: slice, columns: slice) -> Array:
        """Return a part of the data as an array, which may be a view."""

    @abstractmethod
    def _sums(self, rows: slice, weights: Array) -> tuple[Array, Array]:
        """Return a pivot, and the sums that `_kernels.moments` describes."""

    @abstractmethod
    def _sweep(
        self, rows: slice, V: Array | None, R: Array, W: Array | None, dtype: DTypeLike
    ) -> None:
        """For some rows of A, set ``R = A V - R`` and add ``Aᵀ R`` to W."""

    @abstractmethod
    def _linked_task(
        self, V: Array, link: Link, dtype: DTypeLike
    ) -> Callable[[slice, Array], None]:
        """Return a function that adds some rows' share of `linked_product` to a total."""

    def tile(self, rows: slice, columns: slice = slice(None), out: Array | None = None) -> Array:
        """Return a part of A: in `out`, or as a new float64 array in the data's order."""
        raw = self._raw_tile(rows, columns)
        out = np.empty_like(raw, float) if out is None else out
        if out.itemsize < raw.itemsize and self.column_scale is not None:
            out[...] = self.tile(rows, columns)  # Only the scaled numbers need fit.
            return out
        if self.shift is None:
            out[...] = raw
        else:
            shift = np.broadcast_to(self.shift, self.shape)[rows, columns]
            np.subtract(raw, shift, out=out, casting="same_kind")
        if self.column_scale is not None:
            out *= self.column_scale[columns]
        if self.row_scale is not None:
            out *= self.row_scale[rows, None]
        return out

    def take(self, rows: slice | Array) -> Self:
        return self._with_rows(self.data[rows], rows)

    def _with_rows(self, data: Array | Sparse, rows: slice | Array) -> Self:
        shift, bounds = of_rows(self.shift, rows), of_rows(self.bounds, rows)
        row_scale = None if self.row_scale is None else self.row_scale[rows]
        return replace(self, data=data, shift=shift, row_scale=row_scale, bounds=bounds)

    def iterating(self) -> AbstractContextManager[None]:
        return threads.borrowed_from_blas()

    def largest_entry(self) -> float:
        parts = [stored_values(self.data)] + [self.row_scale] * (self.row_scale is not None)
        ends = [float(end(initial=0)) for part in parts for end in (part.min, part.max)]
        return float(np.nan_to_num(np.abs(ends).max(), nan=np.inf, posinf=np.inf))

    def toarray(self) -> Array:
        return self.tile(slice(None))

    def moments(self) -> Moments:
        with np.errstate(all="ignore"):
            moments = functools.reduce(operator.add, threads.run(self._moments, self._tasks()))
        if not moments.is_finite:
            check_finite(self.data)
            raise ValueError("Input X has values too large for float64 to hold their norm.")
        return moments

    def normal_product(
        self, V: Array | None, B: Matrix | None = None, dtype: DTypeLike = float
    ) -> tuple[Array, Array]:
        n_vectors = self._check_operands(V, B)

        def task(rows: slice, total: Array) -> None:
            if isinstance(B, InMemoryMatrix):
                R = B.tile(rows)
            else:
                R = np.zeros((rows.stop - rows.start, n_vectors))
            self._sweep(rows, V, R, total[:-1], dtype)
            total[-1] += _column_squares(R)

        shape = self.shape[1] + 1, n_vectors
        total = threads.accumulate(task, self._tasks(), lambda: np.zeros(shape))
        return total[:-1], np.sqrt(total[-1])

    def residual_product(self, V: Array | None, R: Array, factors: Array) -> tuple[Array, Array]:
        self._check_residual(V, R)

        def task(rows: slice, total: Array) -> None:
            R[rows] *= factors
            self._sweep(rows, V, R[rows], total[:-1], float)
            total[-1] += _column_squares(R[rows])

        shape = self.shape[1] + 1, R.shape[1]
        total = threads.accumulate(task, self._tasks(), lambda: np.zeros(shape))
        return total[:-1], np.sqrt(total[-1])

    def linked_product(self, V: Array, link: Link, dtype: DTypeLike = float) -> Array:
        link.check(self.shape[0], self._check_operands(V, None))
        task, shape = self._linked_task(V, link, dtype), (self.shape[1] + 2, V.shape[1])
        return threads.accumulate(task, self._tasks(), lambda: np.zeros(shape))

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        out = np.zeros((self.shape[0], self._check_operands(V, None)), dtype)
        threads.run(lambda rows: self._sweep(rows, V, out[rows], None, dtype), self._tasks())
        return out

    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        if len(U) != self.shape[0]:
            raise ValueError(f"Expected {self.shape[0]} rows; got shape {U.shape}.")
        return threads.accumulate(
            lambda rows, total: self._sweep(rows, None, -U[rows], total, dtype),
            self._tasks(),
            lambda: np.zeros((self.shape[1], U.shape[1])),
        )

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        V = np.eye(self.shape[1]) if V is None else V
        order = self._check_operands(V, None)

        def task(rows: slice, total: Array) -> None:
            R = np.zeros((rows.stop - rows.start, order))
            self._sweep(rows, V, R, None, dtype)
            total += R.T @ R

        longest = max(rows.stop - rows.start for rows in self._tasks())
        tasks = threads.slices(self.shape[0], min(longest, BLOCK_BYTES // (4 * order)))
        return threads.accumulate(task, tasks, lambda: np.zeros((order, order)))

    def triangular_factor(self, B: Matrix | None = None) -> Array:
        parts = [self, B] if isinstance(B, InMemoryMatrix) else [self]
        n_rows, n_columns = self.shape[0], sum(part.shape[1] for part in parts)
        # Each block also refactors the triangle, which should be a small share of it.
        blocks = threads.slices(n_rows, max(8 * n_columns, TILE_BYTES // (4 * n_columns)))

        def task(rows: slice, factor: TriangularFactor) -> None:
            tiles = [part.tile(rows) for part in parts]
            factor.R = stacked_factor(factor.R, tiles[0] if B is None else np.hstack(tiles))

        empty = np.empty((0, n_columns))
        return threads.accumulate(task, blocks, lambda: TriangularFactor(empty)).R

    def sketch(self, S: Sketch) -> Array:
        total = np.zeros((S.n_outputs, self.shape[1]))
        self.add_sketch(S, total)
        return total

    def add_sketch(self, S: Sketch, total: Array) -> None:
        """Add ``S A`` to `total`: by blocks of rows if S allows, else of columns."""
        n_rows, n_columns = self.shape
        if not (isinstance(S, Streamable) and S.streams):
            for columns in threads.slices(n_columns, max(32, BLOCK_BYTES // (8 * n_rows))):
                total[:, columns] += S.apply(self.tile(slice(None), columns).T).T
            return
        multiples = max(1, BLOCK_BYTES // (8 * n_columns * S.sample_multiple))
        blocks = threads.slices(n_rows, multiples * S.sample_multiple)
        buffer = np.empty((blocks[0].stop, n_columns))
        for rows in blocks:
            block = self.take(rows)._fill(buffer[: rows.stop - rows.start])
            S.window(rows.start, rows.stop).add_samples(block, total)

    def _fill(self, out: Array) -> Array:
        """Write A into an array, on all threads."""
        tasks = threads.slices(len(out), 4 * TILE_BYTES // out[0].nbytes)
        threads.run(lambda rows: self.tile(rows, out=out[rows]), tasks)
        return out

    @property
    def _shifts_rows(self) -> bool:
        return self.shift is not None and self.shift.shape != (1, self.shape[1])

    def _shift_factors(self, rows: slice) -> tuple[Array, Array]:
        """Write the shift of some rows as an outer product."""
        if self.shift is not None and self._shifts_rows:
            return np.ascontiguousarray(self.shift[rows, 0], float), np.ones(self.shape[1])
        return np.ones(rows.stop - rows.start), self._column_shift

    @property
    def _column_shift(self) -> Array:
        return np.zeros(self.shape[1]) if self.shift is None else self.shift[0]

    def _row_scales(self, rows: slice, dtype: DTypeLike = float) -> Array:
        if self.row_scale is None:
            return np.ones(rows.stop - rows.start, dtype)
        return np.ascontiguousarray(self.row_scale[rows], dtype)

    def _moments(self, rows: slice) -> Moments:
        weights = self._row_scales(rows) ** 2
        with np.errstate(all="ignore"):
            pivot, sums = self._sums(rows, weights)
            if sums_are_safe(sums):
                return Moments.from_sums(len(weights), float(weights.sum()), pivot, sums)
            pieces = threads.slices(len(weights), BLOCK_BYTES // (8 * self.shape[1]))
            block = self.take(rows)
            parts = (_scaled_moments(block._raw_tile(p, slice(None)), weights[p]) for p in pieces)
            return functools.reduce(operator.add, parts)

    def _check_residual(self, V: Array | None, R: Array) -> None:
        if len(R) != self.shape[0] or (V is not None and V.shape != (self.shape[1], R.shape[1])):
            raise ValueError(f"The operands do not fit a matrix of shape {self.shape}.")

    def _check_operands(self, V: Array | None, B: Matrix | None) -> int:
        """Return the number of vectors, having checked what the kernels will not."""
        n_vectors = next(M.shape[1] for M in (V, B) if M is not None)
        if V is not None and len(V) != self.shape[1]:
            raise ValueError(f"Expected {self.shape[1]} rows; got shape {V.shape}.")
        if B is not None and B.shape != (self.shape[0], n_vectors):
            raise ValueError(f"Expected shape {self.shape[0], n_vectors}; got {B.shape}.")
        return int(n_vectors)


class TriangularFactor:
    """The R of some rows. The sum of two is the R of all their rows."""

    def __init__(self, R: Array) -> None:
        self.R = R

    def __add__(self, other: "TriangularFactor") -> "TriangularFactor":
        return TriangularFactor(stacked_factor(self.R, other.R))


def _column_squares(R: Array) -> Array:
    # NumPy's loops along so short an axis are several times slower than BLAS.
    return (R.T @ R).diagonal() if R.shape[1] <= 4 else np.einsum("ij,ij->j", R, R)


def _scaled_moments(X: Array, weights: Array) -> Moments:
    """Return the moments of columns whose squares are out of range."""
    X = X * (weights > 0)[:, None]  # Rows of no weight set no scale, but any NaN stays.
    scale = unit_scale(np.abs(X).max(axis=0).astype(float))
    pivot, sums = moment_kernels.of_dense_with_numpy(X * scale, weights)
    return Moments.from_sums(len(X), float(weights.sum()), pivot, sums).scaled(1 / scale)
