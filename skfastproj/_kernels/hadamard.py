"""Walsh-Hadamard transforms."""

from .._runtime import simd
from .._runtime.jit import (
    CACHE_LINE,
    Constant,
    In,
    Out,
    StridedIn,
    StridedOut,
    helper,
    inlined,
    kernel,
)
from .._runtime.simd import span
from .panels import read_panels, write_panel

#: The first pass over a row takes this many vectors; in a shuffled row, of 8 lanes.
SWEEP_VECTORS = 8
MIN_ROW_LENGTH = 8 * SWEEP_VECTORS

# Levels are applied to pieces of these sizes first, which fit the L1 and L2 caches.
_PIECE_BYTES = (1 << 14, 1 << 18)
PREFETCH_BYTES = 4096


@inlined
def levels(x: Out, start: int, size: int, h: int, lanes: Constant) -> None:
    """Apply, to `size` elements from `start` on, the levels that pair those `h` or more apart."""
    while 8 * h <= size:
        for i in span(0, size >> 3, lanes):
            j = start + 8 * i - 7 * (i & (h - 1))
            simd.store(x, j, h, simd.hadamard_rows(simd.load(x, j, h, 8, lanes)))
        h *= 8
    if 4 * h == size:
        for j in span(start, start + h, lanes):
            simd.store(x, j, h, simd.hadamard_rows(simd.load(x, j, h, 4, lanes)))
    elif 2 * h == size:
        for j in span(start, start + h, lanes):
            simd.store(x, j, h, simd.hadamard_rows(simd.load(x, j, h, 2, lanes)))


@inlined
def _piece(x: Out, h: int, piece_bytes: int) -> int:
    """Return how much of x fits: all, or as much as whole sweeps from level `h` finish."""
    if piece_bytes >= len(x) * x.itemsize:
        return len(x)
    size = h
    while 8 * size * x.itemsize <= piece_bytes:
        size *= 8
    return size


@helper
def butterflies(x: Out, h: int, lanes: Constant) -> None:
    """Apply, in place, the levels that pair elements `h` or more apart."""
    for piece_bytes in (*_PIECE_BYTES, len(x) * x.itemsize):
        size = _piece(x, h, piece_bytes)
        for start in span(0, len(x), size):
            levels(x, start, size, h, lanes)
        if size == len(x):
            return
        h = size


def first_pass_vectors(length: int, lanes: int) -> int:
    """Return the vectors that `transform_rows` should take at once: 8, or else 16.

    Sixteen spill some registers, which is cheaper than a sweep for one last level.
    """
    n_levels_left = (length // (SWEEP_VECTORS * lanes)).bit_length() - 1
    return SWEEP_VECTORS * (2 if n_levels_left % 3 == 1 else 1)


@kernel
def transform_rows(X: StridedIn, scale: float, out: Out, count: Constant, lanes: Constant) -> None:
    """Set ``out = scale * X @ H`` for row-major X, which may be `out` itself."""
    length, step = X.shape[1], count * lanes
    small, large = _piece(out[0], step, _PIECE_BYTES[0]), _piece(out[0], step, _PIECE_BYTES[1])
    for i in range(len(X)):
        for stop in range(small, length + 1, small):
            for j in range(stop - small, stop, step):
                for line in range(0, step, CACHE_LINE // X.itemsize):
                    simd.prefetch(X, (i, j + line + PREFETCH_BYTES // X.itemsize))
                tile = simd.load(X[i], j, lanes, count, lanes) * scale
                tile = simd.hadamard_rows(simd.hadamard_lanes(tile))
                simd.store(out[i], j, lanes, tile)
            butterflies(out[i, stop - small : stop], step, lanes)
            if stop % large == 0:
                butterflies(out[i, stop - large : stop], small, lanes)
        butterflies(out[i], large, lanes)


@kernel
def transform_panels(
    X: StridedIn, scales: In, slots: In, out: StridedOut, panels: Out, lanes: Constant
) -> None:
    """Do as `transform_rows` for any memory order; `slots` counts the features."""
    for first in range(0, len(X), len(panels) * lanes):
        rows = X[first : first + len(panels) * lanes]
        read_panels(rows, scales, slots, panels, lanes)
        for p in range(-(-len(rows) // lanes)):
            butterflies(simd.flat(panels[p][: len(slots)]), lanes, lanes)
            write_panel(panels[p], out[first + p * lanes : first + (p + 1) * lanes], lanes)
