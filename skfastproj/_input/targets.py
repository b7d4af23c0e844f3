"""Checks on the arrays that have an entry for each sample: targets and weights."""

import numbers

import numpy as np
from sklearn.utils import check_array

from .._matrices import Matrix, densified
from .._matrices.dask import is_dask_array, with_known_chunks
from .._matrices.finite import check_finite
from .._utils.typing import Array, Data
from .arrays import check_matrix
from .base import Input
from .dask import DaskInput, as_lazy_targets, check_row_order, gathered
from .screening import screened


def admit_targets(y: Data, A: Matrix, name: str = "y") -> tuple[Matrix, tuple[int, ...]]:
    """Return finite targets with the rows and weights of A, and the shape of a row of y.

    They are lazy only if y and A both are.
    """
    y = as_lazy_targets(y, name) if DaskInput.recognises(y) else y
    check_row_order(A.data, y, name)
    if is_dask_array(y) and is_dask_array(A.data):
        y = with_known_chunks(y)
        if not np.isfinite(y).all().compute():
            raise ValueError(f"Input {name} contains NaN or infinity.")
    else:
        y = _as_finite_array(y, name)
    check_length(y.shape[0], A.shape[0])
    return A.like(y[:, None] if y.ndim == 1 else y), y.shape[1:]


def target_array(y: Data, X: Input) -> Array:
    """Return finite float64 targets for the rows of X, in memory."""
    y = _as_finite_array(gathered(y, X.data, "y"), "y")
    check_length(len(y), X.shape[0])
    return np.asarray(y, float)


def check_length(n_targets: int, n_rows: int) -> None:
    """Raise unless there is a target for each row."""
    if n_targets != n_rows:
        counts = [n_rows, n_targets]
        raise ValueError(f"Found input variables with inconsistent numbers of samples: {counts}")


def weight_roots(weights: Data, X: Input, *, allow_all_zero: bool = False) -> Array | None:
    """Do as `check_weights`, with a result in memory."""
    weights = gathered(weights, X.data, "sample_weight")
    return check_weights(weights, X, allow_all_zero=allow_all_zero)


def check_some_weight(weights: Data) -> Data:
    """Return weights, or their roots, unless they are all zero."""
    if weights is not None and not np.any(weights):
        raise ValueError("Sample weights must contain at least one non-zero number.")
    return weights


def check_weights(weights: Data, X: Input, *, allow_all_zero: bool = False) -> Data:
    """Return the square roots of the weights, or None if there are none."""
    if weights is None:
        return None
    if DaskInput.recognises(weights):
        weights = as_lazy_targets(weights, "sample_weight") if weights.ndim else weights.compute()
    if isinstance(weights, numbers.Real) or getattr(weights, "ndim", None) == 0:
        weights = np.broadcast_to(weights, X.shape[0])
    else:
        check_row_order(X.data, weights, "sample_weight")
    if is_dask_array(weights) and is_dask_array(X.data):
        weights = with_known_chunks(weights)
    else:
        weights = _as_finite_array(weights, "sample_weight")
    if weights.ndim != 1:
        raise ValueError("Sample weights must be 1D array or scalar")
    if weights.shape != X.shape[:1]:
        raise ValueError(f"sample_weight.shape == {weights.shape}, expected {X.shape[:1]}!")
    lowest, highest = float(weights.min()), float(weights.max())
    if not np.isfinite([lowest, highest]).all():
        raise ValueError("Input sample_weight contains NaN or infinity.")
    if lowest < 0:
        raise ValueError("Negative values in data passed to `sample_weight`.")
    check_some_weight(highest or allow_all_zero)
    return np.sqrt(weights.astype(float))


def _as_finite_array(values: Data, name: str) -> Array:
    values = screened(values, name)
    if not isinstance(values, np.ndarray):
        is_vector = len(values.shape) == 1
        matrix = check_matrix(values.reshape(-1, 1) if is_vector else values, name)
        values = densified(matrix).reshape(values.shape)
    dtype = [np.float64, np.float32]
    values = check_array(
        values, ensure_2d=False, dtype=dtype, ensure_all_finite=False, input_name=name
    )
    check_finite(values, name)
    return np.asarray(values)
