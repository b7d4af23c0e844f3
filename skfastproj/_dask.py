"""Dask arrays as blocks of whole rows. Dask is imported only by those who pass one."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._kernels import threads
from ._typing import Array, Data

# Chunked columns are joined into blocks of about Dask's own default size.
_BLOCK_BYTES = 1 << 27


def is_array(X: Data) -> bool:
    """Tell whether X is a Dask array."""
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


def is_persisted(X: Data) -> bool:
    """Tell whether the chunks of X are in memory, here or on workers, and not recipes."""
    kinds: tuple[type, ...] = (np.ndarray,)
    if "distributed" in sys.modules:
        kinds += (sys.modules["distributed"].Future,)
    graph = X.__dask_graph__()
    if len(getattr(graph, "layers", ())) > 1:
        return False
    chunk = graph.get((X.name, 0, 0))
    return isinstance(chunk, kinds) and not isinstance(chunk, np.memmap)


def with_known_chunks(X: Data) -> Data:
    """Return X with every chunk's size known, computing them if need be."""
    return X.copy().compute_chunk_sizes() if math.isnan(X.size) else X


def as_row_blocks(X: Data) -> Data:
    """Check a Dask array, and give each chunk all the columns."""
    if X.ndim != 2:
        raise ValueError(f"Expected 2D array, got {X.ndim}D Dask array instead.")
    if X.dtype.kind not in "biuf":
        raise ValueError(f"Input X must hold real numbers; it has dtype {X.dtype}.")
    if math.isnan(X.shape[1]):
        X = with_known_chunks(X)
    if 0 in X.shape:
        what = "sample" if X.shape[0] == 0 else "feature"
        raise ValueError(
            f"Found array with 0 {what}(s) (shape={X.shape}) while a minimum of 1 is required."
        )
    if X.numblocks[1] == 1:
        return X
    chunks = {1: -1}
    most_rows = max(1, _BLOCK_BYTES // (X.shape[1] * X.dtype.itemsize))
    if not math.isnan(X.shape[0]) and max(X.chunks[0]) > most_rows:
        chunks[0] = most_rows
    return X.rechunk(chunks)


def map_rows(
    function: Callable[[Any], Array], X: Data, row_shape: tuple[int, ...], dtype: DTypeLike
) -> Data:
    """Apply a function to the rows of X: lazily if X is a Dask array, else at once."""
    if not is_array(X):
        return function(X)
    # `drop_axis` would concatenate each chunk, which older Dask cannot do if it is sparse.
    (width,) = row_shape or (1,)
    result = X.map_blocks(
        functools.partial(_map_block, function, width, dtype),
        chunks=(X.chunks[0], width),
        meta=np.empty((0, width), dtype),
    )
    return result if row_shape else result[:, 0]


def _map_block(function: Callable[[Any], Array], width: int, dtype: DTypeLike, block: Any) -> Array:
    from ._validation import check_matrix

    if not block.shape[0]:
        return np.empty((0, width), dtype)
    with threads.serial(), threads.borrowed_from_blas():  # Dask runs a task on each core.
        return function(check_matrix(block)).reshape(block.shape[0], width)
