"""One eigendecomposition of the Gram matrix, as the factor for every penalty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._utils.typing import Array
from .factor import MAX_GRAM_CONTRACTION
from .problem import EPS, Problem


@dataclass(frozen=True)
class Spectrum:
    """``TᵀT = V diag(values) Vᵀ``, for the tall one T of A and its transpose."""

    values: Array
    V: Array
    norms: Array

    @classmethod
    def of(cls, gram: Array) -> "Spectrum":
        """Decompose a Gram matrix, overwriting it."""
        norms = np.sqrt(np.maximum(gram.diagonal(), 0))
        values, V = linalg.eigh(gram.T, overwrite_a=True, check_finite=False, driver="evd")
        return cls(np.maximum(values, 0), V, norms)

    def serves(self, problem: Problem) -> Array:
        """Tell for each target whether its penalty outweighs the rounding errors."""
        least = self.values[0] + _penalties(problem)
        floor = _error(self) / MAX_GRAM_CONTRACTION + np.sum(problem.system.noise**2)
        return np.asarray(least > floor)

    def factor(self, problem: Problem) -> "SpectralFactor":
        """Return the factors for targets that this serves."""
        inverses = 1 / (self.values[:, None] + _penalties(problem))
        squares = (self.norms**2 @ self.V**2) @ inverses + _penalties(problem) * inverses.sum(0)
        return SpectralFactor(
            V=self.V,
            values=self.values + _penalties(problem).min(),
            gains=np.sqrt(inverses),
            norms=self.norms,
            condition=np.sqrt(squares),
            inverse_norm=np.sqrt(inverses.sum(axis=0)),
            contraction=_error(self) * inverses[0],
        )


@dataclass(frozen=True, kw_only=True)
class SpectralFactor:
    """What `Factor` is to one penalty, with a column or an entry for each target."""

    V: Array
    values: Array
    gains: Array
    norms: Array
    condition: Array
    inverse_norm: Array
    contraction: Array

    def expand(self, Z: Array) -> Array:
        """Return ``N z`` for each target's N."""
        return np.asarray(self.V @ (self.gains * Z))

    def reduce(self, G: Array) -> Array:
        """Return ``Nᵀ g`` for each target's N."""
        return np.asarray(self.gains * (self.V.T @ G))

    def weakest(self) -> "SpectralFactor":
        """Return the factor for the least penalty, to reduce any number of columns with."""
        return replace(self, gains=self.gains.max(axis=1, keepdims=True))

    def summary(self) -> Array:
        """Return a small matrix with the Gram matrix of the least penalty."""
        return np.asarray(np.sqrt(self.values)[:, None] * self.V.T)

    def null_basis(self) -> Array:
        """Return no vectors."""
        return self.V[:, :0]


def _penalties(problem: Problem) -> Array:
    return problem.alphas * problem.weights[0] ** 2


def _error(spectrum: Spectrum) -> float:
    """Estimate the error of the eigenvalues, which follows the largest."""
    return float(4 * EPS * np.sqrt(len(spectrum.values)) * spectrum.values.sum())
