"""Kronecker powers of the standard 3×4 Lean Walsh seed, applied to panels."""

from typing import Any

import numpy as np

from .._runtime import simd
from .._runtime.jit import Constant, In, Out, StridedIn, StridedOut, helper, inlined, kernel
from .._runtime.simd import Tile
from .panels import read_panels, write_panel

# Four levels turn 256 features into 81 without leaving the L1 cache.
_LEVELS_IN_CACHE = 4


@inlined
def _seed(a: Tile, b: Tile, c: Tile, d: Tile) -> tuple[Tile, Tile, Tile]:
    return (a + b) - (c + d), (a - b) + (c - d), (a - b) - (c - d)


@inlined
def _store_seed_of_rows(x: Out, j: int, step: int, tile: Tile) -> None:
    u, v, w = _seed(simd.row(tile, 0), simd.row(tile, 1), simd.row(tile, 2), simd.row(tile, 3))
    simd.store(x, j, 1, u)
    simd.store(x, j + step, 1, v)
    simd.store(x, j + 2 * step, 1, w)


@inlined
def _two_levels(x: Out, source: int, target: int, h: int, lanes: Constant) -> None:
    """Turn 16 runs of `h` elements into 9; the target may overlap an earlier source."""
    for j in range(0, h, lanes):
        u, v, w = _seed(
            simd.load(x, source + j, 4 * h, 4, lanes),
            simd.load(x, source + j + h, 4 * h, 4, lanes),
            simd.load(x, source + j + 2 * h, 4 * h, 4, lanes),
            simd.load(x, source + j + 3 * h, 4 * h, 4, lanes),
        )
        _store_seed_of_rows(x, target + j, 3 * h, u)
        _store_seed_of_rows(x, target + j + h, 3 * h, v)
        _store_seed_of_rows(x, target + j + 2 * h, 3 * h, w)


@helper
def _contract(x: Out, n_runs: int, n_levels: int, lanes: Constant) -> None:
    """Apply the levels in place, padding each with zeros to a whole seed only."""
    h: Any = np.intp(lanes)  # Not a constant, or each level would compile anew.
    if n_levels >= _LEVELS_IN_CACHE:
        x[n_runs * h : -(-n_runs // 256) * 256 * h] = 0
        n_runs = -(-n_runs // 256)
        for piece in range(n_runs):
            start = 256 * piece * h
            for g in range(16):
                _two_levels(x, start + 16 * g * h, start + 9 * g * h, h, lanes)
            _two_levels(x, start, 81 * piece * h, 9 * h, lanes)
        h *= 81
        n_levels -= _LEVELS_IN_CACHE
    for _ in range(n_levels):
        x[n_runs * h : -(-n_runs // 4) * 4 * h] = 0
        n_runs = -(-n_runs // 4)
        for g in range(n_runs):
            for j in range(0, h, lanes):
                tile = simd.load(x, 4 * g * h + j, h, 4, lanes)
                _store_seed_of_rows(x, 3 * g * h + j, h, tile)
        h *= 3


def panel_length(n_features: int, n_levels: int) -> int:
    """Return how many vectors a panel needs at its longest, padding included."""
    padded = [-(-n_features // 4**j) * 4 * 3 ** (j - 1) for j in range(1, n_levels + 1)]
    return max([-(-n_features // 256) * 256, *padded])


@kernel
def transform(
    X: StridedIn,
    weights: In,
    slots: In,
    n_levels: int,
    out: StridedOut,
    panels: Out,
    lanes: Constant,
) -> None:
    """Weight the features, move them to `slots` and apply the unscaled levels."""
    for first in range(0, len(X), len(panels) * lanes):
        rows = X[first : first + len(panels) * lanes]
        read_panels(rows, weights, slots, panels, lanes)
        for p in range(-(-len(rows) // lanes)):
            _contract(simd.flat(panels[p]), X.shape[1], n_levels, lanes)
            write_panel(panels[p], out[first + p * lanes : first + (p + 1) * lanes], lanes)
