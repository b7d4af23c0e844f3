"""Nonnegative least squares with no dense factor.

This is GPCG, from Moré and Toraldo, "On the solution of large quadratic programming problems
with bound constraints". Steps along the projected gradient choose which coefficients are
zero, and an iteration minimises over the others. Here the columns are scaled, and that
iteration is LSQR. Every step lowers the objective.
"""

import math
from dataclasses import replace

import numpy as np

from ..._utils.typing import Array
from .._eigen import OverBudget
from .iterative import scaled_lsqr
from .lsqr import Lsqr
from .preconditioners import Diagonal
from .problem import MAX_LSQR_STEPS, Problem, Solution

# The scaled, projected gradient that counts as zero, beside the terms of the residual.
_PRECISION = 2e-12
# The paper's μ: the share of the promised decrease that a step must give.
_SUFFICIENT_DECREASE = 0.01
# The paper's η₁: projected steps end once one gains less than this share of the best.
_LEAST_GAIN = 0.25
# LSQR first reduces the gradient by this factor, which it squares while the zeros hold.
_FIRST_REDUCTION = 0.5
_MAX_HALVINGS = 50


def solve_by_projection(problem: Problem, seconds: float = math.inf) -> Solution:
    """Solve for each target in turn, or raise `OverBudget` after the modelled seconds."""
    limit = problem.options.max_iter or MAX_LSQR_STEPS
    limit = int(min(seconds / len(problem.alphas) / problem.A.pass_seconds(1), limit))

    def solve(part: Problem) -> Solution:
        w, error = _gpcg(scaled_lsqr(part, limit))
        if error and seconds < math.inf:
            raise OverBudget
        remedy = "Raise max_iter or tol, or use solver='direct'."
        return Solution(w, part.greatest_rank, "iterative", error=error, remedy=remedy)

    with problem.A.iterating():
        return problem.solve_apart(list(np.arange(len(problem.alphas))[:, None]), solve)


def _gpcg(solver: Lsqr) -> tuple[Array, float]:
    """Return the last iterate, and its relative gradient if that is too large, else 0."""
    scale, size = solver.scale, np.linalg.norm(solver.B)
    w, reduction = np.zeros_like(scale), _FIRST_REDUCTION
    g, is_stalled = solver.measure(w).gradients, False
    while True:
        terms = size + np.linalg.norm(w[w > 0] / scale[w > 0])
        slope = np.linalg.norm(scale * _projected(w, g))
        if slope <= max(_PRECISION * terms, solver.tol * size):
            return w, 0.0
        if is_stalled or solver.steps_left < 1:
            return w, float(slope / terms)

        start = w
        w, g = _projected_steps(solver, w, g)
        if solver.steps_left > 0:
            face = scale * (w > 0)
            inner = replace(solver, precondition=Diagonal(face**2), scale=face, tol=0)
            w, g, _ = _search(solver, w, g, replace(inner, reduction=reduction).solve(w)[0] - w)
        if holds := np.array_equal(w > 0, start > 0):
            g = solver.measure(w).gradients if solver.steps_left > 0 else g
        reduction = reduction**2 if holds else _FIRST_REDUCTION
        is_stalled = np.array_equal(w, start)


def _hessian_product(solver: Lsqr, direction: Array) -> Array:
    solver.progress.step()
    product = solver.A.normal_product(direction)[0]
    return product if solver.ridge is None else product + solver.ridge**2 * direction


def _projected(w: Array, g: Array) -> Array:
    return np.where(w > 0, g, np.minimum(g, 0))


def _projected_steps(solver: Lsqr, w: Array, g: Array) -> tuple[Array, Array]:
    """Follow the projected gradient until the zeros hold or the gains dwindle."""
    best = 0.0
    while solver.steps_left > 0:
        direction = -(solver.scale**2) * _projected(w, g)
        if (curvature := np.vdot(direction, _hessian_product(solver, direction))) <= 0:
            break
        before = w
        w, g, gain = _search(solver, w, g, -np.vdot(g, direction) / curvature * direction)
        best = max(best, gain)
        if gain <= _LEAST_GAIN * best or np.array_equal(w > 0, before > 0):
            break
    return w, g


def _search(solver: Lsqr, w: Array, g: Array, direction: Array) -> tuple[Array, Array, float]:
    """Halve a projected step until it gains enough; return the point, its gradient, the gain."""
    for halvings in range(_MAX_HALVINGS):
        if solver.steps_left < 1:
            break
        point = np.maximum(w + direction / 2**halvings, 0)
        change = _hessian_product(solver, point - w)
        promised = -np.vdot(g, point - w)
        gain = promised - np.vdot(point - w, change) / 2
        if gain >= _SUFFICIENT_DECREASE * promised > 0:
            return point, g + change, float(gain)
    return w, g, 0.0
