"""Runs block Lanczos until residuals show that the wanted eigenvalues are accurate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._matrices import costs
from ..._random import derive
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .budget import Budget, basis_capacity, lanczos_seconds, orthogonalisation_seconds
from .lanczos import BlockLanczos, Ritz, gaussian_rows

MAX_STEPS = 2000

# Of 700 random flat, clustered and power-law spectra, 9 missed the tolerance with a factor
# of 1 on r²/gap, one with 2, and none with this, which costs a tenth more steps.
_SAFETY = 4
# Rounding costs an eigenvalue at least this many units in the last place of the largest.
_ROUNDING = 4
# Checks take no more than about this share of the time, or else come as the basis grows so much.
_CHECK_SHARE, _CHECK_GROWTH = 0.2, 1.3


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The eigenpairs that are wanted: a number of them, or the fewest that pass a sum."""

    count: int = 0
    mass: float = 0.0
    #: The relative error allowed in each value; 0 asks for all that rounding allows.
    tol: float
    #: The precision of the operator's arithmetic, and an absolute error that it has.
    eps: float = float(np.finfo(float).eps)
    floor: float = 0.0
    #: Whether negative eigenvalues are possible.
    indefinite: bool = False
    #: A random start shows too little of an isolated eigenvalue before this many steps.
    min_depth: int = 4


@dataclass(frozen=True)
class Eigenpairs:
    """The wanted values by decreasing magnitude, and how far they can be trusted."""

    values: Array
    #: The wanted vectors in terms of the basis, and after them the others.
    coordinates: Array
    #: The absolute error that rounding leaves in any value.
    noise: float
    #: An estimate of the worst relative error beyond that.
    error: float
    converged: bool


def converge(lanczos: BlockLanczos, goal: Goal, budget: Budget, progress: Progress) -> Eigenpairs:
    """Extend the basis until it meets the goal, or for `MAX_STEPS`."""
    count, unchecked_seconds, checked_size = max(goal.count, 1), 0.0, 0
    while True:
        capacity = basis_capacity(count, lanczos.width)
        lanczos.reserve(capacity)
        if lanczos.room:
            lanczos.extend()
            progress.step()
        seconds = budget.pass_seconds(lanczos.width)
        seconds += orthogonalisation_seconds(lanczos.dimension, lanczos.size, lanczos.width)
        budget.spend(seconds)
        unchecked_seconds += seconds

        could_be_done = lanczos.depth >= goal.min_depth and lanczos.size > goal.count
        check_seconds = costs.eigh_seconds(lanczos.size, all_vectors=True)
        has_grown = lanczos.size >= _CHECK_GROWTH * max(checked_size, 2 * count)
        is_due = could_be_done and (has_grown or check_seconds <= _CHECK_SHARE * unchecked_seconds)
        if lanczos.room and lanczos.size < capacity and not is_due:
            continue
        ritz, unchecked_seconds, checked_size = lanczos.ritz(), 0.0, lanczos.size
        count = goal.count or count_for_mass(ritz.values, goal.mass)
        if lanczos.room and count >= lanczos.size:
            fewest = _fewest_for_mass(ritz.values, goal.mass)
            budget.require(
                lanczos_seconds(fewest, lanczos.width, lanczos.dimension, budget.pass_seconds)
            )
            continue

        count = min(count, lanczos.size)
        pairs, is_crowded = _assess(ritz, count, lanczos.width, goal)
        progress.report(pairs.error)
        if not lanczos.room or (pairs.converged and not is_crowded):
            return Eigenpairs(pairs.values, ritz.coordinates, pairs.noise, pairs.error, True)
        if is_crowded:
            width = min(4 * lanczos.width, count + 1)
            lanczos.reset(gaussian_rows(derive(lanczos.seed, "wider"), width, lanczos.dimension))
        elif lanczos.depth >= MAX_STEPS:
            return pairs
        elif lanczos.size >= basis_capacity(count, lanczos.width):
            lanczos.restart(ritz.coordinates[: count + (lanczos.size - count) // 3])


def count_for_mass(squares: Array, mass: float) -> int:
    """Return how many leading numbers it takes for their sum to pass `mass`."""
    return int(np.searchsorted(np.cumsum(squares), mass, "right")) + 1 if mass else 1


def eigenvalue_errors(values: Array, residuals: Array, width: int) -> Array:
    """Estimate the absolute errors of decreasing Ritz values.

    An eigenvalue lies within the residual r, and within r²/gap. A block method tells
    apart as many neighbours as its width, so the gap that counts is the spread of the
    tightest run of that many values around each, and at most the way down to the last.
    """
    if not len(values):
        return values
    width = min(width, len(values))
    spreads = values[: len(values) - width + 1] - values[width - 1 :]
    padded = np.pad(spreads, width - 1, constant_values=np.inf)
    gaps = np.minimum(sliding_window_view(padded, width).min(axis=1), values - values[-1])
    return np.asarray(_SAFETY * residuals * _ratio(residuals, np.maximum(gaps, residuals)))


def _assess(ritz: Ritz, count: int, width: int, goal: Goal) -> tuple[Eigenpairs, bool]:
    """Judge the leading pairs, and tell whether the block is too narrow for them."""
    sizes = np.abs(ritz.values)
    noise = max(_ROUNDING * goal.eps * sizes[0], ritz.asymmetry, goal.floor)
    least, errors = sizes[count - 1], np.zeros(len(sizes))
    is_settled, is_crowded = True, False
    ends = [ritz.values >= 0, ritz.values < 0] if goal.indefinite else [np.full(len(sizes), True)]
    for end in ends:
        values, residuals, n_wanted = sizes[end], ritz.residuals[end], int(end[:count].sum())
        errors[end] = eigenvalue_errors(values, residuals, width) * (residuals > noise)
        if not end[count - 1] and n_wanted < len(values):
            # The next value at the other end of the spectrum may yet overtake the last.
            upper_bound = values[n_wanted] + residuals[n_wanted]
            is_settled &= upper_bound <= least * (1 + goal.tol) + noise
        spread, level, residual = _clusters(values[:n_wanted], residuals[:n_wanted], width, least)
        matters = level > least * (1 + goal.tol) + 10 * noise
        is_repeated = spread <= goal.tol * level + 10 * noise
        is_crowded |= bool(np.any(matters & is_repeated))
        is_settled &= not np.any(matters & (residual > spread / 100 + noise))
    if not goal.count:
        # The errors must also leave no doubt that one pair fewer is too few.
        is_settled &= bool(np.sum((sizes + errors)[: count - 1]) <= goal.mass)
    error = float(_ratio(errors[:count], np.maximum(sizes[:count], noise)).max())
    converged = bool(is_settled and error <= goal.tol)
    return Eigenpairs(ritz.values[:count], ritz.coordinates, noise, error, converged), is_crowded


def _clusters(values: Array, residuals: Array, width: int, least: float) -> tuple[Array, ...]:
    """Return the spread, level and worst residual of each tight run of `width` values.

    A block finds no more copies of an eigenvalue than its width, and finds those of a
    tight cluster late. A run that fills the block may thus hide further members.
    """
    if len(values) < width:
        return np.empty(0), np.empty(0), np.empty(0)
    runs = sliding_window_view(np.stack([values, residuals]), width, axis=1)
    spread, level = runs[0, :, 0] - runs[0, :, -1], runs[0, :, -1]
    is_tight = spread < 0.1 * (level - least)
    return spread[is_tight], level[is_tight], runs[1, is_tight].max(axis=1)


def _fewest_for_mass(values: Array, mass: float) -> int:
    """Bound from below how many eigenvalues pass a sum, trusting a quarter of those found."""
    trusted = len(values) // 4
    if values[trusted] <= 0:
        return trusted
    return trusted + math.ceil(min((mass - values[:trusted].sum()) / values[trusted], 1e6))


def _ratio(numerators: Array, denominators: Array) -> Array:
    return np.divide(numerators, denominators, np.zeros(len(numerators)), where=denominators > 0)
