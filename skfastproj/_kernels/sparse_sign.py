"""The sparse sign map. Its entries are hashed as they are needed, so it has no tables.

Outputs ``bounds[g]`` to ``bounds[g + 1]`` form group g. The kernels add ±`scale`
times each input to one output of each group.
"""

from typing import Any

import numpy as np

from . import simd
from .hashing import hash_counter
from .jit import CACHE_LINE, Constant, In, Out, StridedIn, StridedOut, inlined, kernel
from .panels import clear, read_panels, write_panel

# Fetching the start of a row early hides the miss until the hardware takes over.
_ROWS_AHEAD = 2
_LINES_AHEAD = 8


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
    """Set ``out = X Sᵀ``, a tile at a time; `slots` counts the features of a tile."""
    for first in range(0, len(X), len(tiles) * lanes):
        rows = X[first : first + len(tiles) * lanes]
        n_panels = -(-len(rows) // lanes)
        for p in range(n_panels):
            clear(totals[p], lanes)
        for start in range(0, X.shape[1], len(slots)):
            tile = rows[:, start : start + len(slots)]
            read_panels(tile, scales, slots, tiles, lanes)
            for j in range(tile.shape[1]):
                for g in range(len(bounds) - 1):
                    target, sign = _entry(key, bounds, offset + start + j, g)
                    for p in range(n_panels):
                        term = simd.vector(tiles, (p, j, 0), lanes) * sign
                        term = term + simd.vector(totals, (p, target, 0), lanes)
                        simd.store(totals, (p, target, 0), 1, term)
        for p in range(n_panels):
            write_panel(totals[p], out[first + p * lanes : first + (p + 1) * lanes], lanes)


@kernel
def project_csr(
    indptr: In,
    indices: In,
    data: In,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    out: Out,
) -> None:
    """Set ``out = X Sᵀ`` for the rows of a CSR matrix that `indptr` spans."""
    for i in range(len(out)):
        out[i] = 0
        for p in range(indptr[i], indptr[i + 1]):
            value = scale * data[p]
            for g in range(len(bounds) - 1):
                target, sign = _entry(key, bounds, offset + indices[p], g)
                out[i, target] += sign * value


@kernel
def add_dense_samples(
    X: StridedIn,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    groups: In,
    total: StridedOut,
    lanes: Constant,
) -> None:
    """Add the rows of ``S X`` that lie in `groups` to `total`; both are row-major."""
    done = X.shape[1] - X.shape[1] % lanes
    for g in groups:
        for i in range(len(X)):
            upcoming, _ = _entry(key, bounds, offset + i + _ROWS_AHEAD, g)
            for line in range(_LINES_AHEAD):
                simd.prefetch(total, (upcoming, line * (CACHE_LINE // total.itemsize)))
            target, sign = _entry(key, bounds, offset + i, g)
            for j in range(0, done, lanes):
                term = simd.vector(X, (i, j), lanes) * (sign * scale)
                term = term + simd.vector(total, (target, j), lanes)
                simd.store(total, (target, j), 1, term)
            for j in range(done, X.shape[1]):
                total[target, j] += sign * scale * X[i, j]


@kernel
def add_csr_samples(
    indptr: In,
    indices: In,
    data: In,
    key: np.uint64,
    bounds: In,
    offset: int,
    scale: float,
    groups: In,
    total: StridedOut,
) -> None:
    """Do the same as `add_dense_samples` for a CSR matrix."""
    for g in groups:
        for i in range(len(indptr) - 1):
            target, sign = _entry(key, bounds, offset + i, g)
            for p in range(indptr[i], indptr[i + 1]):
                total[target, indices[p]] += sign * scale * data[p]
