"""Preconditioners for LSQR: the columns' norms, or block elimination of a one-hot factor.

The columns of one factor share no row, so their block of the Gram matrix is diagonal.
Eliminating it leaves a Schur complement only as large as the other columns are many. This
is the within transformation of panel data, by the Frisch-Waugh-Lovell theorem. Where the
others are too many, the complement holds only the small factors and the numeric columns, which
cause most of the slow directions, and the other large factors are merely scaled.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._kernels import elimination
from ..._matrices import costs
from ..._utils.typing import Array
from .problem import Problem, ratio

# Scaled columns took from 17 to over 1000 steps on one-hot data; elimination takes about 4.
_PASSES_WORTH_ELIMINATING = 50
# The dense blocks may hold this many numbers for each nonzero of the data, and a few more.
_ENTRIES_PER_NONZERO, _SPARE_ENTRIES = 3, 1 << 20
# A partial elimination leaves many steps, so its block must cost less to read than the data.
_PARTIAL_ENTRIES_PER_NONZERO = 0.5
# Measured with the constants in `costs`: a product of two nonzeros, and a dense entry.
_SECONDS_PER_UPDATE, _SECONDS_PER_ENTRY = 1e-9, 16e-9
# Smaller pivots of a Gram matrix with a unit diagonal may be mostly rounding error.
_MIN_PIVOT = 1e-10


@dataclass(frozen=True)
class Diagonal:
    """Scales the columns; `squares` has a column for each target, or one for all."""

    squares: Array

    def __call__(self, G: Array) -> Array:
        return self.squares * G


@dataclass(frozen=True)
class Blocks:
    """The columns of the largest factor, and those whose Schur complement is factored."""

    run: slice
    others: Array


@dataclass(frozen=True)
class Elimination:
    """The inverse of the Gram matrix, by blocks, with a column of ones for any centring.

    Where the Schur complement is singular, its missing pivots are set to 1. So null
    directions are not amplified, and a direction that only seemed null is not lost.
    """

    #: The eliminated columns, and the others in the order of their pivots.
    run: slice
    others: Array
    #: The inverse roots of the Gram matrix's diagonal; its last entry is for the ones.
    scale: Array
    #: Of the scaled Gram matrix: the block between the two sets, and the complement's factor.
    coupling: Array
    R: Array
    #: Of the whole Gram matrix; 0 if that is singular, or if the blocks are only a part of it.
    least_pivot: float

    @classmethod
    def of(cls, problem: Problem, blocks: Blocks, ridge: Array) -> "Elimination":
        """Factor the Gram matrix for one penalty."""
        A, run, others = problem.A, blocks.run, np.append(blocks.others, problem.A.shape[1])
        gram, diagonal = problem.remembered("blocks", lambda: _gram_blocks(problem, blocks))
        squares = diagonal + np.append(ridge**2, 0)
        scale = ratio(np.append(problem.is_live, A.shift is not None), np.sqrt(squares))
        gram *= scale[others]
        gram *= scale[np.r_[others, run], None]

        schur, coupling = np.split(gram, [len(others)])
        np.fill_diagonal(schur, 1)
        schur -= coupling.T @ coupling
        R, order, rank, _ = lapack.dpstrf(schur, tol=_MIN_PIVOT)
        rank *= bool(schur.diagonal().max() > _MIN_PIVOT)  # LAPACK never tests the first pivot.
        least_pivot = R[-1, -1] ** 2 if rank == len(R) and len(gram) == len(scale) else 0.0
        R[rank:, rank:] = np.eye(len(R) - rank)
        return cls(run, others[order - 1], scale, coupling.take(order - 1, 1), R, least_pivot)

    def __call__(self, G: Array) -> Array:
        Z = np.vstack([G, np.zeros(G.shape[1])]) * self.scale[:, None]
        reduced = Z[self.others] - self.coupling.T @ Z[self.run]
        Z[self.others] = linalg.cho_solve((self.R, False), reduced, check_finite=False)
        Z[self.run] -= self.coupling @ Z[self.others]
        return Z[:-1] * self.scale[:-1, None]


def blocks_to_eliminate(problem: Problem) -> Blocks | None:
    """Return the largest blocks that are expected to save time, and that fit in memory."""
    A, n_targets = problem.A, len(problem.alphas)
    if (X := A.nonzeros) is None:
        return None
    n_passes = _PASSES_WORTH_ELIMINATING * math.ceil(n_targets / A.vectors_per_pass)
    seconds = n_passes * A.pass_seconds(min(n_targets, A.vectors_per_pass))
    if (seconds := seconds - _SECONDS_PER_UPDATE * X.nnz**2 / X.shape[0] / 2) < 0:
        return None
    *runs, largest = sorted(elimination.disjoint_runs(X), key=lambda run: run.stop - run.start)

    # The cost of taking the first 0, 1, ... of the other runs into the complement.
    orders = np.cumsum([1] + [run.stop - run.start for run in runs], dtype=float)
    entries = (largest.stop - largest.start + orders) * orders
    factoring = (entries + orders**2) * orders * costs.factoring_seconds(1)
    factoring += _SECONDS_PER_ENTRY * entries + costs.SECONDS_PER_STEP
    suits = len(np.unique(problem.alphas)) * factoring < seconds
    suits[-1] &= entries[-1] <= _ENTRIES_PER_NONZERO * X.nnz + _SPARE_ENTRIES
    suits[:-1] &= (entries[:-1] <= _PARTIAL_ENTRIES_PER_NONZERO * X.nnz) & (orders[:-1] > 1)
    if not suits.any():
        return None
    return Blocks(largest, np.sort(np.r_[:0, *runs[: np.flatnonzero(suits)[-1]]]))


def _gram_blocks(problem: Problem, blocks: Blocks) -> tuple[Array, Array]:
    """Return the complement's columns of the Gram matrix of ``[data 1]``, and its diagonal."""
    A, order = problem.A, len(blocks.others)
    weights = np.ones(A.shape[0]) if A.row_scale is None else A.row_scale**2
    means = np.append(np.zeros(A.shape[1]) if A.shift is None else A.shift[0], 1)
    sums = weights.sum() * means
    beside = elimination.gram_beside(A.nonzeros, weights, blocks.run, blocks.others)
    gram = np.empty((len(beside) + 1, order + 1))
    gram[:order, :-1], gram[order + 1 :, :-1] = beside[:order], beside[order:]
    gram[:, -1] = sums[np.r_[blocks.others, -1, blocks.run]]
    gram[order] = gram[: order + 1, -1].copy()
    return gram, np.append(problem.norms**2, 0) + sums * means
