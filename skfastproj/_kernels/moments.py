"""Weighted sums over the columns of a matrix, in float64.

With ``t = X[i, j] - pivot[j]``, the three rows of `sums` gain ``w[i] t``, ``w[i] t²``
and ``w[i] |t|``.
"""

import numpy as np

from . import simd
from .jit import Constant, In, Out, Position, StridedIn, inlined, kernel

_ROWS_AT_ONCE = 4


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
