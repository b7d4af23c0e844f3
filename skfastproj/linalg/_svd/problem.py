"""What every SVD solver is given, and what it returns."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._matrices import Matrix, Moments, is_in_range, safe_scale
from ..._sketches.request import SketchRequest
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._eigen import count_for_mass

#: The relative error allowed in a squared singular value, unless the user sets one.
DEFAULT_TOL = 1e-3
#: Singular values below this share of the largest are float64's rounding errors.
NULL_LEVEL = 1e-13
#: Squaring leaves eigenvectors above this share of the largest eigenvalue accurate
#: enough that removing them uncovers all else down to `NULL_LEVEL`.
DEFLATION_LEVEL = 1e-5

_EPS32 = float(np.finfo(np.float32).eps)
# Rounding must not put a share of the variance out of reach.
_MAX_SHARE, _MAX_SHARE_FLOAT32 = 1 - 1e-12, 0.9999
# Nor may it decide a tie, such as a share that was read off an earlier fit.
_TIE = 1e-14


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A request for the leading singular values and right singular vectors of A."""

    A: Matrix
    #: A count, or the share of `total` that the squared values must pass.
    n_components: int | float
    #: The squared Frobenius norm of A, where that is known.
    total: float | None = None
    #: The factor that took the user's matrix to A.
    scale: float = 1.0
    #: Whether float32 arithmetic is worth a try.
    suits_float32: bool = False
    #: The user's tolerance; 0 leaves it to the solver.
    tol: float = 0.0
    n_oversamples: int = 10
    sketch: SketchRequest
    progress: Progress = field(default_factory=Progress)

    @classmethod
    def of(
        cls,
        A: Matrix,
        moments: Moments,
        *,
        centred: bool,
        factors: Array | None = None,
        **settings: Any,
    ) -> "Problem":
        """Centre a matrix, multiply its columns by any factors, and keep its squares in range."""
        if centred:  # Centring a sparse matrix with every digit may take a copy of it.
            is_mild = A.is_compact and not moments.has_dominant_mean.any()
            is_mild &= bool(moments.has_heavy_mean.any())
            A = A.shifted(moments.mean) if is_mild else A.centred(moments)
        multipliers = np.sqrt([moments.weight / moments.count])
        if factors is not None:
            A, moments = A.standardised(factors), moments.scaled(factors)
            multipliers = np.append(multipliers, factors)
        norms = moments.norms(centred=centred)
        scale = safe_scale(norms.max(), A.dtype)
        total = float(np.sum((scale * norms) ** 2))
        problem = cls(A=A.scaled(scale), total=total, scale=scale, **settings)
        suits_float32 = is_in_range(multipliers, np.float32) and problem._suits_float32(
            moments, centred
        )
        return replace(problem, suits_float32=suits_float32)

    def _suits_float32(self, moments: Moments, centred: bool) -> bool:
        """Tell whether rounding the data and its means to float32 leaves the variation."""
        A, total, shift = self.A, self.total or 0.0, moments.mean * centred
        if A.arithmetic != np.float32 or self.n_components % 1 > _MAX_SHARE_FLOAT32:
            return False
        if A.dtype != np.float32:
            # The kernels round each entry before they centre it.
            largest = max(moments.norms(centred=centred).max(), np.abs(shift).max())
            fits = safe_scale(largest, np.float32) == 1
            return bool(fits and moments.weight * (shift @ shift) <= 100 * total)
        # The error of the means adds a spurious component.
        error = self.scale * (shift - shift.astype(np.float32))
        return bool(moments.weight * (error @ error) <= _EPS32 * total / min(A.shape))

    def arithmetic(self, tol: float) -> type[np.floating[Any]]:
        """Return the precision to try first."""
        return np.float32 if self.suits_float32 and tol > 100 * _EPS32 else np.float64

    @property
    def count(self) -> int:
        """The number of components, or 0 if a share decides it."""
        return 0 if 0 < self.n_components < 1 else int(self.n_components)

    @property
    def mass(self) -> float:
        """The sum that the squared values must pass, if a share decides their number."""
        share = min(self.n_components * (1 + _TIE), _MAX_SHARE)
        return 0.0 if self.count else share * (self.total or 0.0)

    def n_wanted(self, squares: Array) -> int:
        """Return how many of some squared values are wanted: one more if they fall short."""
        return self.count or count_for_mass(squares, self.mass)


@dataclass(frozen=True)
class Spectrum:
    """Singular values in decreasing order, with the right singular vectors as rows."""

    values: Array
    vectors: Array
    solver: str
    #: The sum of the squares of all other singular values, where that is known.
    remainder: float | None = None

    def leading(self, count: int) -> "Spectrum":
        """Return the first few components."""
        dropped = float(np.sum(self.values[count:] ** 2))
        remainder = None if self.remainder is None else self.remainder + dropped
        return Spectrum(self.values[:count], self.vectors[:count], self.solver, remainder)


def warn_inaccurate(solver: str, error: float, tol: float, remedy: str) -> None:
    """Tell the user that a solver has missed its accuracy."""
    warnings.warn(
        f"The {solver!r} solver did not reach its tolerance of {tol:.1e}: it estimates a "
        f"relative error of {error:.1e} in the variance of some component. {remedy}",
        ConvergenceWarning,
        stacklevel=2,
    )
