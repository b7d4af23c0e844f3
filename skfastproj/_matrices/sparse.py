"""SciPy sparse matrices. Centring is a correction of rank one."""

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.linalg import blas

from .._kernels import linked_passes, links, sparse_rows
from .._kernels import moments as moment_kernels
from .._runtime import jit, threads
from .._sketches import Sketch
from .._utils.typing import Array, Sparse, working_dtype
from . import costs
from .base import Matrix, clip
from .dense import DenseMatrix
from .in_memory import InMemoryMatrix
from .moments import Moments, is_in_range

# Solvers repeat a sparse pass, so it repays its compilation on less data than other kernels.
_PASSES_PER_FIT = 4
# A row costs a pass as much as this many nonzeros.
_NONZEROS_PER_ROW = 8
# From this many nonzeros on, the time that float32 arithmetic saves is worth its digits.
_LARGE = 1 << 20
_TASK_WORK = 1 << 22
# Threads gained nothing on a single vector below this, since each needs a result of its own.
_MIN_SHARED_NONZEROS, _NONZEROS_PER_SHARED_COLUMN = 200_000, 2
# Temporaries of this many nonzeros stay in the L2 cache.
_NONZEROS_AT_ONCE = 1 << 15
# The time of a pass with one or two vectors, beside that with a whole group.
_NARROW_PASS = 0.2


class SparseMatrix(InMemoryMatrix):
    """A CSR matrix with sorted, distinct indices and floating-point data."""

    @classmethod
    def of(cls, X: Sparse, row_scale: Array | None = None) -> Self:
        """Wrap any sparse matrix; it is copied only if it is not in that form."""
        X = X.tocsr()
        nnz, dtype = X.indptr[-1], working_dtype(X.dtype)
        parts = X.data[:nnz].astype(dtype, copy=False), X.indices[:nnz], X.indptr
        X = sparse.csr_array(parts, shape=X.shape)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return cls(X, row_scale=row_scale)

    @property
    def arithmetic(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.data.nnz >= _LARGE and self._is_compiled else float)

    @property
    def is_compact(self) -> bool:
        return True

    @property
    def nonzeros(self) -> Sparse | None:
        return None if self._shifts_rows or self.column_scale is not None else self.data

    @property
    def vectors_per_line(self) -> int:
        return sparse_rows.line_lanes(self.arithmetic)

    @property
    def vectors_per_pass(self) -> int:
        return sparse_rows.LANES

    @functools.cached_property
    def T(self) -> "SparseMatrix":
        shift = None if self.shift is None else self.shift.T
        return SparseMatrix(self.data.T.tocsr(), shift, self.column_scale, self.row_scale)

    def like(self, targets: Any) -> Matrix:
        return DenseMatrix(np.asarray(targets), row_scale=self.row_scale)

    def moments(self) -> Moments:
        moments = super().moments()
        heavy = np.flatnonzero(moments.has_dominant_mean)
        if not len(heavy):
            return moments
        mean, spread = moments.mean.copy(), moments.spread.copy()
        exact = DenseMatrix(self.data[:, heavy].toarray(), row_scale=self.row_scale).moments()
        mean[heavy], spread[heavy] = exact.mean, exact.spread
        return replace(moments, mean=mean, spread=spread)

    def centred(self, moments: Moments, shift: Array | None = None) -> Self:
        shift, data = (moments.mean if shift is None else shift).copy(), self.data
        if len(heavy := np.flatnonzero(moments.has_heavy_mean)):
            starts = len(heavy) * np.arange(self.shape[0] + 1, dtype=np.int64)
            parts = np.tile(shift[heavy], self.shape[0]), np.tile(heavy, self.shape[0]), starts
            data, shift[heavy] = data - sparse.csr_array(parts, shape=self.shape), 0
        return replace(self, data=data, shift=shift[None])

    def clipped(self, bounds: Array) -> Self:
        X = self.data
        values, (low, high) = np.empty_like(X.data), bounds

        def task(part: slice) -> None:
            values[part] = clip(X.data[part], low[X.indices[part]], high[X.indices[part]])

        threads.run(task, threads.slices(X.nnz, _NONZEROS_AT_ONCE))
        return replace(self, data=sparse.csr_array((values, X.indices, X.indptr), shape=X.shape))

    def standardised(self, factors: Array) -> Self:
        return (
            super()._scaled(factors) if is_in_range(factors, np.float32) else self.scaled(factors)
        )

    def _scaled(self, column_scale: Array) -> Self:
        # Only extreme magnitudes come here, and their products need scaled factors.
        X, shift = self.data, None if self.shift is None else self.shift * column_scale
        parts = X.data * column_scale[X.indices], X.indices, X.indptr
        return replace(self, data=sparse.csr_array(parts, shape=X.shape), shift=shift)

    def residual_product(self, V: Array | None, R: Array, factors: Array) -> tuple[Array, Array]:
        X, is_vector = self.nonzeros, R.shape[1] == 1 and R.dtype == float and R.flags.c_contiguous
        if X is None or not (is_vector and self._is_compiled):
            return super().residual_product(V, R, factors)
        self._check_residual(V, R)
        v = np.zeros(X.shape[1]) if V is None else np.ascontiguousarray(V[:, 0], float)
        shift = 0.0 if self.shift is None else self.shift[0] @ v

        def task(rows: slice, total: Array) -> None:
            scales = sparse_rows.ONES if self.row_scale is None else self._row_scales(rows)
            parts, r, w = sparse_rows.parts(X, rows), R[rows, 0], total[:-2]
            sums = sparse_rows.sweep_vector(*parts, scales, v, shift, factors[0], r, w)
            total[-2:] += np.array(sums)

        is_shared = X.nnz > _MIN_SHARED_NONZEROS + _NONZEROS_PER_SHARED_COLUMN * len(v)
        tasks = self._tasks() if is_shared else [slice(0, len(R))]
        total = threads.accumulate(task, tasks, lambda: np.zeros(len(v) + 2))
        if self.shift is not None:
            total[:-2] -= total[-2] * self.shift[0]
        return total[:-2, None], np.sqrt(total[-1:])

    def gram_product(self, V: Array, dtype: DTypeLike = float) -> Array:
        if not self._is_compiled or self._check_operands(V, None) <= 2:
            return super().gram_product(V, dtype)
        out, lanes = np.empty(V.shape), sparse_rows.line_lanes(dtype)
        for group in threads.slices(V.shape[1], lanes):
            panel = self._panel(V[:, group], lanes, dtype)

            def task(rows: slice, total: Array, panel: Array = panel) -> None:
                scales, u = self._row_terms(rows)
                parts = sparse_rows.parts(self.data, rows)
                sparse_rows.sweep(*parts, scales, u, panel, total[:0], total, lanes)

            zeros = functools.partial(jit.scratch, panel.shape, dtype)
            total = threads.accumulate(task, self._tasks(), zeros)
            out[:, group] = self._from_panel(total[:, : group.stop - group.start])
        return out

    def linked_product(self, V: Array, link: links.Link, dtype: DTypeLike = float) -> Array:
        if self.column_scale is not None:
            V = V * self.column_scale[:, None]
        if self.shift is not None:
            link = link._replace(offsets=link.offsets - self.shift[0] @ V)
        total = super().linked_product(V, link, dtype)
        if self.shift is not None:
            total[:-2] = blas.dger(-1.0, total[-2], self.shift[0], a=total[:-2].T, overwrite_a=1).T
        if self.column_scale is not None:
            total[:-2] *= self.column_scale[:, None]
        return total

    def _linked_task(
        self, V: Array, link: links.Link, dtype: DTypeLike
    ) -> Callable[[slice, Array], None]:
        def with_numpy(rows: slice, total: Array) -> None:
            X = self.data if rows.stop - rows.start == self.shape[0] else self.data[rows]
            linked_passes.of_copy(X, V, link.rows(rows), total, is_compiled=False)

        if not self._is_compiled:
            return with_numpy
        panel = linked_passes.sparse_panel(V, dtype)
        return lambda rows, total: linked_passes.sparse(
            self.data, rows, panel, link.rows(rows), total
        )

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        lanes, n_vectors = sparse_rows.PRODUCT_LINES * sparse_rows.line_lanes(dtype), V.shape[1]
        if not self._is_compiled or self._check_operands(V, None) < lanes:
            return super().product(V, dtype)
        out = np.empty((self.shape[0], n_vectors), dtype)
        panel = self._panel(V, n_vectors, dtype)

        def task(rows: slice) -> None:
            parts = sparse_rows.parts(self.data, rows)
            sparse_rows.times_wide(*parts, *self._row_terms(rows), panel, out[rows], lanes)

        threads.run(task, self._tasks())
        return out

    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        if U.shape != (self.shape[0], 1):
            return super().adjoint_product(U, dtype)
        return self.residual_product(None, np.array(U, float, order="C"), -np.ones(1))[0]

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        if V is not None or self._is_better_dense:
            return super().gram(V) if V is not None else self._gram_of_tiles()
        X, every = self.data, slice(0, self.shape[0])
        weights = self._row_scales(every) ** 2
        if jit.is_worth_compiling(X.nnz):
            gram = sparse_rows.gram(X, weights)
        else:
            gram = (X.T @ (sparse.diags_array(weights) @ X)).toarray()
        if self.shift is not None:
            u, v = self._shift_factors(every)
            cross = np.outer(X.T @ (weights * u) - 0.5 * (weights @ u**2) * v, v)
            gram -= cross
            gram -= cross.T
        if self.column_scale is not None:
            gram *= np.outer(self.column_scale, self.column_scale)
        return gram

    def add_sketch(self, S: Sketch, total: Array) -> None:
        if self.column_scale is not None:
            return super().add_sketch(S, total)
        X, every = self.data, slice(0, self.shape[0])
        scales = self._row_scales(every)
        if self.row_scale is not None or X.dtype != float:
            parts = X.data * np.repeat(scales, np.diff(X.indptr)), X.indices, X.indptr
            X = sparse.csr_array(parts, shape=X.shape)
        S.add_samples(X, total)
        if self.shift is not None and self.shift.any():
            u, v = self._shift_factors(every)
            sketched = np.zeros((S.n_outputs, 1))
            DenseMatrix((scales * u)[:, None]).add_sketch(S, sketched)
            reached = np.flatnonzero(sketched)
            for part in threads.slices(len(reached), (1 << 16) // len(v)):
                total[reached[part]] -= sketched[reached[part]] * v

    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        seconds = costs.sparse_seconds(self._work)
        if n_vectors > 2:
            return -(-n_vectors // sparse_rows.line_lanes(dtype)) * seconds + costs.SECONDS_PER_STEP
        return _NARROW_PASS * (seconds + costs.SECONDS_PER_STEP)

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        X = self.data
        if transposed:
            return min(
                costs.sparse_gram_seconds(np.bincount(X.indices, minlength=X.shape[1]), X.shape[0])
            )
        return min(costs.sparse_gram_seconds(np.diff(X.indptr), X.shape[1]))

    def _tasks(self) -> list[slice]:
        return self._balanced_tasks

    @functools.cached_property
    def _balanced_tasks(self) -> list[slice]:
        # Each task adds up a result as long as a row, so there are as few as will do.
        X, n_threads = self.data, threads.count() if jit.is_worth_compiling(self._work) else 1

        def work_before(row: int) -> int:
            return int(X.indptr[row]) + _NONZEROS_PER_ROW * row

        rows, work = range(len(X.indptr)), work_before(X.shape[0])
        n_tasks = n_threads * math.ceil(work / n_threads / max(_TASK_WORK, 64 * X.shape[1]))
        shares = (work * i // n_tasks for i in range(n_tasks + 1))
        cuts = sorted({bisect.bisect_left(rows, share, key=work_before) for share in shares})
        return list(map(slice, cuts[:-1], cuts[1:]))

    def _raw_tile(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self.data[rows, columns].toarray())

    def _sums(self, rows: slice, weights: Array) -> tuple[Array, Array]:
        return moment_kernels.of_sparse(self.data, rows, weights)

    def _sweep(
        self, rows: slice, V: Array | None, R: Array, W: Array | None, dtype: DTypeLike
    ) -> None:
        scales, u = self._row_terms(rows)
        # Narrow variants repay their compilation only in the repeated passes, which have a W.
        width = sparse_rows.LANES if R.shape[1] > 2 or W is None else R.shape[1]
        is_in_place = R.shape[1] == width and R.dtype == float and R.flags.c_contiguous
        for group in threads.slices(R.shape[1], width):
            count = group.stop - group.start
            panel = np.empty((0, width)) if V is None else self._panel(V[:, group], width, float)
            result = sparse_rows.operand(0 if W is None else self.shape[1] + 1, width)
            if is_in_place:
                self._sweep_extended(rows, scales, u, panel, R, result)
            else:
                residuals = sparse_rows.operand(len(R), width)
                residuals[:, :count] = R[:, group]
                self._sweep_extended(rows, scales, u, panel, residuals, result)
                R[:, group] = residuals[:, :count]
            if W is not None:
                W[:, group] += self._from_panel(result[:, :count])

    # The kernels take a shift ``u vᵀ`` as one more column u of the data, and a row of each panel.

    def _row_terms(self, rows: slice) -> tuple[Array, Array]:
        """Return the scales of some rows, and u."""
        scales = sparse_rows.ONES if self.row_scale is None else self._row_scales(rows)
        return scales, self._shift_factors(rows)[0] if self._shifts_rows else sparse_rows.ONES

    def _panel(self, V: Array, width: int, dtype: DTypeLike) -> Array:
        panel = sparse_rows.operand(len(V) + 1, width, dtype)
        V = V if self.column_scale is None else V * self.column_scale[:, None]
        panel[:-1, : V.shape[1]] = V
        if self.shift is not None:
            panel[-1, : V.shape[1]] = -(self._shift_factors(slice(0, 0))[1] @ V)
        return panel

    def _from_panel(self, panel: Array) -> Array:
        W = panel[:-1]
        if self.shift is not None:
            W = W - self._shift_factors(slice(0, 0))[1][:, None] * panel[-1]
        return W if self.column_scale is None else W * self.column_scale[:, None]

    def _sweep_extended(
        self, rows: slice, scales: Array, u: Array, V: Array, R: Array, W: Array
    ) -> None:
        if self._is_compiled:
            parts = sparse_rows.parts(self.data, rows)
            return sparse_rows.sweep(*parts, scales, u, V, R, W, R.shape[1])
        X = self.data if len(R) == self.shape[0] else self.data[rows]
        sparse_rows.sweep_with_numpy(X, scales, u, V, R, W)

    def _gram_of_tiles(self) -> Array:
        order = self.shape[1]

        def task(rows: slice, total: Any) -> None:
            tile = self.tile(rows)
            total += tile.T @ tile

        tasks = threads.slices(self.shape[0], max(512, (1 << 18) // order))
        return threads.accumulate(task, tasks, lambda: np.zeros((order, order)))

    @functools.cached_property
    def _work(self) -> int:
        """The cost of a pass, in nonzeros."""
        return int(self.data.nnz + _NONZEROS_PER_ROW * sum(self.shape))

    @property
    def _is_compiled(self) -> bool:
        return jit.is_worth_compiling(_PASSES_PER_FIT * self._work)

    @property
    def _is_better_dense(self) -> bool:
        by_nonzeros, by_tiles = costs.sparse_gram_seconds(np.diff(self.data.indptr), self.shape[1])
        return by_tiles < by_nonzeros
