"""Centred and scaled copies of blocks, for BLAS and the other kernels to work on."""

import numpy as np

from .._runtime import jit, simd
from .._runtime.jit import Constant, In, StridedIn, StridedOut, kernel
from .._runtime.simd import lesser, span
from .._utils.typing import Array

#: A copy is ``(X - shift) * scale``, where each of these has a term for the rows and a term for
#: the columns.
Terms = tuple[Array, Array]

_ROWS_AHEAD = 2


def fill(X: Array, shifts: Terms, scales: Terms, out: Array) -> None:
    """Write the copy into an array of the same shape and memory order."""
    if not jit.is_row_major(X):
        X, out, shifts, scales = X.T, out.T, shifts[::-1], scales[::-1]
    # Large numbers are centred before they are rounded.
    dtype = np.result_type(X.dtype, out.dtype)
    row_shift, column_shift, row_scale, column_scale = (
        np.ascontiguousarray(term, dtype) for term in (*shifts, *scales)
    )
    copy_rows(X, row_shift, column_shift, row_scale, column_scale, out, jit.vector_lanes(dtype))


def suits(X: Array, out: Array) -> bool:
    """Tell whether `fill` takes these arrays, if kernels can read X."""
    axis = int(jit.is_row_major(X))
    return X.shape[axis] >= jit.vector_lanes(np.float32) and out.strides[axis] == out.itemsize


@kernel
def copy_rows(
    X: StridedIn,
    row_shift: In,
    column_shift: In,
    row_scale: In,
    column_scale: In,
    out: StridedOut,
    lanes: Constant,
) -> None:
    """Make the copy of a row-major matrix. The last vector of a row may overlap another."""
    n_columns = X.shape[1]
    for i in span(0, len(X), 1):
        shift, scale = simd.column(row_shift, i, 1, lanes), simd.column(row_scale, i, 1, lanes)
        for start in span(0, n_columns, lanes):
            j = lesser(start, n_columns - lanes)
            simd.prefetch(X, (i + _ROWS_AHEAD, j))
            entries = simd.convert(simd.vector(X, (i, j), lanes), row_shift)
            entries = entries - shift - simd.vector(column_shift, j, lanes)
            simd.store(out, (i, j), 1, entries * simd.vector(column_scale, j, lanes) * scale)
