"""The fits of all folds and penalties from one run of conjugate gradients.

``G + α I`` has the same Krylov space for every α, so the iteration for the least gives the others
with no further product. This is Jegerlehner's method, from "Krylov space solvers for shifted linear
systems". The folds and the targets are the vectors of each pass.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._kernels.links import WEIGH, Link
from ..._matrices import Matrix
from ..._runtime import threads
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._lstsq.problem import column_norms, inner_products, ratio
from .folds import Candidate, Fold
from .samples import Samples

#: A certain bound on the error of the fitted values, beside the norm of y or twice that of the
#: held-out errors, whichever is less. On text, it left scores within about 1e-6.
TOLERANCE = 1e-4
# Held-out errors below this share of y are all as good as each other.
_NEGLIGIBLE_ERROR = 1e-6
# The recurrences aim this far below what a fresh residual must then show.
_MARGIN = 1.1
# Folds share their passes while the iterates of all penalties take no more than this.
_MAX_BYTES = 1 << 29


def by_iterating(
    samples: Samples, folds: list[Fold], is_open: Array, seconds: float
) -> Iterator[Candidate]:
    """Yield the fits that converge in about the modelled time."""
    wanted = np.flatnonzero(is_open.all(axis=0) & (samples.alphas > 0))
    A, n_targets = samples.centred()[0].reweighted(None), samples.Y.shape[1]
    fold_bytes = 8 * n_targets * (A.shape[0] + 2 * len(wanted) * A.shape[1])
    for batch in threads.slices(len(folds), _MAX_BYTES // fold_bytes) if len(wanted) else ():
        weights = np.stack([fold.weights(samples) for fold in folds[batch]], axis=1)
        tests = np.stack([fold.test_weights(samples) for fold in folds[batch]], axis=1)
        tests *= weights.sum(axis=0) / tests.sum(axis=0)
        x_means, y_means = samples.means(A, weights)
        B = np.tile(samples.Y, weights.shape[1]) - y_means.T.ravel()
        systems = _Systems(A, B, *(np.repeat(M, n_targets, 1) for M in (x_means, weights, tests)))
        n_steps = int(seconds * weights.shape[1] / len(folds) / A.pass_seconds(B.shape[1]))
        with A.iterating():
            found = _solve(systems, samples.alphas[wanted], n_steps, samples.options.progress)
        for k, fold in enumerate(range(len(folds))[batch] if found else ()):
            W = np.stack([X[:, k * n_targets :][:, :n_targets] for X in found.values()], axis=1)
            means = samples.centre + x_means[:, k], y_means[:, k]
            yield Candidate.of(samples, fold, wanted[list(found)], W, means)


@dataclass(frozen=True)
class _Systems:
    """Least-squares problems on the same rows. Each array has a column for each."""

    A: Matrix
    B: Array
    means: Array
    weights: Array
    #: The weights of the held-out rows, with the same sum.
    tests: Array

    def apply(self, V: Array) -> Array:
        """Multiply each vector by the Gram matrix with its own weights, about its own means."""
        # The fitted values then have no weighted mean, so Aᵀ needs no such shift.
        link = Link(WEIGH, -inner_products(self.means, V), self.weights)
        return self.A.linked_product(V, link)[:-2]

    def goals(self, X: Array | None = None) -> Array:
        """Return the errors that solutions near X may have, or any solutions."""
        norms = column_norms(self.B * np.sqrt(self.weights))
        if X is None:
            return np.asarray(TOLERANCE * norms)
        errors = (self.A.product(X) - inner_products(self.means, X) - self.B) * np.sqrt(self.tests)
        return np.asarray(
            TOLERANCE * np.clip(2 * column_norms(errors), _NEGLIGIBLE_ERROR * norms, norms)
        )


class _Shifted:
    """The iteration for one penalty. Its residuals are `zeta` times those for the least.

    Vectors are rows here, and scalars a column, since NumPy is slow along a short axis.
    """

    def __init__(self, G: Array, alpha: float, least: float, goals: Array) -> None:
        self.X, self.P, self.alpha, self.shift = np.zeros_like(G), G.copy(), alpha, alpha - least
        self.zeta, self.rho, self.goals = np.ones((len(G), 1)), np.ones((len(G), 1)), goals

    def advance(self, R: Array, step: Array, turn: Array, memory: Array) -> None:
        self.rho = 1 / (1 + step * self.shift + memory * (1 - self.rho))
        self.zeta = self.zeta * self.rho
        self.X += step * self.rho * self.P
        self.P *= turn * self.rho**2
        self.P += self.zeta * R

    def meets_goals(self, residual_squares: Array) -> bool:
        """Bound the errors in the norm of ``G + α I``, whose eigenvalues are at least α."""
        return bool(np.all(np.sqrt(residual_squares[:, 0] / self.alpha) <= self.goals))


def _solve(
    systems: _Systems, alphas: Array, max_steps: int, progress: Progress
) -> dict[int, Array]:
    """Return the solutions whose errors meet their goals, by the position of their penalty."""
    G, least = systems.A.adjoint_product(systems.B * systems.weights).T.copy(), float(alphas.min())
    iterations = [_Shifted(G, alpha, least, systems.goals()) for alpha in alphas]
    active, seed = iterations, iterations[np.argmin(alphas)]
    R, squares, carried = G.copy(), _dots(G, G), np.zeros((len(G), 1))

    def is_open(s: _Shifted) -> bool:
        own = (_MARGIN * s.zeta) ** 2 * squares
        if s.meets_goals(own):  # Only now are the held-out errors worth a pass.
            s.goals = systems.goals(s.X.T)
        return not s.meets_goals(own)

    for _ in range(max_steps):
        if not (active := list(filter(is_open, active))):
            break
        if seed not in active:  # It drives the others.
            active.append(seed)
        images = least * seed.P
        images += systems.apply(seed.P.T).T
        step = ratio(squares, _dots(seed.P, images))
        R -= step * images
        previous, squares = squares, _dots(R, R)
        turn = ratio(squares, previous)
        threads.run(operator.methodcaller("advance", R, step, turn, step * carried), active)
        carried = ratio(turn, step)
        progress.report(TOLERANCE * ratio(np.sqrt(squares[:, 0] / least), seed.goals).max())
        progress.step()

    # The recurrences drift from the true residuals, by much if the columns differ in scale.
    def is_solved(s: _Shifted) -> bool:
        s.goals, residuals = systems.goals(s.X.T), G - systems.apply(s.X.T).T - s.alpha * s.X
        return s.meets_goals(_dots(residuals, residuals))

    return {i: s.X.T for i, s in enumerate(iterations) if is_solved(s)}


def _dots(U: Array, V: Array) -> Array:
    return np.asarray((U[:, None] @ V[:, :, None])[:, 0])
