"""Block Lanczos on ``AᵀA``, which a fused pass applies for the price of one read."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..._matrices import Matrix
from ..._random import derive
from ..._sketches import Sketch, make_for_samples
from ..._utils.typing import Array
from .._eigen import (
    BlockLanczos,
    Budget,
    Goal,
    Operator,
    basis_capacity,
    block_width,
    check_basis,
    converge,
    gaussian_rows,
    lanczos_seconds,
)
from .problem import DEFAULT_TOL, DEFLATION_LEVEL, NULL_LEVEL, Problem, Spectrum, warn_inaccurate
from .sides import is_wide, orthonormalized, right_vectors, short_side

# A sketch may miss a direction altogether, which these Gaussian vectors cannot.
_GAUSSIAN_GUARDS = 4
# With no tolerance, squaring may still cost this much before a remedy is worth its time.
_TIGHTEST_TOL = 1e-10


def krylov_svd(problem: Problem, *, exact: bool = False, seconds: float = math.inf) -> Spectrum:
    """Iterate until each squared value meets the tolerance, or raise `OverBudget`.

    Squaring buries the small values under the rounding errors of the large ones. Where
    that matters, float32 gives way to float64; and in float64 the large vectors are
    locked, and the search goes on beside them at a scale of its own.
    """
    A = problem.A.T if is_wide(problem.A) else problem.A
    tol, seed = problem.tol**2 if exact else problem.tol or DEFAULT_TOL, problem.sketch.seed
    dtype = problem.arithmetic(tol)
    goal = Goal(count=problem.count, mass=problem.mass, tol=tol, eps=float(np.finfo(dtype).eps))
    budget = Budget(lambda width: A.pass_seconds(width, dtype), seconds)
    squares = np.empty(0)

    with A.iterating():
        start = first_block(problem, A.sketch)
        lanczos = BlockLanczos(_normal_operator(A, dtype), start, seed, dtype=dtype)
        while True:
            pairs = converge(lanczos, goal, budget, problem.progress)
            values, count = np.abs(pairs.values), len(pairs.values)
            n_large = int(np.sum(values > DEFLATION_LEVEL * values[0]))
            if pairs.noise <= max(max(tol, _TIGHTEST_TOL) * values[-1] / 2, goal.floor):
                break
            if dtype is np.float32:
                dtype, start = np.float64, lanczos.vectors(pairs.coordinates[: count + 8])
                lanczos = BlockLanczos(_normal_operator(A, dtype), start, seed)
                is_near = pairs.noise < values[-1] / 100
                goal = replace(goal, eps=Goal.eps, min_depth=2 if is_near else Goal.min_depth)
                continue
            if n_large == count or not pairs.converged:
                break
            large = converge(lanczos, Goal(count=n_large, tol=0), budget, problem.progress)
            squares = np.concatenate([squares, large.values])
            locked = np.vstack([lanczos.locked, lanczos.vectors(large.coordinates[:n_large])])
            start = gaussian_rows(derive(seed, f"after {len(locked)}"), _width(problem), A.shape[1])
            lanczos = BlockLanczos(lanczos.operator, start, seed, locked)
            goal = Goal(
                count=goal.count and goal.count - n_large,
                mass=goal.mass - large.values.sum(),
                tol=tol,
                floor=NULL_LEVEL**2 * squares[0] * DEFAULT_TOL,
            )

    solver = "arpack" if exact else "krylov"
    if not pairs.converged:
        warn_inaccurate(solver, pairs.error, tol, "Raise tol, or use an exact solver.")
    squares = np.concatenate([squares, values])
    vectors = np.vstack([lanczos.locked, lanczos.vectors(pairs.coordinates[:count])])
    if dtype is np.float32 and not is_wide(problem.A):
        vectors = orthonormalized(vectors.T).T
    return Spectrum(np.sqrt(squares), right_vectors(problem.A, vectors, dtype), solver)


def krylov_seconds(problem: Problem) -> float:
    """Estimate the time of `krylov_svd`; for a share, the least that it could take."""
    A, dtype = problem.A, problem.arithmetic(problem.tol or DEFAULT_TOL)
    return lanczos_seconds(
        problem.count, _width(problem), short_side(A), lambda width: A.pass_seconds(width, dtype)
    )


def first_block(problem: Problem, apply: Callable[[Sketch], Array]) -> Array:
    """Return the start: the user's sketch of the long side, if there is one."""
    request, dimension = problem.sketch, short_side(problem.A)
    width = min(request.size or _width(problem), dimension)
    check_basis(basis_capacity(problem.count, width), dimension)
    if request.recipe is None:
        # One pass later, Gaussian vectors have become a Gaussian sketch.
        return gaussian_rows(request.seed, max(width, _GAUSSIAN_GUARDS), dimension)
    S = make_for_samples(request.recipe, sum(problem.A.shape) - dimension, width, request.seed)
    return np.vstack([gaussian_rows(request.seed, _GAUSSIAN_GUARDS, dimension), apply(S)])


def _width(problem: Problem) -> int:
    A, is_single = problem.A, problem.arithmetic(problem.tol or DEFAULT_TOL) is np.float32
    options = {"narrowest": A.vectors_per_line} if is_single else {}
    return block_width(problem.count or 16, passes_are_cheap=A.passes_are_cheap, **options)


def _normal_operator(A: Matrix, dtype: DTypeLike) -> Operator:
    return lambda vectors: A.gram_product(vectors.T, dtype).T
