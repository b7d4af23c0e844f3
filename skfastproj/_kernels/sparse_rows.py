"""Products of the rows of a CSR matrix with dense tables.

`indptr` may be any slice of the matrix's own; it selects the rows.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import jit, simd, threads
from .._runtime.jit import Constant, In, Out, Position, inlined, kernel
from .._runtime.simd import Tile, lesser, span

#: The most float64 vectors that `sweep` takes at once: a cache line of them.
LANES = 8
#: The lines that `times_wide` takes at once.
PRODUCT_LINES = 2
#: What the sweeps take for a vector of ones.
ONES = np.empty(0)

_NONZEROS_AHEAD = 16
# Prefetching paid only for tables of more numbers than this, which leave the L2 cache.
_CACHED_ENTRIES = 1 << 18
_ONE = np.uintp(1)


def parts(X: Any, rows: slice | None = None) -> tuple[In, In, In]:
    """Return the arrays through which kernels read some rows of a CSR matrix."""
    indptr = X.indptr if rows is None else X.indptr[rows.start : rows.stop + 1]
    contiguous = np.ascontiguousarray
    return contiguous(indptr), contiguous(X.indices), contiguous(X.data)


def line_lanes(dtype: DTypeLike) -> int:
    """Return the numbers in a cache line."""
    return jit.CACHE_LINE // np.dtype(dtype).itemsize


def operand(n_rows: int, width: int, dtype: DTypeLike = float) -> Out:
    """Return zeros for an operand of `sweep`."""
    # Only whole vectors gain from starting on a cache line.
    return (jit.scratch if width >= LANES else np.zeros)((n_rows, width), dtype)


def tasks(X: Any, bytes_per_nonzero: int) -> list[slice]:
    """Cut the rows of a CSR matrix into tasks."""
    return threads.tasks(X.shape[0], bytes_per_nonzero * X.nnz // max(1, X.shape[0]))


@inlined
def row_times_panel(
    indices: In, data: In, start: Position, stop: Position, panel: In, j: int, lanes: Constant
) -> Tile:
    """Return the product of one sparse row with the columns of a panel from j on."""
    # Two sums, since each addition waits four cycles for the one before it.
    even = odd = simd.zeros(panel, 1, lanes)
    p, end = np.uintp(start), np.uintp(stop)
    while p + _ONE < end:
        even = even + simd.vector(panel, (indices[p], j), lanes) * data[p]
        odd = odd + simd.vector(panel, (indices[p + _ONE], j), lanes) * data[p + _ONE]
        p += _ONE + _ONE
    if p < end:
        even = even + simd.vector(panel, (indices[p], j), lanes) * data[p]
    return even + odd


@kernel
def times_panel(indptr: In, indices: In, data: In, panel: In, out: Out, lanes: Constant) -> None:
    """Set ``out = X @ panel``; both have `lanes` columns."""
    for i in range(len(out)):
        product = row_times_panel(indices, data, indptr[i], indptr[i + 1], panel, 0, lanes)
        simd.store(out, (i, 0), 1, product)


@kernel
def times_wide(
    indptr: In, indices: In, data: In, scales: In, u: In, V: In, out: Out, lanes: Constant
) -> None:
    """Set ``out = A V`` for the A of `sweep`, and at least `lanes` columns."""
    width = out.shape[1]
    for i in span(0, len(out), 1):
        start, stop = np.uintp(indptr[i]), np.uintp(indptr[i + 1])
        scale, u_i = scales[i] if len(scales) else 1.0, u[i] if len(u) else 1.0
        for first in span(0, width, lanes):
            j = lesser(first, width - lanes)
            product = row_times_panel(indices, data, start, stop, V, j, lanes)
            product = product + simd.vector(V, (len(V) - 1, j), lanes) * u_i
            simd.store(out, (i, j), 1, product * scale)


@kernel
def times_factored(
    indptr: In,
    indices: In,
    data: In,
    factors: In,
    weights: In,
    table: In,
    out: Out,
    total: Out,
    lanes: Constant,
) -> None:
    """Set ``out = X @ M``, where ``M[j] = weights[j] * table[factors[j]].prod(0)``.

    Each row of M has three factors. `table` and `total` are padded to whole vectors.
    """
    last = len(indices) - 1
    for i in span(0, len(out), 1):
        for j in span(0, len(total), lanes):
            simd.store(total, j, 1, simd.zeros(total, 1, lanes))
        for p in span(indptr[i], indptr[i + 1], 1):
            upcoming = indices[np.uintp(lesser(p + _NONZEROS_AHEAD, last))]
            simd.prefetch(factors, (upcoming, 0))
            simd.prefetch(weights, upcoming)
            feature = np.uintp(indices[np.uintp(p)])
            value = weights[feature] * data[np.uintp(p)]
            a, b, c = factors[feature, 0], factors[feature, 1], factors[feature, 2]
            for j in span(0, len(total), lanes):
                term = simd.vector(table, (a, j), lanes) * simd.vector(table, (b, j), lanes)
                term = term * (simd.vector(table, (c, j), lanes) * value)
                simd.store(total, j, 1, term + simd.vector(total, j, lanes))
        for j in span(0, out.shape[1], 1):
            out[i, j] = total[j]


@kernel
def sweep(
    indptr: In,
    indices: In,
    data: In,
    scales: In,
    u: In,
    V: In,
    R: Out,
    W: Out,
    lanes: Constant,
) -> None:
    """Set ``R = A V - R``, then add ``Aᵀ R`` to W, for ``A = diag(scales) [X u]``.

    V, R and W have `lanes` columns. An empty V or W leaves out its product; an empty R
    stands for zeros, and empty `scales` or `u` for ones.
    """
    last, along_u = len(indices) - 1, simd.zeros(R, 1, lanes)
    prefetches = W.size > _CACHED_ENTRIES
    for i in span(0, len(indptr) - 1, 1):
        start, stop = np.uintp(indptr[i]), np.uintp(indptr[i + 1])
        scale, u_i = scales[i] if len(scales) else 1.0, u[i] if len(u) else 1.0
        product = simd.zeros(R, 1, lanes)
        if len(V):
            product = simd.vector(V, (len(V) - 1, 0), lanes) * u_i
            product = product + row_times_panel(indices, data, start, stop, V, 0, lanes)
        residual = product * scale
        if len(R):
            residual = residual - simd.vector(R, (i, 0), lanes)
            simd.store(R, (i, 0), 1, residual)
        residual = residual * scale
        along_u = along_u + residual * u_i
        for p in range(start, stop if len(W) else start):
            if prefetches:
                upcoming = indices[np.uintp(lesser(np.intp(p) + _NONZEROS_AHEAD, last))]
                simd.prefetch(V, (upcoming, 0))
                simd.prefetch(W, (upcoming, 0))
            simd.add_vectors(W, (np.uintp(indices[p]), 0), residual * data[p], 1)
    if len(W):
        simd.add_vectors(W, (len(W) - 1, 0), along_u, 1)


def sweep_with_numpy(X: Any, scales: In, u: In, V: In, R: Out, W: Out) -> None:
    """Do as `sweep` for a whole matrix."""
    scales, u = (part if len(part) else np.ones(len(R)) for part in (scales, u))
    R[:] = scales[:, None] * (X @ V[:-1] + np.outer(u, V[-1])) - R if len(V) else -R
    if len(W):
        W[:-1] += X.T @ (scales[:, None] * R)
        W[-1] += (scales * u) @ R


@kernel
def sweep_vector(
    indptr: In,
    indices: In,
    data: In,
    scales: In,
    v: In,
    shift: float,
    factor: float,
    r: Out,
    w: Out,
) -> tuple[float, float]:
    """Set ``r = scales (X v - shift) - factor r``, then add ``Xᵀ (scales r)`` to w.

    Return the sums of ``scales r`` and of r². This is an iteration's usual step, and on rows
    as short as one-hot data has, it takes half the time of `sweep`.
    """
    total = squares = 0.0
    for i in range(len(r)):
        start, stop = np.uintp(indptr[i]), np.uintp(indptr[i + 1])
        p, even, odd = start, -shift, 0.0
        while p + _ONE < stop:
            even += data[p] * v[np.uintp(indices[p])]
            odd += data[p + _ONE] * v[np.uintp(indices[p + _ONE])]
            p += _ONE + _ONE
        if p < stop:
            even += data[p] * v[np.uintp(indices[p])]
        scale = scales[i] if len(scales) else 1.0
        r[i] = residual = scale * (even + odd) - factor * r[i]
        p, scaled = start, scale * residual
        total, squares = total + scaled, squares + residual * residual
        while p + _ONE < stop:
            w[np.uintp(indices[p])] += data[p] * scaled
            w[np.uintp(indices[p + _ONE])] += data[p + _ONE] * scaled
            p += _ONE + _ONE
        if p < stop:
            w[np.uintp(indices[p])] += data[p] * scaled
    return total, squares


def gram(X: Any, weights: In) -> Out:
    """Return ``Xᵀ diag(weights) X``."""
    upper = np.zeros((X.shape[1], X.shape[1]))
    # Bands of equal area in the triangle; each reads X and owns its rows.
    cuts = len(upper) * (1 - np.sqrt(np.linspace(1, 0, threads.count() + 1)))
    bands = list(map(slice, cuts[:-1].astype(int), cuts[1:].astype(int)))
    threads.run(lambda band: add_gram(*parts(X), weights, band.start, upper[band]), bands)
    upper += np.triu(upper, 1).T
    return upper


@kernel
def add_gram(indptr: In, indices: In, data: In, weights: In, first: int, upper: Out) -> None:
    """Add rows of the upper triangle of ``Xᵀ diag(weights) X``, from row `first` on.

    The indices of each row of X must be sorted and distinct.
    """
    for i in range(len(indptr) - 1):
        stop = indptr[i + 1]
        for p in range(indptr[i], stop):
            row = indices[p] - first
            if 0 <= row < len(upper):
                value = weights[i] * data[p]
                for q in range(p, stop):
                    upper[row, np.uintp(indices[q])] += value * data[q]
