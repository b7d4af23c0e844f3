"""Type aliases shared by the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A SciPy sparse matrix or array; SciPy ships no types.
Sparse: TypeAlias = Any
#: Whatever a user may pass as data: arrays, lists, frames, sparse or Dask arrays.
Data: TypeAlias = Any
RandomStateLike: TypeAlias = int | np.random.RandomState | np.random.Generator | None


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32 for float32 of either byte order, and float64 for all else."""
    return np.dtype(np.float32 if dtype.type is np.float32 else np.float64)
