"""Low-rank factorisations, as functions."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from .._input import (
    admit,
)
from .._matrices import (
    Matrix,
    safe_scale,
)
from .._matrices.finite import cast_result
from .._runtime.jit import falls_back
from .._sketches import SKETCH
from .._sketches.request import SketchRequest
from .._utils.constraints import AUTO, NONE, RANDOM_STATE, check_parameters, integer, real
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike
from . import _eigen, _svd
from ._svd.krylov import first_block
from ._svd.problem import DEFAULT_TOL, warn_inaccurate
from ._svd.sides import orthonormalized
from ._svd.subspace import check_accuracy, check_size, feature_sketch, find_range

_CONSTRAINTS = {
    "size": integer(1),
    "n_components": integer(1),
    "sketch": AUTO | SKETCH,
    "sketch_size": AUTO | integer(1),
    "n_iter": AUTO | integer(0),
    "tol": real(0, ends="[)") | NONE,
    "random_state": RANDOM_STATE,
}
# Beside the largest eigenvalue: the asymmetry that rounding explains, in units in the last
# place; and the most that may still be the noise of an inexact operator.
_ROUNDING = 100
_MAX_ASYMMETRY = 1e-7


class SVDResult(NamedTuple):
    """``A ≈ U @ diag(s) @ Vt``."""

    U: Array
    s: Array
    Vt: Array


class EighResult(NamedTuple):
    """``A ≈ eigenvectors @ diag(eigenvalues) @ eigenvectors.T``."""

    eigenvalues: Array
    eigenvectors: Array


class InterpolativeResult(NamedTuple):
    """``A ≈ coefficients @ A[rows]``."""

    rows: Array
    coefficients: Array


@falls_back
def range_finder(
    A: Data,
    size: int,
    *,
    sketch: Any = "auto",
    n_iter: int = 0,
    random_state: RandomStateLike = None,
) -> Array:
    """Return orthonormal columns Q such that ``A ≈ Q @ Q.T @ A``.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n_rows, n_columns)
        A real matrix.
    size : int
        The number of columns of Q. Any beyond the shorter side of A are left out.
    sketch : str or projection, default="auto"
        The map that reduces each row of A; ``"auto"`` is the dual BCH code.
    n_iter : int, default=0
        Subspace iterations, of two passes each. They help where the spectrum is flat.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch.

    Returns
    -------
    ndarray of shape (n_rows, min(size, n_rows, n_columns))
        A basis for the range of ``(A Aᵀ)^n_iter A Sᵀ``.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.linalg import range_finder
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(200, 5)) @ rng.normal(size=(5, 100))
    >>> Q = range_finder(A, 10, random_state=0)
    >>> np.allclose(Q @ (Q.T @ A), A)
    True
    """
    check_parameters("range_finder", _CONSTRAINTS | {"n_iter": integer(0)}, locals())
    M = _checked(A, needs_adjoint=n_iter > 0)
    problem = _problem(M, min(int(size), *M.shape), sketch, "auto", None, random_state)
    S = feature_sketch(M, problem.sketch, problem.count)
    return find_range(problem.A, S, n_iter)[:, : problem.count].astype(M.dtype, copy=False)


@falls_back
def sketched_svd(
    A: Data,
    n_components: int,
    *,
    sketch: Any = "auto",
    sketch_size: int | str = "auto",
    n_iter: int | str = "auto",
    tol: float | None = None,
    random_state: RandomStateLike = None,
) -> SVDResult:
    """Return the leading singular triplets of a matrix.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n_rows, n_columns)
        A real matrix.
    n_components : int
        The number of triplets.
    sketch : str or projection, default="auto"
        The kind of sketch.
    sketch_size : int or "auto", default="auto"
        The number of its vectors; with a fixed `n_iter`, ``n_components + 10``.
    n_iter : int or "auto", default="auto"
        ``"auto"`` takes the fastest solver that meets `tol`. A number fixes the subspace
        iterations; 0 is Algorithm 1 of Ubaru, Mazumdar and Saad.
    tol : float, default=None
        The relative error allowed in each squared singular value; beyond it there is a
        `ConvergenceWarning`. None or 0 means 1e-3, or no check with a fixed `n_iter`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch.

    Returns
    -------
    U : ndarray of shape (n_rows, n_components)
        The left singular vectors.
    s : ndarray of shape (n_components,)
        The singular values, in decreasing order.
    Vt : ndarray of shape (n_components, n_columns)
        The right singular vectors, each with its largest entry positive.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.linalg import sketched_svd
    >>> U, s, Vt = sketched_svd(np.diag([1.0, 5.0, 3.0, 2.0]), 2, random_state=0)
    >>> s
    array([5., 3.])
    """
    check_parameters("sketched_svd", _CONSTRAINTS, locals())
    M = _checked(A, needs_adjoint=True)
    problem = _problem(M, n_components, sketch, sketch_size, tol, random_state)
    if isinstance(n_iter, str):
        V = _svd.solve(problem).vectors.T
        Q = orthonormalized(images := problem.A.product(V))
        rotation, s, Vt = np.linalg.svd(Q.T @ images)
        Vt = Vt @ V.T
    else:
        size = problem.sketch.size or problem.count + problem.n_oversamples
        check_size(size, problem.count)
        Q = find_range(problem.A, feature_sketch(M, problem.sketch, size), n_iter)
        rotation, s, Vt = np.linalg.svd(problem.A.adjoint_product(Q).T, full_matrices=False)
        check_accuracy(problem, s, Vt, n_components)
    signs = _svd.signs(Vt[:n_components])
    U, Vt = Q @ (rotation[:, :n_components] * signs), Vt[:n_components] * signs[:, None]
    s = cast_result(s[:n_components] / problem.scale, M.dtype, "A singular value")
    return SVDResult(U.astype(M.dtype), s, Vt.astype(M.dtype))


@falls_back
def sketched_eigh(
    A: Data,
    n_components: int,
    *,
    sketch: Any = "auto",
    sketch_size: int | str = "auto",
    tol: float | None = None,
    random_state: RandomStateLike = None,
) -> EighResult:
    """Return the eigenpairs of largest magnitude of a symmetric matrix, of either sign.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n, n)
        A real symmetric matrix. Both triangles are read.
    n_components : int
        The number of pairs.
    sketch : str or projection, default="auto"
        The sketch from which block Lanczos starts.
    sketch_size : int or "auto", default="auto"
        The width of the blocks, which changes only the time.
    tol : float, default=None
        The relative error allowed in each eigenvalue, down to the rounding error of the
        largest; beyond it there is a `ConvergenceWarning`. None or 0 means 1e-3.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch.

    Returns
    -------
    eigenvalues : ndarray of shape (n_components,)
        In order of decreasing magnitude.
    eigenvectors : ndarray of shape (n, n_components)
        Orthonormal columns, each with its largest entry positive.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.linalg import sketched_eigh
    >>> sketched_eigh(np.diag([1.0, -5.0, 3.0, 2.0]), 2, random_state=0).eigenvalues
    array([-5.,  3.])
    """
    check_parameters("sketched_eigh", _CONSTRAINTS, locals())
    M = _checked(A, needs_adjoint=False)
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"A must be square; it has shape {M.shape}.")
    problem = _problem(M, n_components, sketch, sketch_size, tol, random_state)
    goal = _eigen.Goal(count=problem.count, tol=tol or DEFAULT_TOL, indefinite=True)
    with M.iterating():
        start = first_block(problem, lambda S: problem.A.project(S).T)
        lanczos = _eigen.BlockLanczos(
            lambda V: problem.A.product(V.T).T, start, problem.sketch.seed
        )
        pairs = _eigen.converge(lanczos, goal, _eigen.Budget(M.pass_seconds), Progress())
    # The noise of a run is the asymmetry of the matrix within the basis.
    largest, least = np.abs(pairs.values[[0, -1]])
    rounding = _ROUNDING * float(np.finfo(M.dtype).eps) * largest
    if pairs.noise > max(rounding, _MAX_ASYMMETRY * largest):
        raise ValueError("A must be symmetric. Pass (A + A.T) / 2, or use sketched_svd.")
    if pairs.noise > max(rounding, goal.tol * least):
        message = (
            f"A is symmetric only to within {pairs.noise / problem.scale:.1e}, which is too little "
            f"for its smaller eigenvalues to meet tol={goal.tol:.1e}. Pass (A + A.T) / 2."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if not pairs.converged:
        warn_inaccurate("krylov", pairs.error, goal.tol, "Raise tol.")
    vectors = _svd.with_signs_fixed(lanczos.vectors(pairs.coordinates[:n_components]))
    values = cast_result(pairs.values / problem.scale, M.dtype, "An eigenvalue")
    return EighResult(values, vectors.T.astype(M.dtype))


@falls_back
def interpolative_decomposition(
    A: Data,
    n_components: int,
    *,
    sketch: Any = "auto",
    sketch_size: int | str = "auto",
    n_iter: int | str = "auto",
    random_state: RandomStateLike = None,
) -> InterpolativeResult:
    """Write the rows of a matrix as combinations of a few of them.

    This is row extraction: the rows are those that a pivoted QR factorisation picks
    from a basis for the range of A. The error is at most ``1 + ‖coefficients‖`` times
    that of the basis.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n_rows, n_columns)
        A real matrix. Pass its transpose to pick columns.
    n_components : int
        The number of rows to pick.
    sketch : str or projection, default="auto"
        As in `sketched_svd`, which finds the basis.
    sketch_size : int or "auto", default="auto"
        As in `sketched_svd`.
    n_iter : int or "auto", default="auto"
        As in `sketched_svd`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch.

    Returns
    -------
    rows : ndarray of shape (n_components,)
        The indices of the rows.
    coefficients : ndarray of shape (n_rows, n_components)
        Such that ``A ≈ coefficients @ A[rows]``; ``coefficients[rows]`` is the identity.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.linalg import interpolative_decomposition
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(200, 5)) @ rng.normal(size=(5, 100))
    >>> rows, coefficients = interpolative_decomposition(A, 5, random_state=0)
    >>> np.allclose(coefficients @ A[rows], A)
    True
    """
    check_parameters("interpolative_decomposition", _CONSTRAINTS, locals())
    options: dict[str, Any] = {"sketch": sketch, "sketch_size": sketch_size, "n_iter": n_iter}
    Q = sketched_svd(A, n_components, random_state=random_state, **options).U
    R, order = linalg.qr(Q.T, mode="r", pivoting=True)
    rows, coefficients = order[:n_components].astype(np.intp), np.empty_like(Q)
    coefficients[order] = linalg.solve_triangular(R[:, :n_components], R).T
    coefficients[rows] = np.eye(n_components)
    return InterpolativeResult(rows, coefficients)


def _checked(A: Data, *, needs_adjoint: bool) -> Matrix:
    M = admit(A, "A", operators=True).matrix()
    if needs_adjoint:
        M.require_adjoint()
    return M


def _problem(
    A: Matrix,
    count: int,
    sketch: Any,
    sketch_size: int | str,
    tol: float | None,
    random_state: RandomStateLike,
) -> _svd.Problem:
    if count > min(A.shape):
        raise ValueError(f"n_components={count} must be between 1 and min(A.shape)={min(A.shape)}.")
    request = SketchRequest.of(sketch, sketch_size, random_state, A.shape[1])
    settings: dict[str, Any] = {"n_components": count, "tol": tol or 0.0, "sketch": request}
    if (magnitude := A.rough_magnitude()) is not None:
        scale = safe_scale(magnitude)
        return _svd.Problem(A=A.scaled(scale), scale=scale, **settings)
    return _svd.Problem.of(A, A.moments(), centred=False, **settings)
