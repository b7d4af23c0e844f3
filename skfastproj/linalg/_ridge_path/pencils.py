"""``(G + α I)⁻¹`` for many α, in columns of any scale.

An eigendecomposition of G errs by a share of its largest eigenvalue, which can drown columns in
small units. A triangular factor does not mind units. So factor ``G + α₀ I = Rᵀ R`` for the least
α, and decompose ``R⁻ᵀ R⁻¹ = Q diag(μ) Qᵀ``. With ``N = R⁻¹ Q``,

    (G + α I)⁻¹ = N diag(1 / (1 + (α - α₀) μ)) Nᵀ.

This is the reduction of a symmetric-definite pencil in Golub and Van Loan, "Matrix computations".
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from ..._matrices import costs
from ..._matrices.base import stacked_factor
from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .._lstsq.problem import EPS

#: Takes α to R⁻¹, or to None if there is none.
Factoriser = Callable[[float], Array | None]

# The relative error that a gain may have. Larger α start a pencil of their own.
_MAX_GAIN_ERROR = 1e-9
# A decomposition holds so many arrays of the size of G, G included.
_N_COPIES = 6
# The time of a factor and its inverse, beside that of a pivoted Cholesky factor.
_FACTORS_PER_INVERSE = 1.25


@dataclass(frozen=True)
class Pencil:
    """N, and a column of gains for each α that it serves."""

    N: Array
    gains: Array
    #: The positions of those α among all.
    served: Array
    #: The relative error of each column of gains.
    errors: Array
    #: The norms of the columns behind G, to which its rounding errors are in proportion.
    norms: Array

    @functools.cached_property
    def lengths(self) -> Array:
        """The squared norms of the columns of N, for data in columns of unit norm."""
        return np.asarray(np.einsum("ij,ij,i->j", self.N, self.N, self.norms**2))

    @property
    def squaring_errors(self) -> Array:
        """The relative error that the rounding of a Gram matrix may give a solution, for each α."""
        return np.asarray(EPS * (self.lengths @ self.gains))

    def errors_on(self, gram: Array) -> Array:
        """Do as `squaring_errors` for the predictions on some rows, given their Gram matrix."""
        shown = np.abs(np.einsum("ij,ij->j", self.N, gram @ self.N)) * self.lengths
        # The sensitivity of the predictions, and the size of a solution, are each the root of this.
        return np.asarray(EPS * (shown @ self.gains**2))

    def solve(self, B: Array) -> Array:
        """Return ``(G + α I)⁻¹ B``, with the α along the middle axis."""
        Z = self.gains[:, :, None] * (self.N.T @ B)[:, None]
        return np.asarray(self.N @ Z.reshape(len(Z), -1)).reshape(-1, *Z.shape[1:])


def pencils(
    factorise: Factoriser, norms: Array, alphas: Array, wanted: Array, seconds_each: float = 0.0
) -> Iterator[Pencil]:
    """Serve the wanted α that have factors. The caller spends `seconds_each` on a pencil."""
    order, left = len(norms), wanted[np.argsort(alphas[wanted], kind="stable")]
    while len(left):
        steps = alphas[left] - alphas[left[0]]
        N, values = factorise(alphas[left[0]]), np.zeros(order)
        n_others = len(np.unique(steps)) - 1
        is_shared = n_others * (_factor_seconds(order) + seconds_each) > _eigh_seconds(order)
        if N is not None and is_shared and np.isfinite(M := N.T @ N).all():
            values, Q = np.linalg.eigh(M)
            del M
            N, values = blas.dtrmm(1.0, N, Q.T, side=1, trans_a=1, overwrite_b=1).T, values.clip(0)
        errors = EPS * steps * values[-1]
        is_served = errors <= _MAX_GAIN_ERROR if values[-1] else steps == 0
        if N is not None:
            gains = 1 / (1 + values[:, None] * steps[is_served])
            yield Pencil(N, gains, left[is_served], errors[is_served], norms)
        left = left[~is_served]


def of_gram(gram: Array) -> Factoriser:
    """Factor by Cholesky's method."""

    def factorise(alpha: float) -> Array | None:
        H = gram.copy()
        H[np.diag_indices_from(H)] += alpha
        R, failure = lapack.dpotrf(H.T, overwrite_a=True)
        return None if failure else _inverse(R)

    return factorise


def of_triangle(R: Array) -> Factoriser:
    """Factor by Householder's method, given some rows whose Gram matrix is G."""
    return lambda alpha: _inverse(stacked_factor(R, np.sqrt(alpha) * np.eye(R.shape[1])))


def deflation(squares: Array, scales: Array) -> Array:
    """Return a row that lifts the null vector of a centred kernel, given its diagonal."""
    return np.asarray(scales * np.sqrt(np.median(squares[scales > 0]) / (scales @ scales)))


def pencil_seconds(order: int, n_alphas: int) -> float:
    """Estimate the time of `pencils`."""
    return min(n_alphas * _factor_seconds(order), _factor_seconds(order) + _eigh_seconds(order))


def pencil_bytes(order: int) -> int:
    """Return the memory that `pencils` needs."""
    return 8 * _N_COPIES * order**2


def check_pencil_memory(order: int, what: str, remedy: str) -> None:
    """Raise if there is not that much."""
    check_memory(pencil_bytes(order), f"{what} with a dense factor of order {order:,}", remedy)


def _inverse(R: Array) -> Array | None:
    inverse, failure = lapack.dtrtri(R, overwrite_c=True)
    return None if failure or not np.isfinite(inverse).all() else np.asarray(inverse)


def _factor_seconds(order: int) -> float:
    return _FACTORS_PER_INVERSE * costs.cholesky_seconds(order)


def _eigh_seconds(order: int) -> float:
    return costs.eigh_seconds(order, all_vectors=True) + costs.product_seconds(2 * order**3)
