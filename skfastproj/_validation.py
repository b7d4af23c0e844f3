"""Checks on users' data that neither copy it nor, where that is avoidable, read it."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from sklearn import get_config
from sklearn.utils import assert_all_finite, check_array
from sklearn.utils.validation import validate_data

from . import _dask
from ._kernels import threads
from ._screening import screened
from ._typing import Array, Data, Sparse

_SPARSE_FORMATS = ("csr", "csc")


def check_input(estimator: Any, X: Data, *, reset: bool, min_samples: int = 1) -> Data:
    """Validate X as scikit-learn does, and record or check its features.

    NaN and infinity are left for the caller to find, in a pass that it makes anyway.
    """
    if _dask.is_array(X):
        X = _dask.as_row_blocks(X)
    else:
        # Names are compared first: a frame with the wrong columns may fail other checks.
        if hasattr(X, "columns"):
            validate_data(estimator, X, reset=reset, skip_check_array=True)
            return check_matrix(X, estimator=estimator, min_samples=min_samples)
        X = check_matrix(X, estimator=estimator, min_samples=min_samples)
    return validate_data(estimator, X, reset=reset, skip_check_array=True)


def check_matrix(
    X: Data, name: str = "X", *, estimator: Any = None, min_samples: int = 1
) -> Array | Sparse:
    """Return a two-dimensional array of real numbers, or a CSR or CSC matrix."""
    X = screened(X, name)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.size and len(X) >= min_samples:
        return X
    original = X
    X = check_array(
        X,
        accept_sparse=_SPARSE_FORMATS,
        ensure_all_finite=False,
        ensure_min_samples=min_samples,
        estimator=estimator,
        input_name=name,
    )
    # A frame may have become objects, and a list of lists may hold any index.
    return X if X is original else screened(X, name)


def all_finite(X: Array | Sparse) -> bool:
    """Tell whether X is free of NaN and infinity, without a temporary of its size."""
    X = _stored_values(X)
    if X.dtype.kind != "f" or not X.size:
        return True
    X = X.T if X.flags.f_contiguous else X
    blocks = threads.slices(len(X), (1 << 20) // X[0].size)
    return all(threads.run(lambda rows: np.isfinite(X[rows]).all(), blocks))


def check_finite(X: Array | Sparse, name: str = "X", caller: str | None = None) -> None:
    """Raise scikit-learn's error for NaN or infinity."""
    if get_config()["assume_finite"] or all_finite(X):
        return
    X = _stored_values(X)
    for rows in threads.slices(len(X), (1 << 20) // X[0].size):
        block = X[rows] if X.dtype.isnative else X[rows].astype(float)
        assert_all_finite(block, estimator_name=caller, input_name=name)


def check_result(result: Array, X: Array | Sparse, caller: str) -> Array:
    """Return a result that depends on every entry of X, or say why it is not finite."""
    if get_config()["assume_finite"] or all_finite(result):
        return result
    check_finite(X, "X", caller)
    remedy = "Convert it to float64" if result.dtype == np.float32 else "Scale it down"
    raise ValueError(
        f"Input X has values too large for {caller}: the result overflows {result.dtype}. {remedy}."
    )


def cast_result(values: Any, dtype: DTypeLike, what: str) -> Array:
    """Return a fitted value in the dtype of the data, or say that it does not fit."""
    with np.errstate(over="ignore"):
        result = np.array(values, dtype, order="C")
    if not np.isfinite(result).all():
        remedy = "Convert the data to float64" if result.itemsize == 4 else "Rescale the data"
        raise ValueError(f"{what} is too large for {result.dtype}. {remedy}.")
    return result


def _stored_values(X: Array | Sparse) -> Array:
    return X if isinstance(X, np.ndarray) else X.data
