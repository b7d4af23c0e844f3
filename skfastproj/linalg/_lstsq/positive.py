"""Least squares with nonnegative coefficients, on the exact triangular factor."""

import numpy as np
from scipy.optimize import nnls

from ..._matrices import costs
from ..._matrices.base import stacked_factor
from ..._utils.memory import check_memory
from .problem import Problem, Solution, column_norms, ratio

# Householder QR, and then Lawson and Hanson's method, beside a product of as many operations.
_SLOWDOWNS = 5, 30


def solve_positive(problem: Problem) -> Solution:
    """Run Lawson and Hanson's method on the R of ``[A B]``, which has the same residuals."""
    n_columns, n_targets = problem.A.shape[1], problem.B.shape[1]
    what = f"The dense factor of {n_columns:,} features, which positive=True requires,"
    check_memory(positive_bytes(problem), what, "Use solver='iterative'.")
    whole = problem.A.triangular_factor(problem.B)[:n_columns]
    problem.options.progress.step()

    # Along a null direction, huge coefficients could fit the rounding errors.
    summary, noise = whole[:, :n_columns], problem.noise + problem.rounding * problem.norms
    rank = int(np.linalg.matrix_rank(ratio(summary, noise), tol=1))
    if 0 < rank < len(whole):
        whole = np.linalg.svd(ratio(summary, noise), full_matrices=False)[0][:, :rank].T @ whole

    W = np.empty((n_columns, n_targets))
    for alpha in np.unique(problem.alphas):
        targets = np.flatnonzero(problem.alphas == alpha)
        R = whole[:, np.r_[:n_columns, n_columns + targets]]
        if alpha:
            ridge = np.diag(np.sqrt(alpha) * problem.weights)
            R = stacked_factor(R, np.pad(ridge, [(0, 0), (0, len(targets))]))
        R, C = R[:n_columns, :n_columns], R[:n_columns, n_columns:]
        scale = ratio(problem.is_live, column_norms(R))
        units = ratio(np.ones(len(targets)), column_norms(C))
        solved = [nnls(R * scale, c, maxiter=30 * n_columns)[0] for c in (C * units).T]
        W[:, targets] = ratio(np.transpose(solved) * scale[:, None], units)
    return Solution(W, rank, "direct", summary / problem.units)


def positive_bytes(problem: Problem) -> int:
    """Return the least memory that this solver needs."""
    n_rows, n_columns = problem.A.shape
    return 32 * n_columns * (n_columns if problem.alphas.any() else min(n_rows, n_columns))


def positive_seconds(problem: Problem) -> float:
    """Estimate its time."""
    (n_rows, n_columns), (factoring, solving) = problem.A.shape, _SLOWDOWNS
    height = factoring * n_rows + solving * n_columns * len(problem.alphas)
    return costs.product_seconds(height * n_columns**2)
