"""Leading eigenvectors of a tall matrix's Gram matrix G, usually in one pass.

The Gram matrix of a sample of the rows is a model of G. A pass multiplies G by the model's
leading eigenvectors Q, and the model is then made exact on them. What remains of its error lies
wholly outside Q, and so enters the leading eigenvalues only at third order. Where that is too
much, further passes extend Q, as in Davidson's method.

A sample can miss a direction that rests on a few rows. Those rows lie far from Q, so the pass
finds them, and the model takes them in exactly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import Matrix, costs
from ..._random import Draws
from ..._utils.typing import Array
from .._eigen import Budget, OverBudget, gaussian_rows, orthonormal_rows
from .problem import DEFAULT_TOL, Problem, Spectrum

# The sample takes this share of the time of a pass, which balanced them on images and power laws.
_SAMPLE_SHARE = 0.4
_MIN_SAMPLE, _MIN_SAMPLE_PER_COMPONENT = 2000, 100
# Blocks are multiples of this, and this many more vectors watch the rest of the model.
_BLOCK = 8
_N_POWERS, _N_CORRECTIONS = 4, 5
# A direction that matters is missed with a probability under e to the minus this.
_CONFIDENCE = 7
_ROUNDING = 4 * float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class _Model:
    """A matrix that equals G on the rows of Q, and elsewhere the sample's Gram matrix."""

    sampled: Array
    Q: Array
    #: ``Q G``.
    images: Array

    def outside(self, V: Array) -> Array:
        """Return the parts of some rows that are orthogonal to Q."""
        return np.asarray(V - V @ self.Q.T @ self.Q)

    def guess(self, V: Array) -> Array:
        """Multiply rows that are orthogonal to Q by the part of the model that is not exact."""
        return self.outside(V.astype(np.float32) @ self.sampled)


def two_level_seconds(problem: Problem) -> float:
    """Estimate the time of `two_level_svd`; infinity where it does not apply."""
    A, size = problem.A, _sample_size(problem)
    if not size:
        return math.inf
    width = _widest(problem.count)
    sampling = A.gram_seconds(A.roughest) * size / A.shape[0]
    small_steps = 3 * costs.eigh_seconds(width, all_vectors=True) + 10 * costs.SECONDS_PER_STEP
    small_steps += costs.product_seconds(30 * width * A.shape[1] ** 2, np.float32)
    return sampling + small_steps + _pass_seconds(A, (problem.count + width) // 2)


def two_level_svd(problem: Problem, seconds: float) -> Spectrum:
    """Return the leading singular pairs, or raise `OverBudget`."""
    A, count, tol = problem.A, problem.count, problem.tol or DEFAULT_TOL
    budget = Budget(lambda width: _pass_seconds(A, width), seconds)
    rows = Draws(problem.sketch.seed, "rows").strata(A.shape[0], _sample_size(problem))
    weight = A.shape[0] / len(rows)
    sampled = (weight * A.sample_gram(rows, A.roughest)).astype(np.float32)
    empty = np.empty((0, A.shape[1]))
    model = _Model(sampled, empty, empty)
    start = gaussian_rows(problem.sketch.seed, _widest(count) + _BLOCK, A.shape[1])
    values, vectors = _dominant(model, start)

    width = _first_width(values, float(np.trace(sampled)), count, len(rows), tol, budget)
    block, watchers = vectors[:width], vectors[width:][:_BLOCK]
    while True:
        budget.spend(budget.pass_seconds(len(block)))
        images, distances = A.gram_product_and_distances(block.T, np.float32)
        problem.progress.step()
        is_first = not len(model.Q)
        model = _Model(
            model.sampled, np.vstack([model.Q, block]), np.vstack([model.images, images.T])
        )
        # On the last vectors the sample errs as it does on the rest of the space.
        misfit = model.outside(images.T[-_BLOCK:]) - model.guess(block[-_BLOCK:])
        if is_first:
            heavy = np.flatnonzero(weight * distances > _heavy_level(model, count, values[width]))
            budget.spend(2 * A.gram_seconds(A.roughest) * len(heavy) / A.shape[0])
            model = _with_rows(model, A, heavy, rows, weight)
        rest, watchers = _dominant(model, np.vstack([watchers, start[: _BLOCK // 2]]))
        squares, V, errors = _ritz_pairs(model, watchers, count, rest[0], _norms(misfit).max())
        problem.progress.report(errors.max())
        if errors.max() <= tol:
            return Spectrum(np.sqrt(squares), V, "krylov")
        worst = np.argsort(-errors)[: _rounded_up(int(np.sum(errors > tol / 2)))]
        if len(model.Q) + len(worst) + 3 * _widest(count) > A.shape[1]:
            raise OverBudget
        block = _orthonormal_outside(model, V[worst])


def _sample_size(problem: Problem) -> int:
    """Return the rows to sample, or 0 if the problem does not suit this solver."""
    A, count = problem.A, problem.count
    is_single = problem.arithmetic(problem.tol or DEFAULT_TOL) is np.float32
    if not (A.can_sample and is_single and 0 < 4 * _widest(count) * bool(count) <= A.shape[1]):
        return 0
    share = _SAMPLE_SHARE * _pass_seconds(A, count + _BLOCK) / A.gram_seconds(A.roughest)
    size = max(int(share * A.shape[0]), _MIN_SAMPLE, _MIN_SAMPLE_PER_COMPONENT * count)
    return size if size <= A.shape[0] / 3 else 0


def _pass_seconds(A: Matrix, width: int) -> float:
    return A.pass_seconds(width, np.float32) + 2 * A.pass_seconds(0)


def _widest(count: int) -> int:
    return _rounded_up(3 * count // 2 + _BLOCK)


def _rounded_up(width: int) -> int:
    return -(-width // _BLOCK) * _BLOCK


def _first_width(
    values: Array, trace: float, count: int, n_rows: int, tol: float, budget: Budget
) -> int:
    """Return the narrowest block for which one pass should do, by the sample's spectrum."""
    least = values[count - 1]
    if not _ROUNDING * values[0] < tol * least / 2:
        raise OverBudget
    for width in range(_rounded_up(count + 2), len(values), _BLOCK):
        # Between directions of variances a and b, a sample errs by about √(a b / n_rows).
        tail, gap = max(trace - values[:width].sum(), 0) / n_rows, least - values[width]
        excess = math.sqrt(values[width] * tail) * tail / (tol * gap**2) if gap > 0 else math.inf
        if excess <= 1:
            return width
    if excess > 1 / math.sqrt(tol):  # The spectrum is so flat that a second pass would not do.
        raise OverBudget
    budget.require(budget.pass_seconds(width) + budget.pass_seconds(_rounded_up(count // 2)))
    return width


def _heavy_level(model: _Model, count: int, next_value: float) -> float:
    """Return the squared distance from Q, times a row's weight, beyond which to take it exactly.

    To be missed, a direction as strong as the last wanted must look like the next after Q. By
    Chernoff's bound that is unlikely if it is spread over many rows of the sample.
    """
    least = np.linalg.eigvalsh(model.images @ model.Q.T)[-count]
    share = min(max(next_value / least, np.finfo(float).tiny), 1) if least > 0 else 1
    return float(least * (1 - share + share * math.log(share)) / _CONFIDENCE)


def _with_rows(model: _Model, A: Matrix, heavy: Array, sample: Array, weight: float) -> _Model:
    """Count some rows once each, whether or not they were sampled."""
    sampled = model.sampled.copy()
    for rows, factor in (heavy, 1), (np.intersect1d(heavy, sample), -weight):
        if len(rows):
            sampled += factor * A.sample_gram(rows, np.float32)
    return replace(model, sampled=sampled)


def _dominant(model: _Model, V: Array) -> tuple[Array, Array]:
    """Estimate the leading eigenpairs of the model outside Q, by subspace iteration."""
    V = model.outside(V)
    for _ in range(_N_POWERS):
        V = orthonormal_rows(model.guess(V))[0]
    values, rotation = np.linalg.eigh(model.guess(V) @ V.T)
    return np.maximum(values[::-1], 0), rotation.T[::-1] @ V


def _ritz_pairs(
    model: _Model, watchers: Array, count: int, rest: float, misfit: float
) -> tuple[Array, Array, Array]:
    """Return the model's leading eigenpairs, and the relative errors of the values in G.

    `rest` is the model's largest eigenvalue outside Q, and `misfit` the size of its error there.
    """
    Q, inner = model.Q, model.images @ model.Q.T
    values, coordinates = _leading(inner, count)
    noise = max(_ROUNDING * values[0], _norms(inner - inner.T).max())
    if not values[-1] > noise:
        raise OverBudget
    # An eigenvector's part t outside Q solves (θ - model) t = r, where r is the residual.
    T = residuals = model.outside(coordinates @ model.images)
    for _ in range(_N_CORRECTIONS):
        T = residuals + model.guess(T) / np.maximum(values, rest)[:, None]
    T = _orthonormal_outside(model, np.vstack([T, watchers]))

    coupling, guesses = T @ model.images.T, model.guess(T)
    values, coordinates = _leading(
        np.block([[inner, coupling.T], [coupling, guesses @ T.T]]), count
    )
    inside, outside = coordinates[:, : len(Q)], coordinates[:, len(Q) :]
    left = (
        model.outside(inside @ model.images) + outside @ guesses - values[:, None] * (outside @ T)
    )
    unseen, gaps = misfit * _norms(outside), values - rest - misfit
    second_order = (_norms(left) ** 2 + unseen**2) / np.maximum(gaps, noise)
    errors = (unseen * _norms(outside) + second_order + noise) / values
    return values, inside @ Q + outside @ T, np.where(gaps > 0, errors, 1)


def _leading(H: Array, count: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh((H + H.T) / 2)
    return values[::-1][:count], vectors.T[::-1][:count]


def _orthonormal_outside(model: _Model, V: Array) -> Array:
    for _ in range(2):
        V = orthonormal_rows(model.outside(V))[0]
    return V


def _norms(V: Array) -> Array:
    return np.asarray(np.linalg.norm(V, axis=1))
