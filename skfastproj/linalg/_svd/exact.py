"""The solvers that use no sketch: LAPACK's SVD, and the Gram matrix's eigenvectors."""

import contextlib
import functools
import math
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._matrices import DenseMatrix, Matrix, costs, rounding_error
from ..._sketches.request import SketchRequest
from ..._utils.memory import check_memory
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._eigen import (
    BlockLanczos,
    Budget,
    Goal,
    OverBudget,
    converge,
    gaussian_rows,
    lanczos_seconds,
)
from .problem import DEFLATION_LEVEL, NULL_LEVEL, Problem, Spectrum
from .sides import is_wide, right_vectors, short_side

# LAPACK found this share of the eigenvectors in the time that it took for all.
_FEW = 1 / 6
# A Gram matrix's eigenvalues are right to this many units in the last place of its trace.
_ROUNDING = 4
_N_CHECKED = 8
_LANCZOS_WIDTH = 16


def full_svd(problem: Problem) -> Spectrum:
    """Take the SVD of A, or of its triangular factor if that is smaller."""
    A = problem.A
    (n_rows, n_columns), order = A.shape, min(A.shape)
    what = f"A full SVD of the {n_rows:,} × {n_columns:,} matrix"
    check_memory(8 * order * (3 * n_columns + 5 * order), what, "Use the 'krylov' solver.")
    R = A.triangular_factor() if n_rows > 1.2 * n_columns or not A.is_local else A.toarray()
    values, vectors = right_svd(R)
    problem.progress.step()
    return Spectrum(values, vectors, "full", 0.0).leading(problem.n_wanted(values**2))


def right_svd(M: Array) -> tuple[Array, Array]:
    """Return the singular values of an array, and its right singular vectors as rows."""
    try:
        # LAPACK is the faster on tall matrices.
        U, values, Vt = np.linalg.svd(M.T if len(M) < M.shape[1] else M, full_matrices=False)
        return values, U.T if len(M) < M.shape[1] else Vt
    except np.linalg.LinAlgError:
        _, values, Vt = linalg.svd(M, full_matrices=False, lapack_driver="gesvd")
        return values, Vt


def gram_svd(problem: Problem, tol: float) -> Spectrum:
    """Diagonalise the Gram matrix of the short side, and mend what squaring has lost."""
    A = problem.A.T if is_wide(problem.A) else problem.A
    what = f"The covariance matrix of order {A.shape[1]:,}, with its eigenvectors,"
    check_memory(gram_bytes(A), what, "Use the 'krylov' solver.")
    dtype = _arithmetic(problem, tol)
    found = None if dtype == np.float64 else _in_low_precision(A, problem, tol, dtype)
    squares, V = found or _in_float64(A, problem, tol)
    vectors = right_vectors(problem.A, V.T, A.dtype if found else float)
    return Spectrum(np.sqrt(squares), vectors, "covariance_eigh")


def leading_eigenpairs(gram: Array, count: int) -> tuple[Array, Array]:
    """Return at least `count` eigenpairs, or all for 0, to working precision."""
    problem = Problem(A=DenseMatrix(gram), n_components=count, sketch=SketchRequest(0))
    return _iterated(gram, problem, 0.0) or _eigh(gram, count)


def gram_bytes(A: Matrix) -> int:
    """Return the memory that `gram_svd` needs."""
    return 32 * short_side(A) ** 2


def gram_seconds(problem: Problem, tol: float) -> float:
    """Estimate the time of `gram_svd`."""
    A = problem.A
    dtype = _arithmetic(problem, tol)
    eigenpairs = min(
        _eigh_seconds(problem), math.inf if dtype == np.float64 else _iterating_seconds(problem)
    )
    return A.gram_seconds(dtype, transposed=is_wide(A)) + eigenpairs


def _eigh_seconds(problem: Problem) -> float:
    order = short_side(problem.A)
    return costs.eigh_seconds(order, all_vectors=not 0 < problem.count <= _FEW * order)


def _iterating_seconds(problem: Problem) -> float:
    order = short_side(problem.A)
    product = functools.partial(_gram_product_seconds, order)
    return (
        lanczos_seconds(problem.count, _LANCZOS_WIDTH, order, product)
        if problem.count
        else math.inf
    )


def _gram_product_seconds(order: int, width: int) -> float:
    return costs.product_seconds(6 * order**2 * width)


def _arithmetic(problem: Problem, tol: float) -> np.dtype[Any]:
    """Choose a lower precision where it saves more than a failed attempt would cost."""
    A, dtype = problem.A, np.dtype(problem.arithmetic(tol))
    if dtype == np.float32 and problem.count and 4 * rounding_error(A.roughest) < tol:
        dtype = A.roughest if problem.count <= _FEW * short_side(A) else dtype
    slow, fast = (A.gram_seconds(kind, transposed=is_wide(A)) for kind in (float, dtype))
    is_worth_it = slow - fast > min(_eigh_seconds(problem), _iterating_seconds(problem))
    return dtype if is_worth_it and not A.is_compact else np.dtype(float)


def _in_low_precision(
    A: Matrix, problem: Problem, tol: float, dtype: np.dtype[Any]
) -> tuple[Array, Array] | None:
    """Return the wanted eigenpairs, or None if that precision has too few digits for them."""
    gram = A.gram(dtype=dtype)
    problem.progress.step()
    squares, V = _iterated(gram, problem, tol / 30) or _wanted(problem, *_eigh(gram, problem.count))
    # Each value is made from entries of this size, and their errors.
    sizes = np.diag(gram) @ V**2 + np.finfo(float).tiny
    if dtype == np.int16:
        errors = (
            2 * rounding_error(dtype) * np.sqrt(sizes * squares)
            + rounding_error(dtype) ** 2 * sizes
        )
    else:
        errors = _ROUNDING * np.finfo(np.float32).eps * np.trace(gram)
    if np.all(errors <= tol * squares) and squares[-1] > NULL_LEVEL * squares[0]:
        return squares, V
    checked = np.argsort(squares / sizes)[:_N_CHECKED]
    return (squares, V) if _agree(squares[checked], np.diag(A.gram(V[:, checked])), tol) else None


def _iterated(gram: Array, problem: Problem, tol: float) -> tuple[Array, Array] | None:
    """Return a few eigenpairs by Lanczos, if that is sooner than by LAPACK."""
    order, seconds, seed = len(gram), _eigh_seconds(problem), problem.sketch.seed
    if _iterating_seconds(problem) < seconds:
        with contextlib.suppress(OverBudget), problem.A.iterating():
            lanczos = BlockLanczos(
                gram.__rmatmul__, gaussian_rows(seed, _LANCZOS_WIDTH, order), seed
            )
            budget = Budget(functools.partial(_gram_product_seconds, order), seconds)
            pairs = converge(lanczos, Goal(count=problem.count, tol=tol), budget, Progress())
            if pairs.converged and pairs.values[-1] > 0:
                return pairs.values, lanczos.vectors(pairs.coordinates[: problem.count]).T
    return None


def _in_float64(A: Matrix, problem: Problem, tol: float) -> tuple[Array, Array]:
    gram = A.gram()
    problem.progress.step()
    squares, V = _eigh(gram, problem.count)
    if _ROUNDING * np.finfo(float).eps * np.trace(gram) > tol * _wanted(problem, squares, V)[0][-1]:
        squares, V = _refined(A, *((squares, V) if len(squares) == len(V) else _eigh(gram)))
    return _wanted(problem, squares, V)


def _wanted(problem: Problem, squares: Array, V: Array) -> tuple[Array, Array]:
    count = min(problem.n_wanted(squares), *problem.A.shape)
    return squares[:count], V[:, :count]


def _agree(squares: Array, measured: Array, tol: float) -> bool:
    return bool(np.all(np.abs(squares - measured) <= tol / 4 * measured))


def _eigh(gram: Array, count: int = 0) -> tuple[Array, Array]:
    """Return at least `count` leading eigenpairs, or all, with the vectors as columns."""
    found = _by_mrrr(gram, count) if 0 < count <= _FEW * len(gram) else None
    values, vectors = found or np.linalg.eigh(gram)
    return np.maximum(values[::-1], 0), vectors[:, ::-1].copy()


def _by_mrrr(gram: Array, count: int) -> tuple[Array, Array] | None:
    """Do as `scipy.linalg.eigh` for a subset, but by MRRR, which is the faster for many."""
    order = len(gram)
    size = int(lapack.dsytrd_lwork(order, lower=True)[0])
    reflectors, *tridiagonal, tau, _ = lapack.dsytrd(gram.T, lower=True, lwork=size)
    subset = {"select": "i", "select_range": (order - count, order - 1)}
    try:
        values, Z = linalg.eigh_tridiagonal(*tridiagonal, **subset, lapack_driver="stemr")
    except linalg.LinAlgError:
        return None
    Z[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, Z[1:], 128 * order)[0]
    # LAPACK may return too few where the subset cuts through a repeated value.
    return (values, Z) if len(values) == count else None


def _refined(A: Matrix, squares: Array, V: Array) -> tuple[Array, Array]:
    """Solve again within the span of the small eigenvectors, at their own scale."""
    start = 0
    while squares[start] > NULL_LEVEL**2 * squares[0] or not start:
        start += int(np.sum(squares[start:] > DEFLATION_LEVEL * squares[start]))
        if start in (0, len(squares)):
            break
        squares[start:], rotation = _eigh(A.gram(V[:, start:]))
        V[:, start:] = V[:, start:] @ rotation
    order = np.argsort(-squares, kind="stable")
    return squares[order], V[:, order]
