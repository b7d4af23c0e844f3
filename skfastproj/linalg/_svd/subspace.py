"""A sketch followed by a fixed number of subspace iterations.

With none, this is Algorithm 1 of Ubaru, Mazumdar and Saad, "Low rank approximation and
decomposition of large matrices using error correcting codes". The iterations are those
of Halko, Martinsson and Tropp, "Finding structure with randomness".
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix, TriangularFactor
from ..._matrices.base import stacked_factor
from ..._sketches import RECIPES, Sketch, make_sketch
from ..._sketches.request import SketchRequest
from ..._utils.typing import Array
from .._eigen import eigenvalue_errors
from .exact import right_svd
from .problem import NULL_LEVEL, Problem, Spectrum, warn_inaccurate

_FIRST_SIZE_FOR_SHARE = 32


def subspace_svd(problem: Problem, n_iter: int) -> Spectrum:
    """Return the SVD of ``Qᵀ A``, where Q spans the sketch; for a share, grow the sketch."""
    A, limit = problem.A, min(problem.A.shape)
    size = problem.sketch.size or (problem.count or _FIRST_SIZE_FOR_SHARE) + problem.n_oversamples
    check_size(size, problem.count)
    while True:
        values, vectors = _iterate(problem, feature_sketch(A, problem.sketch, size), n_iter)
        count = problem.n_wanted(values**2)
        if problem.count or count + problem.n_oversamples <= size or size >= limit:
            break
        size *= 2
    count = min(count, len(values), limit)
    check_accuracy(problem, values, vectors, count)
    return Spectrum(values[:count], vectors[:count], "randomized")


def find_range(A: Matrix, S: Sketch, n_iter: int) -> Array:
    """Return orthonormal columns that span ``(A Aᵀ)^n_iter A Sᵀ``."""
    Q = _orthonormal(A.project(S))
    for _ in range(n_iter):
        Q = _orthonormal(A.product(_orthonormal(A.adjoint_product(Q))))
    return Q


def feature_sketch(A: Matrix, request: SketchRequest, size: int) -> Sketch:
    """Return the sketch that takes each row of A to `size` numbers or more."""
    recipe, n_columns = request.recipe or RECIPES["code"], A.shape[1]
    # A Bernoulli sample may come out smaller than it was asked to be.
    sizes = range(min(size, n_columns), n_columns + 1)
    sketches = (make_sketch(recipe, n_columns, asked, request.seed) for asked in sizes)
    return next(S for S in sketches if S.n_outputs >= sizes.start)


def check_size(size: int, count: int) -> None:
    """Refuse a sketch that cannot hold the components."""
    if size < count:
        raise ValueError(
            f"sketch_size={size} is too small for {count} components: it must be at least "
            f"{count}, and {2 * count + 10} would serve well."
        )


def check_accuracy(problem: Problem, values: Array, vectors: Array, count: int) -> None:
    """Warn if the user has set a tolerance, and the iterations have not met it."""
    if not (problem.tol and values[0]):
        return
    squares, V = values**2, vectors.T
    residuals = np.linalg.norm(problem.A.normal_product(V)[0] - V * squares, axis=0)
    errors = eigenvalue_errors(squares, residuals, len(squares)) / (
        squares + NULL_LEVEL * squares[0]
    )
    if (error := errors[:count].max()) > problem.tol:
        warn_inaccurate("randomized", error, problem.tol, "Allow more iterations, or 'auto'.")


def _iterate(problem: Problem, S: Sketch, n_iter: int) -> tuple[Array, Array]:
    def compress(sketch: Callable[[Matrix], Array]) -> Array:
        """Return ``Qᵀ A``, where Q spans the sketches of the rows, in one pass."""
        result = problem.A.reduce(lambda rows, *_: _Compressed.of(rows, sketch(rows)))
        problem.progress.step()
        return result.B

    B = compress(lambda rows: rows.project(S))
    for _ in range(n_iter):
        V = _orthonormal(B.T)
        B = compress(operator.methodcaller("product", V))
    if not n_iter:
        return right_svd(B)
    # Measured on the data, the values are the variances that `transform` will give.
    V = _orthonormal(B.T)
    R = problem.A.reduce(lambda rows, *_: TriangularFactor(stacked_factor(rows.product(V)))).R
    values, rotation = right_svd(R)
    return values, rotation @ V.T


@dataclass(frozen=True)
class _Compressed:
    """The R of ``Y = Q R`` and ``B = Qᵀ A`` for some rows. They add up without Q."""

    R: Array
    B: Array

    @classmethod
    def of(cls, A: Matrix, Y: Array) -> "_Compressed":
        Q, R = np.linalg.qr(Y)
        return cls(R, A.adjoint_product(Q).T)

    def __add__(self, other: "_Compressed") -> "_Compressed":
        Q, R = np.linalg.qr(np.vstack([self.R, other.R]))
        return _Compressed(R, Q.T @ np.vstack([self.B, other.B]))


def _orthonormal(M: Array) -> Array:
    return np.asarray(np.linalg.qr(M)[0])
