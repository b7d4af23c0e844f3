"""Folds, the coefficients fitted on them, and the way to those that always works."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._runtime import threads
from ..._utils.typing import Array
from .._lstsq import fit_exactly
from .samples import Samples

# Penalties share a refit as further targets, up to so many of them.
_MAX_TARGETS = 256


@dataclass(frozen=True)
class Fold:
    """The indices of the rows to fit and to test on, in ascending order. They may repeat."""

    train: Array
    test: Array

    def weights(self, samples: Samples) -> Array:
        """Return the weight of every row in the fit."""
        return np.asarray(np.bincount(self.train, minlength=len(samples.Y)) * samples.scales**2)

    def test_weights(self, samples: Samples) -> Array:
        """Return the weight of every row in the score."""
        return np.asarray(np.bincount(self.test, minlength=len(samples.Y)) * samples.scales**2)


@dataclass(frozen=True)
class Candidate:
    """The fits of one fold, for some of the penalties, in the user's units."""

    fold: int
    served: Array
    #: With axes for the columns that are used, the penalties and the targets.
    W: Array
    intercepts: Array

    @classmethod
    def of(
        cls, samples: Samples, fold: int, served: Array, W: Array, means: Sequence[Array]
    ) -> "Candidate":
        """Convert a fit in safe units, which passes through some means of A and of Y."""
        _, unit, target_unit = samples.units
        intercepts = means[1] - np.tensordot(means[0], W, 1)
        W = W if unit == target_unit else W * unit / target_unit
        return cls(fold, served, W, intercepts / target_unit)


def by_refitting(samples: Samples, folds: list[Fold], is_open: Array) -> Iterator[Candidate]:
    """Run the solvers of least squares on each fold, for the penalties that are open."""
    n_targets, options = samples.Y.shape[1], samples.options
    # Sparse solvers have a preconditioner for each penalty, and so share nothing.
    step = 1 if samples.A.is_compact else _MAX_TARGETS // n_targets
    for number in np.flatnonzero(is_open.any(axis=1)):
        A = samples.trimmed.reweighted(np.sqrt(folds[number].weights(samples)) / samples.units[0])
        wanted = np.flatnonzero(is_open[number])
        for served in (wanted[part] for part in threads.slices(len(wanted), step)):
            B = A.like(np.tile(samples.targets, len(served)))
            alphas = np.repeat(samples.penalties[served], n_targets)
            with options.progress.separately():
                fit = fit_exactly(A, B, alphas, replace(options, precision=np.finfo(float).eps))
            W = fit.solution.coefficients.reshape(-1, len(served), n_targets)
            yield Candidate(int(number), served, W, fit.intercepts.reshape(-1, n_targets))
