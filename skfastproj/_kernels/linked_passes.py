"""The pass ``Aᵀ link(A V)``, fused: a few rows are scored, mapped and added up while cached.

Each function adds its result to the top of `total`, and the `sums` of the link below that.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import jit, simd
from .._runtime.jit import Constant, In, Out, StridedIn, kernel
from .._runtime.simd import lesser, span
from .._utils.typing import Array
from . import sparse_rows
from .dense_passes import (
    STREAMS,
    SUMMED_ROWS,
    Buffers,
    Operand,
    Registers,
    clear,
    combine,
    dots,
    flush,
)
from .links import Link, apply, apply_to_block, apply_with_numpy
from .sparse_rows import row_times_panel

# So many sparse rows stay in the L2 cache between the two products.
_SPARSE_ROWS = 64
# A table for so few vectors takes less of the cache than one with whole lines.
_FEW_VECTORS = 4


def registers(n_vectors: int, dtype: DTypeLike) -> Registers:
    """Return the shape that `dense` uses."""
    # Each group of vectors converts the data anew. Groups of five were up to 30% faster than four.
    return Registers.filled(*(1, 4) if n_vectors <= 2 else (5, 2), dtype)


def dense(A: Operand, V: Array, link: Link, total: Array) -> None:
    """Make the pass over an array whose shift is a row, of a shape that `Buffers` takes."""
    buffers = Buffers(A, V, total[:-2], V.shape[1], registers(V.shape[1], A.scales.dtype))
    arrays = A.shift, buffers.V, buffers.W, buffers.totals, buffers.products, *link, total[-2:]
    if jit.is_row_major(A.X):
        _of_rows(A.X, *arrays, *buffers.tile)
    else:
        _of_columns(A.X.T, *arrays, *buffers.tile)
    buffers.add_totals(total[:-2])


def of_copy(A: Any, V: Array, link: Link, total: Array, *, is_compiled: bool) -> None:
    """Make the pass over any matrix as it is, with the products of NumPy or SciPy."""
    Z = A @ V
    if is_compiled:
        apply(Z, *link, total[-2:])
    else:
        apply_with_numpy(Z, link, total[-2:])
    total[:-2] += (Z.T @ A).T if isinstance(A, np.ndarray) else A.T @ Z


def sparse_panel(V: Array, dtype: DTypeLike) -> Array:
    """Return V as `sparse` takes it."""
    lanes = _sparse_lanes(V.shape[1], dtype)
    if V.shape[1] == 1:
        return np.ascontiguousarray(V, dtype)
    panel = jit.scratch((len(V), -(-V.shape[1] // lanes) * lanes), dtype)
    panel[:, : V.shape[1]] = V
    return panel


def sparse(X: Any, rows: slice, panel: Array, link: Link, total: Array) -> None:
    """Make the pass over some rows of a CSR matrix."""
    n_vectors = total.shape[1]
    is_in_place = n_vectors == 1 and panel.dtype == total.dtype
    W = total[:-2] if is_in_place else jit.scratch(panel.shape, panel.dtype)
    Z = jit.scratch((_SPARSE_ROWS, panel.shape[1]), panel.dtype)
    lanes = _sparse_lanes(n_vectors, panel.dtype)
    arrays = *sparse_rows.parts(X, rows), panel, W, Z, *link, total[-2:]
    _of_sparse_rows(*arrays, lanes)
    if not is_in_place:
        total[:-2] += W[:, :n_vectors]


def _sparse_lanes(n_vectors: int, dtype: DTypeLike) -> int:
    if n_vectors <= _FEW_VECTORS:
        return 1 if n_vectors == 1 else _FEW_VECTORS
    return sparse_rows.line_lanes(dtype)


@kernel
def _of_rows(
    X: StridedIn,
    shift: In,
    V: In,
    W: Out,
    totals: Out,
    Z: Out,
    kind: int,
    offsets: In,
    table: Out,
    labels: In,
    weights: In,
    sums: Out,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    step, n_summed = Z.shape[1], 0
    for first in span(0, len(X), step):
        stop = lesser(first + step, len(X))
        block = first, stop, 0, X.shape[1]
        dots(X, shift, 0, block, V, Z, width, depth, lanes)
        apply_to_block(Z.T, first, stop - first, kind, offsets, table, labels, weights, sums)
        combine(X, shift, 0, block, Z, W, step, width, depth, lanes)
        if (n_summed := n_summed + step) >= SUMMED_ROWS or stop == len(X):
            flush(W, totals, lanes)
            n_summed = 0


@kernel
def _of_columns(
    Xt: StridedIn,
    shift: In,
    V: In,
    W: Out,
    totals: Out,
    Z: Out,
    kind: int,
    offsets: In,
    table: Out,
    labels: In,
    weights: In,
    sums: Out,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    for first in span(0, Xt.shape[1], Z.shape[1]):
        stop = lesser(first + Z.shape[1], Xt.shape[1])
        block = 0, len(Xt), first, stop
        clear(Z, lanes)
        combine(Xt, shift, 1, block, V, Z, STREAMS, width, depth, lanes)
        apply_to_block(Z.T, first, stop - first, kind, offsets, table, labels, weights, sums)
        dots(Xt, shift, 1, block, Z, W, width, depth, lanes)
        flush(W, totals, lanes)


@kernel
def _of_sparse_rows(
    indptr: In,
    indices: In,
    data: In,
    V: In,
    W: Out,
    Z: Out,
    kind: int,
    offsets: In,
    table: Out,
    labels: In,
    weights: In,
    sums: Out,
    lanes: Constant,
) -> None:
    for first in span(0, len(table), len(Z)):
        count = lesser(len(Z), len(table) - first)
        for i in span(0, count, 1):
            start, stop = indptr[first + i], indptr[first + i + 1]
            for j in span(0, Z.shape[1], lanes):
                simd.store(Z, (i, j), 1, row_times_panel(indices, data, start, stop, V, j, lanes))
        apply_to_block(Z, first, count, kind, offsets, table, labels, weights, sums)
        for i in span(0, count, 1):
            start, stop = np.uintp(indptr[first + i]), np.uintp(indptr[first + i + 1])
            for j in span(0, Z.shape[1], lanes):
                residual = simd.vector(Z, (i, j), lanes)
                for p in range(start, stop):
                    simd.add_vectors(W, (np.uintp(indices[p]), j), residual * data[p], 1)
