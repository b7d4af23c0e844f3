"""Preconditioners for LSQR: the columns' norms, or block elimination of a one-hot factor.

The columns of one factor share no row, so their block of the Gram matrix is diagonal.
Eliminating it leaves a Schur complement only as large as the other columns are many. This
is the within transformation of panel data, by the Frisch-Waugh-Lovell theorem.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._kernels import elimination
from ..._matrices import Matrix, costs
from ..._typing import Array
from .problem import Problem, ratio

# Scaled columns took from 17 to over 1000 steps on one-hot data; elimination takes about 4.
_PASSES_WORTH_ELIMINATING = 50
# The dense blocks may hold this many numbers for each nonzero of the data, and a few more.
_ENTRIES_PER_NONZERO, _SPARE_ENTRIES = 3, 1 << 20
# Measured with the constants in `costs`: a product of two nonzeros, and a dense entry.
_SECONDS_PER_UPDATE, _SECONDS_PER_ENTRY = 1e-9, 8e-9
# Smaller pivots of a Gram matrix with a unit diagonal may be mostly rounding error.
_MIN_PIVOT = 1e-10


@dataclass(frozen=True)
class Diagonal:
    """Scales the columns; `squares` has a column for each target, or one for all."""

    squares: Array

    def __call__(self, G: Array) -> Array:
        return self.squares * G


@dataclass(frozen=True)
class Elimination:
    """The inverse of the Gram matrix, by blocks, with a column of ones for any centring.

    Where the Schur complement is singular, its missing pivots are set to 1. So null
    directions are not amplified, and a direction that only seemed null is not lost.
    """

    #: The eliminated columns, and the others in the order of their pivots.
    run: slice
    rest: Array
    #: The inverse roots of the Gram matrix's diagonal; its last entry is for the ones.
    scale: Array
    #: Of the scaled Gram matrix: the block between the two sets, and the complement's factor.
    coupling: Array
    R: Array
    least_pivot: float

    @classmethod
    def of(cls, problem: Problem, run: slice, ridge: Array) -> "Elimination":
        """Factor the Gram matrix for one penalty."""
        A, n_columns = problem.A, problem.A.shape[1]
        gram, diagonal = problem.remembered("blocks", lambda: _gram_blocks(problem, run))
        squares = diagonal + np.append(ridge**2, 0)
        scale = ratio(np.append(problem.is_live, A.shift is not None), np.sqrt(squares))
        rest = np.r_[: run.start, run.stop : n_columns + 1]
        gram *= scale[rest]
        gram *= scale[:, None]

        coupling, schur = gram[run], gram[rest]
        np.fill_diagonal(schur, 1)
        schur -= coupling.T @ coupling
        R, order, rank, _ = lapack.dpstrf(schur, tol=_MIN_PIVOT)
        rank *= bool(schur.diagonal().max() > _MIN_PIVOT)  # LAPACK never tests the first pivot.
        least_pivot = R[-1, -1] ** 2 if rank == len(R) else 0.0
        R[rank:, rank:] = np.eye(len(R) - rank)
        return cls(run, rest[order - 1], scale, coupling[:, order - 1], R, least_pivot)

    def __call__(self, G: Array) -> Array:
        Z = np.vstack([G, np.zeros(G.shape[1])]) * self.scale[:, None]
        reduced = Z[self.rest] - self.coupling.T @ Z[self.run]
        Z[self.rest] = linalg.cho_solve((self.R, False), reduced, check_finite=False)
        Z[self.run] -= self.coupling @ Z[self.rest]
        return Z[:-1] * self.scale[:-1, None]


def columns_to_eliminate(problem: Problem) -> slice | None:
    """Return the columns of the largest factor, if that saves time and fits in memory."""
    A, n_targets = problem.A, len(problem.alphas)
    if (X := A.nonzeros) is None:
        return None
    n_passes = _PASSES_WORTH_ELIMINATING * math.ceil(n_targets / A.vectors_per_pass)
    seconds = n_passes * A.pass_seconds(min(n_targets, A.vectors_per_pass))
    lengths = np.diff(X.indptr).astype(float)
    if (seconds := seconds - _SECONDS_PER_UPDATE * (lengths @ lengths) / 2) < 0:
        return None
    run, n_columns = elimination.disjoint_columns(X), A.shape[1]
    order = n_columns - (run.stop - run.start) + 1
    factoring = costs.product_seconds(n_columns * order**2) + costs.cholesky_seconds(order)
    factoring += _SECONDS_PER_ENTRY * n_columns * order + costs.SECONDS_PER_STEP
    is_small = n_columns * order <= _ENTRIES_PER_NONZERO * X.nnz + _SPARE_ENTRIES
    return run if is_small and len(np.unique(problem.alphas)) * factoring < seconds else None


def _gram_blocks(problem: Problem, run: slice) -> tuple[Array, Array]:
    """Return the other columns of the Gram matrix of ``[data 1]``, and its diagonal."""
    A: Matrix = problem.A
    weights = np.ones(A.shape[0]) if A.row_scale is None else A.row_scale**2
    means = np.append(np.zeros(A.shape[1]) if A.shift is None else A.shift[0], 1)
    sums, beside = weights.sum() * means, elimination.gram_beside(A.nonzeros, weights, run)
    gram = np.empty((len(means), beside.shape[1] + 1))
    gram[:-1, :-1], gram[:, -1], gram[-1] = beside, sums, np.delete(sums, run)
    return gram, np.append(problem.norms**2, 0) + sums * means
