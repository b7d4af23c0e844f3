"""A look at a few rows, which tells what factors of all of them would fail.

A sample can seem singular where the data is not, so it only proposes directions. A pass over the
data then measures them.
"""

import math

import numpy as np
from scipy.linalg import lapack

from ..._matrices import costs
from ..._random import Draws
from .._eigen import gaussian_rows
from .problem import EPS, Problem, ratio

_N_PROBES, _N_POWERS = 4, 2
# This keeps the factorisation of a singular sample from breaking down.
_SHIFT = 200 * EPS


def sampling_seconds(problem: Problem) -> float:
    """Estimate the time of `least_singular_value` on data that is far from singular."""
    A = problem.A
    if not A.can_sample or _sample_size(problem) > A.shape[0]:
        return math.inf
    sampling = A.gram_seconds() * _sample_size(problem) / A.shape[0]
    return sampling + costs.cholesky_seconds(problem.order) / 2


def least_singular_value(problem: Problem, level: float) -> float:
    """Bound that of the penalised columns, at unit norm; return 1 if it seems above `level`."""
    A, seed, live = problem.A, problem.options.sketch.seed, np.flatnonzero(problem.is_live)
    scale = ratio(problem.is_live, np.hypot(problem.norms, problem.system.ridge))
    penalties = (problem.system.ridge * scale)[live] ** 2
    if not len(live) or penalties.min() > level**2:
        return 1.0
    rows = Draws(seed, "rows").strata(A.shape[0], _sample_size(problem))
    gram = A.scaled(scale * math.sqrt(A.shape[0] / len(rows))).sample_gram(rows)
    gram = gram if len(live) == len(gram) else gram[np.ix_(live, live)]
    gram[np.diag_indices_from(gram)] += penalties + _SHIFT
    R, failure = lapack.dpotrf(gram.T, overwrite_a=True)
    if failure or np.diag(R).min() > level:
        return 1.0
    Z = gaussian_rows(seed, len(live), min(_N_PROBES, len(live)))
    for _ in range(_N_POWERS):
        Z = np.linalg.qr(lapack.dpotrs(R, Z)[0])[0]
    V = np.zeros((len(scale), Z.shape[1]))
    V[live] = Z * scale[live, None]
    return math.sqrt((A.normal_product(V)[1] ** 2 + penalties @ Z**2).min())


def _sample_size(problem: Problem) -> int:
    return 5 * problem.order // 4 + 50
