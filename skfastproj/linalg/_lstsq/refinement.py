"""Iterative refinement with a preconditioner, down to the errors of Householder QR.

This is SPIR, from Epperly, Meier and Nakatsukasa, "Fast randomized least-squares solvers
can be just as accurate and stable as classical direct solvers". Each round takes the
gradient from a fresh residual. A sketch's factor then needs conjugate gradients for
the correction; the factor of the data itself gives it at once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .conjugate import conjugate_gradients
from .factor import Factor
from .null_space import shortest
from .problem import EPS, Problem, column_norms, inner_products, is_wide, ratio
from .spectral import SpectralFactor

MAX_ITER = 1000

# A sketch that needs more steps in a round, or shrinks a squared norm by more than this
# factor, is worse than a new one.
_MAX_STEPS_PER_ROUND = 120
_MAX_SHRINKAGE = 1e4
# Progress may end this far above the first-order bound on the effect of rounding.
_BOUND_SLACK = 100
# The sums of a gradient are as noisy as if each term were off by this many epsilons.
_ROUNDINGS_PER_TERM = 4
# No gradient shows a null direction that a factor has missed, but a random right-hand side does.
# Before its residual is so small, the search meets a direction that the data shrinks so much.
_PROBE_AIM, _LEAST_CURVATURE = 1e-9, 0.1


class PoorFactor(Exception):
    """The preconditioner cannot bring the iteration to its target."""


@dataclass(frozen=True)
class _Gradient:
    """The preconditioned gradient, whose norm is close to that of the error."""

    direction: Array
    #: The size that rounding errors alone give it: typically, and at most.
    floor: Array
    bound: Array
    #: The size beside which the error is relative.
    scale: Array


class _Iterate(ABC):
    #: The relative error of W that is not worth a pass.
    precision = 0.0
    #: Whether the factor has yet to prove that it has missed no null direction.
    is_in_doubt = False

    def __init__(self, problem: Problem, factor: Factor | SpectralFactor) -> None:
        self.problem, self.factor, self.condition = problem, factor, factor.condition
        self.W = np.zeros((problem.A.shape[1], problem.B.shape[1]))

    @abstractmethod
    def gradient(self) -> _Gradient:
        """Measure the error of W."""

    @abstractmethod
    def move(self, Z: Array) -> None:
        """Add a correction, given in the preconditioner's coordinates."""


class _Tall(_Iterate):
    """The error is that of the predictions."""

    def gradient(self) -> _Gradient:
        problem, W = self.problem, self.W
        G, residuals = problem.A.normal_product(W if W.any() else None, problem.B)
        size = column_norms(W * self.factor.norms[:, None])
        amplified = residuals * self.condition
        floor = EPS * (size + _ROUNDINGS_PER_TERM * amplified / np.sqrt(problem.A.shape[0]))
        # An error of this size changes the coefficients by less than their dtype can hold.
        unstored = self.precision * size / np.maximum(self.condition / np.sqrt(len(W)), 1)
        return _Gradient(
            -self.factor.reduce(G + problem.ridge**2 * W),
            floor=np.maximum(floor, unstored),
            bound=problem.rounding * size + EPS * amplified,
            scale=problem.target_norms,
        )

    def move(self, Z: Array) -> None:
        self.W += self.factor.expand(Z)


class _Wide(_Iterate):
    """``W = Aᵀ U`` has the least norm by construction. The error is that of W."""

    def __init__(self, problem: Problem, factor: Factor | SpectralFactor) -> None:
        super().__init__(problem, factor)
        # No coefficients can explain the part of B along the dependencies among rows.
        self.B = shortest(problem.B.toarray(), factor.null_basis())
        self.U = np.zeros_like(self.B)

    def gradient(self) -> _Gradient:
        problem, W, ridge = self.problem, self.W, self.problem.ridge[0]
        residuals = self.B - ridge**2 * self.U - (problem.A.product(W) if W.any() else 0)
        direction = self.factor.reduce(residuals)
        size = np.hypot(column_norms(W), ridge * column_norms(self.U))
        rounded = column_norms(W * problem.norms[:, None]) / np.sqrt(len(residuals))
        return _Gradient(
            direction,
            floor=EPS * (size + rounded * self.factor.inverse_norm),
            bound=EPS * self.condition * size,
            scale=size + column_norms(direction),
        )

    def move(self, Z: Array) -> None:
        step = self.factor.expand(Z)
        self.U += step
        self.W += self.problem.A.adjoint_product(step)


def refine(
    problem: Problem,
    factor: Factor | SpectralFactor,
    start: Array | None,
    contraction: float | None,
    is_in_doubt: bool = False,
) -> tuple[Array, float]:
    """Return the minimum-norm solution, and its relative error if that is too large, else 0.

    `contraction` is None for a factor of the data itself. For that of a sketch it estimates the
    share of an error that a plain step would leave, or is 1.
    """
    iterate = (_Wide if is_wide(problem.A) else _Tall)(problem, factor)
    iterate.is_in_doubt = is_in_doubt
    if start is not None:
        iterate.W = start
    if contraction is not None and contraction < 1:  # Each pass is a large share of the time.
        iterate.precision = problem.options.precision
    error = _converge(iterate, contraction)
    if isinstance(iterate, _Tall) and isinstance(factor, Factor) and factor.combinations.any():
        iterate.W = shortest(iterate.W, factor.null_basis(), problem.weights)
        # The null vectors have errors too, which must not reach the predictions.
        error = error or _converge(iterate, contraction)
    return iterate.W, error


def _converge(iterate: _Iterate, contraction: float | None) -> float:
    """Return 0 on convergence, and otherwise the relative error that is left."""
    problem, progress = iterate.problem, iterate.problem.options.progress
    unseen = iterate.factor.contraction if contraction is None else 4 * EPS * iterate.condition
    previous = np.full(iterate.W.shape[1], np.inf)
    while True:
        gradient = iterate.gradient()
        errors = column_norms(gradient.direction)
        targets = np.maximum(gradient.floor, problem.options.tol * gradient.scale)
        progress.report(ratio(errors, gradient.scale).max())
        progress.step()
        is_active = (errors > targets) & (errors < previous / 2)
        if not (is_active.any() or iterate.is_in_doubt):
            is_stuck = errors > np.maximum(targets, _BOUND_SLACK * gradient.bound)
            return float(ratio(errors * is_stuck, gradient.scale).max())

        Z, left = gradient.direction * is_active, np.zeros(len(errors))
        if contraction is not None:
            aims = np.maximum(targets, unseen * errors) / 2
            Z, left = _correction(iterate, Z, aims, gradient.scale, contraction)
        iterate.move(Z)
        left += unseen * errors * is_active
        if np.all((left <= targets) & (is_active | (errors <= targets))):
            return 0.0
        if steps_left(problem) <= 0:
            return float(ratio(left, gradient.scale).max())
        previous = np.where(is_active, errors, 0)


def _correction(
    iterate: _Iterate, G: Array, aims: Array, scale: Array, contraction: float
) -> tuple[Array, Array]:
    problem, factor, n_targets = iterate.problem, iterate.factor, len(aims)
    if iterate.is_in_doubt:
        G = np.hstack([G, gaussian_rows(problem.options.sketch.seed, len(G), 1)])
        aims, scale = np.append(aims, _PROBE_AIM), np.append(scale, np.inf)

    def apply(P: Array) -> Array:
        images = factor.reduce(problem.system.apply(factor.expand(P)))
        if np.any(column_norms(images) > _MAX_SHRINKAGE * column_norms(P)):
            raise PoorFactor
        if iterate.is_in_doubt and np.any(inner_products(P, images - _LEAST_CURVATURE * P) < 0):
            raise PoorFactor
        return images

    max_steps, progress = min(_MAX_STEPS_PER_ROUND, steps_left(problem)), problem.options.progress
    Z, left = conjugate_gradients(
        apply, G, aims, max_steps=max_steps, progress=progress, scale=scale, contraction=contraction
    )
    if (np.any(left > aims) and steps_left(problem) > 0) or np.any(left[n_targets:] > _PROBE_AIM):
        raise PoorFactor
    iterate.is_in_doubt = False
    return Z[:, :n_targets], left[:n_targets]


def steps_left(problem: Problem) -> int:
    """Return the passes that `max_iter` still allows."""
    return (problem.options.max_iter or MAX_ITER) - problem.options.progress.n_steps
