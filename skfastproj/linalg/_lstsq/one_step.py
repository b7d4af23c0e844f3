"""Many targets, solved from the normal equations alone where that is accurate.

With many targets, each pass of refinement costs more than the Gram matrix. But the error is linear
in the targets, so a pass with a few random mixtures of them measures it for all.
"""

from typing import Any

import numpy as np

from ..._matrices import DenseMatrix
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .factor import MAX_GRAM_CONTRACTION, Factor
from .null_space import shortest
from .problem import EPS, Problem, column_norms, is_wide, ratio
from .spectral import SpectralFactor

_N_MIXTURES = 8
# With fewer targets than this, a pass costs little more than the check.
_MIN_TARGETS = 4 * _N_MIXTURES
# The root mean square of the targets' relative errors may be so much. With no penalty that is
# QR's level. With one it is that of scikit-learn's ridge on images, in float64 and in float32.
_LIMIT, _RIDGE_LIMITS = 16 * EPS, {np.float64: 2e-13, np.float32: 3e-5}


def precisions_for_one_step(problem: Problem) -> list[type[np.floating[Any]]]:
    """List the precisions that are worth a try, the fastest first."""
    T, n_targets = problem.system.T, len(problem.alphas)
    if (
        not T.is_local
        or n_targets < _MIN_TARGETS
        or 2 * T.pass_seconds(n_targets) < T.gram_seconds()
    ):
        return []
    is_single = problem.options.precision > EPS and not (is_wide(problem.A) or T.is_compact)
    # With no penalty, users expect the accuracy of QR.
    is_single = is_single and bool(problem.alphas.all()) and problem.is_in_float32_range
    return [np.float32, np.float64] if is_single else [np.float64]


def solve_in_one_step(
    problem: Problem, factor: Factor | SpectralFactor, cross: Array | None, dtype: Any
) -> Array | None:
    """Return the coefficients if they are accurate. `cross` is ``Aᵀ B``, if that is at hand."""
    A, options, condition = problem.A, problem.options, np.max(factor.condition)
    limit = _RIDGE_LIMITS[dtype] if problem.alphas.all() else _LIMIT
    limit = max(limit, options.tol, options.precision)
    if np.finfo(dtype).eps * condition**2 > MAX_GRAM_CONTRACTION or EPS * condition > 10 * limit:
        return None
    n_targets, penalties = len(problem.alphas), problem.ridge**2
    mixtures = gaussian_rows(options.sketch.seed, n_targets, _N_MIXTURES) / np.sqrt(n_targets)
    options.progress.step()

    if is_wide(A):  # As in `refinement`, the error is that of the coefficients here.
        B = shortest(problem.B.toarray(), factor.null_basis())
        Z = factor.reduce(B)
        U, mixtures = factor.expand(Z), ratio(mixtures, column_norms(Z)[:, None])
        gradients = B @ mixtures - U @ (penalties[0, :, None] * mixtures)
        gradients -= A.T.gram_product(U @ mixtures)
    else:
        W = factor.expand(
            factor.reduce(-A.normal_product(None, problem.B)[0] if cross is None else cross)
        )
        W = shortest(W, factor.null_basis(), problem.weights)
        mixtures = ratio(mixtures, problem.target_norms[:, None])
        mixed = DenseMatrix(problem.B.product(mixtures, dtype))
        gradients = A.normal_product(W @ mixtures, mixed)[0] + (penalties * W) @ mixtures
    if not np.sqrt(np.mean(column_norms(factor.weakest().reduce(gradients)) ** 2)) <= limit:
        return None
    return A.T.product(U) if is_wide(A) else W
