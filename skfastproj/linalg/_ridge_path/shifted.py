"""The fits of all folds and penalties from one run of conjugate gradients.

``G + α I`` has the same Krylov space for every α, so the iteration for the least gives the others
with no further product. This is Jegerlehner's method, from "Krylov space solvers for shifted linear
systems". The folds and the targets are the vectors of each pass.
"""

import functools
import operator
from collections.abc import Callable, Iterator

import numpy as np

from ..._kernels.links import WEIGH, Link
from ..._matrices import Matrix
from ..._runtime import threads
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._lstsq.problem import column_norms, inner_products, ratio
from .folds import Candidate, Fold
from .samples import Samples

#: A certain bound on the error of the fitted values, beside the norm of y. On text, it left scores
#: within about 1e-6.
TOLERANCE = 1e-4
# The recurrences aim this far below what a fresh residual must then show.
_MARGIN = 1.1
# Folds share their passes while the iterates of all penalties take no more than this.
_MAX_BYTES = 1 << 29
_FEW_VECTORS = 16


def by_iterating(
    samples: Samples, folds: list[Fold], is_open: Array, seconds: float
) -> Iterator[Candidate]:
    """Yield the fits that converge in about the modelled time."""
    wanted = np.flatnonzero(is_open.all(axis=0) & (samples.alphas > 0))
    A, n_targets = samples.centred()[0].reweighted(None), samples.Y.shape[1]
    fold_bytes = 8 * n_targets * (A.shape[0] + 2 * len(wanted) * A.shape[1])
    for batch in threads.slices(len(folds) * bool(len(wanted)), _MAX_BYTES // fold_bytes):
        weights = np.stack([fold.weights(samples) for fold in folds[batch]], axis=1)
        x_means, y_means = samples.means(A, weights)
        table = np.repeat(weights, n_targets, axis=1)
        B = np.tile(samples.Y, weights.shape[1]) - y_means.T.ravel()
        apply = functools.partial(_apply, A, table, np.repeat(x_means, n_targets, axis=1))
        goals = TOLERANCE * column_norms(B * np.sqrt(table))
        n_steps = int(seconds * weights.shape[1] / len(folds) / A.pass_seconds(B.shape[1]))
        with A.iterating():
            G, progress = A.adjoint_product(B * table), samples.options.progress
            found = _solve(apply, G, samples.alphas[wanted], goals, n_steps, progress)
        for k, fold in enumerate(range(len(folds))[batch] if found else ()):
            W = np.stack([X[:, k * n_targets :][:, :n_targets] for X in found.values()], axis=1)
            means = samples.centre + x_means[:, k], y_means[:, k]
            yield Candidate.of(samples, fold, wanted[list(found)], W, means)


def _apply(A: Matrix, weights: Array, means: Array, V: Array) -> Array:
    """Multiply each vector by the Gram matrix with its own weights, about its own means."""
    # The fitted values then have no weighted mean, so Aᵀ needs no such shift.
    return A.linked_product(V, Link(WEIGH, -inner_products(means, V), weights))[:-2]


class _Shifted:
    """The iteration for one penalty. Its residuals are `zeta` times those for the least."""

    def __init__(self, G: Array, alpha: float, least: float) -> None:
        self.X, self.P, self.alpha, self.shift = np.zeros_like(G), G.copy(), alpha, alpha - least
        self.zeta, self.rho = np.ones(G.shape[1]), np.ones(G.shape[1])

    def advance(self, R: Array, step: Array, turn: Array, memory: Array) -> None:
        self.rho = 1 / (1 + step * self.shift + memory * (1 - self.rho))
        self.zeta = self.zeta * self.rho
        self.X += _by_column(self.P, step * self.rho)
        self.P = _by_column(self.P, turn * self.rho**2)
        self.P += _by_column(R, self.zeta)

    def errors(self, residual_norms: Array) -> Array:
        """Bound the errors in the norm of ``G + α I``, whose eigenvalues are at least α."""
        return np.asarray(residual_norms / np.sqrt(self.alpha))


def _solve(
    apply: Callable[[Array], Array],
    G: Array,
    alphas: Array,
    goals: Array,
    max_steps: int,
    progress: Progress,
) -> dict[int, Array]:
    """Return the solutions whose errors meet their goals, by the position of their penalty."""
    least = float(alphas.min())
    systems = [_Shifted(G, alpha, least) for alpha in alphas]
    active, seed = systems, systems[np.argmin(alphas)]
    R, squares, carried = G.copy(), inner_products(G, G), np.zeros(G.shape[1])
    for _ in range(max_steps):
        errors = [system.errors(system.zeta * np.sqrt(squares)) for system in active]
        active = [s for s, e in zip(active, errors, strict=True) if np.any(_MARGIN * e > goals)]
        if not active:
            break
        images = apply(seed.P)
        images += least * seed.P
        step = ratio(squares, inner_products(seed.P, images))
        R -= _by_column(images, step)
        previous, squares = squares, inner_products(R, R)
        turn = ratio(squares, previous)
        threads.run(operator.methodcaller("advance", R, step, turn, step * carried), active)
        carried = ratio(turn, step)
        progress.report(TOLERANCE * ratio(seed.errors(np.sqrt(squares)), goals).max())
        progress.step()

    # The recurrences drift from the true residuals, by much if the columns differ in scale.
    def is_solved(s: _Shifted) -> bool:
        return bool(np.all(s.errors(column_norms(G - apply(s.X) - s.alpha * s.X)) <= goals))

    return {i: system.X for i, system in enumerate(systems) if is_solved(system)}


def _by_column(M: Array, factors: Array) -> Array:
    # NumPy's loop along so short an axis is several times slower than BLAS.
    return M @ np.diag(factors) if len(factors) <= _FEW_VECTORS else M * factors
