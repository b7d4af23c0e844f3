"""The solvers that hold a dense factor: of a sketch, or of the data itself.

Each tries a ladder of factors, the cheapest first, until one brings the refinement to
its target. The last is always Householder's, so that no bad draw can spoil the answer.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._matrices import DenseMatrix, costs
from ..._memory import check_memory
from ..._random import derive
from ..._sketches import RECIPES, Recipe, make_for_samples
from ..._sketches.sparse_sign import make_sparse_sign
from ..._typing import Array
from .factor import Factor, confirmed, factor_gram, factor_triangle
from .problem import Problem, Solution, is_wide
from .refinement import PoorFactor, refine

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


@dataclass(frozen=True)
class _Rung:
    factor: Factor
    start: Array | None = None
    is_sketched: bool = False


def solve_factored(problem: Problem, solver: str) -> Solution:
    """Run ``"precondition"`` or ``"direct"``; ``"auto"`` is the faster."""
    for rung in _ladder(problem, solver):
        with contextlib.suppress(PoorFactor):
            name = "precondition" if rung.is_sketched or solver == "precondition" else "direct"
            return _solution(problem, rung, name, is_last=False)
    factor = factor_triangle(problem.system.T.triangular_factor(), problem.system)
    return _solution(problem, _Rung(factor), "direct", is_last=True)


def factor_bytes(problem: Problem) -> int:
    """Return the least memory that these solvers need."""
    return 32 * problem.system.T.shape[1] ** 2


def direct_seconds(problem: Problem) -> float:
    """Estimate the time of the direct solver, if the Gram matrix serves."""
    T = problem.system.T
    passes = _PASSES_PER_DIRECT * T.pass_seconds(problem.B.shape[1])
    return T.gram_seconds() + costs.cholesky_seconds(T.shape[1]) + passes


def check_sketch_size(size: int, order: int, workable: int) -> None:
    """Refuse a sketch with too few rows to determine the coefficients."""
    if size < order:
        raise ValueError(
            f"sketch_size={size} is too small for this problem: it must be at least {order}, "
            f"and {workable} would serve well."
        )


def _ladder(problem: Problem, solver: str) -> Iterator[_Rung]:
    system, request = problem.system, problem.options.sketch
    (n_rows, order), (best_size, sketch_seconds) = system.T.shape, _best_sketch(problem)
    size = request.size or best_size
    if solver != "direct":
        check_sketch_size(size, order, best_size)
    is_automatic = solver == "auto" and not request.is_explicit
    if is_automatic:
        sketch_first = sketch_seconds < direct_seconds(problem)
    else:
        sketch_first = solver != "direct" and (request.is_explicit or size < n_rows)

    if not sketch_first:
        if factor := confirmed(factor_gram(system.T.gram(), system), system, request.seed):
            yield _Rung(factor)
        qr_seconds = _QR_PER_GRAM * costs.product_seconds(n_rows * order**2)
        if not (is_automatic and 2 * sketch_seconds < qr_seconds):
            return
    yield from _sketch_rungs(problem, request.recipe or DEFAULT_RECIPE, size, request.seed)
    size, seed = max(size, 12 * order + 100), derive(request.seed, "second sketch")
    yield from _sketch_rungs(problem, RECIPES["sparse_sign"], size, seed)


def _sketch_rungs(problem: Problem, recipe: Recipe, size: int, seed: int) -> Iterator[_Rung]:
    system = problem.system
    n_rows, order = system.T.shape
    what = f"A sketch of {size:,} × {order:,} numbers"
    check_memory(16 * size * order, what, "Choose a smaller sketch_size, or solver='direct'.")
    S = make_for_samples(recipe, n_rows, size, seed)
    Y = system.T.sketch(S)
    moment = None if is_wide(problem.A) else Y.T @ problem.B.sketch(S)

    factor = confirmed(factor_gram(Y.T @ Y, system), system, seed)
    if factor is None:
        triangle = DenseMatrix(Y).triangular_factor()
        factor = confirmed(factor_triangle(triangle, system), system, seed)
    del Y
    if factor is not None:
        start = None if moment is None else factor.expand(factor.reduce(moment))
        yield _Rung(factor, start, is_sketched=True)


def _solution(problem: Problem, rung: _Rung, solver: str, is_last: bool) -> Solution:
    factor = rung.factor
    with problem.A.iterating():
        W = refine(problem, factor, rung.start, is_sketched=rung.is_sketched, is_last=is_last)
    return Solution(W, len(factor.kept), solver, _summary(problem, factor))


def _summary(problem: Problem, factor: Factor) -> Array:
    """Return a small matrix with the singular values of A in the user's units."""
    A, units = problem.A, problem.units
    if not is_wide(A):
        return factor.summary() / units
    if np.all(units == units[0]):
        return np.asarray(factor.summary() / units[0])
    return A.scaled(1 / units).T.triangular_factor()


def _best_sketch(problem: Problem) -> tuple[int, float]:
    """Return the size that balances factoring against iterating, and the time it takes."""
    T = problem.system.T
    (n_rows, order), pass_seconds = T.shape, T.pass_seconds(problem.B.shape[1])

    def seconds(size: int) -> float:
        n_steps = 2 + 2 * _GAIN / math.log(size / order)
        factoring = costs.product_seconds(size * order * (order + 100))
        return factoring + n_steps * (pass_seconds + 16 * order**2 / costs.BYTES_PER_SECOND)

    # Beyond the first few sizes, the sketch stays under a tenth of dense data.
    sizes = [f * order + 100 for f in _SIZE_FACTORS if f <= 8 or f * order <= n_rows / 10]
    size = min(sizes, key=seconds)
    fixed = _PASSES_PER_SKETCH * T.pass_seconds(1) + costs.cholesky_seconds(order)
    return size, seconds(size) + fixed
