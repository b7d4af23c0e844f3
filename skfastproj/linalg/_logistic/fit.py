"""From the user's data to coefficients and intercepts: centre, scale, minimise, unscale."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._matrices import Matrix, is_in_range, unit_scale
from ..._sketches.request import SketchRequest
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._lstsq import used_columns
from .._lstsq.noise import storage_noise
from .._lstsq.problem import EPS
from .newton import PROMISED_GAP, Goal, Newton, Outcome, Result
from .objective import Objective, Point
from .schedule import Schedule
from .separation import separating_columns

# `tol` bounds the gradient, as in scikit-learn. The relative objective gets this share of it.
_GAP_PER_TOL = 1e-2
# Where a pass takes less than so many seconds, a further step costs nothing that would show. The
# gap then shrinks by this factor, unless `tol` is looser than its default.
_CHEAP_SECONDS, _CHEAP_GAP, _DEFAULT_TOL = 1e-3, 1e-6, 1e-4
# The intercept of a class with no weight, whose probability must be zero.
_NEVER = -1e30


@dataclass(frozen=True)
class Fit:
    """A row of coefficients, and an intercept, for each class or for the second of two."""

    coefficients: Array
    intercepts: Array
    n_steps: int = 0
    #: The typical size of the terms of a score, to which its rounding errors are in proportion.
    term_size: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices, apart from the data."""

    alpha: float
    centred: bool
    tol: float
    max_iter: int
    sketch: SketchRequest
    progress: Progress
    start: Fit | None = None
    #: Gets a way to each iterate, and tells whether to stop.
    on_step: Callable[[Callable[[], Fit]], bool] = lambda _: False


def solve(A: Matrix, labels: Array, n_classes: int, weights: Array | None, options: Options) -> Fit:
    """Minimise the weighted loss plus ``alpha ‖W‖² / 2``. Two classes or more must have weight."""
    frame = _Frame(A, labels, n_classes, weights, options)
    objective, gap = frame.objective, _GAP_PER_TOL * options.tol
    is_cheap = A.pass_seconds(objective.n_columns) < _CHEAP_SECONDS and options.tol <= _DEFAULT_TOL
    with objective.A.iterating(), np.errstate(over="ignore", under="ignore", invalid="ignore"):
        null = objective.at(frame.null_model())
        gap *= _CHEAP_GAP if is_cheap else 1
        goal = Goal(gap, frame.is_flat, options.max_iter, null.value, bool(frame.separating))
        start, schedule = _better(null, frame, options), Schedule(objective, options.sketch)
        newton = Newton(objective, start, schedule, goal, options.progress)
        del null, start  # Each has a number for every row and class.
        result = newton.run(lambda W: options.on_step(lambda: frame.to_user(W)))
        _warn(result, frame.separating)
        return frame.to_user(result.point.W, result.n_steps)


class _Frame:
    """The objective in safe coordinates, and the ways between those and the user's."""

    def __init__(
        self, A: Matrix, labels: Array, n_classes: int, weights: Array | None, options: Options
    ) -> None:
        self.options, self.shape = options, (1 if n_classes == 2 else n_classes, A.shape[1])
        weight_unit = 1.0 if weights is None else float(unit_scale(weights.max()))
        weights = None if weights is None else weights * weight_unit
        scales = None if weights is None else np.sqrt(weights)
        self.counts = np.bincount(labels, weights, n_classes)
        # With an intercept, a class with no weight has no finite optimum. It needs no search.
        self.classes = np.flatnonzero((self.counts > 0) | (not options.centred))
        #: The rows of the user's coefficients that are sought.
        self.rows = self.classes if n_classes > 2 else np.zeros(1, int)
        if len(self.classes) < n_classes:
            # Rows of the other classes have no weight, so that any valid label serves them.
            labels = np.searchsorted(self.classes[:-1], labels).astype(labels.dtype)

        moments, self.columns = A.reweighted(scales).moments(), np.arange(A.shape[1])
        if (used := used_columns(A, moments)) is not None:
            A, moments, self.columns = A.columns(used), moments.of_columns(used), used
        norms, alpha = moments.norms(centred=options.centred), options.alpha * weight_unit
        sizes = np.hypot(norms, np.sqrt(alpha))
        self.units = np.ones(len(sizes)) if is_in_range(sizes) else unit_scale(sizes)
        # The mean of a column with an outlier would drown the rest of it, and few columns need one.
        self.means = moments.mean * (moments.has_heavy_mean & options.centred)
        self.sizes = moments.norms(centred=False) / np.sqrt(moments.weight)
        self.objective = Objective(
            A=(A.centred(moments, self.means) if self.means.any() else A).scaled(self.units),
            labels=labels,
            weights=np.ones(len(labels)) if weights is None else weights,
            penalties=(np.sqrt(alpha) * self.units) ** 2,
            norms=norms * self.units,
            is_free=np.append(norms > storage_noise(moments, EPS), options.centred),
            n_columns=len(self.rows),
        )
        #: The user's columns whose coefficients have no finite optimum.
        self.separating: list[int] = []
        if not options.alpha:
            found = separating_columns(A, labels, self.objective.weights, centred=options.centred)
            self.separating = self.columns[found & self.objective.is_free[:-1]].tolist()

    def null_model(self) -> Array:
        """Return the best iterate with no features."""
        W = np.zeros((len(self.units) + 1, self.objective.n_columns))
        if self.options.centred:
            logs = np.log(self.counts[self.classes])
            W[-1] = logs if self.objective.n_columns > 1 else logs[1] - logs[0]
        return self.objective.projected(W)

    def from_user(self, fit: Fit) -> Array:
        """Return the iterate of a fit."""
        W = fit.coefficients[np.ix_(self.rows, self.columns)].T
        W = np.vstack([W / self.units[:, None], fit.intercepts[self.rows] + self.means @ W])
        return self.objective.projected(W)

    def to_user(self, W: Array, n_steps: int = 0) -> Fit:
        """Return the fit of an iterate."""
        found = W[:-1] * self.units[:, None]
        coefficients, intercepts = np.zeros(self.shape), np.full(self.shape[0], _NEVER)
        coefficients[np.ix_(self.rows, self.columns)] = found.T
        intercepts[self.rows] = W[-1] - self.means @ found
        term_size = np.linalg.norm(self.sizes[:, None] * found, axis=0).max()
        return Fit(coefficients, intercepts, n_steps, float(term_size))

    def is_flat(self, G: Array) -> bool:
        """Apply scikit-learn's test to a gradient: that of the mean loss, in the user's units."""
        features = G[:-1] / self.units[:, None] + self.means[:, None] * G[-1]
        largest = max(np.abs(features).max(), np.abs(G[-1]).max())
        return bool(largest <= self.options.tol * self.counts.sum())


def _better(null: Point, frame: _Frame, options: Options) -> Point:
    """Return the warm start, unless it is so far off that starting afresh is faster."""
    if options.start is None:
        return null
    start = frame.objective.at(frame.from_user(options.start))
    return start if start.value <= null.value or not options.max_iter else null


def _warn(result: Result, separating: list[int]) -> None:
    where = f" by columns such as {separating[:5]}" * bool(separating)
    shortfall = (
        f"The logistic solver did not converge in {result.n_steps} iterations. The objective may "
        f"be above its least value by a share of {max(result.gap, PROMISED_GAP):.1e}, or more. "
    )
    messages = {
        Outcome.SEPARATED: (
            f"The classes are separable{where}, wholly or in part. With no penalty, some "
            "coefficients then grow without bound, and are arbitrary here. Use a finite C."
        ),
        Outcome.STALLED: shortfall
        + "Rounding errors stopped it. Look for extreme outliers, such as codes for missing "
        "values, and for nearly dependent columns; or use a smaller C.",
        Outcome.EXHAUSTED: shortfall
        + "Raise max_iter. If the classes may be separable, use a smaller C.",
    }
    if result.outcome in messages:
        warnings.warn(messages[result.outcome], ConvergenceWarning, stacklevel=2)
