"""The density of probabilistic PCA, without its d×d covariance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._matrices.finite import check_finite
from .._runtime import threads
from .._utils.typing import Array, Sparse
from ._coordinates import Centring

_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class Gaussian:
    """Has `variances` along orthonormal columns `axes`, and `noise` along all else."""

    centring: Centring
    #: What the features are multiplied by, once centred.
    factors: Array
    axes: Array
    variances: Array
    noise: float

    def log_density(self, X: Array | Sparse, dtype: DTypeLike) -> Array:
        """Return the log-density of each row, or -inf if the covariance is singular."""
        check_finite(X)
        n_features, n_axes = self.axes.shape
        spectrum = np.append(self.variances, np.full(n_features - n_axes, self.noise))
        if not spectrum.all():
            return np.full(X.shape[0], -np.inf, dtype)
        peak = -np.sum(np.log(2 * np.pi * spectrum)) / 2

        A = self.centring.apply(X).standardised(self.factors)
        out = np.empty(X.shape[0], dtype)
        for rows in threads.slices(len(out), _BLOCK_BYTES // (8 * n_features)):
            deviations = A.tile(rows)
            along = deviations @ self.axes
            squares = along**2 @ (1 / self.variances)
            if n_axes < n_features:
                deviations -= along @ self.axes.T
                squares += np.einsum("ij,ij->i", deviations, deviations) / self.noise
            out[rows] = peak - squares / 2
        return out
