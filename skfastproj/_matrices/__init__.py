"""Data as solvers see it: dense, sparse, an operator or a Dask array."""

from typing import Any

from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .. import _dask
from .._typing import Data
from .._validation import check_matrix
from .base import Matrix
from .dask import DaskMatrix
from .dense import DenseMatrix
from .in_memory import InMemoryMatrix, TriangularFactor
from .moments import Moments, safe_scale, unit_scale
from .operator import OperatorMatrix
from .sparse import SparseMatrix

__all__ = [
    "DenseMatrix",
    "InMemoryMatrix",
    "Matrix",
    "Moments",
    "OperatorMatrix",
    "SparseMatrix",
    "TriangularFactor",
    "as_matrix",
    "check_as_matrix",
    "safe_scale",
    "unit_scale",
]


def as_matrix(X: Data, row_scale: Any = None) -> Matrix:
    """Wrap validated data."""
    if _dask.is_array(X):
        return DaskMatrix.of(X, row_scale)
    if issparse(X):
        return SparseMatrix.of(X, row_scale)
    kind = OperatorMatrix if isinstance(X, LinearOperator) else DenseMatrix
    return kind(X, row_scale=row_scale)


def check_as_matrix(A: Data) -> Matrix:
    """Validate and wrap the argument of a public function."""
    is_checked_in_use = isinstance(A, LinearOperator) or _dask.is_array(A)
    return as_matrix(A if is_checked_in_use else check_matrix(A, "A"))
