"""From the user's data to coefficients and intercepts: centre, scale, solve, unscale."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._matrices import Matrix, Moments
from ..._utils.typing import Array
from .choice import solve
from .noise import ambiguous_columns, solve_without_noise, storage_noise, warn_of_constant_columns
from .problem import Options, Problem, Solution, column_units, is_wide
from .stream import SketchedRows


@dataclass(frozen=True)
class Fit:
    """A solution in the user's units, with its intercepts."""

    solution: Solution
    intercepts: Array
    #: The numbers of samples and features.
    shape: tuple[int, int]
    #: What `partial_fit` may go on from.
    stream: SketchedRows | None = None


def fit_exactly(
    A: Matrix, B: Matrix, alphas: Array, options: Options, gram: Array | None = None
) -> Fit:
    """Run one of the accurate solvers. `gram` is that of `Problem.system`, if it is at hand."""
    x, y = A.moments(), B.moments()
    if options.centred and not is_wide(A):
        warn_of_constant_columns(x, A.eps)
    if (used := used_columns(A, x)) is not None:
        W, A, x = np.zeros((A.shape[1], len(alphas))), A.columns(used), x.of_columns(used)
    if options.centred:
        A, B = A.centred(x), B.centred(y)
    fit = fit_centred(A, B, (x, y), storage_noise(x, A.eps), alphas, options, gram)
    if used is None:
        return fit
    W[used] = fit.solution.coefficients
    return Fit(replace(fit.solution, coefficients=W), fit.intercepts, (x.count, len(W)))


def used_columns(A: Matrix, moments: Moments) -> Array | None:
    """Return the columns that are not empty, if they are few enough to be worth a copy."""
    # Hashing and fixed categories leave most columns empty, and those need cost nothing.
    used = np.flatnonzero(moments.norms(centred=False))
    return used if A.nonzeros is not None and 0 < 2 * len(used) < A.shape[1] else None


def fit_centred(
    A: Matrix,
    B: Matrix,
    moments: tuple[Moments, Moments],
    noise: Array,
    alphas: Array,
    options: Options,
    gram: Array | None = None,
) -> Fit:
    """Fit matrices that are centred already, if the options ask for that."""
    (x, y), solutions, groups = moments, [], []
    is_ambiguous = ambiguous_columns(x, A.eps, centred=options.centred)

    def units(alpha: float) -> tuple[Array, Array]:
        return column_units(A, x, alpha, options, noise)

    def split(targets: Array) -> list[Array]:
        """Group targets, sorted by penalty, so that one scale of A serves each group."""
        least, most = alphas[targets[[0, -1]]]
        if least == most or np.array_equal(units(least), units(most)):
            return [targets]
        return [group for half in np.array_split(targets, 2) for group in split(half)]

    for targets in map(np.sort, split(np.argsort(alphas))):
        some = B if len(targets) == len(alphas) else B.columns(targets)
        problem = Problem.of(A, some, (x, y.of_columns(targets)), alphas[targets], options, noise)
        if gram is not None and np.all(problem.units == 1):
            problem = replace(problem, memory={"gram": gram})
        with options.progress.separately():
            solutions.append(solve_without_noise(problem, is_ambiguous, solve))
        groups.append(targets)
        # With many targets, the coefficients may be larger than X.
        if np.any(problem.units != 1) or np.any(problem.target_units != 1):
            with np.errstate(over="ignore"):  # Callers check the result.
                solutions[-1].coefficients[:] *= problem.units[:, None]
                solutions[-1].coefficients[:] /= problem.target_units

    W = solutions[0].coefficients
    if len(groups) > 1:
        W = np.hstack([part.coefficients for part in solutions])[:, np.argsort(np.hstack(groups))]
    if (worst := max(solutions, key=lambda solution: solution.error)).error:
        warnings.warn(
            f"The least-squares solver did not converge in {options.progress.n_steps} iterations: "
            f"it estimates a relative error of {worst.error:.1e}. {worst.remedy}",
            ConvergenceWarning,
            stacklevel=2,
        )
    intercepts = y.mean - x.mean @ W if options.centred else np.zeros(len(alphas))
    return Fit(replace(solutions[0], coefficients=W), intercepts, (x.count, len(W)))
