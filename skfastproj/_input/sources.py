"""Readers of matrices in HDF5 and Zarr files. They use the caller's objects, and import nothing."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime import threads
from .._utils.typing import Array, Sparse
from .screening import screened
from .storage import reading, underlying

# Blocks are an eighth of the file, within these sizes, which bound the memory.
_N_BLOCKS, _BLOCK_BYTES = 8, (1 << 20, 1 << 25)
# A chunk is decompressed whole, so blocks take whole rows of chunks, up to this size.
_MAX_STRIPE_BYTES = 1 << 27


@dataclass(frozen=True)
class DenseSource:
    """An h5py data set or a Zarr array, or its transpose."""

    array: Any
    name: str
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    is_transposed: bool = False
    row_lengths = None

    @classmethod
    def of(cls, array: Any, name: str) -> "DenseSource":
        """Read only the header."""
        with reading(name, array):
            shape, dtype = tuple(array.shape), np.dtype(array.dtype)
        if len(shape) != 2:
            raise ValueError(f"Expected 2D array, got {len(shape)}D array in a file instead.")
        return cls(array, name, (int(shape[0]), int(shape[1])), dtype)

    @property
    def T(self) -> "DenseSource":
        """The transpose."""
        return replace(self, shape=self.shape[::-1], is_transposed=not self.is_transposed)

    @property
    def nbytes(self) -> int:
        """Its size in memory."""
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def blocks(self) -> list[slice]:
        """Cut the rows at the edges of chunks."""
        with reading(self.name, self.array):
            stripe = (underlying(self.array).chunks or (1, 1))[self.is_transposed]
        row_bytes = self.nbytes // self.shape[0]
        stripe = -(-stripe // -(-stripe * row_bytes // _MAX_STRIPE_BYTES))
        n_stripes = max(1, _block_bytes(self.nbytes) // (stripe * row_bytes))
        return threads.slices(self.shape[0], n_stripes * stripe)

    def read(self, rows: slice) -> Array:
        """Return some rows."""
        with reading(self.name, self.array):
            block = self.array[:, rows].T if self.is_transposed else self.array[rows]
        _check_unchanged(block.shape == (rows.stop - rows.start, self.shape[1]), self.name)
        return np.asarray(screened(block, self.name))


@dataclass(frozen=True)
class SparseSource:
    """A CSR matrix in AnnData's layout: a group with ``data``, ``indices`` and ``indptr``."""

    values: Any
    indices: Any
    indptr: Array
    name: str
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, group: Any, name: str) -> "SparseSource":
        """Read the header, and where each row starts."""
        with reading(name, group):
            attributes = dict(group.attrs)
        layout = str(attributes.get("encoding-type", attributes.get("h5sparse_format")))
        if "csc" in layout:
            raise ValueError(
                f"{name} is stored by columns (CSC), so its rows cannot be read in blocks. Store "
                "it as CSR, or load it, as with to_memory()."
            )
        if "csr" not in layout:
            raise ValueError(f"{name} is a group in a file, and not a matrix. Pick one in it.")
        with reading(name, group):
            shape = attributes["shape" if "shape" in attributes else "h5sparse_shape"]
            n_rows, n_columns = map(int, shape)
            values, indices = group["data"], group["indices"]
            indptr = np.asarray(group["indptr"][...], np.int64)
        is_whole = len(indptr) == n_rows + 1 and indptr[0] == 0 and np.all(np.diff(indptr) >= 0)
        if not (is_whole and indptr[-1] <= min(values.shape[0], indices.shape[0])):
            raise ValueError(f"Sparse input {name} is truncated or corrupt: its arrays disagree.")
        return cls(values, indices, indptr, name, (n_rows, n_columns), np.dtype(values.dtype))

    @property
    def nbytes(self) -> int:
        """Its size in memory."""
        return int(self.indptr[-1]) * (self.dtype.itemsize + 4) + self.indptr.nbytes

    @functools.cached_property
    def row_lengths(self) -> Array:
        """The nonzeros of each row."""
        return np.diff(self.indptr)

    def blocks(self) -> list[slice]:
        """Cut the rows into blocks with about as many nonzeros."""
        n_blocks = -(-self.nbytes // _block_bytes(self.nbytes))
        cuts = np.searchsorted(self.indptr, np.linspace(0, self.indptr[-1], n_blocks + 1)[:-1])
        edges = np.unique(np.append(cuts, self.shape[0])).tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def read(self, rows: slice) -> Sparse:
        """Return some rows."""
        starts = self.indptr[rows.start : rows.stop + 1]
        stored = slice(int(starts[0]), int(starts[-1]))
        with reading(self.name, self.values):
            values, indices = self.values[stored], self.indices[stored]
        _check_unchanged(len(values) == len(indices) == stored.stop - stored.start, self.name)
        is_small = indices.dtype == np.int32 and len(indices) < 1 << 31
        starts = (starts - starts[0]).astype(np.int32 if is_small else np.int64)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        block = sparse.csr_array((values, indices, starts), (len(starts) - 1, self.shape[1]))
        return screened(block, self.name)


def _check_unchanged(has_its_size: bool, name: str) -> None:
    if not has_its_size:
        raise OSError(f"{name} was truncated or resized in its file while it was being read.")


def _block_bytes(n_bytes: int) -> int:
    return int(np.clip(n_bytes // _N_BLOCKS, *_BLOCK_BYTES))
