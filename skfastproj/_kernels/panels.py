"""Panels: a few rows of a matrix, transposed so that each feature is one vector.

In a panel of shape ``(n_features, lanes)`` a butterfly, a permutation or a sparse
update acts on whole vectors and needs no shuffle. So each map is written once, for
panels, and this module alone knows the memory order of the data.
"""

from typing import Any

from numpy.typing import NDArray

from . import simd
from .jit import CACHE_LINE, Constant, In, Out, StridedIn, StridedOut, helper

# Column-major data is read in runs of this many bytes, fetched this many columns ahead.
_RUN_BYTES = 512
_COLUMNS_AHEAD = 8


def panels_per_sweep(X: NDArray[Any], lanes: int) -> int:
    """Return how many panels to fill at once, so that memory is read in long runs."""
    if X.strides[1] == X.itemsize:
        return 1
    return max(1, min(_RUN_BYTES // (lanes * X.itemsize), -(-len(X) // lanes)))


@helper
def read_panels(X: StridedIn, weights: In, slots: In, panels: Out, lanes: Constant) -> None:
    """Set ``panels[i // lanes, slots[j], i % lanes] = X[i, j] * weights[j]``."""
    n_rows, n_columns = X.shape
    n_full = n_rows // lanes
    done = 0
    if X.strides[1] == X.itemsize:
        done = n_columns - n_columns % lanes
        for p in range(n_full):
            for j in range(0, done, lanes):
                tile = simd.load(X, (p * lanes, j), 1, lanes, lanes)
                tile = tile * simd.vector(weights, j, lanes)
                simd.scatter(panels[p], slots, j, simd.transpose(tile))
    else:
        done = n_columns
        for j in range(n_columns):
            for i in range(0, n_rows, CACHE_LINE // X.itemsize):
                simd.prefetch(X, (i, j + _COLUMNS_AHEAD))
            for p in range(n_full):
                feature = simd.vector(X.T, (j, p * lanes), lanes) * weights[j]
                simd.store(panels, (p, slots[j], 0), 1, feature)
    for i in range(n_rows):
        for j in range(done if i < n_full * lanes else 0, n_columns):
            panels[i // lanes, slots[j], i % lanes] = X[i, j] * weights[j]


@helper
def write_panel(panel: In, out: StridedOut, lanes: Constant) -> None:
    """Set ``out[i, j] = panel[j, i]`` for the at most `lanes` rows of `out`."""
    n_rows, n_columns = out.shape
    done = 0
    if n_rows == lanes and out.strides[1] == out.itemsize:
        done = n_columns - n_columns % lanes
        for j in range(0, done, lanes):
            tile = simd.load(panel, (j, 0), 1, lanes, lanes)
            simd.store(out, (0, j), 1, simd.transpose(tile))
    elif n_rows == lanes:
        done = n_columns
        for j in range(n_columns):
            simd.store(out.T, (j, 0), 1, simd.vector(panel, (j, 0), lanes))
    for i in range(n_rows):
        for j in range(done, n_columns):
            out[i, j] = panel[j, i]


@helper
def clear(panel: Out, lanes: Constant) -> None:
    """Fill a panel with zeros."""
    for j in range(len(panel)):
        simd.store(panel, (j, 0), 1, simd.zeros(panel, 1, lanes))
