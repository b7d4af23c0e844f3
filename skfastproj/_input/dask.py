"""Dask arrays, as blocks of whole rows. Dask is imported only by those who pass one."""

import functools
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._matrices import DaskMatrix, Matrix
from .._matrices.dask import is_dask_array, with_known_chunks
from .._runtime import threads
from .._utils.typing import Array, Data, Sparse
from .arrays import ArrayInput, check_matrix
from .base import Input, RowFunction

# Chunked columns are joined into blocks of about Dask's own default size.
_BLOCK_BYTES = 1 << 27


class DaskInput(Input):
    """A Dask array. Its chunks are checked as they are computed."""

    @staticmethod
    def recognises(X: Data) -> bool:
        return is_dask_array(X)

    @classmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        return cls(_as_row_blocks(X))

    def matrix(self, row_scale: Any = None) -> Matrix:
        return DaskMatrix.of(self.sized().data, row_scale, check_matrix)

    def sized(self) -> Self:
        return replace(self, data=_as_row_blocks(with_known_chunks(self.data)))

    def map_rows(self, function: RowFunction, row_shape: tuple[int, ...], dtype: DTypeLike) -> Data:
        # `drop_axis` would concatenate each chunk, which older Dask cannot do if it is sparse.
        (width,) = row_shape or (1,)
        result = self.data.map_blocks(
            functools.partial(_map_block, function, width, dtype),
            chunks=(self.data.chunks[0], width),
            meta=np.empty((0, width), dtype),
        )
        return result if row_shape else result[:, 0]

    def take_rows(self, rows: Array) -> Array | Sparse:
        return ArrayInput(self.data[rows].compute()).take_rows(np.arange(len(rows)))


def _as_row_blocks(X: Data) -> Data:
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


def _map_block(function: RowFunction, width: int, dtype: DTypeLike, block: Any) -> Array:
    if not block.shape[0]:
        return np.empty((0, width), dtype)
    with threads.serial(), threads.borrowed_from_blas():  # Dask runs a task on each core.
        return function(check_matrix(block)).reshape(block.shape[0], width)
