"""Walsh-Hadamard transforms, alone and summed over the blocks of a row."""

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
from .panels import clear, read_panels, write_panel

#: The first pass over a row takes this many vectors; in a shuffled row, of 8 lanes.
SWEEP_VECTORS = 8
MIN_ROW_LENGTH = 8 * SWEEP_VECTORS

# Levels are applied to pieces of these sizes first, which fit the L1 and L2 caches.
_PIECE_BYTES = (1 << 14, 1 << 18)
_PREFETCH_BYTES = 4096


@inlined
def _sweep(x: Out, h: int, radix: Constant, lanes: Constant) -> None:
    for i in range(len(x) // (radix * lanes)):
        low = (i * lanes) & (h - 1)
        j = (i * lanes - low) * radix + low
        simd.store(x, j, h, simd.hadamard_rows(simd.load(x, j, h, radix, lanes)))


@inlined
def _levels(x: Out, h: int, lanes: Constant) -> None:
    while 8 * h <= len(x):
        _sweep(x, h, 8, lanes)
        h *= 8
    if 4 * h == len(x):
        _sweep(x, h, 4, lanes)
    elif 2 * h == len(x):
        _sweep(x, h, 2, lanes)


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
        start = 0
        while start < len(x):
            _levels(x[start : start + size], h, lanes)
            start += size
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
                    simd.prefetch(X, (i, j + line + _PREFETCH_BYTES // X.itemsize))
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


@inlined
def _first_pass(
    source: StridedIn, starts: In, weights: In, block: Out, upcoming: StridedIn, run: Constant
) -> None:
    ahead = max(len(block), _PREFETCH_BYTES // block.itemsize)
    for v in range(0, len(starts), 8):
        for line in range(0, 8 * run, CACHE_LINE // block.itemsize):
            simd.prefetch(upcoming, ahead + v * run + line)
        tile = simd.gather(source, starts, v, 8, run)
        tile = tile * simd.load(weights, v * run, run, 8, run)
        simd.store(block, v * run, run, simd.hadamard_rows(simd.hadamard_lanes(tile)))


@kernel
def sum_blocks_by_rows(
    X: StridedIn,
    starts: In,
    weights: In,
    signs: In,
    kept: In,
    out: Out,
    work: Out,
    run: Constant,
    lanes: Constant,
) -> None:
    """Set ``out[i] = sum(signs[b] * (H @ (weights[b] * shuffled block b)))[kept]``.

    X is row-major. A block is shuffled by reading its runs of `run` features from
    `starts`. `work` is zero on entry and has two rows, plus one for each row of X
    that should share a read of the tables.
    """
    n_rows, n_columns = X.shape
    n_blocks, size = signs.shape
    block, padded, totals = work[0], work[1], work[2:]
    for first in range(0, n_rows, len(totals)):
        group = min(len(totals), n_rows - first)
        for b in range(n_blocks):
            for g in range(group):
                source = X[first + g, b * size :]
                if (b + 1) * size <= n_columns:
                    _first_pass(source, starts, weights[b], block, source, run)
                else:
                    done = len(source) - len(source) % run
                    for j in range(0, done, run):
                        simd.store(padded, j, 1, simd.vector(source, j, run))
                    for j in range(done, len(source)):
                        padded[j] = source[j]
                    _first_pass(padded, starts, weights[b], block, source, run)
                _levels(block, 8 * run, lanes)
                for j in range(0, size, lanes):
                    term = simd.vector(block, j, lanes) * simd.vector(signs, (b, j), lanes)
                    if b:
                        term = term + simd.vector(totals, (g, j), lanes)
                    simd.store(totals, (g, j), 1, term)
        for g in range(group):
            for j in range(len(kept)):
                out[first + g, j] = totals[g, kept[j]]


@kernel
def sum_blocks_by_panels(
    X: StridedIn,
    lead: int,
    slots: In,
    weights: In,
    signs: In,
    kept: In,
    out: StridedOut,
    blocks: Out,
    totals: Out,
    lanes: Constant,
) -> None:
    """Compute the sum of `sum_blocks_by_rows` for any memory order and any shuffle.

    Column j of X is feature ``lead + j``, and feature f goes to ``slots[f % size]``
    of its block. `signs` has a column for each kept output only.
    """
    size = len(slots)
    for first in range(0, len(X), len(blocks) * lanes):
        rows = X[first : first + len(blocks) * lanes]
        n_panels = -(-len(rows) // lanes)
        for p in range(n_panels):
            clear(totals[p], lanes)
        for b in range(len(signs)):
            start = max(b * size - lead, 0)
            stop = min((b + 1) * size - lead, X.shape[1])
            if stop - start < size or len(rows) % lanes:
                for p in range(n_panels):
                    clear(blocks[p], lanes)
            where = slots[lead:] if b == 0 else slots[0:]
            read_panels(rows[:, start:stop], weights[start:stop], where, blocks, lanes)
            for p in range(n_panels):
                butterflies(simd.flat(blocks[p][:size]), lanes, lanes)
                for j in range(len(kept)):
                    term = simd.vector(blocks, (p, kept[j], 0), lanes) * signs[b, j]
                    term = term + simd.vector(totals, (p, j, 0), lanes)
                    simd.store(totals, (p, j, 0), 1, term)
        for p in range(n_panels):
            write_panel(totals[p], out[first + p * lanes : first + (p + 1) * lanes], lanes)
