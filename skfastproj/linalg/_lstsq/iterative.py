"""The solver with no dense factor of the data, for sparse problems with many columns.

1. Find the dependencies among the columns, unless a penalty settles them.
2. Run LSQR with the best preconditioner at hand. It gives the least residual, but not the
   least norm.
3. Remove the null vectors from the solution.

Where step 1 would cost too much, the columns that may be dependent share one scale. LSQR
then takes more steps, and finds the least norm by itself.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._runtime import threads
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._eigen import OverBudget, gaussian_rows
from .dependencies import find_dependencies
from .lsqr import Lsqr
from .null_space import shortest
from .preconditioners import Blocks, Diagonal, Elimination, blocks_to_eliminate
from .problem import MAX_LSQR_STEPS, Problem, Solution, ratio

# A penalty settles the null directions if it adds this much to a unit diagonal.
_FIRM_PENALTY = 1e-7
# Scaling gains less than a probe costs, unless the columns' norms differ by this ratio.
_RATIO_WORTH_A_PROBE = 8
# A probe of unit entries that keeps less than this in a column has no null part there.
_NULL_ENTRY = 1e-7
# The predictions err by the gradient over the least singular value of the scaled columns, which
# an iteration meets last. So `tol` assumes this one, unless a smaller is known.
_ASSUMED_SINGULAR_VALUE = 1e-4
# Along a smaller singular value of the scaled columns, a gradient at the level of rounding
# may leave the residual 1e-8 above the least.
_LEAST_RESOLVED = 1e-8

_REMEDY = "Raise max_iter or tol, or add a small penalty with SketchedRidge."
_REMEDY_IF_NEARLY_SINGULAR = "Some columns are nearly dependent: remove one, or add a penalty."


def solve_iteratively(problem: Problem, seconds: float = math.inf) -> Solution:
    """Return the minimum-norm solution, or raise `OverBudget` after the modelled seconds."""
    with problem.A.iterating():
        blocks = blocks_to_eliminate(problem)
        groups = list(_groups(problem, by_penalty=blocks is not None))
        return problem.solve_apart(groups, lambda part: _solve(part, blocks, seconds / len(groups)))


def _groups(problem: Problem, *, by_penalty: bool) -> Iterator[Array]:
    """Yield the targets that share passes: as many as will, with penalties that are alike."""
    order = np.argsort(problem.alphas, kind="stable")
    alphas = problem.alphas[order]
    for same in np.split(order, np.flatnonzero(np.diff(alphas) * by_penalty) + 1):
        yield from (same[part] for part in threads.slices(len(same), problem.A.vectors_per_pass))


def _solve(problem: Problem, blocks: Blocks | None, seconds: float) -> Solution:
    limit = problem.options.max_iter or MAX_LSQR_STEPS
    affordable = seconds / problem.A.pass_seconds(len(problem.alphas))
    solver = _preconditioned(problem, blocks, int(min(affordable, limit)))
    n_live, rank, dependencies = int(problem.is_live.sum()), problem.greatest_rank, None

    if not _is_settled(problem, solver):
        dependencies = find_dependencies(problem)
        if dependencies is None:
            solver = _with_shared_scale(problem, solver, is_wide=rank < n_live)
        elif len(dependencies.inexact) and not problem.alphas.any():
            solver = _preconditioned(
                problem.without(dependencies.inexact), blocks, solver.max_steps
            )

    least = 1.0 if dependencies is None else dependencies.least_singular_value
    tol = min(solver.tol, problem.options.tol * least)
    W, error = replace(solver, tol=tol, may_give_up=affordable < limit).solve()
    is_resolved = least > _LEAST_RESOLVED
    if (error or not is_resolved) and seconds < math.inf:
        raise OverBudget
    if dependencies is not None and dependencies.basis.shape[1]:
        rank = n_live - dependencies.basis.shape[1]
        W = shortest(W, dependencies.basis, problem.weights)
        if not (error or solver.steps_left < 1):
            # The null vectors have errors too, which must not reach the predictions.
            W, error = solver.solve(W)
    if not is_resolved:
        error, remedy = max(error, problem.rounding / least), _REMEDY_IF_NEARLY_SINGULAR
        return Solution(W, rank, "iterative", error=error, remedy=remedy)
    return Solution(W, rank, "iterative", error=error, remedy=_REMEDY)


def scaled_lsqr(problem: Problem, max_steps: int) -> Lsqr:
    """Return LSQR on columns of unit norm, with the penalty counted in."""
    scale = ratio(problem.is_live[:, None], np.hypot(problem.norms[:, None], problem.ridge))
    return Lsqr(
        A=problem.A,
        B=problem.B.toarray(),
        ridge=problem.ridge if problem.alphas.any() else None,
        precondition=Diagonal(scale**2),
        scale=scale,
        tol=problem.options.tol * _ASSUMED_SINGULAR_VALUE,
        max_steps=max_steps,
        progress=problem.options.progress,
    )


def _preconditioned(problem: Problem, blocks: Blocks | None, max_steps: int) -> Lsqr:
    solver = scaled_lsqr(problem, max_steps)
    if blocks is None:
        return solver
    return replace(solver, precondition=Elimination.of(problem, blocks, problem.ridge[:, 0]))


def _is_settled(problem: Problem, solver: Lsqr) -> bool:
    """Tell whether the iteration can see every direction, so that its solution is unique."""
    if isinstance(solver.precondition, Elimination) and solver.precondition.least_pivot:
        # Rounded data may hide a dependency behind a pivot as large as its noise.
        noise = ratio(problem.noise * problem.is_live, problem.norms).max()
        return solver.precondition.least_pivot > max(_FIRM_PENALTY, 100 * noise**2)
    # A dependency takes two columns, so a single large one does no harm.
    shares = (problem.ridge * solver.scale).min(axis=1)[problem.is_live] ** 2
    return bool(np.count_nonzero(shares < _FIRM_PENALTY) < 2)


def _with_shared_scale(problem: Problem, solver: Lsqr, *, is_wide: bool) -> Lsqr:
    """Give one scale to the columns that null vectors may involve."""
    scale, is_shared = solver.scale[:, :1], problem.is_live
    if not is_wide and problem.norm_ratio > _RATIO_WORTH_A_PROBE:
        # Of a random vector, solving for its image leaves only its part in the null space.
        probe = scale * gaussian_rows(problem.options.sketch.seed, len(scale), 1)
        prober = replace(scaled_lsqr(problem.of_targets(np.arange(1)), solver.max_steps), tol=0)
        found, _ = replace(prober, B=problem.A.product(probe), progress=Progress()).solve()
        is_shared = (np.abs(probe - found) > _NULL_ENTRY * scale)[:, 0]
    if not is_shared.any():
        return solver
    shared = problem.weights[is_shared].min() / problem.weights[is_shared, None]
    scale = solver.scale.copy()
    scale[is_shared] = shared * (scale[is_shared] / shared).min(axis=0)
    return replace(solver, precondition=Diagonal(scale**2))
