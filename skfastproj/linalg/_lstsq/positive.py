"""Least squares with nonnegative coefficients, on the exact triangular factor."""

import numpy as np
from scipy.optimize import nnls

from ..._matrices.base import stacked_factor
from ..._memory import check_memory
from .problem import Problem, Solution, column_norms, ratio


def solve_positive(problem: Problem) -> Solution:
    """Run Lawson and Hanson's method on the R of ``[A B]``, which has the same residuals."""
    (n_rows, n_columns), n_targets = problem.A.shape, problem.B.shape[1]
    height = n_columns if problem.ridge.any() else min(n_rows, n_columns)
    what = f"The dense factor of {n_columns:,} features, which positive=True requires,"
    check_memory(32 * height * n_columns, what, "Use fewer features.")
    R = problem.A.triangular_factor(problem.B)
    problem.options.progress.step()
    summary = R[:n_columns, :n_columns]
    if problem.ridge.any():
        R = stacked_factor(R, np.pad(np.diag(problem.ridge), [(0, 0), (0, n_targets)]))
    R, C = R[:n_columns, :n_columns], R[:n_columns, n_columns:]

    scale = ratio(problem.norms > problem.noise, column_norms(R))
    units = ratio(np.ones(n_targets), column_norms(C))
    solved = [nnls(R * scale, c, maxiter=30 * n_columns)[0] for c in (C * units).T]
    W = ratio(np.transpose(solved) * scale[:, None], units)
    noise = problem.noise + problem.rounding * problem.norms
    rank = int(np.linalg.matrix_rank(ratio(summary, noise), tol=1))
    return Solution(W, rank, "direct", summary / problem.units)
