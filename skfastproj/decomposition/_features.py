"""The training features as the solvers see them: as they are, standardised, or clipped too."""

from dataclasses import dataclass, replace

import numpy as np

from .._matrices import Matrix, Moments
from .._utils.typing import Array
from ..linalg import _svd


@dataclass(frozen=True)
class Features:
    """What is done to the features, with their moments before it."""

    moments: Moments
    is_standardised: bool = False
    #: The limits of any clipping, and the moments of `Matrix.clipped`.
    bounds: Array | None = None
    clipped: Moments | None = None

    def clip(self, A: Matrix, max_value: float) -> tuple[Matrix, "Features"]:
        """Keep each feature within so many deviations of its mean. This takes a pass."""
        with np.errstate(over="ignore"):
            bounds = self.moments.mean + np.outer([-max_value, max_value], self.scales)
            bounds = bounds.astype(A.dtype).astype(float)
        A = A.clipped(bounds)
        return A, replace(self, bounds=bounds, clipped=A.moments())

    @property
    def scales(self) -> Array:
        """The deviations, with 1 for a constant feature."""
        deviations = _svd.deviations(self.moments)
        return np.where(deviations, deviations, 1)

    @property
    def factors(self) -> Array | None:
        """What the features are multiplied by."""
        return _svd.standardising_factors(self.moments) if self.is_standardised else None

    @property
    def clipped_mean(self) -> Array | None:
        """The means after clipping, in the user's units."""
        if self.clipped is None or self.bounds is None:
            return None
        return np.asarray(self.clipped.mean + np.clip(0, *self.bounds))

    @property
    def prepared(self) -> Moments:
        """The moments of the result, before it is centred."""
        moments = replace(self.clipped or self.moments, mean=self.moments.mean)
        return moments if (factors := self.factors) is None else moments.scaled(factors)
