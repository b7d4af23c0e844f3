"""The matrix A of the papers, given as an array, an operator or a fitted transformer."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection
from sklearn.utils.validation import check_is_fitted

from .._input import (
    check_matrix,
)
from .._matrices.finite import check_finite
from .._runtime import threads
from .._utils.memory import check_memory
from .._utils.typing import Array, Data, Sparse
from ..projection._base import BaseProjection
from ._transformers import TRANSFORMER, linear_images

#: Temporary blocks have about this many entries: 16 MB in float64.
BLOCK_ENTRIES = 1 << 21
# Wide enough for a matrix that was typed to six digits, or stored as float32.
_NORM_TOLERANCE = 1e-5


def as_map(A: Any, name: str = "A") -> Array | Sparse | LinearOperator:
    """Return A as a dense array, a CSC array or, where it has a fast form, an operator."""
    if isinstance(A, LinearOperator):
        return A
    if not TRANSFORMER.allows(A):
        return as_numbers(A, name)
    check_is_fitted(A)
    if isinstance(A, BaseProjection):
        return A.operator_
    if isinstance(A, GaussianRandomProjection | SparseRandomProjection):
        return as_numbers(A.components_, name)
    return _probed(A)


def as_numbers(A: Data, name: str) -> Array | Sparse:
    """Return a finite matrix, real or complex, in double precision; CSC if sparse."""
    if np.iscomplexobj(A):
        A = A if sparse.issparse(A) else np.asarray(A)
        return as_numbers(A.real, name) + 1j * as_numbers(A.imag, name)
    A = check_matrix(A, name)
    check_finite(A, name)
    if not sparse.issparse(A):
        return A.astype(float, copy=False)
    A = sparse.csc_array(A, dtype=float, copy=True)
    A.sum_duplicates()
    return A


def as_explicit(A: Array | Sparse | LinearOperator) -> Array | Sparse:
    """Spell out an operator."""
    if not isinstance(A, LinearOperator):
        return A
    _check_size(*A.shape)
    return np.vstack([_operator_rows(A, rows) for rows in _row_blocks(A)])


def column_norms(A: Array | Sparse | LinearOperator) -> Array:
    """Return the Euclidean norm of each column."""
    blocks = (
        (_operator_rows(A, rows) for rows in _row_blocks(A))
        if isinstance(A, LinearOperator)
        else [A]
    )
    return np.sqrt(sum(np.ravel((abs(block) ** 2).sum(axis=0)) for block in blocks))


def check_unit_columns(norms: Array, name: str) -> None:
    """Raise unless the matrix with these column norms is column-normalised."""
    worst = int(np.argmax(np.abs(norms - 1)))
    if not abs(norms[worst] - 1) <= _NORM_TOLERANCE:
        raise ValueError(
            f"{name} must have columns of unit norm, but column {worst} has norm "
            f"{norms[worst]:.6g}. Divide each column by its norm."
        )


def _row_blocks(A: LinearOperator) -> list[slice]:
    return threads.slices(A.shape[0], BLOCK_ENTRIES // max(A.shape))


def _operator_rows(A: LinearOperator, rows: slice) -> Array:
    units = np.eye(A.shape[0], rows.stop - rows.start, -rows.start)
    return as_numbers(A.rmatmat(units).conj().T, "A")


def _probed(transformer: Any) -> Array:
    """Read the matrix off the images of the unit vectors."""
    n_features = getattr(transformer, "n_features_in_", None)
    if n_features is None:
        raise ValueError(
            f"{type(transformer).__name__} has no n_features_in_, so the size of its matrix "
            "is unknown. Fit it on numeric data, or pass the matrix itself."
        )
    blocks = []
    for part in threads.slices(n_features, BLOCK_ENTRIES // n_features):
        units = np.eye(part.stop - part.start, n_features, part.start)
        with warnings.catch_warnings():
            # Unit vectors come in the order of the training columns, named or not.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            blocks.append(linear_images(transformer, units))
        _check_size(blocks[0].shape[1], n_features)
    return np.vstack(blocks).T


def _check_size(n_rows: int, n_columns: int) -> None:
    check_memory(
        16 * n_rows * n_columns,  # The blocks, and the array that joins them.
        f"The dense {n_rows:,} × {n_columns:,} map",
        "pairwise_distortion measures a map without building it.",
    )
