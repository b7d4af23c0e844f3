"""The Gram matrix of ``A = diag(scales) (X - shift)``.

BLAS would need a centred copy of each block of rows, and then pack that copy again. Here
centring is the packing: ``panels[p, r]`` holds `depth` vectors of row r, from column
``p * depth * lanes`` on. Their dtype is that of the arithmetic; the totals are float64.
`shift` has an entry for each row if `by_row`, else for each column.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import jit, simd, threads
from .._runtime.jit import CACHE_LINE, Constant, In, Out, StridedIn, helper, inlined, kernel
from .._utils.typing import Array
from .dense_passes import MAX_VECTORS, Operand, register_tile

#: Beyond this order, BLAS on centred copies of rows was the faster.
MAX_ORDER = 1024

# Panels with fewer rows spend their time on the totals; those with more leave L1.
_PANEL_COLUMN_BYTES = 1024
_ROWS_AHEAD = 4


def gram(
    operand: Callable[[slice], Operand], tasks: list[slice], order: int, dtype: DTypeLike
) -> Array:
    """Return the Gram matrix of all the rows, given the operand for each task's."""
    width, depth, lanes = register_tile(MAX_VECTORS, dtype)
    span = depth * lanes
    n_panels, step = -(-order // span), _PANEL_COLUMN_BYTES // np.dtype(dtype).itemsize

    def task(rows: slice, total: Array) -> None:
        A, panels = operand(rows), jit.scratch((n_panels, step, span), dtype)
        add_upper(A.X, A.shift, A.scales, panels, total, A.by_row, width, depth, lanes)

    padded = n_panels * span
    total = threads.accumulate(task, tasks, lambda: jit.aligned_rows(padded, padded, float))
    upper = np.triu(total[:order, :order])
    return upper + np.triu(upper, 1).T


@helper
def _pack(
    X: StridedIn, shift: In, by_row: Constant, scales: In, panels: Out, lanes: Constant
) -> None:
    (n_rows, n_columns), span = X.shape, panels.shape[2]
    done = n_columns - n_columns % lanes if X.strides[1] == X.itemsize else 0
    for r in range(n_rows):
        p = q = 0
        for j in range(0, done, lanes):
            simd.prefetch(X, (r + _ROWS_AHEAD, j))
            entries = simd.convert(simd.vector(X, (r, j), lanes), panels)
            if by_row:
                entries = entries - shift[r]
            else:
                entries = entries - simd.vector(shift, j, lanes)
            simd.store(panels, (p, r, q), 1, entries * scales[r])
            p, q = (p, q + lanes) if q + lanes < span else (p + 1, 0)
    for j in range(done, n_columns):
        p, q = divmod(j, span)
        for r in range(n_rows):
            simd.prefetch(X, (r, j + 2))
            panels[p, r, q] = (X[r, j] - shift[r if by_row else j]) * scales[r]


@inlined
def _add_tile(
    panels: In,
    n_rows: int,
    i: int,
    j: int,
    totals: Out,
    upcoming: StridedIn,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Add the products of `width` columns from i on with `depth` vectors from j on."""
    span = panels.shape[2]
    left, right, q, s = panels[i // span], panels[j // span], i % span, j % span
    for c in range(width):
        for v in range(depth):
            simd.prefetch(totals, (i + c, j + v * lanes))
    sums = simd.outer_zeros(panels, width, depth, lanes)
    for r in range(n_rows):
        simd.prefetch(upcoming, (r, 0))
        tile = simd.load(right[r], s, lanes, depth, lanes)
        sums = sums + simd.outer(simd.column(left[r], q, width, lanes), tile)
    simd.add_vectors(totals, (i, j), simd.convert(sums, totals), depth)


@kernel
def add_upper(
    X: StridedIn,
    shift: In,
    scales: In,
    panels: Out,
    totals: Out,
    by_row: Constant,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Add to the upper triangle of `totals`, whose order is that of all the panels."""
    n_columns, step, span = X.shape[1], panels.shape[1], depth * lanes
    whole = n_columns - n_columns % span
    for first in range(0, len(X), step):
        M = X[first : first + step]
        _pack(M, shift[first if by_row else 0 :], by_row, scales[first:], panels, lanes)
        # Each tile fetches a line from every row of the next block, until all are here.
        upcoming, line = X[first + step :], CACHE_LINE // X.itemsize
        for j in range(0, whole, span):
            for i in range(0, j + span, width):
                _add_tile(panels, len(M), i, j, totals, upcoming, width, depth, lanes)
                upcoming = upcoming[:, line:]
        for j in range(whole, n_columns, lanes):
            for i in range(0, min(j + lanes, n_columns), width):
                _add_tile(panels, len(M), i, j, totals, upcoming, width, 1, lanes)
                upcoming = upcoming[:, line:]
