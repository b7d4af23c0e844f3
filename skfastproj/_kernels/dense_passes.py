"""One pass over a dense matrix that centres it and multiplies by it twice.

With ``A = diag(scales) (X - shift)``, the pass computes ``R = A V - B`` and then
``totals += Aᵀ R``, a block of rows at a time, so that the second product finds the block
in the cache. V, R and the partial sums W are stored transposed, in groups of `width` rows;
R holds B on entry. Their dtype is that of the arithmetic, whatever X's is.

Both products reduce to two loops over a block of a row-major matrix M, which is X or Xᵀ: `dots`
and `combine`. Each keeps `width` × `depth` vectors of sums in registers. `shift` has an entry for
each row of M if `by_row`, else for each column.

No loop has a remainder, which would double the time of compiling. The caller passes whole
multiples of rows, and the last group of features overlaps the one before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import jit, simd
from .._runtime.jit import (
    Constant,
    In,
    Out,
    StridedIn,
    helper,
    inlined,
    kernel,
    vector_lanes,
)
from .._runtime.simd import lesser, span
from .._utils.typing import Array

#: With more vectors than this, BLAS on centred copies of rows was the faster.
MAX_VECTORS = 24

# For each vector in the registers, a pass takes this much at a time from row-major data, to
# keep it cached. Column-major data needs runs this long to be read efficiently.
_FUSED_BYTES, _MIN_FUSED_ROWS, _FUSED_RUN_BYTES = 3 << 13, 12, 3 << 10
# Without the kernels, sums are taken over this many rows first.
_RUN_ROWS = 64
#: `combine` walks along this many rows at once; more defeat the hardware prefetcher.
STREAMS = 24
#: W holds the sums of about this many rows. One long chain of additions would round too
#: much for float32, and for refinement to reach the accuracy of QR.
SUMMED_ROWS = 768


class Operand(NamedTuple):
    """The parts of A. `shift` and `scales` have the dtype of the arithmetic."""

    X: Array
    shift: Array
    scales: Array
    by_row: bool


class Registers(NamedTuple):
    """The sums that a loop keeps in the CPU's registers: `width` × `depth` vectors of `lanes`."""

    width: int
    depth: int
    lanes: int

    @classmethod
    def filled(cls, width: int, depth: int, dtype: DTypeLike) -> "Registers":
        """Take a shape for 16 registers, and widen it on a CPU with 32."""
        lanes = vector_lanes(dtype)
        has_32 = lanes * np.dtype(dtype).itemsize == 64
        return cls(2 * width if has_32 and width > 1 else width, depth, lanes)

    def row_multiple(self, X: Array) -> int:
        """Return what the rows of X must be a multiple of, or 0 if it is too narrow."""
        sides = self.depth * self.lanes, self.depth
        features, rows = sides if jit.is_row_major(X) else sides[::-1]
        return rows if X.shape[1] >= features else 0


def registers(X: Array, W: Array | None, dtype: DTypeLike) -> Registers:
    """Return the shape that `sweep` uses."""
    # A narrow variant saves a third, which repays its compilation only over many passes. Plain
    # products get one, and data that has to be converted gets few.
    is_narrow = W is not None and W.shape[1] <= 2 and X.dtype == dtype
    return Registers.filled(*(1, 4) if is_narrow else (4, 3), dtype)


class Buffers:
    """The padded and transposed arrays of a pass. A V or W of None leaves out its product."""

    def __init__(
        self, A: Operand, V: Array | None, W: Array | None, n_vectors: int, tile: Registers
    ) -> None:
        (n_rows, n_columns), dtype = A.X.shape, A.scales.dtype
        self.tile = width, depth, lanes = tile
        if not (multiple := tile.row_multiple(A.X)) or n_rows % multiple:
            raise ValueError(f"The kernel cannot take a block of shape {A.X.shape}.")
        if jit.is_row_major(A.X):
            step = min(width * _FUSED_BYTES // A.X[0].nbytes, SUMMED_ROWS)
            step = max(1, step // _MIN_FUSED_ROWS) * _MIN_FUSED_ROWS
            # The features that only the last group covers have their slots at the end of it.
            group = depth * lanes
            whole, n_slots = n_columns - n_columns % group, -(-n_columns // group) * group
        else:
            step = _FUSED_RUN_BYTES // A.X.itemsize // multiple * multiple
            whole = n_slots = n_columns
        self._whole, self._rest = whole, slice(n_slots - n_columns + whole, n_slots)

        padded = -(-n_vectors // width) * width
        self.V = jit.aligned_rows(0 if V is None else padded, n_slots, dtype)
        self.W = jit.aligned_rows(0 if W is None else padded, n_slots, dtype)
        if V is not None:
            self.V[:n_vectors, :whole], self.V[:n_vectors, self._rest] = V[:whole].T, V[whole:].T
        self.products, self.totals = jit.scratch((padded, step), dtype), np.zeros(self.W.shape)

    def add_totals(self, W: Array) -> None:
        """Add the result of the pass to W."""
        W[: self._whole] += self.totals[: W.shape[1], : self._whole].T
        W[self._whole :] += self.totals[: W.shape[1], self._rest].T


def sweep(A: Operand, V: Array | None, R: Array, W: Array | None) -> None:
    """Set ``R = A V - R`` and add ``Aᵀ R`` to W."""
    n_vectors = R.shape[1]
    buffers = Buffers(A, V, W, n_vectors, registers(A.X, W, A.scales.dtype))
    Rt = np.zeros((len(buffers.products), len(R)), A.scales.dtype)
    Rt[:n_vectors] = R.T
    arrays = A.shift, A.scales, buffers.V, Rt, buffers.W, buffers.totals, buffers.products
    if jit.is_row_major(A.X):
        sweep_rows(A.X, *arrays, A.by_row, *buffers.tile)
    else:
        sweep_columns(A.X.T, *arrays, not A.by_row, *buffers.tile)
    R[...] = Rt[:n_vectors].T
    if W is not None:
        buffers.add_totals(W)


def inner_products(A: Array, B: Array) -> Array:
    """Return ``Aᵀ B``; for a narrow B in short runs of rows, whose sums round less."""
    whole = len(A) - len(A) % _RUN_ROWS if B.shape[1] <= _RUN_ROWS // 4 else 0
    if not whole:
        return np.asarray(A.T @ B)
    left, right = (M[:whole].reshape(-1, _RUN_ROWS, M.shape[1]) for M in (A, B))
    runs = left.transpose(0, 2, 1) @ right
    return np.asarray(runs.sum(axis=0) + A[whole:].T @ B[whole:])


@helper
def dots(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    block: tuple[int, int, int, int],
    V: In,
    out: Out,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Set `out` to ``V @ (M - shift).T``, for the block with that top, bottom, left and right."""
    top, bottom, left, right = block
    size = depth * lanes
    for c in span(0, len(V), width):
        for start in span(top, bottom, depth):
            r, sums = lesser(start, bottom - depth), simd.outer_zeros(V, width, depth, lanes)
            for slot in span(0, right - left, size):
                first = lesser(left + slot, right - size)
                for offset in span(0, size, lanes):
                    j = first + offset
                    if width == 1:
                        for i in span(depth, 2 * depth, 1):
                            simd.prefetch(M, (r + i, j))
                    tile = simd.convert(simd.load(M, (r, j), 1, depth, lanes), V)
                    if by_row:
                        tile = tile - simd.column(shift, r, depth, lanes)
                    else:
                        tile = tile - simd.vector(shift, j, lanes)
                    sums = sums + simd.outer(
                        simd.load(V, (c, slot + offset), 1, width, lanes), tile
                    )
            simd.store_sums(out, (c, r - top), sums, depth)


@helper
def combine(
    M: StridedIn,
    shift: In,
    by_row: Constant,
    block: tuple[int, int, int, int],
    U: In,
    out: Out,
    ahead: int,
    width: Constant,
    depth: Constant,
    lanes: Constant,
) -> None:
    """Add ``U @ (M - shift)`` to `out`, for such a block, and fetch the rows so far ahead."""
    top, bottom, left, right = block
    size = depth * lanes
    for first in span(top, bottom, STREAMS):
        for slot in span(0, right - left, size):
            j = lesser(left + slot, right - size)
            for c in span(0, len(U), width):
                sums = simd.outer_zeros(U, width, depth, lanes)
                for r in span(first, lesser(first + STREAMS, bottom), 1):
                    simd.prefetch(M, (r + ahead, j))
                    simd.prefetch(M, (r + ahead, j + (size >> 1)))
                    tile = simd.convert(simd.vectors(M, (r, j), depth, lanes), U)
                    if by_row:
                        tile = tile - simd.column(shift, r, 1, lanes)
                    else:
                        tile = tile - simd.vectors(shift, j, depth, lanes)
                    sums = sums + simd.outer(simd.column(U, (c, r - top), width, lanes), tile)
                simd.add_vectors(out, (c, slot), sums, depth)


@inlined
def _subtract(products: Out, scales: In, R: Out, first: int, count: int, lanes: Constant) -> None:
    """Finish a block of R, and leave it in `products`, scaled again for Aᵀ."""
    for c in span(0, len(R), 1):
        for i in span(0, count, lanes):
            scale = simd.vector(scales, first + i, lanes)
            residual = scale * simd.vector(products, (c, i), lanes)
            residual = residual - simd.vector(R, (c, first + i), lanes)
            simd.store(R, (c, first + i), 1, residual)
            simd.store(products, (c, i), 1, scale * residual)


@inlined
def flush(W: Out, totals: Out, lanes: Constant) -> None:
    """Move the partial sums into the float64 totals."""
    for c in span(0, len(W), 1):
        for j in span(0, W.shape[1], lanes):
            simd.add_vectors(totals, (c, j), simd.convert(simd.vector(W, (c, j), lanes), totals), 1)
            simd.store(W, (c, j), 1, simd.zeros(W, 1, lanes))


@inlined
def clear(products: Out, lanes: Constant) -> None:
    """Fill a block with zeros."""
    for c in span(0, len(products), 1):
        for i in span(0, products.shape[1], lanes):
            simd.store(products, (c, i), 1, simd.zeros(products, 1, lanes))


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
    step, n_summed = products.shape[1], 0
    for first in span(0, len(X), step):
        stop = lesser(first + step, len(X))
        block = first, stop, 0, X.shape[1]
        if not len(V):
            clear(products, 1)
        dots(X, shift, by_row, block, V, products, width, depth, lanes)
        _subtract(products, scales, R, first, stop - first, 1)
        if len(W):
            combine(X, shift, by_row, block, products, W, step, width, depth, lanes)
        if (n_summed := n_summed + step) >= SUMMED_ROWS or stop == len(X):
            flush(W, totals, lanes)
            n_summed = 0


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
    for first in span(0, Xt.shape[1], step):
        stop = lesser(first + step, Xt.shape[1])
        block = 0, len(Xt), first, stop
        clear(products, lanes)
        combine(Xt, shift, by_row, block, V, products, STREAMS, width, depth, lanes)
        _subtract(products, scales, R, first, stop - first, lanes)
        if len(W):
            dots(Xt, shift, by_row, block, products, W, width, depth, lanes)
        flush(W, totals, lanes)
