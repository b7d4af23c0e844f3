"""Data in memory: arrays, sparse matrices, data frames and whatever converts to them."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .._matrices import Matrix, local_matrix
from .._utils.typing import Array, Data, Sparse
from .base import Input
from .screening import is_frame, screened

_SPARSE_FORMATS = ("csr", "csc")


class ArrayInput(Input):
    """An array, or a CSR or CSC matrix."""

    is_in_memory = True

    @staticmethod
    def recognises(X: Data) -> bool:
        return True

    @classmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        data = check_matrix(X, name, estimator=estimator, min_samples=min_samples)
        return cls(data, X.dtypes if is_frame(X) else None)

    def _matrix(self, row_scale: Any) -> Matrix:
        return local_matrix(self.data, row_scale)

    @property
    def row_bytes(self) -> int:
        if sparse.issparse(self.data):
            return int(12 * self.data.nnz // self.shape[0])
        return super().row_bytes

    def take_rows(self, rows: Array) -> Array | Sparse:
        taken = super().take_rows(rows)
        return taken if isinstance(taken, np.ndarray) else taken.tocsr()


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
