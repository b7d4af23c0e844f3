"""A Hadamard transform and a sparse matrix, applied to the same panels in turn."""

import numpy as np

from .._runtime import simd
from .._runtime.jit import Constant, In, Out, StridedIn, StridedOut, kernel
from .hadamard import butterflies
from .panels import read_panels, write_panel


@kernel
def project(
    X: StridedIn,
    weights: In,
    slots: In,
    mixed: bool,
    indptr: In,
    indices: In,
    data: In,
    out: StridedOut,
    work: Out,
    panels: StridedOut,
    result: Out,
    count: Constant,
    lanes: Constant,
) -> None:
    """Set ``out = (X * weights) @ H @ P.T`` for a CSR matrix P; H only if `mixed`.

    `work` and `result` hold `count` panels side by side, as (feature, panel, lane), so
    that they share each read of P. `panels` is `work` with its first two axes swapped.
    `slots` counts the features.
    """
    for first in range(0, len(X), count * lanes):
        rows = X[first : first + count * lanes]
        simd.flat(work[X.shape[1] :])[:] = 0
        read_panels(rows, weights, slots, panels, lanes)
        if mixed:
            butterflies(simd.flat(work), count * lanes, lanes)
        for j in range(len(result)):
            total = simd.zeros(work, count, lanes)
            for p in range(np.uintp(indptr[j]), np.uintp(indptr[j + 1])):
                total = simd.load(work, (indices[p], 0, 0), 1, count, lanes) * data[p] + total
            simd.store(result, (j, 0, 0), 1, total)
        for p in range(-(-len(rows) // lanes)):
            write_panel(result[:, p], out[first + p * lanes : first + (p + 1) * lanes], lanes)
