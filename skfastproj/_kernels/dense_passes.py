"""One pass over a dense matrix that centres it and multiplies by it twice.

With ``A = diag(scales) (X - shift)``, the pass computes ``R = A V - B`` and then
``totals += Aᵀ R``, a block of rows at a time, so that the second product finds the block
in the cache. V, R and the partial sums W are stored transposed, in groups of `width` rows;
R holds B on entry. Their dtype is that of the arithmetic, whatever X's is.

Both products reduce to two loops over a row-major matrix M, which is X or Xᵀ: `_dots`
and `_combine`. Each keeps `width` × `depth` vectors of sums in registers. `shift` has
an entry for each row of M if `by_row`, else for each column.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import jit, simd
from .._runtime.jit import (
    Constant,
    In,
    Out,
    StridedIn,
    StridedOut,
    helper,
    inlined,
    kernel,
    vector_lanes,
)
from .._utils.typing import Array

#: With more vectors than this, BLAS on centred copies of rows was the faster.
MAX_VECTORS = 64

# For each vector in the registers, a pass takes this much at a time from row-major data, to
# keep it cached. Column-major data needs runs this long to be read efficiently.
_FUSED_BYTES, _MIN_FUSED_ROWS, _FUSED_RUN_BYTES = 3 << 13, 12, 3 << 10
# Without the kernels, sums are taken over this many rows first.
_RUN_ROWS = 64
# `_combine` walks along this many rows at once; more defeat the hardware prefetcher.
_STREAMS = 24
# W holds the sums of about this many rows. One long chain of additions would round too
# much for float32, and for refinement to reach the accuracy of QR.
_SUMMED_ROWS = 768


class Operand(NamedTuple):
    """The parts of A. `shift` and `scales` have the dtype of the arithmetic."""

    X: Array
    shift: Array
    scales: Array
    by_row: bool


def sweep(A: Operand, V: Array | None, R: Array, W: Array | None) -> None:
    """Set ``R = A V - R`` and add ``Aᵀ R`` to W, through padded and transposed copies."""
    (n_rows, n_columns), n_vectors, dtype = A.X.shape, R.shape[1], A.scales.dtype
    width, depth, lanes = register_tile(n_vectors, dtype)
    padded = -(-n_vectors // width) * width
    Vt, Wt = (jit.aligned_rows(0 if M is None else padded, n_columns, dtype) for M in (V, W))
    Rt = np.zeros((padded, n_rows), dtype)
    Rt[:n_vectors] = R.T
    if V is not None:
        Vt[:n_vectors, :n_columns] = V.T

    run: Callable[..., None]
    if jit.is_row_major(A.X):
        step = min(width * _FUSED_BYTES // A.X[0].nbytes, _SUMMED_ROWS)
        step = max(1, step // _MIN_FUSED_ROWS) * _MIN_FUSED_ROWS
        run, M, by_row = sweep_rows, A.X, A.by_row
    else:
        step = _FUSED_RUN_BYTES // A.X.itemsize
        run, M, by_row = sweep_columns, A.X.T, not A.by_row
    products, totals = jit.scratch((padded, step), dtype), np.zeros(Wt.shape)
    run(M, A.shift, A.scales, Vt, Rt, Wt, totals, products, by_row, width, depth, lanes)
    R[...] = Rt[:n_vectors].T
    if W is not None:
        W += totals[:n_vectors, :n_columns].T


def inner_products(A: Array, B: Array) -> Array:
    """Return ``Aᵀ B``; for a narrow B in short runs of rows, whose sums round less."""
    whole = len(A) - len(A) % _RUN_ROWS if B.shape[1] <= _RUN_ROWS // 4 else 0
    if not whole:
        return np.asarray(A.T @ B)
    left, right = (M[:whole].reshape(-1, _RUN_ROWS, M.shape[1]) for M in (A, B))
    runs = left.transpose(0, 2, 1) @ right
    return np.asarray(runs.sum(axis=0) + A[whole:].T @ B[whole:])


def register_tile(n_vectors: int, dtype: DTypeLike) -> tuple[int, int, int]:
    """Return the width, depth and lanes that fill the CPU's registers."""
    lanes = vector_lanes(dtype)
    has_32_registers = lanes * np.dtype(dtype).itemsize == 64
    if n_vectors <= 2:
        return 1, 4, lanes
    return 8 if has_32_registers else 4, 3, lanes


@inlined
def _centred(M: StridedIn, shift: In, by_row: Constant, r: int, j: int) -> Any:
    return M[r, j] - shift[r if by_row else j]


@inlined
def _dot_tile(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    r: int,
    V: StridedIn,
    c: int,
    out: StridedOut,
    ahead: tuple[int, int],
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    sums = simd.outer_zeros(V, width, depth, lanes)
    for j in range(0, M.shape[1] - lanes + 1, lanes):
        if width == 1:
            for i in range(depth):
                simd.prefetch(M, (r + i + ahead[0], j + ahead[1]))
        tile = simd.convert(simd.load(M, (r, j), 1, depth, lanes), V)
        if by_row:
            tile = tile - simd.column(shift, r, depth, lanes)
        else:
            tile = tile - simd.vector(shift, j, lanes)
        sums = sums + simd.outer(simd.load(V, (c, j), 1, width, lanes), tile)
    simd.add_sums(out, (c, r), sums, depth)


@helper
def _dots(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    V: StridedIn,
    out: StridedOut,
    ahead: tuple[int, int],
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Add ``V @ (M - shift).T`` to `out`."""
    n_rows, n_columns = M.shape
    whole = n_rows - n_rows % depth
    for c in range(0, len(V), width):
        for r in range(0, whole, depth):
            _dot_tile(M, shift, by_row, r, V, c, out, ahead, width, depth, lanes)
        for r in range(whole, n_rows):
            _dot_tile(M, shift, by_row, r, V, c, out, ahead, width, 1, lanes)
    for j in range(n_columns - n_columns % lanes, n_columns):
        for c in range(len(V)):
            factor = V[c, j]
            for r in range(n_rows):
                out[c, r] += factor * _centred(M, shift, by_row, r, j)


@inlined
def _combine_tile(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    rows: tuple[int, int],
    j: int,
    U: StridedIn,
    c: int,
    out: StridedOut,
    ahead: tuple[int, int],
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    sums = simd.outer_zeros(U, width, depth, lanes)
    for r in range(rows[0], rows[1]):
        for i in range(depth):
            simd.prefetch(M, (r + ahead[0], j + i * lanes + ahead[1]))
        tile = simd.convert(simd.load(M[r], j, lanes, depth, lanes), U)
        if by_row:
            tile = tile - shift[r]
        else:
            tile = tile - simd.load(shift, j, lanes, depth, lanes)
        sums = sums + simd.outer(simd.column(U, (c, r), width, lanes), tile)
    simd.add_vectors(out, (c, j), sums, depth)


@helper
def _combine(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    U: StridedIn,
    out: StridedOut,
    ahead: tuple[int, int],
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Add ``U @ (M - shift)`` to `out`."""
    n_rows, n_columns = M.shape
    whole, vectors = n_columns - n_columns % (depth * lanes), n_columns - n_columns % lanes
    for first in range(0, n_rows, _STREAMS):
        rows = first, min(first + _STREAMS, n_rows)
        for j in range(0, whole, depth * lanes):
            for c in range(0, len(U), width):
                _combine_tile(M, shift, by_row, rows, j, U, c, out, ahead, width, depth, lanes)
        for j in range(whole, vectors, lanes):
            for c in range(0, len(U), width):
                _combine_tile(M, shift, by_row, rows, j, U, c, out, ahead, width, 1, lanes)
        for j in range(vectors, n_columns):
            for c in range(len(U)):
                total = 0.0
                for r in range(rows[0], rows[1]):
                    simd.prefetch(M, (r + ahead[0], j + ahead[1]))
                    total += U[c, r] * _centred(M, shift, by_row, r, j)
                out[c, j] += total


@inlined
def _subtract(products: Out, scales: In, R: Out, first: int, count: int) -> None:
    """Finish a block of R, and leave it in `products`, scaled again for Aᵀ."""
    for c in range(len(R)):
        for i in range(count):
            residual = scales[first + i] * products[c, i] - R[c, first + i]
            R[c, first + i] = residual
            products[c, i] = scales[first + i] * residual


@helper
def _flush(W: Out, totals: Out) -> None:
    for c in range(len(W)):
        for j in range(W.shape[1]):
            totals[c, j] += W[c, j]
            W[c, j] = 0


@kernel
def sweep_rows(
    X: StridedIn,
    shift: In,
    scales: In,
    V: In,
    R: Out,
    W: Out,
    totals: Out,
    products: Out,
    by_row: Constant,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Make the pass over row-major X. An empty V or W leaves out its product."""
    step = products.shape[1]
    for first in range(0, len(X), step):
        M = X[first : first + step]
        centre = shift[first if by_row else 0 :]
        products[:] = 0
        if len(V):
            _dots(M, centre, by_row, V, products, (depth, 0), width, depth, lanes)
        _subtract(products, scales, R, first, len(M))
        if len(W):
            _combine(M, centre, by_row, products, W, (step, 0), width, depth, lanes)
        if first % _SUMMED_ROWS + step >= _SUMMED_ROWS or first + step >= len(X):
            _flush(W, totals)


@kernel
def sweep_columns(
    Xt: StridedIn,
    shift: In,
    scales: In,
    V: In,
    R: Out,
    W: Out,
    totals: Out,
    products: Out,
    by_row: Constant,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Do as `sweep_rows` for column-major X, given its transpose."""
    step = products.shape[1]
    for first in range(0, Xt.shape[1], step):
        M = Xt[:, first : first + step]
        centre = shift[0 if by_row else first :]
        products[:] = 0
        if len(V):
            _combine(M, centre, by_row, V, products, (_STREAMS, 0), width, depth, lanes)
        _subtract(products, scales, R, first, M.shape[1])
        if len(W):
            _dots(M, centre, by_row, products, W, (depth, 0), width, depth, lanes)
        _flush(W, totals)
