"""Matrices known only through their products: SciPy's `LinearOperator`."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._kernels import threads
from .._memory import check_memory
from .._sketches import Sketch
from .._typing import Array
from . import costs
from .base import Matrix
from .dense import DenseMatrix
from .in_memory import BLOCK_BYTES
from .moments import Moments


class OperatorMatrix(Matrix):
    """A real linear operator. It takes scales but no shift."""

    @property
    def arithmetic(self) -> np.dtype[Any]:
        return np.dtype(float)

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        U = _checked(self.data.matmat(_scale_rows(V, self.column_scale)))
        return _scale_rows(U, self.row_scale).astype(dtype, copy=False)

    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        W = _checked(self.data.rmatmat(_scale_rows(U, self.row_scale)))
        return _scale_rows(W, self.column_scale)

    def normal_product(
        self, V: Array | None, B: Matrix | None = None, dtype: DTypeLike = float
    ) -> tuple[Array, Array]:
        R = (0 if V is None else self.product(V)) - (0 if B is None else B.toarray())
        return self.adjoint_product(np.asarray(R)), np.linalg.norm(R, axis=0)

    def moments(self) -> Moments:
        parts = [DenseMatrix(self._columns(strip)).moments() for strip in self._strips()]
        mean = np.concatenate([part.mean for part in parts])
        spread = np.concatenate([part.spread for part in parts])
        return Moments(self.shape[0], self.shape[0], mean, spread)

    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        if V is None:
            return np.hstack([self.adjoint_product(self._columns(s)) for s in self._strips()])
        U = self.product(V)
        return np.asarray(U.T @ U)

    def triangular_factor(self, B: Matrix | None = None) -> Array:
        return DenseMatrix(self.toarray()).triangular_factor(B)

    def sketch(self, S: Sketch) -> Array:
        if S.n_outputs < self.shape[1]:
            return self.adjoint_product(S.to_dense(np.dtype(float)).T).T
        return np.hstack([S.apply(self._columns(strip).T).T for strip in self._strips()])

    def toarray(self) -> Array:
        what = f"A dense copy of the {self.shape[0]:,} × {self.shape[1]:,} operator"
        check_memory(16 * self.shape[0] * self.shape[1], what, "Use a sketched solver.")
        return np.hstack([self._columns(strip) for strip in self._strips()])

    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        # Nothing is known of it, so assume the cost of a dense matrix.
        return costs.product_seconds(4 * self.shape[0] * self.shape[1] * n_vectors)

    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        return self.pass_seconds(self.shape[not transposed])

    def _strips(self) -> list[slice]:
        return threads.slices(self.shape[1], max(8, BLOCK_BYTES // (8 * max(self.shape))))

    def _columns(self, strip: slice) -> Array:
        return self.product(np.eye(self.shape[1], strip.stop - strip.start, -strip.start))


def _scale_rows(M: Array, scale: Array | None) -> Array:
    return M if scale is None else M * scale[:, None]


def _checked(result: Array) -> Array:
    if np.iscomplexobj(result) or not np.isfinite(result).all():
        raise ValueError("The operator returned NaN, infinity or complex numbers.")
    return np.asarray(result, float)
