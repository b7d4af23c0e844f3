"""The inexact Newton method of Nocedal and Wright, "Numerical optimization", algorithm 7.1.

It stops on a bound for the distance of the objective from its least value:

- With a penalty α, that distance is at most ``‖g‖² / 2α``.
- It is also about ``gᵀ H⁻¹ g / 2``, where no row's curvature is about to fade; see Bach,
  "Self-concordant analysis for logistic regression". That is known only after a step which has left
  the curvatures as they were, and only as well as the preconditioner stands in for H.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._lstsq.problem import EPS
from . import separation
from .objective import Objective, Point
from .schedule import Schedule

#: A relative distance that is never worth a warning.
PROMISED_GAP = 1e-6
# The least eigenvalue of M⁻¹H that is assumed, of a faithful preconditioner and of any other.
_LEAST_FAITHFUL, _LEAST_OTHER = 1e-2, 1e-8
# Conjugate gradients reduce the residual by this power of the relative gain, within these limits.
# On images, text and one-hot data, powers from 0.1 to 0.25 took about as many passes.
_FORCING_POWER, _FORCING = 0.17, (1e-4, 0.5)
# Armijo's constant; the share of the slope at which a longer step is tried; the longest step.
_SUFFICIENT_DECREASE, _STEEP, _MAX_LENGTH = 1e-4, 0.25, 16
_MAX_BACKTRACKS = 60
# The objective is a sum with about so many roundings' error.
_ROUNDINGS = 100
# With no penalty, a step that gains no more than this may be on its way to infinity.
_IDLE_GAIN = 1e-8
# After so many steps, float32 may be what is slow.
_SINGLE_STEPS = 20


class Outcome(enum.Enum):
    """Why the iteration has ended."""

    CONVERGED = enum.auto()
    SEPARATED = enum.auto()
    STALLED = enum.auto()
    EXHAUSTED = enum.auto()
    STOPPED = enum.auto()


@dataclass(frozen=True)
class Goal:
    """What the result must meet."""

    #: The distance from the least objective, beside that.
    gap: float
    #: Tells whether a gradient is small enough.
    is_flat: Callable[[Array], bool]
    max_steps: int
    #: The objective with no features.
    null_value: float
    #: Whether the objective is known to fall for ever.
    is_unreachable: bool


@dataclass(frozen=True)
class Result:
    """The last iterate, which is the best."""

    point: Point
    outcome: Outcome
    n_steps: int
    #: An estimate of the relative distance from the least objective.
    gap: float


class Newton:
    """The state of the iteration."""

    def __init__(
        self, objective: Objective, start: Point, schedule: Schedule, goal: Goal, progress: Progress
    ) -> None:
        self.objective, self.point, self.schedule = objective, start, schedule
        self.goal, self.progress = goal, progress
        self.M = schedule.build(start)
        #: Whether no curvature has faded: since M was built, and in the last step.
        self.is_fresh, self.has_held = True, False
        #: Whether the last step gained next to nothing; and whether it achieved nothing at all.
        self.is_idle = self.has_stalled = False
        self.n_steps = 0

    def run(self, on_step: Callable[[Array], bool]) -> Result:
        """Iterate. `on_step` gets each iterate, and tells whether to stop."""
        while (outcome := self._verdict()) is None:
            if self.schedule.is_due():
                self._rebuild()
            self._step()
            if on_step(self.point.W):
                outcome = Outcome.STOPPED
                break
        return Result(self.point, outcome, self.n_steps, self._decrement() / 2 / self._scale)

    def _verdict(self) -> Outcome | None:
        """Return the reason to stop, if there is one."""
        gap, is_flat = self._gap(), self.goal.is_flat(self.point.gradient)
        wanted = PROMISED_GAP if self.has_stalled else self.goal.gap
        seems_done = self.has_stalled or self._by_curvature(self._decrement()) <= wanted
        if gap > wanted and seems_done and self.has_held and not self.is_fresh:
            self._rebuild()
            gap = self._gap()
        is_done = gap <= wanted and (is_flat or self.has_stalled)
        if self._is_separated(is_done):
            return Outcome.SEPARATED
        if is_done:
            return Outcome.CONVERGED
        if self.n_steps >= self.goal.max_steps:
            return Outcome.EXHAUSTED
        return Outcome.STALLED if self.has_stalled and not self.schedule.strengthen() else None

    def _step(self) -> None:
        before, decrement, scale = self.point, self._decrement(), self._scale
        self.progress.report(decrement / 2 / scale)
        self.point = _line_search(self.objective, before, self._direction(), self.progress)
        gain = (before.value - self.point.value) / scale
        self.has_held = not self.point.has_faded_from(before)
        self.is_fresh &= self.has_held
        is_level = gain <= _ROUNDINGS * EPS and self.has_held
        self.has_stalled = is_level and not self._decrement() < decrement / 2
        self.is_idle = max(gain, decrement / scale) <= _IDLE_GAIN
        self.n_steps += 1
        if self.n_steps == _SINGLE_STEPS or scale < PROMISED_GAP * self.goal.null_value:
            self.schedule.require_double()

    def _direction(self) -> Array:
        """Solve for Newton's step by conjugate gradients, more exactly as the end draws near."""
        R = -self.point.gradient
        X, P = np.zeros_like(R), self._precondition(R)
        first = squares = float(np.vdot(R, P))
        gain = 0.0
        for n_earlier in range(self.schedule.max_steps if first > 0 else 0):
            images = self.objective.hessian_product(self.point, P, self.schedule.dtype)
            self.progress.step()
            self.schedule.count_pass(n_earlier)
            if not (curvature := float(np.vdot(P, images))) > 0:
                self.schedule.require_double()
                return X if gain else P
            X += squares / curvature * P
            R -= squares / curvature * images
            gain += squares**2 / curvature
            Z = self._precondition(R)
            previous, squares = squares, float(np.vdot(R, Z))
            if squares <= np.clip((gain / self._scale) ** _FORCING_POWER, *_FORCING) ** 2 * first:
                break
            gap = min(self._by_penalty(R), self._by_curvature(squares))
            if 2 * gap <= self.goal.gap and self.goal.is_flat(R):
                break
            P = Z + squares / previous * P
        return X

    def _rebuild(self) -> None:
        del self.M  # Its memory is needed.
        self.M, self.is_fresh = self.schedule.build(self.point), True

    def _precondition(self, G: Array) -> Array:
        return self.objective.projected(self.M(G))

    def _decrement(self) -> float:
        """Estimate ``gᵀ H⁻¹ g``."""
        return float(np.vdot(self.point.gradient, self._precondition(self.point.gradient)))

    @property
    def _scale(self) -> float:
        return max(self.point.value, float(np.finfo(float).tiny))

    def _gap(self) -> float:
        """Bound the relative distance from the least objective."""
        gap = self._by_penalty(self.point.gradient)
        is_known = self.is_fresh and self.has_held
        return min(gap, self._by_curvature(self._decrement())) if is_known else gap

    def _by_penalty(self, G: Array) -> float:
        if not self.objective.penalties.all():
            return math.inf
        squares, curvatures = self.M.reduced(G) ** 2, self.point.totals[1]
        # The intercepts have no penalty, and only their curvatures to go by.
        intercepts = squares[-1] @ (1 / np.maximum(_LEAST_FAITHFUL * curvatures, 1e-300))
        features = np.sum((1 / self.objective.penalties) @ squares[:-1])
        return float(features + intercepts) / 2 / self._scale

    def _by_curvature(self, decrement: float) -> float:
        least = _LEAST_FAITHFUL if self.M.is_faithful else _LEAST_OTHER
        return decrement / least / 2 / self._scale

    def _is_separated(self, is_done: bool) -> bool:
        if self.objective.penalties.any():
            return False
        is_over = self.goal.is_unreachable and (is_done or self.is_idle)
        return is_over or separation.is_complete(self.point, self.goal.null_value)


def _line_search(objective: Objective, point: Point, direction: Array, progress: Progress) -> Point:
    """Backtrack to Armijo's condition, or else double a step that ends on a steep slope."""
    slope, noise = float(np.vdot(point.gradient, direction)), _ROUNDINGS * EPS * point.value

    def at(length: float) -> Point:
        progress.step()
        return objective.at(point.W + length * direction)

    length = 1.0
    for _ in range(_MAX_BACKTRACKS if slope < 0 else 0):
        trial = at(length)
        if trial.value <= point.value + _SUFFICIENT_DECREASE * length * slope + noise:
            break
        excess = trial.value - point.value - length * slope
        length *= (
            float(np.clip(-length * slope / (2 * excess), 0.1, 0.5)) if excess < math.inf else 0.1
        )
    else:
        return point
    while (
        1 <= length < _MAX_LENGTH
        and np.vdot(trial.gradient, direction) < _STEEP / length**4 * slope
    ):
        if not (longer := at(2 * length)).value <= trial.value + noise:
            break
        trial, length = longer, 2 * length
    return trial
