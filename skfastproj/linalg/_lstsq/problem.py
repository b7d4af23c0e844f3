"""What every least-squares solver is given, and what it returns."""

import functools
import warnings
from dataclasses import dataclass, field

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._matrices import Matrix, Moments, safe_scale, unit_scale
from ..._progress import Progress
from ..._sketches.request import SketchRequest
from ..._typing import Array

EPS = float(np.finfo(float).eps)

# A column of a wide problem is cut down to this many times the others. That moves the
# solution by the inverse square of this, and keeps rounding errors to EPS times this.
_MAX_DOMINANCE = 1e6


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices, apart from the data."""

    solver: str = "auto"
    sketch: SketchRequest
    centred: bool = False
    positive: bool = False
    #: The error allowed in the predictions, beside the norm of the targets.
    tol: float = 0.0
    max_iter: int | None = None
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Minimise ``‖A W - B‖² + ‖diag(ridge) W‖²``, and then ``‖diag(units) W‖``."""

    A: Matrix
    B: Matrix
    ridge: Array
    #: The factors that took the user's columns to those of A and of B.
    units: Array
    target_units: Array
    #: The norms of the columns of A and of B.
    norms: Array
    target_norms: Array
    #: The norm of the rounding error that each column of A had when it came to us.
    noise: Array
    #: The error that our own arithmetic may add to a column, beside its norm.
    rounding: float
    options: Options

    @classmethod
    def of(
        cls,
        A: Matrix,
        B: Matrix,
        moments: tuple[Moments, Moments],
        alpha: float,
        options: Options,
        noise: Array,
    ) -> "Problem":
        """Scale centred data, if its squares would leave the range of float64."""
        norms, target_norms = (part.norms(centred=options.centred) for part in moments)
        sizes = np.hypot(norms, np.sqrt(alpha))
        if is_wide(A):
            # The minimum-norm solution of a wide problem survives only a uniform scale.
            caps = _caps(sizes, moments[0].norms(centred=False), noise, A.shape[0])
            uniform = _safe_units(np.full(len(sizes), np.max(caps * sizes)))
            units, ridge = uniform * caps, np.sqrt(alpha) * uniform
        else:
            units = _safe_units(sizes)
            ridge = np.sqrt(alpha) * units
        target_units = _safe_units(target_norms)
        return cls(
            A=A.scaled(units),
            B=B.scaled(target_units),
            ridge=ridge,
            units=units,
            target_units=target_units,
            norms=norms * units,
            target_norms=target_norms * target_units,
            noise=noise * units,
            # Factorisations round in proportion to their order, and sums like a random walk.
            rounding=EPS * (20 + min(A.shape) + np.sqrt(max(moments[0].count, len(sizes))) / 4),
            options=options,
        )

    @functools.cached_property
    def system(self) -> "System":
        """The matrix to factor: A, or its transpose if that is the taller."""
        if not is_wide(self.A):
            return System(self.A, self.ridge, self.noise, self.rounding)
        # A few columns with large units must not set the noise level of every row.
        is_live = self.norms > self.noise
        n_rows, noise = self.A.shape[0], self.noise[is_live if is_live.any() else self.noise > 0]
        level = np.median(noise) * np.sqrt(len(noise) / n_rows) if len(noise) else 0.0
        weights = np.ones(n_rows) if self.A.row_scale is None else self.A.row_scale
        # Nor must a few large rows: each gets the share of the noise that its norm has.
        sizes = weights * self.A.T.moments().norms(centred=False)
        row_noise = level * np.sqrt(n_rows) * ratio(sizes, np.hypot.reduce(sizes))
        if self.A.shift is not None:
            row_noise += EPS * weights * np.hypot.reduce(self.A.shift[0] * self.units)
        return System(self.A.T, np.full(n_rows, self.ridge[0]), row_noise, self.rounding)


@dataclass(frozen=True)
class System:
    """The normal matrix ``TᵀT + diag(ridge)²`` of a tall T with noisy columns."""

    T: Matrix
    ridge: Array
    noise: Array
    rounding: float

    def apply(self, V: Array) -> Array:
        """Multiply by the normal matrix, in one pass."""
        return np.asarray(self.T.normal_product(V)[0] + self.ridge[:, None] ** 2 * V)


@dataclass(frozen=True)
class Solution:
    """Coefficients, with a column for each target."""

    coefficients: Array
    rank: int
    solver: str
    #: A small matrix with the singular values of A, or estimates of them.
    summary: Array | None = None


def is_wide(A: Matrix) -> bool:
    """Tell whether the transpose is the better matrix to factor."""
    return A.is_local and A.shape[0] < A.shape[1]


def storage_noise(moments: Moments, dtype: np.dtype | str) -> Array:
    """Bound the norm of each column's error from being computed, and stored in a dtype."""
    # float64 can spare more digits than float32, where they may be all that varies.
    level = 2 * float(np.finfo(dtype).eps) + 14 * EPS
    return np.asarray(level * moments.norms(centred=False))


def warn_unconverged(error: float, n_steps: int, remedy: str) -> None:
    """Tell the user that a solver has missed its accuracy."""
    warnings.warn(
        f"The least-squares solver did not converge in {n_steps} iterations: it estimates "
        f"a relative error of {error:.1e}. {remedy}",
        ConvergenceWarning,
        stacklevel=2,
    )


def column_norms(M: Array) -> Array:
    """Return the norm of each column."""
    return np.sqrt(np.einsum("ij,ij->j", M, M))


def ratio(numerators: Array, denominators: Array) -> Array:
    """Divide, with zero where the denominator is not positive."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerators), np.shape(denominators)))
    return np.divide(numerators, denominators, out, where=denominators > 0)


def _caps(sizes: Array, uncentred: Array, noise: Array, n_rows: int) -> Array:
    """Return factors that shrink the few columns whose rounding would drown all the others.

    Their coefficients add next to nothing to the norm, shrunk or not.
    """
    live = np.sort(sizes[sizes > noise])
    if not len(live):
        return np.ones(len(sizes))
    # The largest columns might fit the rows alone; the others give the typical singular value.
    rest = live[: max(len(live) - n_rows, len(live) // 2) + 1]
    level = max(rest[-1], np.hypot.reduce(rest) / np.sqrt(n_rows))
    excess = np.maximum(sizes / _MAX_DOMINANCE, 100 * EPS * uncentred)
    return np.where(excess > level, unit_scale(excess) / unit_scale(level), 1)


def _safe_units(norms: Array) -> Array:
    extremes = norms.max(), norms.min(where=norms > 0, initial=1)
    return np.ones(len(norms)) if all(safe_scale(x) == 1 for x in extremes) else unit_scale(norms)
