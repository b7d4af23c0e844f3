"""Dask arrays, as blocks of whole rows. Dask is imported only by those who pass one."""

import math
import sys
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._matrices import DaskMatrix, Matrix
from .._matrices.dask import is_dask_array, rechunked, with_known_chunks
from .._runtime import threads
from .._runtime.jit import falls_back
from .._utils.typing import Array, Data, Sparse, working_dtype
from .arrays import ArrayInput, check_matrix
from .base import Input, RowFunction
from .screening import screened

# Chunked columns are joined into blocks of about Dask's own default size.
_BLOCK_BYTES = 1 << 27


@dataclass(frozen=True)
class DaskInput(Input):
    """A Dask array, data frame or xarray, as a Dask array. Chunks are checked when computed."""

    #: Whether the user's chunks are in memory, here or on workers, and not recipes.
    is_persisted: bool = False
    is_lazy = True

    @staticmethod
    def recognises(X: Data) -> bool:
        return _is_dask_frame(X) or is_dask_array(_unlabelled(X))

    @classmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        dtypes = X.dtypes if _is_dask_frame(X) else None
        return cls(_as_row_blocks(as_dask_array(X, name)), dtypes, _is_persisted(_unlabelled(X)))

    @staticmethod
    def header(X: Data) -> Data:
        return X._meta

    @staticmethod
    def framed(transform: RowFunction, X: Data, container: str, columns: list[str]) -> Data:
        if container != "pandas":
            return Input.framed(transform, X, container, columns)
        import dask
        import dask.dataframe as dd

        frame = dd.from_dask_array(result := transform(X), columns)
        if not _is_dask_frame(X):
            return frame
        # Two computations of a frame may cut or order its rows differently, so the index and
        # the values must come from one.
        job = dask.delayed(_RowJob(transform, len(columns), result.dtype), traverse=False)
        meta = frame._meta.set_axis(X._meta.index)
        return X.map_partitions(_map_partition, job, columns, meta=meta)

    def _matrix(self, row_scale: Any) -> Matrix:
        return DaskMatrix.of(self.sized().data, row_scale, check_matrix, self.is_persisted)

    def sized(self) -> Self:
        return replace(self, data=_as_row_blocks(with_known_chunks(self.data)))

    def map_rows(self, function: RowFunction, row_shape: tuple[int, ...], dtype: DTypeLike) -> Data:
        import dask

        (width,) = row_shape or (1,)
        # As a key of its own the model goes once to each worker, and keeps its tables there.
        job = dask.delayed(_RowJob(function, width, dtype), traverse=False)
        # `drop_axis` would concatenate each chunk, which older Dask cannot do if it is sparse.
        result = self.data.map_blocks(
            _map_block, job, chunks=(self.data.chunks[0], width), meta=np.empty((0, width), dtype)
        )
        return result if row_shape else result[:, 0]

    def take_rows(self, rows: Array) -> Array | Sparse:
        return ArrayInput(check_matrix(self.data[rows].compute())).take_rows(np.arange(len(rows)))


def as_dask_array(X: Data, name: str) -> Data:
    """Return the numbers of any kind of data that `DaskInput` recognises, of any shape."""
    import dask

    if dask.config.get("array.query-planning", None):
        raise NotImplementedError(
            "Dask's experimental array expressions are not supported. Start Python without "
            "the setting array.query-planning."
        )
    if not _is_dask_frame(X):
        return _unlabelled(X)
    dtypes, kinds = dict(X.dtypes) if X.ndim == 2 else {X.name: X.dtype}, []
    for column, dtype in dtypes.items():
        values = dtype.categories.dtype if hasattr(dtype, "categories") else dtype
        if values.kind not in "biuf":
            raise ValueError(
                f"The column {column!r} of {name} must hold real numbers; it has dtype {dtype}."
                + " If its categories are numbers, call categorize()." * (values is not dtype)
            )
        kinds.append(getattr(values, "numpy_dtype", getattr(values, "subtype", values)))
    return X.astype(working_dtype(np.result_type(*kinds))).to_dask_array()


def as_lazy_targets(values: Data, name: str) -> Data:
    """Do the same for targets or weights, whose chunks are screened when computed."""
    values = as_dask_array(values, name)
    if values.ndim not in (1, 2) or values.dtype.kind not in "biuf":
        raise ValueError(f"Input {name} must be a vector or a matrix of real numbers.")
    return values.map_blocks(screened, name, meta=values._meta)


def check_row_order(X: Data, values: Data, name: str) -> None:
    """Refuse to pair rows whose order differs from one computation to the next."""
    if _disk_shuffles(X) != _disk_shuffles(values):
        raise ValueError(
            f"The rows of X and {name} cannot be paired: they come from Dask's shuffle on disk, "
            "as in set_index, merge or sort_values, whose order is not repeatable. Call persist() "
            "on the frame first, or set Dask's dataframe.shuffle.method to 'tasks'."
        )


def gathered(values: Data, X: Data, name: str) -> Data:
    """Load what has an entry for each row of X, if it is lazy, and if their rows can be paired."""
    if values is None or (np.isscalar(values) or getattr(values, "ndim", 1) == 0):
        return values
    check_row_order(X, None, name)
    if not DaskInput.recognises(values):
        return values
    check_row_order(
        None, values.to_dask_array() if _is_dask_frame(values) else _unlabelled(values), name
    )
    return values.compute()


def _disk_shuffles(X: Data) -> set[str]:
    layers = X.__dask_graph__().layers.values() if is_dask_array(X) else ()
    keys = (key for layer in layers if layer.is_materialized() for key in layer)
    names = (key[0] if isinstance(key, tuple) else key for key in keys)
    return {name for name in names if str(name).startswith("zpartd-")}


def _is_dask_frame(X: Data) -> bool:
    return hasattr(type(X), "to_dask_array")


def _unlabelled(X: Data) -> Data:
    """Return the Dask array of an xarray, and all else as it is."""
    if hasattr(type(X), "data_vars"):
        raise ValueError(
            "An xarray Dataset is not a matrix. Call to_dataarray(), or pick a variable."
        )
    return X.data if hasattr(type(X), "isel") and getattr(X, "chunks", None) else X


def _is_persisted(X: Data) -> bool:
    graph, chunk = X.__dask_graph__(), X.__dask_keys__()
    if len(getattr(graph, "layers", ())) > 1:
        return False
    while isinstance(chunk, list):
        chunk = chunk[0]
    while isinstance(chunk, tuple) and isinstance(chunk[0], str):  # A key, or an alias of one.
        chunk = getattr(task := graph.get(chunk), "target", task)
    if "distributed" in sys.modules and isinstance(chunk, sys.modules["distributed"].Future):
        return True
    return hasattr(chunk, "shape") and not isinstance(chunk, np.memmap)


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
    return rechunked(X, chunks)


class _RowJob:
    """A function of rows. Dask would take a callable, or look into a dataclass, for a task."""

    def __init__(self, function: RowFunction, width: int, dtype: DTypeLike) -> None:
        self.function, self.width, self.dtype = function, width, dtype


def _map_partition(part: Any, job: _RowJob, columns: list[str]) -> Any:
    with threads.serial():
        values = job.function(part) if len(part) else np.empty((0, job.width))
    return type(part)(values.astype(job.dtype, copy=False), part.index, columns)


def _map_block(block: Any, job: _RowJob) -> Array:
    if not block.shape[0]:
        return np.empty((0, job.width), job.dtype)
    with threads.serial():  # Dask runs a task on each core.
        return falls_back(job.function)(check_matrix(block)).reshape(block.shape[0], job.width)
