"""The sparse sign map.

This is the block construction of Kane and Nelson, "Sparser Johnson-Lindenstrauss
transforms". With one nonzero it is CountSketch.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import panels, sparse_rows
from .._kernels import sparse_sign as kernels
from .._runtime import jit, threads
from .._utils.typing import Array, Sparse
from .base import Sketch, Streamable, as_csr, memoized

# Dense rows are read in tiles of this many features.
_TILE_FEATURES = 128
# A table of the entries repays its making once a feature has this many nonzeros.
_NONZEROS_PER_FEATURE = 4
# Samples are added to groups of the total that take about this much of the L3 cache.
_TOTAL_BYTES = 1 << 24
# Where not even one group fits, rows at least this long are read in order of target.
_MIN_SORTED_ROW_BYTES = 1 << 12
# Samples that the kernel cannot read in place are copied in tiles of this shape.
_COPIED_ROWS, _COPIED_COLUMNS = 512, 64
# Without the kernel, listing a sample's entries costs more than this many columns do.
_SCIPY_WORK_PER_ROW = 8


def make_sparse_sign(n_inputs: int, n_outputs: int, seed: int, *, n_nonzero: int = 8) -> Sketch:
    """Return a map with `n_nonzero` entries in each column, or as many as fit."""
    n_nonzero = min(int(n_nonzero), n_outputs)
    return SparseSign(n_inputs=n_inputs, n_outputs=n_outputs, seed=seed, n_nonzero=n_nonzero)


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseSign(Streamable, kind="sparse_sign"):
    """The outputs form ζ groups, and each input gives ±1/√ζ to one of each group."""

    n_nonzero: int

    @property
    def row_multiple(self) -> int:
        return 8 * kernels.N_PANELS

    @property
    def sample_multiple(self) -> int:
        return 1

    def columns(self, features: Array, dtype: np.dtype[Any]) -> Sparse:
        """Return some columns of the map, as a CSC array."""
        bounds, zeta = self._bounds(), self.n_nonzero
        positions = (self.offset + features.astype(np.int64)[:, None]) * zeta + np.arange(zeta)
        words = self.draws("entries").words(positions)
        targets, signs = kernels.decode(words, bounds[:-1], bounds[1:])
        values = signs.ravel() * dtype.type(self._scale)
        starts = zeta * np.arange(len(features) + 1, dtype=np.int64)
        shape = self.n_outputs, len(features)
        return sparse.csc_array((values, targets.ravel().astype(np.int64), starts), shape)

    def matmat(self, Z: Array) -> Array:
        return np.asarray(self._matrix(Z.dtype) @ Z)

    def rmatmat(self, Z: Array) -> Array:
        return np.asarray(self._matrix(Z.dtype).T @ Z)

    def project(self, X: Array, out: Array) -> None:
        lanes = jit.vector_lanes(X.dtype)
        kernels.project_dense(
            X,
            *self._hash(),
            np.full(_TILE_FEATURES, self._scale, X.dtype),
            np.arange(_TILE_FEATURES, dtype=np.int32),
            out,
            jit.scratch((kernels.N_PANELS, _TILE_FEATURES, lanes), X.dtype),
            jit.scratch((self.n_outputs, kernels.N_PANELS, lanes), X.dtype),
            lanes,
        )

    def project_sparse(self, X: Sparse, out: Array) -> None:
        if not jit.is_worth_compiling(X.nnz * self.n_nonzero):
            used = np.unique(X.indices)
            out[:] = (X[:, used] @ self.columns(used, out.dtype).T).toarray()
            return

        is_tabulated = X.nnz >= _NONZEROS_PER_FEATURE * self.n_inputs
        bins = self._bins(self.n_inputs if is_tabulated else 0, slice(0, self.n_nonzero))

        def task(rows: slice) -> None:
            sums = jit.scratch((2 * self.n_outputs,), out.dtype)
            arguments = *sparse_rows.parts(X, rows), *self._hash(), self._scale
            kernels.project_csr(*arguments, bins, sums, out[rows])

        threads.run(task, sparse_rows.tasks(X, 32 * self.n_nonzero))

    def add_samples(self, X: Array | Sparse, total: Array) -> None:
        """Add ``S X`` to `total`, at a cost that follows X alone."""
        if isinstance(X, np.ndarray):
            return self.add_dense_samples(X, total)
        self._check_samples(X, total)
        if not (jit.is_worth_compiling(X.nnz) and jit.has_unit_stride(total)):
            return self._add_samples_with_scipy(X, total)
        arguments = *sparse_rows.parts(as_csr(X, total.dtype)), *self._hash(), self._scale
        # The groups own separate rows of the total, so threads can share it.
        threads.run(lambda g: kernels.add_csr_samples(*arguments, g, total), range(self.n_nonzero))

    def add_dense_samples(
        self, X: Array, total: Array, shift: Array | None = None, row_scale: Array | None = None
    ) -> None:
        """Add ``S diag(row_scale) (X - shift)`` to `total`, with no copy of X.

        `shift` is a vector with an entry for each column. Pass as many rows at once as
        there are: each call takes all of the total through the cache.
        """
        self._check_samples(X, total)
        n_rows, n_columns = X.shape
        shift = np.zeros(n_columns) if shift is None else shift
        shift = np.ascontiguousarray(np.broadcast_to(shift, n_columns), total.dtype)
        scales = np.empty(0)
        if row_scale is not None:
            scales = np.ascontiguousarray(np.broadcast_to(row_scale, n_rows), float)
        work = n_rows * (n_columns + _SCIPY_WORK_PER_ROW)
        if not (X.size and jit.is_worth_compiling(work) and _is_row_major(total)):
            A = X - shift if row_scale is None else (X - shift) * scales[:, None]
            return self._add_samples_with_scipy(A, total)
        key, bounds, offset = self._hash()

        def add(block: Array, rows: slice, columns: slice, groups: slice, order: Array) -> None:
            kernels.add_dense_samples(
                *(block, shift[columns], scales[rows], order),
                *(key, bounds, offset + rows.start, self._scale),
                *(groups.start, groups.stop, total[:, columns]),
                jit.vector_lanes(total.dtype),
            )

        is_float, in_order = X.dtype in (np.float32, np.float64), np.empty(0, np.intp)

        def add_copies(columns: slice) -> None:
            # The spare columns keep the rows of the tile in different sets of the cache.
            tile = jit.scratch((_COPIED_ROWS, _COPIED_COLUMNS + 8), X.dtype if is_float else float)
            for rows in threads.slices(n_rows, _COPIED_ROWS):
                block = X[rows, columns]
                copy = tile[: len(block), : block.shape[1]]
                if is_float and _is_row_major(block.T):
                    panels.copy_to_row_major(block, tile, panels.panel_lanes(X.dtype))
                else:
                    copy[...] = block
                add(copy, rows, columns, slice(0, self.n_nonzero), in_order)

        group_bytes = total.nbytes // self.n_nonzero
        is_sorted = X[0].nbytes >= _MIN_SORTED_ROW_BYTES and group_bytes > _TOTAL_BYTES

        def add_in_place(part: tuple[slice, slice]) -> None:
            columns, groups = part
            order = self._by_target(groups.start) if is_sorted else in_order
            add(X[:, columns], slice(0, n_rows), columns, groups, order)

        # Tasks own separate columns or groups of the total, so threads can share it. Their
        # strips hold whole vectors, which round unlike the remainder.
        unit = 2 * jit.vector_lanes(total.dtype)
        if is_float and _is_row_major(X):
            n_groups = min(_TOTAL_BYTES // group_bytes, _share(self.n_nonzero))
            groups = threads.slices(self.n_nonzero, n_groups)
            strips = threads.slices(n_columns, unit * _share(-(-n_columns // unit) * len(groups)))
            threads.run(add_in_place, list(itertools.product(strips, groups)))
        else:
            width = min(_COPIED_COLUMNS, unit * _share(-(-n_columns // unit)))
            threads.run(add_copies, threads.slices(n_columns, width))

    def _bins(self, n_features: int, groups: slice) -> Array:
        """Tabulate some groups for the leading features; see `kernels.fill_bins`."""
        dtype = np.promote_types(np.uint16, np.min_scalar_type(2 * self.n_outputs - 1))
        bins = np.empty((n_features, groups.stop - groups.start), dtype)
        key, bounds, offset = self._hash()

        def task(part: slice) -> None:
            kernels.fill_bins(key, bounds, offset + part.start, groups.start, bins[part])

        threads.run(task, threads.tasks(n_features, 32 * bins.shape[1]))
        return bins

    def _by_target(self, group: int) -> Array:
        """Sort the inputs by their output in one group."""
        return np.argsort(self._bins(self.n_inputs, slice(group, group + 1))[:, 0], kind="stable")

    def _check_samples(self, X: Array | Sparse, total: Array) -> None:
        if X.shape != (self.n_inputs, total.shape[1]) or len(total) != self.n_outputs:
            raise ValueError(f"Cannot add the sketch of {X.shape} to {total.shape}.")

    @property
    def _scale(self) -> float:
        return float(self.n_nonzero**-0.5)

    @memoized
    def _bounds(self) -> Array:
        starts = np.arange(self.n_nonzero + 1, dtype=np.int64) * self.n_outputs // self.n_nonzero
        return starts.astype(np.uint64)

    @memoized
    def _hash(self) -> tuple[np.uint64, Array, int]:
        return self.draws("entries").key, self._bounds(), self.offset

    @memoized
    def _matrix(self, dtype: np.dtype[Any]) -> Sparse:
        return self.columns(np.arange(self.n_inputs), dtype)

    def _add_samples_with_scipy(self, X: Array | Sparse, total: Array) -> None:
        matrix = self._matrix(total.dtype)
        reached, rows = np.unique(matrix.indices, return_inverse=True)
        shape = len(reached), self.n_inputs
        product = sparse.csc_array((matrix.data, rows, matrix.indptr), shape) @ X
        total[reached] += product.toarray() if sparse.issparse(product) else product


def _share(n_items: int) -> int:
    """Return how many of some items fall to each thread."""
    return -(-n_items // threads.count())


def _is_row_major(X: Array) -> bool:
    return bool(X.flags.aligned and X.strides[1] == X.itemsize)
