"""Data in HDF5 and Zarr files, AnnData's backed matrices included."""

from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._matrices import FileMatrix, Matrix, local_matrix, stacked
from .._runtime.jit import falls_back
from .._utils.memory import check_memory
from .._utils.typing import Array, Data, Sparse
from .base import Input, RowFunction
from .screening import check_dtype
from .sources import DenseSource, SparseSource
from .storage import is_stored_array, offers

# Sparse problems may take hundreds of passes, so a sparse matrix up to this size is read once.
_LOADED_BYTES = 1 << 26


class FileInput(Input):
    """A `Source`. Its blocks are checked as they are read."""

    @staticmethod
    def recognises(X: Data) -> bool:
        return is_stored_array(X) or _is_group(X) or _is_backed_matrix(X)

    @classmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        source: DenseSource | SparseSource
        if is_stored_array(X):
            source = DenseSource.of(X, name)
        else:
            source = SparseSource.of(X.group if _is_backed_matrix(X) else X, name)
        check_dtype(source.dtype, f"Input {name}")
        limits = zip(source.shape, ("sample", "feature"), (min_samples, 1), strict=True)
        for size, what, least in limits:
            if size < least:
                raise ValueError(
                    f"Found array with {size} {what}(s) (shape={source.shape}) while a minimum "
                    f"of {least} is required."
                )
        return cls(source)

    def _matrix(self, row_scale: Any) -> Matrix:
        if self.data.row_lengths is not None and self.data.nbytes <= _LOADED_BYTES:
            return local_matrix(self.data.read(slice(0, self.shape[0])), row_scale)
        return FileMatrix(self.data, row_scale=row_scale)

    @property
    def row_bytes(self) -> int:
        lengths = self.data.row_lengths
        return super().row_bytes if lengths is None else int(12 * lengths.mean())

    def map_rows(self, function: RowFunction, row_shape: tuple[int, ...], dtype: DTypeLike) -> Data:
        shape = self.shape[0], *row_shape
        n_bytes = np.prod(shape, dtype=float) * np.dtype(dtype).itemsize
        check_memory(n_bytes, f"A result of shape {shape}", "Pass some of the rows at a time.")
        out = np.empty(shape, dtype)
        for rows in self.data.blocks():
            out[rows] = falls_back(function)(self.data.read(rows))
        return out

    def take_rows(self, rows: Array) -> Array | Sparse:
        order, parts = np.argsort(rows), []
        for block in self.data.blocks():
            first, last = np.searchsorted(rows, [block.start, block.stop], sorter=order)
            if first < last:
                parts.append(self.data.read(block)[rows[order[first:last]] - block.start])
        return stacked(parts)[np.argsort(order)].astype(float, copy=False)


def _is_group(X: Data) -> bool:
    return offers(X, "attrs", "require_group")


def _is_backed_matrix(X: Data) -> bool:
    return offers(X, "group", "to_memory")
