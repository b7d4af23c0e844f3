"""Approximate inverses of the Hessian.

A class's block of the Hessian is the Gram matrix of a weighted least-squares problem, whose weights
are that class's curvatures. The intercept drops out of it if the columns are centred on their
weighted means. Each function here approximates what is left in its own way.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from ..._matrices import Matrix, Moments, Part, scatters, sums_over_rows
from ..._random import Draws
from ..._runtime import threads
from ..._sketches import Sketch
from ..._utils.typing import Array
from .._lstsq.preconditioners import Blocks, Elimination
from .._lstsq.problem import Problem, inner_products, ratio
from .objective import Objective, Point

# Added to a unit diagonal, so that duplicate columns do not stop Cholesky's method.
_DAMPING = 1e-12
# A smaller pivot may be mostly that.
_LEAST_UNDAMPED_PIVOT = 1e-10
# Curvatures that have vanished count as this, so that no gradient goes unseen.
_LEAST_CURVATURE = 1e-36
# A sample has missed a column if it holds less than this share of its square.
_LEAST_COVERAGE = 0.5
# A Gram matrix in float32 has enough digits for pivots down to this.
_LEAST_SINGLE_PIVOT = 1e-4
_JOINT_ROWS = 512


class NeedsDouble(Exception):
    """The Hessian is too ill-conditioned for float32."""


@dataclass(frozen=True)
class Preconditioner:
    """M⁻¹, in coordinates that are centred on `means`."""

    solve: Callable[[Array], Array]
    means: Array
    #: Whether M is within a modest factor of the Hessian, in every direction.
    is_faithful: bool = False
    is_diagonal: bool = False

    def reduced(self, G: Array) -> Array:
        """Return a gradient in those coordinates."""
        reduced = G.copy()
        reduced[:-1] -= self.means * G[-1]
        return reduced

    def __call__(self, G: Array) -> Array:
        Z = self.solve(self.reduced(G))
        Z[-1] -= inner_products(np.broadcast_to(self.means, Z[:-1].shape), Z[:-1])
        return Z


@dataclass(frozen=True)
class Hessian:
    """The Hessian at a point, and the ways to approximate it. `dtype` is that of Gram matrices."""

    objective: Objective
    point: Point
    dtype: np.dtype
    draws: Draws

    def diagonal(self) -> Preconditioner:
        """Scale the columns."""
        means, squares = self._columns
        diagonal = np.outer(squares, self._shares) + self._ridge[:, None]
        inverses = 1 / np.vstack([diagonal, self._totals])
        return Preconditioner(
            functools.partial(np.multiply, inverses), means[:, None], is_diagonal=True
        )

    def shared(self, size: int) -> Preconditioner:
        """Factor the Gram matrix of a sample, and scale it for each class."""
        n_columns = self.objective.n_columns
        (gram,), means, is_whole = self._sampled([self.point.row_curvatures], size)
        factor = self._factor(gram / n_columns)
        scales = 1 / (n_columns * self._shares)

        def solve(G: Array) -> Array:
            return np.vstack([factor(G[:-1]) * scales, G[-1] / self._totals])

        is_undamped = factor.least_pivot > _LEAST_UNDAMPED_PIVOT
        return Preconditioner(solve, means, is_whole and is_undamped and n_columns == 1)

    def by_class(self, size: int) -> Preconditioner:
        """Factor the Gram matrix of a sample for each class."""
        curvatures = [self.point.curvatures(k) for k in range(self.objective.n_columns)]
        grams, means, _ = self._sampled(curvatures, size)
        return self._of_blocks(threads.run(self._factor, grams), means, False)

    def sketched(self, S: Sketch) -> Preconditioner:
        """Do the same with a sketch that mixes the rows."""
        weighted = [self._weighted(self.point.curvatures(k)) for k in range(len(self._totals))]
        sketches = (A.sketch(S) for A, _ in weighted)
        factors = [_Cholesky(_plus_diagonal(Y.T @ Y, self._ridge)) for Y in sketches]
        return self._of_blocks(factors, np.stack([x.mean for _, x in weighted], axis=1), False)

    def eliminated(self, template: Problem, blocks: Blocks) -> Preconditioner:
        """Eliminate a one-hot factor for each class, as least squares does."""
        solvers, means = [], []
        for column in range(self.objective.n_columns):
            A, moments = self._weighted(self.point.curvatures(column))
            problem = replace(template, A=A, norms=moments.spread)
            solvers.append(Elimination.of(problem, blocks, np.sqrt(self._ridge)))
            means.append(moments.mean)
        is_faithful = len(solvers) == 1 and solvers[0].least_pivot > 0
        return self._of_blocks([*solvers], np.stack(means, axis=1), is_faithful)

    def joint(self) -> Preconditioner:
        """Factor the whole Hessian, with the blocks between the classes."""
        A, moments = self._weighted(self.point.row_curvatures)
        shape = self.objective.n_columns, A.shape[1] + 1
        roots = np.sqrt(self.objective.weights)[:, None] * self.point.table
        function, rows = functools.partial(_pair_products, roots), np.arange(len(roots))
        (H,) = sums_over_rows(A, [rows], function, -(-len(rows) // threads.count()))
        # Like a graph's Laplacian, its diagonal blocks follow from the others with no cancellation.
        blocks, own = H.reshape(*shape, *shape), np.arange(shape[0])
        blocks[own, :, own] = 0
        blocks[own, :, own] = -blocks.sum(axis=2)
        ridge = np.append(self._ridge, _LEAST_CURVATURE * self.objective.weights.sum())
        H = _plus_diagonal(-H, np.tile(ridge, shape[0]))
        factor = _Cholesky(H, np.tile(self.objective.is_free, shape[0]))

        def solve(G: Array) -> Array:
            return factor(G.T.reshape(-1, 1)).reshape(shape).T.copy()

        return Preconditioner(solve, moments.mean[:, None])

    def _weighted(self, curvatures: Array) -> tuple[Matrix, Moments]:
        """Return the least-squares matrix, and the means and norms about which it is centred."""
        A = self.objective.A.reweighted(np.sqrt(self._floored(curvatures)))
        if self.objective.has_intercept:
            return A.about_means()
        moments = A.about_means()[1]
        return A, replace(moments, mean=0 * moments.mean, spread=moments.norms(centred=False))

    def _floored(self, curvatures: Array) -> Array:
        return np.asarray(curvatures + _LEAST_CURVATURE * self.objective.weights)

    @functools.cached_property
    def _columns(self) -> tuple[Array, Array]:
        """The means and squared norms of the columns, by the curvatures of all the classes."""
        moments = self._weighted(self.point.row_curvatures)[1]
        return moments.mean, moments.spread**2

    @functools.cached_property
    def _totals(self) -> Array:
        return np.asarray(
            self.point.column_curvatures + _LEAST_CURVATURE * self.objective.weights.sum()
        )

    @property
    def _shares(self) -> Array:
        return np.asarray(self._totals / self._totals.sum())

    @functools.cached_property
    def _ridge(self) -> Array:
        objective = self.objective
        ridge = objective.penalties + _LEAST_CURVATURE * objective.norms**2
        return np.where(objective.is_free[:-1], ridge, 1.0)

    def _sampled(self, curvatures: list[Array], size: int) -> tuple[list[Array], Array, bool]:
        """Return Gram matrices of samples, their means, and whether they hold every column."""
        starts, centred = (
            self.draws.uniform(np.arange(len(curvatures))),
            self.objective.has_intercept,
        )
        parts = [
            _sample(self._floored(c), size, u) for c, u in zip(curvatures, starts, strict=True)
        ]
        found = scatters(self.objective.A, parts, dtype=self.dtype)
        grams = [scatter.about(centred=centred) for scatter in found]
        means = centred * np.stack([scatter.moments.mean for scatter in found], axis=1)
        if size >= len(curvatures[0]):
            return grams, means, True
        # Rare levels and outliers are in few rows, which a sample may well miss.
        exact, held = self._columns[1], sum(gram.diagonal() for gram in grams)
        is_missed = held + self._ridge < _LEAST_COVERAGE * (exact + self._ridge)
        missing = is_missed * (exact - held) / len(grams)
        return [_plus_diagonal(gram, missing) for gram in grams], means, not is_missed.any()

    def _factor(self, gram: Array) -> "_Cholesky":
        factor = _Cholesky(_plus_diagonal(gram, self._ridge), self.objective.is_free[:-1])
        if self.dtype == np.float32 and not factor.least_pivot > _LEAST_SINGLE_PIVOT:
            raise NeedsDouble
        return factor

    def _of_blocks(self, solvers: list, means: Array, is_faithful: bool) -> Preconditioner:
        totals = self._totals

        def solve(G: Array) -> Array:
            blocks = [solver(G[:-1, k : k + 1]) for k, solver in enumerate(solvers)]
            return np.vstack([np.hstack(blocks), G[-1] / totals])

        return Preconditioner(solve, means, is_faithful)


class _Cholesky:
    """The inverse of a matrix with a positive diagonal, which it overwrites."""

    def __init__(self, H: Array, is_free: Array | bool = True) -> None:
        self.scale = ratio(np.broadcast_to(is_free, len(H)), np.sqrt(H.diagonal()))[:, None]
        H *= self.scale
        H *= self.scale.T
        # The largest damping makes any matrix with such entries definite.
        for damping in np.geomspace(_DAMPING, len(H), 8):
            np.fill_diagonal(H, 1 + damping)
            self.R, failure = lapack.dpotrf(H.T, clean=False)
            if not failure:
                break
        self.least_pivot = self.R.diagonal().min() ** 2 if damping == _DAMPING else 0.0

    def __call__(self, G: Array) -> Array:
        if G.shape[1] > 1:
            return np.asarray(self.scale * lapack.dpotrs(self.R, self.scale * G)[0])
        half = blas.dtrsv(self.R, (self.scale * G)[:, 0], trans=1)
        return np.asarray(self.scale * blas.dtrsv(self.R, half)[:, None])


def _sample(weights: Array, size: int, start: float) -> Part:
    """Draw rows in proportion to their weights, by Madow's systematic sampling."""
    if size >= len(weights):
        return Part(np.arange(len(weights)), np.sqrt(weights))
    chances = weights * (size / weights.sum())
    for _ in range(2):  # What the rows that are certain do not need goes to the others.
        if chances.max() > 1:
            chances = np.minimum(chances * (size / np.minimum(chances, 1).sum()), size)
    chances = np.minimum(chances, 1)
    ends = np.cumsum(chances)
    rows = np.unique(np.searchsorted(ends, np.arange(start * min(1, ends[-1]), ends[-1])))
    return Part(rows, np.sqrt(weights[rows] / chances[rows]))


def _plus_diagonal(H: Array, diagonal: Array) -> Array:
    H[np.diag_indices_from(H)] += diagonal
    return H


def _pair_products(roots: Array, A: Matrix, _: int, rows: Array) -> Array:
    """Return the sum of ``(p ⊗ a)(p ⊗ a)ᵀ`` over rows a, each with a 1 at its end."""
    order = roots.shape[1] * (A.shape[1] + 1)
    total = np.zeros((order, order))
    for part in threads.slices(len(rows), _JOINT_ROWS):
        X = np.pad(A.take(part).toarray(), [(0, 0), (0, 1)], constant_values=1)
        products = (roots[rows[part], :, None] * X[:, None]).reshape(len(X), order)
        total += products.T @ products
    return total
