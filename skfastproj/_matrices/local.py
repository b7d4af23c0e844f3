"""Checked arrays and sparse matrices, for callers that need not know which they have."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._utils.typing import Array, Sparse
from .dense import DenseMatrix
from .in_memory import InMemoryMatrix
from .sparse import SparseMatrix


def local_matrix(X: Array | Sparse, row_scale: Array | None = None) -> InMemoryMatrix:
    """Wrap some rows."""
    return (
        SparseMatrix.of(X, row_scale) if sparse.issparse(X) else DenseMatrix(X, row_scale=row_scale)
    )


def densified(X: Array | Sparse) -> Array:
    """Return the rows as an array, with their dtype."""
    return np.asarray(X if isinstance(X, np.ndarray) else X.toarray())


def stacked(blocks: Sequence[Array | Sparse]) -> Array | Sparse:
    """Join blocks of rows. The result is sparse only if they all are."""
    if all(map(sparse.issparse, blocks)):
        return sparse.vstack(blocks, format="csr")
    return np.concatenate([densified(X) for X in blocks])


def plain_product(X: Array | Sparse, V: Array, dtype: DTypeLike) -> Array:
    """Return ``X @ V`` in at least that precision, with no copy of X."""
    if sparse.issparse(X) or (X.dtype == dtype and X.flags.forc):
        return np.asarray(X @ V)
    return DenseMatrix(X).product(V.reshape(len(V), -1)).reshape(-1, *V.shape[1:])
