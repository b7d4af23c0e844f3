"""Weighted sums over the columns of a matrix, in float64.

With ``t = X[i, j] - pivot[j]``, the three rows of `sums` gain ``w[i] t``, ``w[i] t²``
and ``w[i] |t|``.
"""

import numpy as np

from .._runtime import jit, simd, threads
from .._runtime.jit import Constant, In, Out, Position, StridedIn, inlined, kernel
from .._utils.typing import Array, Sparse
from . import sparse_rows

_ROWS_AT_ONCE = 4
# NumPy's temporaries have this size, so that they stay in the L2 cache.
_TILE_BYTES = 1 << 19


def of_dense(X: Array, weights: Array) -> tuple[Array, Array]:
    """Return a pivot, which is the row of greatest weight, and the sums about it."""
    pivot, sums = X[np.argmax(weights)].astype(float), np.zeros((3, X.shape[1]))
    if jit.is_row_major(X):
        of_row_major(X, pivot, weights, sums, jit.vector_lanes(float))
    else:
        of_column_major(X.T, pivot, weights, sums, jit.vector_lanes(float))
    return pivot, sums


def of_dense_with_numpy(X: Array, weights: Array) -> tuple[Array, Array]:
    """Do the same for any dtype and strides."""
    pivot = X[np.argmax(weights)].astype(float)
    sums = np.zeros((3, X.shape[1]))
    for rows in threads.slices(len(X), _TILE_BYTES // (8 * X.shape[1])):
        deviations = np.subtract(X[rows], pivot, dtype=float)
        sums[0] += weights[rows] @ deviations
        sums[2] += weights[rows] @ np.abs(deviations, out=deviations)
        sums[1] += weights[rows] @ np.square(deviations, out=deviations)
    return pivot, sums


def of_sparse(X: Sparse, rows: slice, weights: Array) -> tuple[Array, Array]:
    """Do the same for some rows of a CSR matrix, about zero."""
    sums = np.zeros((3, X.shape[1]))
    if jit.is_worth_compiling(X.nnz):
        of_csr(*sparse_rows.parts(X, rows), weights, sums)
    else:
        X = X[rows].astype(float)
        sums[:] = weights @ X, weights @ X.power(2), weights @ abs(X)
    return np.zeros(X.shape[1]), sums


@inlined
def _add_entry(sums: Out, j: Position, weight: float, deviation: float) -> None:
    sums[0, j] += weight * deviation
    sums[1, j] += weight * deviation * deviation
    sums[2, j] += weight * abs(deviation)


@kernel
def of_row_major(X: StridedIn, pivot: In, weights: In, sums: Out, lanes: Constant) -> None:
    """Add the sums of a row-major matrix."""
    n_rows, n_columns = X.shape
    done = n_columns - n_columns % lanes
    for first in range(0, n_rows, _ROWS_AT_ONCE):
        is_whole = first + _ROWS_AT_ONCE <= n_rows
        if is_whole:
            w = simd.column(weights, first, _ROWS_AT_ONCE, lanes)
            for j in range(0, done, lanes):
                for i in range(first, first + _ROWS_AT_ONCE):
                    simd.prefetch(X, (i + 2 * _ROWS_AT_ONCE, j))
                t = simd.convert(simd.load(X, (first, j), 1, _ROWS_AT_ONCE, lanes), pivot)
                t = t - simd.vector(pivot, j, lanes)
                simd.add_vectors(sums, (0, j), simd.sum_rows(w * t), 1)
                simd.add_vectors(sums, (1, j), simd.sum_rows(w * t * t), 1)
                simd.add_vectors(sums, (2, j), simd.sum_rows(simd.absolute(w * t)), 1)
        for i in range(first, min(first + _ROWS_AT_ONCE, n_rows)):
            for j in range(done if is_whole else 0, n_columns):
                _add_entry(sums, j, weights[i], X[i, j] - pivot[j])


@kernel
def of_column_major(Xt: StridedIn, pivot: In, weights: In, sums: Out, lanes: Constant) -> None:
    """Add the sums of a column-major matrix, given its transpose."""
    n_columns, n_rows = Xt.shape
    done = n_rows - n_rows % lanes
    for j in range(n_columns):
        plain = squares = magnitudes = simd.zeros(sums, 1, lanes)
        for i in range(0, done, lanes):
            simd.prefetch(Xt, (j + 1, i))
            t = simd.convert(simd.vector(Xt, (j, i), lanes), pivot) - pivot[j]
            weighted = t * simd.vector(weights, i, lanes)
            plain = plain + weighted
            squares = squares + weighted * t
            magnitudes = magnitudes + simd.absolute(weighted)
        simd.add_sums(sums, (0, j), plain, 1)
        simd.add_sums(sums, (1, j), squares, 1)
        simd.add_sums(sums, (2, j), magnitudes, 1)
        for i in range(done, n_rows):
            _add_entry(sums, j, weights[i], Xt[j, i] - pivot[j])


@kernel
def of_csr(indptr: In, indices: In, data: In, weights: In, sums: Out) -> None:
    """Add the sums of the rows of a CSR matrix that `indptr` spans, with no pivot."""
    for i in range(len(indptr) - 1):
        for p in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            _add_entry(sums, np.uintp(indices[p]), weights[i], data[p])
