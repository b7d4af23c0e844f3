"""The inexact Newton method of Nocedal and Wright, "Numerical optimization", algorithm 7.1.

It stops on a bound for the distance of the objective from its least value:

- With a penalty α, that distance is at most ``‖g‖² / 2α``.
- It is also about ``gᵀ H⁻¹ g / 2``, where no row's curvature is about to fade; see Bach,
  "Self-concordant analysis for logistic regression". That is known only after a step which has left
  the curvatures as they were, and only as well as the preconditioner stands in for H. An outlier
  can hide the rest of its column from H, so each column's gradient must also have cancelled.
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
# Within this share, the slope judges a step, as in Hager and Zhang's approximate Wolfe conditions.
_LEVEL = 1e-10
# The objective is a sum with about so many roundings' error.
_ROUNDINGS = 100
# A step that gains no more than this may be moving only a few rows, perhaps to infinity.
_LATE_GAIN = 1e-3
# Where there is no minimum, the iteration ends at this gain, or after so many steps or passes.
_IDLE_GAIN, _FUTILE_STEPS, _FUTILE_PASSES = 1e-8, 30, 300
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
        self.objective, self.schedule = objective, schedule
        self.goal, self.progress = goal, progress
        self.M = schedule.build(start)
        self._move_to(start)
        #: Whether no curvature has faded: since M was built, and in the last step.
        self.is_fresh, self.has_held = True, False
        #: Whether the last step gained next to nothing; and whether it achieved nothing at all.
        self.is_idle = self.has_stalled = False
        #: Whether the objective is known to fall for ever.
        self.is_unbounded = goal.is_unreachable
        self.n_steps = 0

    def run(self, on_step: Callable[[Array], bool]) -> Result:
        """Iterate. `on_step` gets each iterate, and tells whether to stop."""
        while (outcome := self._outcome()) is None:
            if self.has_stalled and not self.schedule.strengthen():
                outcome = Outcome.STALLED
                break
            if self.schedule.is_due():
                self._rebuild()
            self._step()
            if on_step(self.point.W):
                outcome = Outcome.STOPPED
                break
        return Result(self.point, outcome, self.n_steps, self.decrement / 2 / self._scale)

    def _outcome(self) -> Outcome | None:
        """Return the reason to stop, if there is one."""
        is_spent = self.n_steps >= self.goal.max_steps
        if not self._is_penalised and separation.is_complete(self.point, self.goal.null_value):
            return Outcome.SEPARATED
        if self.is_unbounded:
            is_long = self.n_steps >= _FUTILE_STEPS or self.progress.n_steps >= _FUTILE_PASSES
            is_over = self.is_idle or self.has_stalled or is_long or is_spent
            return Outcome.SEPARATED if is_over else None
        if self.has_stalled:
            is_done = self._confirm(max(PROMISED_GAP, self.goal.gap))
        else:
            is_done = self.goal.is_flat(self.point.gradient) and self._confirm(self.goal.gap)
        return Outcome.CONVERGED if is_done else Outcome.EXHAUSTED if is_spent else None

    def _confirm(self, gap: float) -> bool:
        """Try to show that the objective is so near its least value, with a new M if need be."""
        if self._by_penalty(self.point.gradient) <= gap:
            return True
        seems_near = self.has_stalled or self._by_curvature(self.decrement) <= gap
        if not (self.has_held and seems_near):
            return False
        # A diagonal cannot see that columns are nearly dependent.
        if (self.M.is_diagonal and self.schedule.move_up()) or not self.is_fresh:
            self._rebuild()
        return self._by_curvature(self.decrement) <= gap and self.objective.is_balanced(self.point)

    def _step(self) -> None:
        before, decrement, scale = self.point, self.decrement, self._scale
        self.progress.report(decrement / 2 / scale)
        self._move_to(_line_search(self.objective, before, self._direction(), self.progress))
        gain = (before.value - self.point.value) / scale
        self.has_held = not self.point.has_faded_from(before)
        self.is_fresh &= self.has_held
        is_level = gain <= _ROUNDINGS * EPS and self.has_held
        self.has_stalled = is_level and not self.decrement < decrement / 2
        self.is_idle = gain <= _IDLE_GAIN and decrement / scale <= _IDLE_GAIN
        if not (self._is_penalised or self.has_held or self.is_unbounded) and gain <= _LATE_GAIN:
            step = self.point.W - before.W
            self.is_unbounded = separation.leads_to_infinity(self.objective, self.point, step)
        self.n_steps += 1
        if self.n_steps == _SINGLE_STEPS or scale < PROMISED_GAP * self.goal.null_value:
            self.schedule.require_double()

    def _direction(self) -> Array:
        """Solve for Newton's step by conjugate gradients, more exactly as the end draws near."""
        R = -self.point.gradient
        X, P = np.zeros_like(R), self.descent
        first = squares = self.decrement
        gain, max_steps = 0.0, self.schedule.max_steps
        if self.is_unbounded:
            max_steps = min(max_steps, _FUTILE_PASSES // 4)
        for n_earlier in range(max_steps if first > 0 else 0):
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
        self._move_to(self.point)

    def _move_to(self, point: Point) -> None:
        self.point: Point = point
        self.descent = -self._precondition(point.gradient)
        #: An estimate of ``gᵀ H⁻¹ g``.
        self.decrement = -float(np.vdot(point.gradient, self.descent))

    def _precondition(self, G: Array) -> Array:
        return self.objective.projected(self.M(G))

    @property
    def _scale(self) -> float:
        return max(self.point.value, float(np.finfo(float).tiny))

    @property
    def _is_penalised(self) -> bool:
        return bool(self.objective.penalties.any())

    def _by_penalty(self, G: Array) -> float:
        if not self.objective.penalties.all():
            return math.inf
        squares, curvatures = self.M.reduced(G) ** 2, self.point.column_curvatures
        # The intercepts have no penalty, and only their curvatures to go by.
        intercepts = squares[-1] @ (1 / np.maximum(_LEAST_FAITHFUL * curvatures, 1e-300))
        features = np.sum((1 / self.objective.penalties) @ squares[:-1])
        return float(features + intercepts) / 2 / self._scale

    def _by_curvature(self, decrement: float) -> float:
        # With no penalty, the strict bound also brings out any direction that leads to infinity.
        least = _LEAST_FAITHFUL if self.M.is_faithful and self._is_penalised else _LEAST_OTHER
        return decrement / least / 2 / self._scale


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
        # Where terms cancel, the value is too noisy to show a gain that the slope shows.
        is_level = trial.value <= point.value * (1 + _LEVEL)
        if is_level and abs(np.vdot(trial.gradient, direction)) <= -slope / 2:
            return trial
        excess = trial.value - point.value - length * slope
        length *= (
            float(np.clip(-length * slope / (2 * excess), 0.1, 0.5)) if excess < math.inf else 0.1
        )
    else:
        return point
    # A few rows in the loss's exponential tail would need a step for each factor of e. Where the
    # gain is large, longer steps overshoot, and cost more than they save.
    is_creeping = length == 1 and point.value - trial.value <= _LATE_GAIN * point.value
    while is_creeping and length < _MAX_LENGTH:
        if not np.vdot(trial.gradient, direction) < _STEEP / length**4 * slope:
            break
        if not (longer := at(2 * length)).value <= trial.value + noise:
            break
        trial, length = longer, 2 * length
    return trial
