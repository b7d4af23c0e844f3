"""NaN, infinity and overflow: found in small results, and then traced to their cause."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from sklearn import get_config
from sklearn.utils import assert_all_finite

from .._runtime import threads
from .._utils.typing import Array, Sparse

# A result of this size keeps its memory order, since a copy may not fit.
_UNCOPIED_SIZE = 1 << 22


def all_finite(X: Array | Sparse) -> bool:
    """Tell whether X is free of NaN and infinity, without a temporary of its size."""
    X = stored_values(X)
    if X.dtype.kind != "f" or not X.size:
        return True
    X = X.T if X.flags.f_contiguous else X
    blocks = threads.slices(len(X), (1 << 20) // X[0].size)
    return all(threads.run(lambda rows: np.isfinite(X[rows]).all(), blocks))


def check_finite(X: Array | Sparse, name: str = "X", caller: str | None = None) -> None:
    """Raise scikit-learn's error for NaN or infinity."""
    if get_config()["assume_finite"] or all_finite(X):
        return
    X = stored_values(X)
    for rows in threads.slices(len(X), (1 << 20) // X[0].size):
        block = X[rows] if X.dtype.isnative else X[rows].astype(float)
        with np.errstate(invalid="ignore"):  # It adds the values up, infinities of both signs too.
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
        is_large = np.size(values) >= _UNCOPIED_SIZE
        result = np.asarray(values, dtype) if is_large else np.array(values, dtype, order="C")
    if not (all_finite(result) if is_large else np.isfinite(result).all()):
        remedy = "Convert the data to float64" if result.itemsize == 4 else "Rescale the data"
        raise ValueError(f"{what} is too large for {result.dtype}. {remedy}.")
    return result


def stored_values(X: Array | Sparse) -> Array:
    """Return the entries of an array, or the nonzeros of a sparse matrix."""
    return X if isinstance(X, np.ndarray) else X.data
