"""Weighted sums over the columns of a matrix, in float64.

With ``t = X[i, j] - pivot[j]``, the three rows of `sums` gain ``w[i] t``, ``w[i] t²``
and ``w[i] |t|``. The last only tells whether the second kept its range, so a bound on it serves.
"""

import numpy as np

from .._runtime import jit, simd, threads
from .._runtime.jit import Constant, In, Out, StridedIn, kernel
from .._runtime.simd import lesser, span
from .._utils.typing import Array, Sparse
from . import sparse_rows

_ROWS_AT_ONCE = 4
# The squares of numbers this small in bytes always fit float64.
_SAFE_ITEMSIZE = 4
# NumPy's temporaries have this size, so that they stay in the L2 cache.
_TILE_BYTES = 1 << 19


def of_dense(X: Array, weights: Array) -> tuple[Array, Array]:
    """Return a pivot, which is the row of greatest weight, and the sums about it."""
    (n_rows, n_columns), lanes = X.shape, jit.vector_lanes(float)
    pivot, sums = X[np.argmax(weights)].astype(float), np.zeros((3, n_columns))
    if not jit.is_row_major(X):
        done = n_rows - n_rows % (_ROWS_AT_ONCE * lanes)
        of_column_major(X[:done].T, pivot, weights, sums, lanes)
    elif n_columns >= lanes:
        done, slots = n_rows - n_rows % _ROWS_AT_ONCE, np.zeros((3, -(-n_columns // lanes) * lanes))
        of_row_major(X[:done], pivot, weights, slots, lanes)
        whole = n_columns - n_columns % lanes
        sums[:, :whole], sums[:, whole:] = (
            slots[:, :whole],
            slots[:, slots.shape[1] - n_columns + whole :],
        )
    else:
        done = n_rows - n_rows % _ROWS_AT_ONCE
        of_row_major(X[:done], pivot, weights, sums, 1)
    sums += _sums_with_numpy(X[done:], pivot, weights[done:])
    if X.itemsize <= _SAFE_ITEMSIZE:
        # Only the weights can take such squares out of range.
        sums[2] = np.sqrt(sums[1]) * np.sqrt(weights.sum())
    return pivot, sums


def of_dense_with_numpy(X: Array, weights: Array) -> tuple[Array, Array]:
    """Do the same for any dtype and strides."""
    pivot = X[np.argmax(weights)].astype(float)
    return pivot, _sums_with_numpy(X, pivot, weights)


def _sums_with_numpy(X: Array, pivot: Array, weights: Array) -> Array:
    sums = np.zeros((3, X.shape[1]))
    for rows in threads.slices(len(X), _TILE_BYTES // (8 * X.shape[1])):
        deviations = np.subtract(X[rows], pivot, dtype=float)
        sums[0] += weights[rows] @ deviations
        sums[2] += weights[rows] @ np.abs(deviations, out=deviations)
        sums[1] += weights[rows] @ np.square(deviations, out=deviations)
    return sums


def of_sparse(X: Sparse, rows: slice, weights: Array) -> tuple[Array, Array]:
    """Do the same for some rows of a CSR matrix, about zero."""
    sums = np.zeros((3, X.shape[1]))
    if jit.is_worth_compiling(X.nnz):
        of_csr(*sparse_rows.parts(X, rows), weights, sums)
    else:
        X = X[rows].astype(float)
        sums[:] = weights @ X, weights @ X.power(2), weights @ abs(X)
    return np.zeros(X.shape[1]), sums


@kernel
def of_row_major(X: StridedIn, pivot: In, weights: In, sums: Out, lanes: Constant) -> None:
    """Add the sums of a row-major matrix, whose rows are a multiple of `_ROWS_AT_ONCE`.

    A last vector that overlaps another has its sums in the next whole vector.
    """
    n_columns = X.shape[1]
    for first in span(0, len(X), _ROWS_AT_ONCE):
        w = simd.column(weights, first, _ROWS_AT_ONCE, lanes)
        for slot in span(0, n_columns, lanes):
            j = lesser(slot, n_columns - lanes)
            simd.prefetch(X, (first + 2 * _ROWS_AT_ONCE, _ROWS_AT_ONCE * slot))
            t = simd.convert(simd.load(X, (first, j), 1, _ROWS_AT_ONCE, lanes), pivot)
            t = t - simd.vector(pivot, j, lanes)
            weighted = w * t
            simd.add_vectors(sums, (0, slot), simd.sum_rows(weighted), 1)
            simd.add_vectors(sums, (1, slot), simd.sum_rows(weighted * t), 1)
            if X.itemsize > _SAFE_ITEMSIZE:
                simd.add_vectors(sums, (2, slot), simd.sum_rows(simd.absolute(weighted)), 1)


@kernel
def of_column_major(Xt: StridedIn, pivot: In, weights: In, sums: Out, lanes: Constant) -> None:
    """Set the sums of a column-major matrix, whose rows are as many vectors, from its transpose."""
    for j in span(0, len(Xt), 1):
        plain = squares = magnitudes = simd.zeros(sums, _ROWS_AT_ONCE, lanes)
        for i in span(0, Xt.shape[1], _ROWS_AT_ONCE * lanes):
            t = simd.convert(simd.vectors(Xt, (j, i), _ROWS_AT_ONCE, lanes), pivot)
            t = t - simd.column(pivot, j, 1, lanes)
            weighted = t * simd.vectors(weights, i, _ROWS_AT_ONCE, lanes)
            plain = plain + weighted
            squares = squares + weighted * t
            if Xt.itemsize > _SAFE_ITEMSIZE:
                magnitudes = magnitudes + simd.absolute(weighted)
        simd.store_sums(sums, (0, j), simd.sum_rows(plain), 1)
        simd.store_sums(sums, (1, j), simd.sum_rows(squares), 1)
        simd.store_sums(sums, (2, j), simd.sum_rows(magnitudes), 1)


@kernel
def of_csr(indptr: In, indices: In, data: In, weights: In, sums: Out) -> None:
    """Add the sums of the rows of a CSR matrix that `indptr` spans, with no pivot."""
    for i in span(0, len(indptr) - 1, 1):
        weight = weights[i]
        for p in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            j, weighted = np.uintp(indices[p]), weight * data[p]
            sums[0, j] += weighted
            sums[1, j] += weighted * data[p]
            sums[2, j] += abs(weighted)
