"""The linear dependencies among the columns of a matrix, found with no Gram matrix.

This is structured Gaussian elimination, from LaMacchia and Odlyzko, "Solving large sparse
linear systems over finite fields". A row of ``A z = 0`` with a single unknown gives that
unknown; where there is no such row, the fullest column is set free. So each free column gives
a candidate, and the candidates span the null space. In one-hot data most are null as they
stand. A small sketch of the others finds their null combinations.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse

from ..._kernels import elimination
from ..._matrices import DenseMatrix
from ..._runtime import threads
from ..._utils.typing import Array, Sparse
from .factor import factor_triangle
from .problem import Problem, System, column_norms, ratio

# The search is worth more, the more that scaling the columns will save. For each unit of
# the ratio of their norms, it may sketch this many candidates and store this share of the data.
_CANDIDATES_PER_RATIO, _MAX_CANDIDATES = 32, 1000
_FILL_PER_RATIO, _MAX_FILL, _SPARE_FILL = 1 / 8, 4, 1 << 16
# A first try looks at this many rows for each column; with fewer, factors fall apart.
_ROWS_PER_COLUMN = 4
# A second try, with all the rows, takes about as long as a sketch of this many candidates.
_CANDIDATES_WORTH_ALL_ROWS = 48
# The sketch has this many more rows than columns, so a null vector may be this many times
# its noise.
_OVERSAMPLING, _NULL_SLACK = 12, 30
# An entry that is this small beside its terms is a zero, with the errors of the sketch.
_CANCELLED = 1e-11


@dataclass(frozen=True)
class Dependencies:
    """A basis of the null space."""

    basis: Sparse
    #: Columns that depend on the others but for rounding errors, which a solver would fit.
    inexact: Array
    #: An estimate of the least among the candidates that are not null, for unit columns.
    least_singular_value: float = 1.0


def find_dependencies(problem: Problem) -> Dependencies | None:
    """Return those among the live columns, or None if there is no cheap way to find them."""
    A, rounding = problem.A, problem.rounding * problem.norms
    # Windows of one random sequence are as good as independent vectors, and cost nothing.
    rng = np.random.default_rng(problem.options.sketch.seed)
    draws = rng.uniform(-(3**0.5), 3**0.5, A.shape[0] + _MAX_CANDIDATES + _OVERSAMPLING)
    probes = sliding_window_view(draws, A.shape[0]).T
    first_image = functools.cache(lambda: A.adjoint_product(probes[:, :1])[:, 0])

    for attempt in _attempts(problem):
        candidates, free, most = attempt
        # A sum of columns has their errors, and those of the arithmetic.
        squares = candidates.power(2).T
        exact, noise = (np.sqrt(squares @ e**2) for e in (rounding, rounding + problem.noise))
        is_other = np.abs(candidates.T @ first_image()) > exact
        null, others = np.flatnonzero(~is_other), np.flatnonzero(is_other)
        if len(others) <= most:
            break
    else:
        return None

    basis, inexact = candidates[:, null[exact[null] > 0]], free[:0]
    if not len(others):
        return Dependencies(basis, inexact)
    candidates, free = candidates[:, others], free[others]
    Y = _sketch(problem, candidates, probes[:, : len(others) + _OVERSAMPLING])
    system = System(DenseMatrix(Y), np.zeros(len(others)), noise[others], 0.0)
    factor = factor_triangle(system.T.triangular_factor(), system)
    mixtures = factor.null_basis()
    if np.any(column_norms(Y @ mixtures) > _NULL_SLACK * exact[others] @ np.abs(mixtures)):
        inexact = _grounds(mixtures * noise[others, None], free)
    basis = sparse.hstack([basis, _combined(candidates, mixtures)], format="csr")
    if not _is_null(problem, basis, rng.standard_normal(basis.shape[1])):
        return None
    # A takes this to entries of about 1, and its length is mostly in the weakest direction.
    weak = candidates @ factor.expand(rng.choice([-1.0, 1.0], (len(factor.kept), 1)))
    length, penalty = (
        np.linalg.norm(problem.norms[:, None] * weak),
        column_norms(problem.ridge * weak),
    )
    return Dependencies(basis, inexact, float(np.hypot(1, penalty.min()) / max(length, 1)))


def _attempts(problem: Problem) -> Iterator[tuple[Sparse, Array, float]]:
    """Yield `_candidates`, the cheapest first, and how many of them are worth a sketch."""
    A, is_live = problem.A, problem.is_live
    most = min(_CANDIDATES_PER_RATIO * problem.norm_ratio, _MAX_CANDIDATES)
    if (X := A.nonzeros) is None:
        if len(free := np.flatnonzero(is_live)) <= min(A.shape[0], most):
            yield sparse.eye_array(len(is_live), format="csr")[:, free], free, most
        return

    has_weight = A.row_scale is None or A.row_scale.all()
    if not (has_weight and is_live.all() and X.data.all()):
        X = X.copy() if has_weight else X[np.flatnonzero(A.row_scale)]
        X.data *= is_live[X.indices]
        X.eliminate_zeros()
    # The null space of some rows holds that of all, and is often no larger.
    is_tall = X.shape[0] > 2 * _ROWS_PER_COLUMN * X.shape[1]
    if is_tall and (
        found := _candidates(problem, X[elimination.covering_rows(X, _ROWS_PER_COLUMN)])
    ):
        yield *found, min(most, _CANDIDATES_WORTH_ALL_ROWS)
    if found := _candidates(problem, X):
        yield *found, most


def _candidates(problem: Problem, X: Sparse) -> tuple[Sparse, Array] | None:
    """Return vectors that span the null space, and the free column of each or else `FREE`."""
    order, pivots = elimination.triangulate(X)
    fill = min(_FILL_PER_RATIO * problem.norm_ratio, _MAX_FILL) * X.nnz + _SPARE_FILL
    parts = elimination.substitute(X, order, pivots, int(fill) + 4 * len(order))
    # Entries may grow at each substitution, unless they are zeros and ones.
    if parts is None or not np.abs(parts[0]).max(initial=0) < 1e100:
        return None
    free = np.append(order[pivots == elimination.FREE], elimination.FREE)
    candidates = sparse.csr_array(parts, shape=(len(order), len(free)))[np.argsort(order)]
    # Centring makes a constant null too.
    is_wanted = np.append(problem.is_live[free[:-1]], problem.A.shift is not None)
    return (candidates, free) if is_wanted.all() else (candidates[:, is_wanted], free[is_wanted])


def _sketch(problem: Problem, candidates: Sparse, probes: Array) -> Array:
    """Return ``probesᵀ A candidates``, scaled to keep norms."""
    A, count = problem.A, probes.shape[1]
    groups = threads.slices(count, A.vectors_per_pass)
    strips = [candidates.T @ A.adjoint_product(probes[:, group]) for group in groups]
    return np.asarray(np.hstack(strips).T / np.sqrt(count))


def _combined(candidates: Sparse, mixtures: Array) -> Sparse:
    # In a column with tiny units, an entry that is noise would dominate the minimum norm.
    C = sparse.csr_array(mixtures)
    sums = candidates @ C
    return sums.multiply(abs(sums) > _CANCELLED * (abs(candidates) @ abs(C)))


def _grounds(mixtures: Array, free: Array) -> Array:
    """Return free columns without which no combination of some null vectors is left."""
    rows = np.flatnonzero(free != elimination.FREE)
    R, order = linalg.qr((mixtures / column_norms(mixtures))[rows].T, mode="r", pivoting=True)
    return free[rows[order[: np.count_nonzero(np.abs(R.diagonal()) > _CANCELLED)]]]


def _is_null(problem: Problem, basis: Sparse, draws: Array) -> bool:
    """Test a random combination of the basis against the data itself."""
    noise = problem.noise + problem.rounding * problem.norms
    probe = basis @ ratio(draws, np.sqrt(noise**2 @ basis.power(2)))
    image = problem.A.normal_product(probe[:, None])[1][0]
    return bool(image <= _NULL_SLACK * np.linalg.norm(noise * probe))
