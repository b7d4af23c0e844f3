"""Panels: a few rows of a matrix, transposed so that each feature is one vector.

In a panel of shape ``(n_features, lanes)`` a butterfly, a permutation or a sparse
update acts on whole vectors and needs no shuffle. So each map is written once, for
panels, and this module alone knows the memory order of the data.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._runtime import simd
from .._runtime.jit import (
    CACHE_LINE,
    Constant,
    In,
    Out,
    StridedIn,
    StridedOut,
    helper,
    kernel,
    scratch,
)

#: Column-major data is read in runs of this many bytes, fetched this many lines ahead.
RUN_BYTES = 512
_LINES_AHEAD = 64
# One thread's panels should take no more than this.
_SWEEP_BYTES = 1 << 22


def panel_lanes(dtype: DTypeLike, length: int = 0) -> int:
    """Return the rows in a panel: 32 bytes' worth, or 16 if it is very long.

    With 64 bytes the kernels were slower, as their panels left the L2 cache.
    """
    return (32 if 32 * length <= _SWEEP_BYTES else 16) // np.dtype(dtype).itemsize


def allocate(X: NDArray[Any], length: int, lanes: int, run_bytes: int = RUN_BYTES) -> NDArray[Any]:
    """Return enough panels to fill at once that X is read in long runs.

    They are a little longer than asked, lest a feature's vectors share a cache set.
    """
    width = lanes * X.itemsize
    count = min(run_bytes // width, _SWEEP_BYTES // (width * length), -(-len(X) // lanes))
    if X.strides[1] == X.itemsize:
        count = 1
    n_lines = -(-length * width // CACHE_LINE) | 1
    return scratch((max(1, count), n_lines * CACHE_LINE // width, lanes), X.dtype)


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
        ahead = _LINES_AHEAD // (1 + n_rows * X.itemsize // CACHE_LINE) + 1
        for j in range(n_columns):
            for i in range(0, n_rows, CACHE_LINE // X.itemsize):
                simd.prefetch(X, (i, j + ahead))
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


@kernel
def copy_to_row_major(X: StridedIn, out: Out, lanes: Constant) -> None:
    """Copy column-major X to the top left corner of `out`."""
    n_rows, n_columns = X.shape
    whole_rows, whole_columns = n_rows - n_rows % lanes, n_columns - n_columns % lanes
    for j in range(0, whole_columns, lanes):
        for i in range(0, whole_rows, lanes):
            for ahead in range(lanes, 2 * lanes):
                simd.prefetch(X, (i, j + ahead))
            tile = simd.load(X.T, (j, i), 1, lanes, lanes)
            simd.store(out, (i, j), 1, simd.transpose(tile))
    for j in range(n_columns):
        for i in range(whole_rows if j < whole_columns else 0, n_rows):
            out[i, j] = X[i, j]
