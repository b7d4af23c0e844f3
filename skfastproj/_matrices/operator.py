"""Matrices known only through their products: SciPy's `LinearOperator`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._random import Draws
from .._runtime import threads
from .._sketches import Sketch
from .._utils.memory import check_memory
from .._utils.typing import Array
from . import costs
from .base import Matrix
from .dense import DenseMatrix
from .in_memory import BLOCK_BYTES
from .moments import Moments

# This many random vectors give the norm of a column with a standard error of 9%.
_N_PROBES = 64


class OperatorMatrix(Matrix):
    """A real linear operator. A shift is a correction of rank one."""

    @property
    def arithmetic(self) -> np.dtype[Any]:
        return np.dtype(float)

    @property
    def is_compact(self) -> bool:
        return True

    def like(self, targets: Any) -> Matrix:
        return DenseMatrix(np.asarray(targets), row_scale=self.row_scale)

    def require_adjoint(self) -> None:
        try:
            self.data.rmatmat(np.zeros((self.shape[0], 1)))
        except (NotImplementedError, TypeError) as error:  # SciPy raises either.
            raise TypeError("The operator A has no working adjoint: define rmatvec.") from error

    def rough_magnitude(self) -> float:
        return float(np.abs(self.product(_probes(self.shape[1], slice(0, 1)))).max())

    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        U = _multiply(self.data.matmat, self.shift, _scale_rows(V, self.column_scale))
        return _scale_rows(U, self.row_scale).astype(dtype, copy=False)

    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        shift = None if self.shift is None else self.shift.T
        W = _multiply(self.data.rmatmat, shift, _scale_rows(U, self.row_scale))
        return _scale_rows(W, self.column_scale)

    def normal_product(
        self, V: Array | None, B: Matrix | None = None, dtype: DTypeLike = float
    ) -> tuple[Array, Array]:
        R = (0 if V is None else self.product(V)) - (0 if B is None else B.toarray())
        return self.adjoint_product(np.asarray(R)), np.linalg.norm(R, axis=0)

    def moments(self) -> Moments:
        """Return the moments. With many columns, each a product, the spreads are estimates."""
        plain, (n_rows, n_columns) = type(self)(self.data), self.shape
        if n_columns <= _N_PROBES:
            strips = map(plain._columns, self._strips())
            parts = [DenseMatrix(X, row_scale=self.row_scale).moments() for X in strips]
            mean = np.concatenate([part.mean for part in parts])
            return replace(parts[0], mean=mean, spread=np.concatenate([p.spread for p in parts]))

        scales = np.ones(n_rows) if self.row_scale is None else self.row_scale
        weight = float(scales @ scales)
        mean = plain.adjoint_product(scales[:, None] ** 2 / weight).ravel()
        centred, spread = type(self)(self.data, mean[None], self.row_scale), np.zeros(n_columns)
        for strip in self._strips(_N_PROBES):
            images = centred.adjoint_product(_probes(n_rows, strip))
            spread = np.hypot(spread, np.hypot.reduce(images, axis=1))
        return Moments(n_rows, weight, mean, spread / np.sqrt(_N_PROBES))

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

    def _strips(self, n_vectors: int | None = None) -> list[slice]:
        width = max(8, BLOCK_BYTES // (8 * max(self.shape)))
        return threads.slices(n_vectors or self.shape[1], width)

    def _columns(self, strip: slice) -> Array:
        return self.product(np.eye(self.shape[1], strip.stop - strip.start, -strip.start))


def _scale_rows(M: Array, scale: Array | None) -> Array:
    return M if scale is None else M * scale[:, None]


def _probes(length: int, strip: slice) -> Array:
    """Return some columns of a fixed Gaussian matrix."""
    indices = np.arange(strip.start * length, strip.stop * length)
    return Draws(0, "operator probes").normal(indices).reshape(-1, length).T


def _multiply(matmat: Callable[[Array], Any], shift: Array | None, V: Array) -> Array:
    """Return ``(M - shift) V``, given the product with M."""
    result = np.asarray(matmat(V))
    if np.iscomplexobj(result) or not np.isfinite(result).all():
        raise ValueError("The operator returned NaN, infinity or complex numbers.")
    # Solvers write to results, which may be the operator's argument or its own buffer.
    result = result.astype(float)
    if shift is not None:
        result -= shift @ V if shift.shape[1] == len(V) else shift * V.sum(axis=0)
    return result
