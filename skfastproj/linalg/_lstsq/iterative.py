"""Conjugate gradients with no dense factor, for sparse problems with many columns.

Scaling the columns speeds the iteration, but among several minimisers it finds the
shortest in the wrong norm. A random probe, which the same iteration strips of all but
its null part, tells whether there are several.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._eigen import OverBudget, gaussian_rows
from .conjugate import conjugate_gradients
from .factor import NullSpace
from .problem import Problem, Solution, column_norms, ratio, warn_unconverged

MAX_ITER = 20_000

# The scaled gradient that counts as zero, beside the targets. Much below this, rounding
# makes singular normal equations inconsistent, and the iteration diverges.
_PRECISION = 1e-13
# Each round aims this far below what it must reach.
_MARGIN = 10
# A probe of unit entries that keeps less than this has no null part.
_NULL_PART = 1e-4
_NULL_ENTRY = 1e-10
# With one target, these fill the vectors of a sparse pass.
_N_PROBES = 7
# A penalty of this size, beside the columns, settles the null directions by itself.
_FIRM_RIDGE = 1e-3


def solve_iteratively(problem: Problem, seconds: float = math.inf) -> Solution:
    """Return the minimum-norm solution, or raise `OverBudget` after the modelled seconds."""
    run = _Run.of(problem, seconds)
    n_live = int(np.count_nonzero(run.scale))
    rank = min(n_live, problem.A.shape[0] - problem.options.centred)
    with problem.A.iterating():
        if np.all(problem.ridge > _FIRM_RIDGE * problem.norms):
            W, error, _ = run.solve(run.scale)
        elif rank < n_live:
            W, error = run.solve_unscaled()
        else:
            W, error, null = run.solve(run.scale, probes=run.probes(1))
            if null.size and not error:
                null = run.solve(run.scale, W, run.probes(_N_PROBES))[2]
                rank -= null.shape[1]
                if null.shape[1] < _N_PROBES:
                    W, error = run.shorten(W, null)
                elif run.is_budgeted:
                    raise OverBudget
                else:
                    W, error = run.solve_partly_scaled(W, null)
    if error:
        remedy = "Raise max_iter or tol, or add a small penalty with SketchedRidge."
        warn_unconverged(error, problem.options.progress.n_steps, remedy)
    return Solution(W, rank, "iterative")


@dataclass(frozen=True)
class _Run:
    problem: Problem
    #: The inverse of each column's norm; zero for columns that are only noise.
    scale: Array
    max_steps: int
    is_budgeted: bool

    @classmethod
    def of(cls, problem: Problem, seconds: float) -> "_Run":
        scale = ratio(problem.norms > problem.noise, np.hypot(problem.norms, problem.ridge))
        affordable = seconds / problem.A.pass_seconds(problem.B.shape[1] + 1)
        max_steps = problem.options.max_iter or MAX_ITER
        return cls(problem, scale, int(min(affordable, max_steps)), affordable < max_steps)

    def probes(self, count: int) -> Array:
        """Return random vectors, in the coordinates of the scaled columns."""
        return gaussian_rows(self.problem.options.sketch.seed, len(self.scale), count)

    def shorten(self, W: Array, null: Array) -> tuple[Array, float]:
        """Remove some null vectors from a solution, and mend the errors that they had."""
        return self.solve(self.scale, NullSpace(null, self.problem.units).remove(W))[:2]

    def solve_unscaled(self) -> tuple[Array, float]:
        """Stay in the span of the rows, which holds only the minimum-norm solution."""
        units = self.problem.units
        return self.solve((self.scale > 0) * units.min() / units)[:2]

    def solve_partly_scaled(self, fallback: Array, null: Array) -> tuple[Array, float]:
        """Scale only the heaviest columns, given a random sample of many null vectors.

        The solution is then free of the null vectors that lie within the other columns,
        as those among rare categories do. Probes of the heavy columns find the few left.
        """
        units = self.problem.units
        sizes = ratio(np.ones(len(units)), self.scale * units)
        order, sample = np.argsort(-sizes), ratio(null, self.scale[:, None])

        def n_reached(count: int) -> int:
            return int(np.linalg.matrix_rank(sample[order[: count + 1]], 100 * _NULL_ENTRY))

        level = sizes[order[bisect.bisect_left(range(len(order)), _N_PROBES, key=n_reached)]]
        scale = (sizes > 0) / (units * np.maximum(sizes, level))
        probes = self.probes(_N_PROBES) * (sizes > level)[:, None]
        W, error, null = self.solve(scale, probes=probes)
        return (fallback, error) if error else self.shorten(W, null)

    def solve(
        self, scale: Array, W: Array | None = None, probes: Array | None = None
    ) -> tuple[Array, float, Array]:
        """Return a solution, its error if it failed, and the null vectors that probes found."""
        problem, progress = self.problem, self.problem.options.progress
        A, n_targets, D = problem.A, problem.B.shape[1], scale[:, None]
        W = np.zeros((A.shape[1], n_targets)) if W is None else W.copy()
        probes = D * (self.probes(0) if probes is None else probes)
        n_probes = probes.shape[1]
        penalty, weights = problem.ridge[:, None] ** 2, ratio(self.scale, scale)[:, None]

        # The error of the predictions is up to the gradient over the least singular value,
        # for which the least curvature along any step so far must stand in.
        curvature, lengths = 1.0, ratio(scale, self.scale)[:, None]

        def apply(P: Array) -> Array:
            nonlocal curvature
            images = np.asarray(D * (A.normal_product(D * P)[0] + penalty * D * P))
            along = ratio(np.einsum("ij,ij->j", P, images), column_norms(P * lengths) ** 2)
            curvature = along.min(where=along > 0, initial=curvature)
            return images

        def measure(residuals: Array) -> Array:
            return column_norms(weights * residuals)

        G = -apply(ratio(probes, D)) if n_probes else probes
        sizes = np.concatenate([problem.target_norms, measure(G)])
        reach, previous = sizes.copy(), np.inf

        def targets() -> Array:
            allowed = np.sqrt(curvature) * problem.options.tol * sizes
            # A single probe only asks whether to look closely, which needs fewer digits.
            allowed[n_targets:] = curvature * _NULL_PART / _MARGIN if n_probes == 1 else 0
            return np.maximum(_PRECISION * reach, allowed / _MARGIN)

        while True:
            # The recurrence drifts from the true gradient, so each round measures it anew.
            G = np.hstack([-D * (A.normal_product(W, problem.B)[0] + penalty * W), G])
            progress.step()
            reach[:n_targets] = problem.target_norms + column_norms(W * problem.norms[:, None])
            error = float(ratio(measure(G), reach).max())
            if np.all(measure(G) <= _MARGIN * targets()):
                return W, 0.0, _null_vectors(probes, D)
            if progress.n_steps >= self.max_steps or error > previous / 2:
                if self.is_budgeted:
                    raise OverBudget
                return W, error, probes[:, :0]
            Z, _ = conjugate_gradients(
                apply,
                G,
                targets,
                max_steps=self.max_steps - progress.n_steps - 1,
                progress=progress,
                scale=reach,
                measure=measure,
            )
            W += D * Z[:, :n_targets]
            probes += D * Z[:, n_targets:]
            G, previous = -apply(ratio(probes, D)) if n_probes else probes, error


def _null_vectors(probes: Array, D: Array) -> Array:
    if not probes.size:
        return probes
    U, values, _ = np.linalg.svd(ratio(probes, D), full_matrices=False)
    U = U[:, values > _NULL_PART]
    # In a column with tiny units, an entry that is noise would dominate the minimum norm.
    return np.asarray(D * U * (np.abs(U) > _NULL_ENTRY))
