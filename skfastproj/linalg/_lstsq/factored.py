"""The solvers that hold a dense factor: of a sketch, or of the data itself.

Each tries several factors, the cheapest first, until one brings the refinement to its
target. The last is always Householder's, so that no bad draw can spoil the answer.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._matrices import DenseMatrix, costs
from ..._random import derive
from ..._runtime.jit import falls_back
from ..._sketches import RECIPES, Recipe, make_for_samples
from ..._sketches.sparse_sign import make_sparse_sign
from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .factor import Factor, confirmed, factor_gram, factor_triangle
from .null_space import shortest
from .one_step import precisions_for_one_step, solve_in_one_step
from .problem import Problem, Solution, is_wide, small_steps
from .refinement import PoorFactor, refine, steps_left
from .rounded import least_resolved, rounded_factor, rounded_seconds
from .sampling import least_singular_value, sampling_seconds
from .spectral import SpectralFactor, Spectrum

#: Four nonzeros a row embed as well as eight at these sizes, in half the time.
DEFAULT_RECIPE: Recipe = functools.partial(make_sparse_sign, n_nonzero=4)

# Refinement gains about this many powers of e, at √(columns / size) a step.
_GAIN = 30
_SIZE_FACTORS = 4, 6, 8, 12, 16, 24, 32, 48, 64
# Measured beside a pass: the default sketch, and the refinement of an exact factor.
_PASSES_PER_SKETCH = 6
_PASSES_PER_DIRECT = 2.5
# Householder QR takes about this many times as long as a Gram matrix.
_QR_PER_GRAM = 5
# A look at a sample may take this share of the time of the attempt that it can spare.
_SAMPLING_SHARE = 0.1
# A Gram matrix serves columns of unit norm unless a singular value lies between these.
_NULL, _LEAST_SQUARED = 1e-11, 2e-7
# A wide solve divides what it cannot fit by the penalty, and errs by eps times the square of this.
_MAX_WIDE_CONDITION = 1e4
# A penalty that changes the solution by a smaller share is lost in the errors of its own factor.
_NEGLIGIBLE_PENALTY = 1e-13


@dataclass(frozen=True)
class _Attempt:
    factor: Factor | SpectralFactor
    start: Array | None = None
    #: As `refine` takes them.
    contraction: float | None = None
    is_in_doubt: bool = False


def solve_factored(problem: Problem, solver: str) -> Solution:
    """Run ``"precondition"`` or ``"direct"``; ``"auto"`` is the faster."""
    what = f"A dense factor of order {problem.order:,}"
    check_memory(factor_bytes(problem), what, "Use solver='iterative'.")
    if solver in ("auto", "direct") and not problem.options.sketch.is_explicit:
        for dtype in precisions_for_one_step(problem):
            problem = problem.shared()
            if solution := _in_one_step(problem, dtype):
                return solution
    n_penalties = len(np.unique(problem.alphas))
    if n_penalties == 1:
        return _solve_one_penalty(problem, solver, 1)
    problem = problem.shared()
    spectrum = Spectrum.of(_gram(problem)) if _suits_spectrum(problem, solver) else None

    def solve(part: Problem) -> Solution:
        if spectrum is None or not np.ptp(part.alphas):
            return _solve_one_penalty(part, solver, n_penalties)
        with contextlib.suppress(PoorFactor):
            return _refined(part, _Attempt(spectrum.factor(part)), "direct")
        return part.solve_apart(_by_penalty(part.alphas), solve)

    # The penalties that the eigenvalues serve make one group.
    is_served = False if spectrum is None else spectrum.serves(problem)
    return problem.solve_apart(_by_penalty(np.where(is_served, np.inf, problem.alphas)), solve)


@falls_back
def exact_summary(problem: Problem) -> Array:
    """Return a small matrix with the singular values of A, solving nothing."""
    return _summary(problem, _gram_factor(problem) or _householder_factor(problem))


def factor_bytes(problem: Problem) -> int:
    """Return the least memory that these solvers need."""
    return 32 * problem.order**2


def direct_seconds(problem: Problem, n_sharing: int = 1) -> float:
    """Estimate the time of the direct solver, if a Gram matrix serves it and some others."""
    A, n_penalties = problem.A, len(np.unique(problem.alphas))
    passes = _PASSES_PER_DIRECT * A.pass_seconds(problem.B.shape[1])
    factoring = min(n_penalties * costs.cholesky_seconds(problem.order), _spectrum_seconds(problem))
    return A.gram_seconds(transposed=is_wide(A)) / n_sharing + factoring + passes


def check_sketch_size(size: int, order: int, workable: int) -> None:
    """Refuse a sketch with too few rows to determine the coefficients."""
    if size < order:
        raise ValueError(
            f"sketch_size={size} is too small for this problem: it must be at least {order}, "
            f"and {workable} would serve well."
        )


def _by_penalty(alphas: Array) -> list[Array]:
    return [np.flatnonzero(alphas == alpha) for alpha in np.unique(alphas)]


def _spectrum_seconds(problem: Problem) -> float:
    return costs.eigh_seconds(problem.order, all_vectors=True)


def _suits_spectrum(problem: Problem, solver: str) -> bool:
    """Tell whether one eigendecomposition is sooner than a factor for each penalty."""
    T, n_penalties = problem.system.T, len(np.unique(problem.alphas))
    is_automatic = solver == "auto" and not problem.options.sketch.is_explicit
    if np.ptp(problem.weights) or not (is_automatic or solver == "direct"):
        return False
    each = costs.cholesky_seconds(T.shape[1]) + _PASSES_PER_DIRECT * T.pass_seconds(1)
    sketching = n_penalties * _best_sketch(problem, 1)[1] if is_automatic else math.inf
    return _spectrum_seconds(problem) < min(n_penalties * each, sketching - T.gram_seconds())


def _in_one_step(problem: Problem, dtype: type[np.floating[Any]]) -> Solution | None:
    if np.ptp(problem.alphas) and np.ptp(problem.weights):
        return None
    gram, cross = (
        (_gram(problem), None)
        if dtype is np.float64
        else problem.A.gram_and_cross(problem.B, dtype)
    )
    factor: Factor | SpectralFactor | None
    with small_steps(problem.order):
        if np.ptp(problem.alphas):
            spectrum = Spectrum.of(gram)
            factor = spectrum.factor(problem) if spectrum.serves(problem).all() else None
        else:
            factor = confirmed(
                factor_gram(gram, problem.system), problem.system, problem.options.sketch.seed
            )
    if factor is None or (W := solve_in_one_step(problem, factor, cross, dtype)) is None:
        return None
    return _solution(problem, factor, W, "direct")


def _solve_one_penalty(problem: Problem, solver: str, n_sharing: int) -> Solution:
    for attempt in _attempts(problem, solver, n_sharing):
        with contextlib.suppress(PoorFactor):
            is_direct = attempt.contraction is None and solver != "precondition"
            return _refined(problem, attempt, "direct" if is_direct else "precondition")
    return _refined(problem, _Attempt(_householder_factor(problem)), "direct", is_last=True)


def _attempts(problem: Problem, solver: str, n_sharing: int) -> Iterator[_Attempt]:
    request, (n_rows, order) = problem.options.sketch, problem.system.T.shape
    # Penalties that share a sketch must agree on its size.
    best_size, sketch_seconds = _best_sketch(problem, problem.B.shape[1] if n_sharing == 1 else 1)
    size = request.size or best_size
    if solver != "direct":
        check_sketch_size(size, order, best_size)
    is_automatic = solver == "auto" and not request.is_explicit
    if is_automatic:
        seconds = direct_seconds(problem, n_sharing)
        sketch_first = sketch_seconds < seconds
        if n_sharing == 1 and rounded_seconds(problem) < min(sketch_seconds, seconds):
            least = _least_singular_value(problem)
            with small_steps(problem.order):
                rounded = least > least_resolved(problem) and rounded_factor(problem)
            if rounded:
                yield _Attempt(*rounded)
            is_lost_by_squaring = _NULL < least < _LEAST_SQUARED
            sketch_first |= is_lost_by_squaring and size < n_rows
    else:
        sketch_first = solver != "direct" and (request.is_explicit or size < n_rows)

    if not sketch_first:
        if factor := _gram_factor(problem):
            yield _Attempt(factor)
        qr_seconds = _QR_PER_GRAM * costs.product_seconds(n_rows * order**2) / n_sharing
        if not (is_automatic and 2 * sketch_seconds < qr_seconds):
            return
    yield from _sketched(problem, request.recipe or DEFAULT_RECIPE, size, request.seed)
    size, seed = max(size, 12 * order + 100), derive(request.seed, "second sketch")
    yield from _sketched(problem, RECIPES["sparse_sign"], size, seed)


def _least_singular_value(problem: Problem) -> float:
    if sampling_seconds(problem) > _SAMPLING_SHARE * rounded_seconds(problem):
        return 1.0
    with small_steps(problem.order):
        return least_singular_value(problem, least_resolved(problem))


def _gram(problem: Problem) -> Array:
    return problem.remembered("gram", problem.system.T.gram)


def _gram_factor(problem: Problem) -> Factor | None:
    system, gram = problem.system, _gram(problem)
    with small_steps(problem.order):
        return confirmed(factor_gram(gram, system), system, problem.options.sketch.seed)


def _householder_factor(problem: Problem) -> Factor:
    system = problem.system
    return factor_triangle(problem.remembered("triangle", system.T.triangular_factor), system)


def _sketched(problem: Problem, recipe: Recipe, size: int, seed: int) -> Iterator[_Attempt]:
    system = problem.system
    n_rows, order = system.T.shape
    what = f"A sketch of {size:,} × {order:,} numbers"
    check_memory(16 * size * order, what, "Choose a smaller sketch_size, or solver='direct'.")
    S = make_for_samples(recipe, n_rows, size, seed)
    Y = problem.remembered(("sketch", size, seed), functools.partial(system.T.sketch, S))
    moment = None if is_wide(problem.A) else Y.T @ problem.B.sketch(S)

    gram = problem.remembered(("gram", size, seed), functools.partial(np.matmul, Y.T, Y))
    factor = confirmed(factor_gram(gram, system), system, seed)
    if factor is None:
        triangle = DenseMatrix(Y).triangular_factor()
        factor = confirmed(factor_triangle(triangle, system), system, seed)
    del Y, gram
    if factor is not None:
        start = None if moment is None else factor.expand(factor.reduce(moment))
        yield _Attempt(factor, start, contraction=1.0)


def _refined(problem: Problem, attempt: _Attempt, solver: str, is_last: bool = False) -> Solution:
    """Refine with a factor; raise `PoorFactor` if it fails and another may do better."""
    if is_wide(problem.A) and problem.alphas.all() and isinstance(attempt.factor, Factor):
        problem, attempt = _without_dependent_rows(problem, attempt)
    factor = attempt.factor
    with problem.A.iterating():
        W, error = refine(problem, factor, attempt.start, attempt.contraction, attempt.is_in_doubt)
    if error and steps_left(problem) > 0 and not is_last:
        raise PoorFactor
    remedy = "X is nearly singular." if steps_left(problem) > 0 else "Raise max_iter."
    return replace(_solution(problem, factor, W, solver), error=error, remedy=remedy)


def _without_dependent_rows(problem: Problem, attempt: _Attempt) -> tuple[Problem, _Attempt]:
    """Keep a tiny penalty from magnifying the part of B that no coefficients can explain."""
    if attempt.factor.condition <= _MAX_WIDE_CONDITION:
        return problem, attempt
    bare = replace(problem, alphas=0 * problem.alphas)
    factor = _gram_factor(bare) or _householder_factor(bare)
    if (problem.ridge[0, 0] * factor.inverse_norm) ** 2 <= _NEGLIGIBLE_PENALTY:
        return bare, _Attempt(factor)
    B = shortest(problem.B.toarray(), factor.null_basis())
    return replace(problem, B=DenseMatrix(B)), attempt


def _solution(problem: Problem, factor: Factor | SpectralFactor, W: Array, solver: str) -> Solution:
    rank = min(
        len(factor.kept if isinstance(factor, Factor) else factor.values), problem.greatest_rank
    )
    return Solution(
        W, rank, solver, _summary(problem, factor) if problem.options.wants_summary else None
    )


def _summary(problem: Problem, factor: Factor | SpectralFactor) -> Array:
    """Return a small matrix with the singular values of A in the user's units."""
    A, units = problem.A, problem.units
    if not is_wide(A):
        return factor.summary() / units
    if np.all(units == units[0]):
        return np.asarray(factor.summary() / units[0])
    return A.scaled(1 / units).T.triangular_factor()


def _best_sketch(problem: Problem, n_targets: int) -> tuple[int, float]:
    """Return the size that balances factoring against iterating, and the time it takes."""
    T = problem.system.T
    (n_rows, order), pass_seconds = T.shape, T.pass_seconds(n_targets)

    def seconds(size: int) -> float:
        n_steps = 2 + 2 * _GAIN / math.log(size / order)
        factoring = costs.product_seconds(size * order * (order + 100))
        return factoring + n_steps * (pass_seconds + costs.reading_seconds(16 * order**2))

    # Beyond the first few sizes, the sketch stays under a tenth of dense data.
    sizes = [f * order + 100 for f in _SIZE_FACTORS if f <= 8 or f * order <= n_rows / 10]
    size = min(sizes, key=seconds)
    fixed = _PASSES_PER_SKETCH * T.pass_seconds(1) + costs.cholesky_seconds(order)
    return size, seconds(size) + fixed
