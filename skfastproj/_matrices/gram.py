"""The Gram matrix of dense data, from copies of a few rows at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import rounded_gram
from .._runtime import jit, threads
from .._utils.typing import Array

# BLAS nears its full rate on blocks of this many rows, and of twice as many rows as columns.
_MIN_ROWS, _BLOCK_ENTRIES = 384, 1 << 17
# The totals of all threads together take no more than this; BLAS threads beyond.
_MAX_TOTALS_BYTES = 1 << 28


def rounding_error(dtype: DTypeLike) -> float:
    """Return the relative error that a Gram matrix in that precision gives to the data."""
    return rounded_gram.ERROR if dtype == np.int16 else float(np.spacing(np.ones((), dtype)))


def products(
    fill: Callable[[slice, Array], None], tasks: list[slice], X: Array, extra: int, dtype: DTypeLike
) -> Array:
    """Return ``Aᵀ [A B]``, where A has the columns and memory order of X, and B `extra` columns.

    `fill` writes some rows of ``[A B]`` into an array.
    """
    order, row_major = X.shape[1], jit.is_row_major(X)
    width = order + extra
    if dtype == np.int16:
        return rounded_gram.gram(fill, tasks, width, row_major=row_major)[:order]

    def task(rows: slice, total: Array) -> None:
        length = rows.stop - rows.start
        step = min(max(_MIN_ROWS, 2 * order, _BLOCK_ENTRIES // width), length)
        buffer = np.empty((step, width), dtype, order="C" if row_major else "F")
        for part in threads.slices(length, step):
            block = buffer[: part.stop - part.start]
            fill(slice(rows.start + part.start, rows.start + part.stop), block)
            A = block[:, :order]
            total[:, :order] += A.T @ A
            if extra:
                total[:, order:] += A.T @ block[:, order:]

    if 16 * order * width * threads.count() <= _MAX_TOTALS_BYTES:
        return threads.accumulate(task, tasks, lambda: np.zeros((order, width)))
    total = np.zeros((order, width))
    task(slice(0, tasks[-1].stop), total)
    return total
