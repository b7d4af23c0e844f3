"""A preconditioner from the Gram matrix of the data, rounded to a few digits.

Rounding is a sketch of a kind: it changes each column by a share δ of its norm, and so keeps
every singular value that is well above δ. Each pass with its factor then gains several digits,
where one with the factor of a few sampled or mixed rows gains a fraction of one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._matrices import costs, rounding_error
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .factor import Factor, factor_gram
from .problem import EPS, Problem, column_norms, is_wide, ratio

# The passes that well-conditioned data takes, for results in float64 and in float32.
_PASSES, _PASSES_FLOAT32 = 4, 2
# Independent errors give a null direction a squared singular value near δ². The least must be
# so many times that, or the factor would understate the error along it.
_MARGIN = 3
_N_PROBES, _N_POWERS = 4, 5


class Rounded(NamedTuple):
    """The factor, the rounded data's solution, and the share of an error that a step leaves."""

    factor: Factor
    start: Array
    contraction: float
    #: Whether errors that agree across columns, as those of dummies do, could hide a dependency.
    is_in_doubt: bool


def rounded_seconds(problem: Problem) -> float:
    """Estimate the time of solving with this factor; infinity if there is no faster precision."""
    A = problem.A
    if is_wide(A) or A.is_compact or A.roughest == np.float64:
        return math.inf
    if np.float32 in (A.dtype, problem.B.dtype) and not problem.is_in_float32_range:
        return math.inf
    n_passes = _PASSES if problem.options.precision == EPS else _PASSES_FLOAT32
    passes = n_passes * A.pass_seconds(problem.B.shape[1])
    return A.gram_seconds(A.roughest) + costs.cholesky_seconds(problem.order) + passes


def rounded_factor(problem: Problem) -> Rounded | None:
    """Return None if the data is too near to singular."""
    A, (n_rows, order) = problem.A, problem.A.shape
    norms, target_norms = problem.norms * problem.is_live, problem.target_norms
    # Columns of unit norm fit the range of float32.
    B = problem.B.scaled(ratio(np.ones(len(target_norms)), target_norms))
    gram, cross = A.scaled(ratio(np.ones(order), norms)).gram_and_cross(B, A.roughest)
    gram *= norms
    gram *= norms[:, None]
    factor = factor_gram(gram, problem.system)
    if factor is None or problem.is_live[factor.dropped].any():
        return None

    # However the errors fall, they cannot give a null direction a larger singular value.
    certain, inverse_norm = 2 * _delta(problem) * math.sqrt(order), factor.condition
    if inverse_norm * max(certain, least_resolved(problem)) > 1:
        inverse_norm = _inverse_norm(factor, problem.options.sketch.seed)
    if inverse_norm * least_resolved(problem) > 1:
        return None
    start = factor.expand(factor.reduce(cross * norms[:, None] * target_norms))
    # The errors add their own Gram matrix, and their chance correlations with the data.
    spread = _delta(problem) * factor.condition
    contraction = min(spread**2 + 2 * spread / math.sqrt(n_rows), 1)
    return Rounded(factor, start, contraction, inverse_norm * certain > 1)


def least_resolved(problem: Problem) -> float:
    """Return the least singular value, of columns of unit norm, with which this factor serves."""
    n_rows, order = problem.A.shape
    return _delta(problem) * math.sqrt(_MARGIN) * (1 + math.sqrt(order / n_rows))


def _delta(problem: Problem) -> float:
    delta = rounding_error(problem.A.roughest)
    # In float32 the products are rounded too.
    is_single = problem.A.roughest == np.float32
    return math.sqrt(delta * math.sqrt(problem.order)) if is_single else delta


def _inverse_norm(factor: Factor, seed: int) -> float:
    """Estimate the 2-norm of the inverse, for columns of unit norm, by the power method."""
    squares, Z = factor.norms[:, None] ** 2, gaussian_rows(seed, len(factor.kept), _N_PROBES)
    for _ in range(_N_POWERS):
        Z = factor.reduce(squares * factor.expand(np.linalg.qr(Z)[0]))
    return math.sqrt(column_norms(Z).max())
