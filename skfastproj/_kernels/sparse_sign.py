"""The sparse sign map, whose entries are hashed as they are needed.

Outputs ``bounds[g]`` to ``bounds[g + 1]`` form group g. The kernels add ±`scale`
times each input to one output of each group.
"""

from typing import Any

import numpy as np

from .._runtime import simd
from .._runtime.jit import CACHE_LINE, Constant, In, Out, StridedIn, StridedOut, inlined, kernel
from .._runtime.simd import Tile
from .hashing import hash_counter
from .panels import read_panels, write_panel

#: Each hash serves this many panels of dense rows.
N_PANELS = 4

_PREFETCH_BYTES = 4096
_NONZEROS_AHEAD = 16


def decode(word: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """Turn a random word into an output in ``[low, high)`` and a sign."""
    shift, one = np.uint64(32), np.uint64(1)
    target = low + (((word >> shift) * (high - low)) >> shift)
    return target, 1 - 2 * np.int8(word & one)


_decode = inlined(decode)


@inlined
def _entry(key: np.uint64, bounds: In, feature: int, g: int) -> tuple[Any, Any]:
    word = hash_counter(key, np.uint64(feature * (len(bounds) - 1) + g))
    return _decode(word, bounds[g], bounds[g + 1])


@kernel
def project_dense(
    X: StridedIn,
    key: np.uint64,
    bounds: In,
    offset: int,
    scales: In,
    slots: In,
    out: StridedOut,
    tiles: Out,
    totals: Out,
    lanes: Constant,
) -> None:
    """Set ``out = X Sᵀ``, a tile at a time; `slots` counts the features of a tile.

    `totals` has shape ``(n_outputs, N_PANELS, lanes)``, so that an update is one run.
    """
    for first in range(0, len(X), N_PANELS * lanes):
        rows = X[first : first + N_PANELS * lanes]
        simd.flat(totals)[:] = 0
        for start in range(0, X.shape[1], len(slots)):
            tile = rows[:, start : start + len(slots)]
            read_panels(tile, scales, slots, tiles, lanes)
            for j in range(tile.shape[1]):
                feature = simd.load(simd.flat(tiles), j * lanes, tiles[0].size, N_PANELS, lanes)
                for g in range(len(bounds) - 1):
                    target, sign = _entry(key, bounds, offset + start + j, g)
                    total = simd.load(totals, (target, 0, 0), 1, N_PANELS, lanes)
                    simd.store(totals, (target, 0, 0), 1, feature * sign + total)
        for p in range(-(-len(rows) // lanes)):
            write_panel(totals[:, p], out[first + p * lanes : first + (p + 1) * lanes], lanes)


@inlined
def _bin(key: np.uint64, bounds: In, feature: int, g: int) -> Any:
    """Return an entry as one number: twice its output, plus one if it is negative."""
    target, sign = _entry(key, bounds, feature, g)
    return target + target + np.uint64(sign < 0)


@kernel
def fill_bins(key: np.uint64, bounds: In, offset: int, first_group: int, bins: Out) -> None:
    """Tabulate entries, with a row for each feature and a column for each group."""
    for j in range(len(bins)):
        for g in range(bins.shape[1]):
            bins[j, g] = _bin(key, bounds, offset + j, first_group + g)


@kernel
def project_csr(
    indptr: In,
    indices: In,
    data: In,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    bins: In,
    sums: Out,
    out: Out,
) -> None:
    """Set ``out = X Sᵀ`` for the rows of a CSR matrix that `indptr` spans.

    `bins` is the table of `fill_bins`, or empty. `sums` has a zero for each bin.
    """
    last, n_groups = len(indices) - 1, len(bounds) - 1
    for i in range(len(out)):
        for p in range(indptr[i], indptr[i + 1]):
            feature, value = indices[p], data[p]
            if len(bins):
                simd.prefetch(bins, (indices[min(p + _NONZEROS_AHEAD, last)], 0))
                for g in range(n_groups):
                    sums[bins[np.uintp(feature), g]] += value
            else:
                for g in range(n_groups):
                    sums[_bin(key, bounds, offset + feature, g)] += value
        for j in range(out.shape[1]):
            out[i, j] = scale * (sums[2 * j] - sums[2 * j + 1])
        sums[:] = 0


@inlined
def _row(order: In, position: int) -> Any:
    return order[position] if position < len(order) else position


@inlined
def _add_pair(
    term: Tile, total: StridedOut, target: int, upcoming: int, j: int, lanes: Constant
) -> None:
    # No hardware can foresee the next target, so fetch it during this one.
    for line in range(0, 2 * lanes, CACHE_LINE // total.itemsize):
        simd.prefetch(total, (upcoming, j + line))
    simd.store(total[target], j, lanes, term + simd.load(total[target], j, lanes, 2, lanes))


@kernel
def add_dense_samples(
    X: StridedIn,
    shift: In,
    row_scale: In,
    order: In,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    first: int,
    stop: int,
    total: StridedOut,
    lanes: Constant,
) -> None:
    """Add groups `first` to `stop` of ``S diag(row_scale) (X - shift)`` to `total`.

    Both matrices are row-major, and the rows are taken in `order`. An empty `row_scale`
    stands for ones, and an empty `order` for the natural one.
    """
    n_rows, n_columns = X.shape
    done = n_columns - n_columns % (2 * lanes)
    distance = -(-_PREFETCH_BYTES // (n_columns * X.itemsize))
    for position in range(n_rows):
        i, following = _row(order, position), _row(order, position + 1)
        source, ahead = X[i], _row(order, position + distance)
        size = scale * row_scale[i] if len(row_scale) else scale
        # Two groups at once keep twice as many cache misses in flight.
        for g in range(first, stop, 2):
            h = min(g + 1, stop - 1)
            g_target, g_sign = _entry(key, bounds, offset + i, g)
            h_target, h_sign = _entry(key, bounds, offset + i, h)
            g_next, _ = _entry(key, bounds, offset + following, g)
            h_next, _ = _entry(key, bounds, offset + following, h)
            g_factor, h_factor = g_sign * size, h_sign * size
            for j in range(0, done, 2 * lanes):
                simd.prefetch(X, (ahead, j))
                term = simd.convert(simd.load(source, j, lanes, 2, lanes), total)
                term = term - simd.load(shift, j, lanes, 2, lanes)
                _add_pair(term * g_factor, total, g_target, g_next, j, lanes)
                if h != g:
                    _add_pair(term * h_factor, total, h_target, h_next, j, lanes)
            for j in range(done, n_columns):
                total[g_target, j] += (source[j] - shift[j]) * g_factor
                if h != g:
                    total[h_target, j] += (source[j] - shift[j]) * h_factor


@kernel
def add_csr_samples(
    indptr: In,
    indices: In,
    data: In,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    g: int,
    total: StridedOut,
) -> None:
    """Add group `g` of ``S X`` to `total`, for a CSR matrix."""
    for i in range(len(indptr) - 1):
        target, sign = _entry(key, bounds, offset + i, g)
        for p in range(indptr[i], indptr[i + 1]):
            total[target, np.uintp(indices[p])] += sign * scale * data[p]
