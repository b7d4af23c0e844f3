"""The first look at users' data: what conversion would misread, or refuse obscurely."""

import numbers
import re
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.memory import check_memory
from .._utils.typing import Array, Data, Sparse
from .storage import loaded

# By name, since pandas is optional.
_MISSING_TYPES = {"NoneType", "NAType", "NaTType"}


def screened(X: Data, name: str) -> Data:
    """Return an array of real numbers, a sound sparse matrix, or a frame of numbers."""
    X = loaded(X, name)
    if hasattr(X, "to_scipy_sparse") and X.ndim == 2:  # The arrays of pydata's `sparse`.
        if X.fill_value != 0:
            raise ValueError(f"Sparse input {name} must have the fill value 0; got {X.fill_value}.")
        X = X.asformat("coo").tocsr()
    if sparse.issparse(X):
        # SciPy's conversions trust the indices as blindly as the kernels do.
        _check_indices(X, name)
        check_dtype(X.dtype, f"Input {name}")
        return X
    if is_frame(X):
        return _screened_frame(X, name)
    if np.ma.is_masked(X):
        raise ValueError(f"Input {name} contains masked values, which are missing values.")
    return _as_numbers(np.asarray(X), f"Input {name}")


def is_frame(X: Data) -> bool:
    """Tell whether X is a data frame, of pandas or polars."""
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def column_precisions(dtypes: Any) -> Array:
    """Return the precision of each column of a frame, which its conversion would hide."""
    # NumPy, Arrow and polars spell float32 in these ways; sparse dtypes add to the name.
    is_single = [bool(re.search(r"float(32|\[)", str(dtype).lower())) for dtype in dtypes]
    return np.where(is_single, float(np.finfo(np.float32).eps), np.finfo(float).eps)


def _as_numbers(array: Array, subject: str) -> Array:
    if array.dtype != object:
        check_dtype(array.dtype, subject)
        return array
    for kind in set(map(type, array.flat)):
        if kind.__name__ in _MISSING_TYPES:
            raise ValueError(f"{subject} contains missing values (None, NA or NaN).")
        if issubclass(kind, str | bytes | complex | np.generic):
            check_dtype(np.dtype(str if issubclass(kind, str) else kind), subject)
    return array.astype(float)


def check_dtype(dtype: np.dtype, subject: str) -> None:
    """Raise unless the dtype is one of real numbers."""
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported. {subject} has dtype {dtype}.")
    if dtype.kind in "SUT":
        raise ValueError(f"{subject} contains strings. Convert or encode them as numbers.")
    if dtype.kind not in "biuf":
        raise ValueError(f"{subject} must hold real numbers; it has dtype {dtype}.")


def _screened_frame(frame: Data, name: str) -> Data:
    """Check the columns of a pandas or polars frame, reading only the doubtful ones."""
    by_position: Data = getattr(frame, "iloc", frame)
    has_implicit_nonzeros = False
    for j, dtype in enumerate(frame.dtypes):
        is_numeric = dtype.kind in "biuf" if hasattr(dtype, "kind") else dtype.is_numeric()
        fill = getattr(dtype, "fill_value", 0)
        is_number = isinstance(fill, numbers.Real | np.bool_) and fill == fill
        if is_numeric and is_number and fill == 0:
            continue
        column, subject = by_position[:, j], f"The column {frame.columns[j]!r} of {name}"
        if not is_numeric:
            _as_numbers(np.asarray(column), subject)
        elif not is_number and column.sparse.density < 1:
            raise ValueError(
                f"{subject} contains missing values: it is sparse, with the fill value NaN. "
                "If its gaps stand for zeros, call fillna(0) first."
            )
        else:
            has_implicit_nonzeros = True
    if not has_implicit_nonzeros:
        return frame
    # SciPy's matrices leave out zeros and nothing else.
    what = f"A dense copy of {name}"
    check_memory(8 * int(frame.size), what, "Give its sparse columns the fill value 0.")
    return _as_numbers(np.asarray(frame), f"Input {name}")


def _check_indices(X: Sparse, name: str) -> None:
    if X.format == "coo":
        coordinates = X.coords if hasattr(X, "coords") else (X.row, X.col)
        ranges = list(zip(coordinates, X.shape, strict=True))
        consistent = all(len(indices) == len(X.data) for indices in coordinates)
    elif X.format in ("csr", "csc", "bsr"):
        n_major, n_minor = np.floor_divide((1, *X.shape)[-2:], getattr(X, "blocksize", 1))
        if X.format == "csc":
            n_major, n_minor = n_minor, n_major
        consistent = (
            len(X.indptr) == n_major + 1
            and X.indptr[0] == 0
            and X.indptr[-1] <= min(len(X.indices), len(X.data))
            and bool(np.all(X.indptr[:-1] <= X.indptr[1:]))
        )
        ranges = [(X.indices[: X.indptr[-1]], n_minor)] if consistent else []
    else:
        return
    if not consistent:
        raise ValueError(f"Sparse input {name} is corrupt: its index arrays do not agree.")
    for indices, size in ranges:
        if len(indices) and not (indices.min() >= 0 and indices.max() < size):
            raise ValueError(
                f"Sparse input {name} is corrupt: its indices run from {indices.min()} to "
                f"{indices.max()}, out of range for an axis of length {size}."
            )
