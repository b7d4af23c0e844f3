"""The data of a search for the penalty, and the final fit that shares its work."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._matrices import Matrix, Moments, safe_scale
from ..._utils.typing import Array
from .._lstsq import Fit, Options, fit_exactly, used_columns

# Scores keep about every digit if the careful way takes under this many seconds, and else six.
_AFFORDABLE_SECONDS = 0.2
_STRICT, _LOOSE = 1e-10, 1e-6


@dataclass(frozen=True)
class Samples:
    """Weighted rows and their targets, in the user's units and in units that are safe to square."""

    whole: Matrix
    targets: Array
    penalties: Array
    options: Options
    #: The columns that are not empty, and the matrix of those.
    used: Array | None
    trimmed: Matrix
    #: The same scaled, with the moments of its data, and the targets and penalties to match.
    A: Matrix
    moments: Moments
    Y: Array
    alphas: Array
    #: The roots of the weights of A.
    scales: Array
    #: The factors of the rows, of the columns and of the targets.
    units: tuple[float, float, float]
    #: What the final fit need not compute again.
    known: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, whole: Matrix, targets: Array, scales: Array | None, penalties: Array, options: Options
    ) -> "Samples":
        """Take the moments, given the scales of the rows of `whole` as an array."""
        row_unit = 1.0 if scales is None else safe_scale(scales.max())
        scales = None if scales is None else scales * row_unit
        moments, trimmed = whole.reweighted(scales).moments(), whole
        if (used := used_columns(whole, moments)) is not None:
            trimmed, moments = whole.columns(used), moments.of_columns(used)
        size = moments.norms(centred=options.centred).max()
        unit = safe_scale(math.hypot(size, math.sqrt(penalties.max()) * row_unit))
        target_unit = safe_scale(np.abs(targets).max())
        A = trimmed.reweighted(scales).scaled(unit)
        return cls(
            whole=whole,
            targets=targets,
            penalties=penalties,
            options=options,
            used=used,
            trimmed=trimmed,
            A=A,
            moments=moments if unit == 1 else A.moments(),
            Y=targets if target_unit == 1 else targets * target_unit,
            alphas=(np.sqrt(penalties) * row_unit * unit) ** 2,
            scales=np.ones(len(targets)) if scales is None else scales,
            units=(row_unit, unit, target_unit),
        )

    def centred(self) -> tuple[Matrix, Array]:
        """Return A and Y, about their means if there is an intercept."""
        if not self.options.centred:
            return self.A, self.Y
        shares = self.scales**2 / np.sum(self.scales**2)
        Y = self.Y - shares @ self.Y
        return self.A.centred(self.moments), Y - shares @ Y  # The first mean was rounded.

    def means(self, A: Matrix, weights: Array) -> tuple[Array, Array]:
        """Return the means of a centred, unweighted A and of Y, for each column of weights.

        They are zeros if there is no intercept.
        """
        shares = weights / weights.sum(axis=0) * self.options.centred
        return A.adjoint_product(shares), self.Y.T @ shares

    @property
    def centre(self) -> Array:
        """What `centred` takes from each row of A."""
        scale = 1 if self.A.column_scale is None else self.A.column_scale
        return np.asarray(self.moments.mean * scale * self.options.centred)

    def untrimmed(self, W: Array) -> Array:
        """Give coefficients a row for every column."""
        if self.used is None:
            return W
        out = np.zeros((self.whole.shape[1], *W.shape[1:]))
        out[self.used] = W
        return out

    def fit(self, penalties: Array) -> Fit:
        """Solve for all the rows, with a penalty for each target."""
        gram = self.known.get("gram") if self.units[:2] == (1, 1) else None
        options = self.options if gram is None else replace(self.options, solver="direct")
        with options.progress.separately():
            return fit_exactly(self.whole, self.whole.like(self.targets), penalties, options, gram)


def tolerance(careful_seconds: float) -> float:
    """Return the estimated error of a score above which a slower method must take over."""
    return _STRICT if careful_seconds < _AFFORDABLE_SECONDS else _LOOSE


def warn_of_rounding(penalties: Array, consequence: str) -> None:
    """Name the penalties that are lost in the rounding errors of the data."""
    listed = ", ".join(f"{alpha:g}" for alpha in np.unique(penalties))
    warnings.warn(
        f"X is too near to singular for alphas as small as {listed}: rounding errors may decide "
        f"their scores. {consequence} Use larger alphas, or standardise the columns.",
        ConvergenceWarning,
        stacklevel=2,
    )
