"""What `SketchedPCA` and `SketchedIncrementalPCA` share: the model of centred data."""

from abc import ABC
from dataclasses import replace

import numpy as np

from .._utils.typing import Array, working_dtype
from ..linalg import _svd
from ..linalg._svd.problem import NULL_LEVEL
from ._base import BaseDecomposition, Solution
from ._coordinates import Centring


class PrincipalComponents(BaseDecomposition, ABC):
    """A decomposition of centred data, which it may whiten."""

    _results = BaseDecomposition._results | {
        "mean_",
        "noise_variance_",
        "n_components_",
        "n_samples_",
        "_n_degrees",
    }
    _centres = True

    whiten: bool

    def _store(self, solution: Solution) -> None:
        spectrum, moments = solution.spectrum, solution.features.moments
        n, d, count = self._n_samples(moments.weight), len(moments.mean), len(spectrum.values)
        # Weights that add up to less than two cannot be counts, and cost no degree of freedom.
        self._n_degrees = max(moments.weight - 1, min(moments.weight, 1))
        noise = 0.0
        if (n_left := min(n, d) - count) > 0:
            noise = solution.remainder(spectrum) / n_left / self._n_degrees
        elif moments.count < d:
            solution = replace(solution, spectrum=_svd.completed(spectrum, count))
        self._store_components(solution, spectrum.values**2, self._n_degrees)
        self.noise_variance_ = self._cast(noise, solution.scale, power=2)[()]
        self.mean_ = self._cast(moments.mean)
        self.n_components_, self.n_samples_ = count, n

    def _singular_values(self) -> Array:
        variances = np.asarray(getattr(self, "explained_variance_", ()))
        values = np.sqrt(variances, dtype=float) * self._root_degrees
        # The variances of tiny data underflow.
        if len(stored := getattr(self, "singular_values_", ())) == len(values):
            is_lost = variances < np.finfo(working_dtype(variances.dtype)).tiny
            values = np.where(is_lost, stored, values)
        return values[: len(self.components_)]

    @property
    def _root_degrees(self) -> float:
        n_samples: int = vars(self).get("n_samples_", np.shape(self.components_)[1])
        return float(vars(self).get("_n_degrees", max(n_samples - 1, 1)) ** 0.5)

    def _affine_map(self, *, inverse: bool) -> tuple[Centring, Array]:
        centring, components = Centring(np.asarray(self.mean_)), np.asarray(self.components_)
        if not self.whiten:
            return centring, components
        if len(values := self._singular_values()) < len(components):
            raise ValueError("Whitening needs an entry of explained_variance_ for each component.")
        factors = values / self._root_degrees
        if not inverse:
            is_null = (self._null_levels() > 0) | (values <= NULL_LEVEL * values.max(initial=0))
            factors = 1 / np.where(is_null, np.inf, factors)
        return centring, (components * factors[:, None]).astype(working_dtype(components.dtype))
