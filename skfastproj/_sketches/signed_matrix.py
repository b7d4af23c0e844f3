"""A fixed matrix behind random signs.

Liberty, Ailon and Singer, "Dense fast random projections and Lean Walsh transforms",
section 2.2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from .base import Sketch, Streamable, memoized


def make_signed_matrix(
    n_inputs: int, n_outputs: int, seed: int, *, matrix: Array | Sparse
) -> Sketch:
    """Return ``A · D`` for a real matrix A with unit columns, dense or CSC."""
    if n_outputs != matrix.shape[0]:
        raise ValueError(
            f"A sketch of size {n_outputs} was asked for, but the matrix of a "
            f"SignedMatrixProjection fixes the size at {matrix.shape[0]}. Leave sketch_size "
            "unset, or pass a matrix of that size."
        )
    return SignedMatrix(n_inputs=n_inputs, n_outputs=n_outputs, seed=seed, matrix=matrix)


@dataclass(frozen=True, kw_only=True, eq=False)
class SignedMatrix(Streamable, kind="signed_matrix"):
    """``A · D`` on input that is padded with zeros to the width of A."""

    matrix: Array | Sparse

    def __post_init__(self) -> None:
        if self.offset + self.n_inputs > self.matrix.shape[1]:
            raise ValueError(
                f"The matrix of a SignedMatrixProjection has {self.matrix.shape[1]} columns, "
                f"but the axis to be reduced has length {self.offset + self.n_inputs}. It "
                "needs a column for each feature, or for each sample where samples are sketched."
            )

    def matmat(self, Z: Array) -> Array:
        return np.asarray(self._columns(Z.dtype) @ Z)

    def rmatmat(self, Z: Array) -> Array:
        return np.asarray(self._columns(Z.dtype).T @ Z)

    def project(self, X: Array, out: Array) -> None:
        if sparse.issparse(self.matrix):
            return super().project(X, out)
        np.matmul(X, self._columns(out.dtype).T, out=out)

    def project_sparse(self, X: Sparse, out: Array) -> None:
        product = X @ self._columns(out.dtype).T
        out[:] = product.toarray() if sparse.issparse(product) else product

    @memoized
    def _columns(self, dtype: np.dtype[Any]) -> Array | Sparse:
        start, stop = self.offset, self.offset + self.n_inputs
        columns = self.matrix[:, start:stop].astype(dtype, copy=False)
        signs = self.draws("signs").signs(start, stop).astype(dtype)
        if sparse.issparse(columns):
            return columns @ sparse.diags_array(signs)
        # SciPy multiplies sparse rows by the transpose, which this order leaves uncopied.
        return np.multiply(columns, signs, order="F")
