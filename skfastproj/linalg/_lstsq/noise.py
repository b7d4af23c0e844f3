"""Telling rounding noise from signal, column by column.

A column that varies by no more than its own rounding errors is constant. One that is as small
as the rounding errors of the largest column is ambiguous. A null principal component and
``sin(πt)`` at whole t are such noise: a coefficient for one is huge, and ruins every prediction
where the column is not tiny. But so small a column may also be real, in tiny units. Size cannot
tell, so the targets must: the column is kept where it explains more of them than chance could.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._matrices import Moments
from ..._utils.typing import Array
from .problem import EPS, Problem, Solution, column_norms, ratio

# Beside the largest column, in float64 and in float32. A PCA through the covariance left null
# components of 1e-12 and 1e-6; sin(πt) is 2e-10 at a million.
_LEVEL, _LEVEL_FLOAT32 = 1e-9, 3e-6
# The chance that noise is kept.
_SIGNIFICANCE = 1e-6
# Noise has a norm above this only if it stems from numbers so large as to be rare.
_ORDINARY_NORM = 1e-2
# With fewer degrees of freedom than this, the test misses even strong effects.
_FEW_DEGREES = 30


def storage_noise(moments: Moments, eps: Array | float) -> Array:
    """Bound the norm of each column's error from being computed, and stored to a precision."""
    # float64 can spare more digits than float32, where they may be all that varies.
    return np.asarray((2 * eps + 14 * EPS) * moments.norms(centred=False))


def warn_of_constant_columns(moments: Moments, eps: Array) -> None:
    """Name the float32 columns that vary by a few roundings, which may yet be real."""
    is_constant = (moments.spread > 0) & (moments.spread <= storage_noise(moments, eps))
    if len(columns := np.flatnonzero(is_constant & (eps > EPS))):
        warnings.warn(
            f"Column {columns[0]} of X, and {len(columns) - 1} more, vary by no more than the "
            "rounding errors of float32, and count as constant. To use them, convert X to float64.",
            UserWarning,
            stacklevel=2,
        )


def ambiguous_columns(moments: Moments, eps: Array, *, centred: bool) -> Array:
    """Tell which columns are small enough to be noise, and are not dummies or counts."""
    norms = moments.norms(centred=centred)
    is_small = norms < np.where(eps > EPS, _LEVEL_FLOAT32, _LEVEL) * norms.max()
    if not is_small.any():
        return is_small
    with np.errstate(all="ignore"):
        squares = moments.norms(centred=False) ** 2
        is_dummy = np.abs(squares / moments.weight - moments.mean) < 1e-9 * moments.mean
        # The squares of noise add up to a whole number only by as rare a chance.
        is_whole = np.abs(squares - np.clip(np.rint(squares), 1, 1e8)) < _SIGNIFICANCE / 2
    return np.asarray(is_small & ~is_dummy & ~is_whole)


def solve_without_noise(
    problem: Problem, is_ambiguous: Array, solve: Callable[[Problem], Solution]
) -> Solution:
    """Solve with and without the ambiguous columns, and keep those that prove real."""
    columns = np.flatnonzero(is_ambiguous & problem.is_live)
    if not len(columns) or problem.alphas.all():  # A penalty keeps their coefficients small.
        return solve(problem)
    if problem.alphas.any():
        groups = [np.flatnonzero(problem.alphas == 0), np.flatnonzero(problem.alphas)]
        return problem.solve_apart(groups, lambda p: solve_without_noise(p, is_ambiguous, solve))

    def solve_without(columns: Array) -> Solution:
        with problem.options.progress.separately():
            return solve(problem.without(columns))

    problem = problem.shared()
    reduced, full = solve_without(columns), solve_without(columns[:0])
    # Forward selection: a strong column can hide a weak one, until it has been let in.
    while not (is_real := _are_real(problem, columns, reduced, full)).all():
        if not is_real.any():
            verdict = "They show no effect on y, so they were left out."
            _warn(columns[_is_ordinary(problem, columns)], verdict)
            return reduced
        columns = columns[~is_real]
        reduced = solve_without(columns)
    return full


def _are_real(problem: Problem, columns: Array, reduced: Solution, full: Solution) -> Array:
    A, W, n_targets = problem.A, full.coefficients, len(problem.alphas)
    is_ordinary = _is_ordinary(problem, columns)
    G, before = A.normal_product(reduced.coefficients, problem.B)
    after = A.normal_product(W, problem.B)[1]
    rounding = column_norms(reduced.coefficients * problem.noise[:, None])
    rounding += problem.rounding * problem.target_norms

    n_degrees = (
        min(_effective_rows(problem), problem.n_samples) - problem.options.centred - full.rank
    )
    if n_degrees < 1:  # Anything would fit, so only a fit that needs none is evidence.
        is_kept = is_ordinary | np.any(before > np.maximum(2 * after, 10 * rounding))
        _warn(columns[is_kept & ~is_ordinary], "There are too few rows to tell, so they were kept.")
        return np.asarray(is_kept)

    def is_significant(explained: Array, count: int, n_tests: int) -> Array:
        # Fisher's F test, with Bonferroni's correction.
        F = ratio(np.maximum(explained, 0) / count, np.maximum(after, rounding) ** 2 / n_degrees)
        return np.any(special.fdtrc(count, n_degrees, F) * n_tests < _SIGNIFICANCE, axis=-1)

    # Each column's share of what they explain together: its squared t statistic times the
    # variance, if they are uncorrelated.
    shares = -W[columns] * G[columns] * (before > 10 * rounding)
    n_tests = len(columns) * n_targets
    # The shares of correlated columns can be large and cancel, so their sum must pass too.
    # And a column's share of another's signal is bounded by what its own term can explain.
    terms = (W[columns] * problem.norms[columns, None]) ** 2
    is_real = is_significant(np.minimum(shares, terms), 1, n_tests)
    is_real &= is_significant(shares.sum(axis=0), 1, n_tests)
    for group in is_ordinary, ~is_ordinary:
        if group.any() and not is_real.any():  # Weak effects may show together.
            is_real[group] = is_significant(shares[group].sum(axis=0), group.sum(), n_targets)
    is_real[is_ordinary] = is_real[is_ordinary].any() or n_degrees < _FEW_DEGREES
    return is_real


def _is_ordinary(problem: Problem, columns: Array) -> Array:
    return np.asarray(problem.norms[columns] > _ORDINARY_NORM * problem.units[columns])


def _effective_rows(problem: Problem) -> float:
    """Return Kish's effective sample size."""
    if (scales := problem.A.row_scale) is None:
        return problem.options.effective_rows or problem.A.shape[0]
    weights = (scales / scales.max()) ** 2
    return float(weights.sum() ** 2 / (weights**2).sum())


def _warn(columns: Array, verdict: str) -> None:
    if len(columns):
        warnings.warn(
            f"Column {columns[0]} of X, and {len(columns) - 1} more, are as small as the rounding "
            f"errors of the largest column, and may be noise. {verdict} Standardise those that "
            "are real, and remove the others.",
            UserWarning,
            stacklevel=2,
        )
