"""Walsh-Hadamard transforms of the blocks of a row, summed with signs.

Each kernel sets ``out[i] = Σ_b signs[b] * (H @ (weights[b] * shuffled block b))[kept]``. The first
two, one for each memory order, apply three levels of H as they read a block and the last as they
add it up. The third takes whatever they cannot.
"""

import numpy as np

from .._runtime import simd
from .._runtime.jit import CACHE_LINE, Constant, In, Out, StridedIn, StridedOut, kernel
from .._runtime.simd import lesser, span
from .hadamard import PREFETCH_BYTES, butterflies, levels
from .panels import clear, read_panels, write_panel

#: Runs of a column this long were read the fastest by `by_columns`.
RUN_BYTES = 2048
# Column-major data is fetched so far ahead, a line at a time: a burst would stall the sums.
_COLUMNS_AHEAD = 8


@kernel
def by_rows(
    X: StridedIn,
    starts: In,
    weights: In,
    signs: In,
    kept: In,
    out: Out,
    block: Out,
    padded: Out,
    totals: Out,
    run: Constant,
    lanes: Constant,
) -> None:
    """Take row-major X, whose blocks are shuffled by reading runs of `run` features from `starts`.

    `weights` and `signs` have a column for each slot. `padded` is zeros for the last block, and
    `totals` has a row of zeros for each row of X that should share a read of the tables.
    """
    size = signs.shape[1]
    half, ahead = size >> 1, -lesser(-size, -PREFETCH_BYTES // X.itemsize)
    for first in span(0, len(X), len(totals)):
        group = lesser(len(totals), len(X) - first)
        for b in span(0, len(signs), 1):
            for g in span(0, group, 1):
                i, offset = first + g, b * size
                source, top, left, width = X, i, offset, X.shape[1] - offset
                if width < size:
                    source, top, left = padded, 0, 0
                    for j in span(0, width - run + 1, run):
                        simd.store(padded, (0, j), 1, simd.vector(X, (i, offset + j), run))
                    for j in span(width & -run, width, 1):
                        simd.store(padded, (0, j), 1, simd.vector(X, (i, offset + j), 1))
                for v in span(0, len(starts), 8):
                    for line in span(0, 8 * run * X.itemsize, CACHE_LINE):
                        simd.prefetch(X, (i, offset + ahead + v * run + line // X.itemsize))
                    tile = simd.gather(source, (top, left), 1, starts, v, 8, run)
                    tile = tile * simd.vectors(weights, (b, v * run), 8, run)
                    simd.store(block, v * run, run, simd.hadamard_rows(simd.hadamard_lanes(tile)))
                for start in span(0, size, half):
                    levels(block, start, half, 8 * run, lanes)
                for j in span(0, half, lanes):
                    pair = simd.load(block, j, half, 2, lanes)
                    if 8 * run < size:
                        pair = simd.hadamard_rows(pair)
                    low = simd.row(pair, 0) * simd.vector(signs, (b, j), lanes)
                    high = simd.row(pair, 1) * simd.vector(signs, (b, half + j), lanes)
                    simd.add_vectors(totals, (g, j), low, 1)
                    simd.add_vectors(totals, (g, half + j), high, 1)
        for g in span(0, group, 1):
            for j in span(0, len(kept), 1):
                total = simd.gather(totals, (g, 0), 1, kept, j, 1, 1)
                simd.store(out, (first + g, j), 1, total)
            for j in span(0, size, lanes):
                simd.store(totals, (g, j), 1, simd.zeros(totals, 1, lanes))


@kernel
def by_columns(
    Xt: StridedIn,
    sources: In,
    weights: In,
    signs: In,
    kept: In,
    out: Out,
    panels: Out,
    totals: Out,
    lanes: Constant,
) -> None:
    """Take the transpose of column-major X, with at least `lanes` rows and outputs.

    `sources` and `weights` hold the feature and the weight of each slot, block after block.
    Output j is the sum of the slots ``kept[j]`` in either half of a panel, after all levels but
    the last, times ``signs[b, j]``, which is a pair. `totals` starts as zeros.
    """
    n_rows, n_outputs, block = Xt.shape[1], len(kept), simd.flat(panels)
    size = len(sources) // len(signs)
    half, stride = size >> 1, panels.shape[1] * lanes
    for first in span(0, n_rows, len(panels) * lanes):
        n_panels = lesser(len(panels), (n_rows - first + lanes - 1) // lanes)
        for b in span(0, len(signs), 1):
            for slot in span(0, size, 8):
                v = b * size + slot
                upcoming = lesser(v + _COLUMNS_AHEAD, len(sources) - 8)
                factors = simd.elements(weights, v, 8, lanes)
                for p in span(0, n_panels, 1):
                    i = lesser(first + p * lanes, n_rows - lanes)
                    for r in span(p & 1, 8, 2):  # Two panels share a cache line.
                        simd.prefetch(Xt, (sources[np.uintp(upcoming + r)], i))
                    tile = simd.gather(Xt, (0, i), 0, sources, v, 8, lanes) * factors
                    simd.store(panels, (p, slot, 0), 1, simd.hadamard_rows(tile))
            for p in span(0, n_panels, 1):
                for start in span(p * stride, p * stride + size * lanes, half * lanes):
                    levels(block, start, half * lanes, 8 * lanes, lanes)
                for j in span(0, n_outputs, 1):
                    pair = simd.load(panels, (p, kept[j], 0), half, 2, lanes)
                    term = simd.sum_rows(pair * simd.elements(signs, (b, j, 0), 2, lanes))
                    simd.add_vectors(totals, (p, j * lanes), term, 1)
        for p in span(0, n_panels, 1):
            i = lesser(first + p * lanes, n_rows - lanes)
            for start in span(0, n_outputs, lanes):
                j = lesser(start, n_outputs - lanes)
                tile = simd.transpose(simd.vectors(totals, (p, j * lanes), lanes, lanes))
                simd.store(out, (i, j), 1, tile)
            for j in span(0, totals.shape[1], lanes):
                simd.store(totals, (p, j), 1, simd.zeros(totals, 1, lanes))


@kernel
def by_panels(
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
    """Take any memory order, shape and shuffle.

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
