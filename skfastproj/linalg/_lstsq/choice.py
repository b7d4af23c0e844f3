"""The choice among the accurate solvers."""

import contextlib
import functools
import warnings
from dataclasses import replace

from ..._utils.memory import memory_limit
from .._eigen import OverBudget
from .factored import direct_seconds, exact_summary, factor_bytes, solve_factored
from .gradient_projection import solve_by_projection
from .iterative import solve_iteratively
from .positive import positive_bytes, positive_seconds, solve_positive
from .problem import Problem, Solution

# Sparse problems get no dense factor beyond this size: about 11,000 columns.
_MAX_SPARSE_FACTOR_BYTES = 4e9
# Iterating is worth a try where a factor would take as long as this many passes. Sparse factors
# often took three times their modelled time, since they are singular.
_PASSES_WORTH_A_TRY = 8


def solve(problem: Problem) -> Solution:
    """Run the solver that the options name, or the one that is expected to finish first."""
    options = problem.options
    iterate = solve_by_projection if options.positive else solve_iteratively
    must_iterate = options.solver == "iterative" or _is_too_large_to_factor(problem)
    if options.positive:
        _warn_of_unused_sketch(problem, "positive=True")
    elif options.solver in ("iterative", "direct"):
        _warn_of_unused_sketch(problem, f"solver={options.solver!r}")
    elif must_iterate:
        _warn_of_unused_sketch(problem, "a sparse problem this large")

    if must_iterate:
        return iterate(problem)
    if seconds := _seconds_for_iterating(problem):
        with contextlib.suppress(OverBudget):
            return _with_summary(problem, iterate(problem, seconds))
        options.progress.n_steps = 0
    return solve_positive(problem) if options.positive else solve_factored(problem, options.solver)


def _is_too_large_to_factor(problem: Problem) -> bool:
    n_bytes = positive_bytes(problem) if problem.options.positive else factor_bytes(problem)
    return problem.A.is_compact and n_bytes > min(_MAX_SPARSE_FACTOR_BYTES, memory_limit() / 2)


def _seconds_for_iterating(problem: Problem) -> float:
    """Return the time that an iteration may take before a factor takes over; 0 for none."""
    A, options = problem.A, problem.options
    is_automatic = options.solver == "auto" and not options.sketch.is_explicit
    if not (A.is_compact and is_automatic):
        return 0.0
    seconds = positive_seconds(problem) if options.positive else direct_seconds(problem)
    is_worth_a_try = seconds > _PASSES_WORTH_A_TRY * A.pass_seconds(len(problem.alphas))
    return seconds if is_worth_a_try else 0.0


def _with_summary(problem: Problem, solution: Solution) -> Solution:
    """Keep the means to find the singular values that a factor would have given."""
    if not problem.options.wants_summary or problem.A.nonzeros is None:
        return solution
    A = replace(problem.A, data=problem.A.data.copy())  # The caller may change its own.
    later = functools.partial(exact_summary, replace(problem, A=A, B=A, memory=None))
    return replace(solution, summary=later)


def _warn_of_unused_sketch(problem: Problem, reason: str) -> None:
    if problem.options.sketch.is_explicit:
        message = f"With {reason} there is no sketch, so sketch and sketch_size have no effect."
        warnings.warn(message, UserWarning, stacklevel=2)
