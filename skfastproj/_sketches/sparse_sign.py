"""The sparse sign map.

This is the block construction of Kane and Nelson, "Sparser Johnson-Lindenstrauss
transforms". With one nonzero it is CountSketch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import jit, sparse_rows, threads
from .._kernels import sparse_sign as kernels
from .._typing import Array, Sparse
from .base import Sketch, Streamable, memoized

# Each hash serves this many vectors of rows, in tiles of this many features.
_PANELS = 4
_TILE_FEATURES = 128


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
        return 16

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
        starts = zeta * np.arange(len(features) + 1)
        shape = self.n_outputs, len(features)
        return sparse.csc_array((values, targets.ravel().astype(np.int64), starts), shape)

    def matmat(self, Z: Array) -> Array:
        return np.asarray(self._matrix(Z.dtype) @ Z)

    def rmatmat(self, Z: Array) -> Array:
        return np.asarray(self._matrix(Z.dtype).T @ Z)

    def project(self, X: Array, out: Array) -> None:
        lanes = jit.vector_lanes(X.dtype)
        n_panels = min(_PANELS, -(-len(X) // lanes))
        kernels.project_dense(
            X,
            *self._hash(),
            np.full(_TILE_FEATURES, self._scale, X.dtype),
            np.arange(_TILE_FEATURES, dtype=np.int32),
            out,
            jit.scratch((n_panels, _TILE_FEATURES, lanes), X.dtype),
            jit.scratch((n_panels, self.n_outputs, lanes), X.dtype),
            lanes,
        )

    def project_sparse(self, X: Sparse, out: Array) -> None:
        if not jit.is_worth_compiling(X.nnz * self.n_nonzero):
            used = np.unique(X.indices)
            out[:] = (X[:, used] @ self.columns(used, out.dtype).T).toarray()
            return

        def task(rows: slice) -> None:
            parts = sparse_rows.parts(X, rows)
            kernels.project_csr(*parts, *self._hash(), self._scale, out[rows])

        threads.run(task, sparse_rows.tasks(X, 32 * self.n_nonzero))

    def add_samples(self, X: Array | Sparse, total: Array) -> None:
        """Add ``S X`` to row-major `total`, at a cost that follows X alone."""
        if X.shape != (self.n_inputs, total.shape[1]) or len(total) != self.n_outputs:
            raise ValueError(f"Cannot add the sketch of {X.shape} to {total.shape}.")
        if not jit.is_worth_compiling(X.size):
            return self._add_samples_with_scipy(X, total)
        add: Callable[[Array], None]
        if sparse.issparse(X):
            parts = sparse_rows.parts(X.tocsr())

            def add(groups: Array) -> None:
                kernels.add_csr_samples(*parts, *self._hash(), self._scale, groups, total)
        else:
            X, lanes = (np.ascontiguousarray(X, total.dtype), jit.vector_lanes(total.dtype))

            def add(groups: Array) -> None:
                kernels.add_dense_samples(X, *self._hash(), self._scale, groups, total, lanes)

        # The groups own separate rows of the total, so threads can share it.
        threads.run(add, list(np.arange(self.n_nonzero)[:, None]))

    @property
    def _scale(self) -> float:
        return float(self.n_nonzero**-0.5)

    @memoized
    def _bounds(self) -> Array:
        starts = np.arange(self.n_nonzero + 1) * self.n_outputs // self.n_nonzero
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
