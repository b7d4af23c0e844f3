"""The solvers that use no sketch: LAPACK's SVD, and the Gram matrix's eigenvectors."""

import numpy as np
from scipy import linalg

from ..._matrices import Matrix, costs
from ..._memory import check_memory
from ..._typing import Array
from .problem import DEFLATION_LEVEL, NULL_LEVEL, Problem, Spectrum
from .sides import is_wide, right_vectors, short_side

# LAPACK found this share of the eigenvectors in the time that it took for all.
_FEW = 1 / 6
# A Gram matrix's eigenvalues are right to this many units in the last place of its trace.
_ROUNDING = 4
_N_CHECKED = 8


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
    for dtype in [np.float32, np.float64] if problem.suits_float32 else [np.float64]:
        gram = A.gram(dtype=dtype)
        problem.progress.step()
        squares, V = _eigh(gram, problem.count)
        count = min(problem.n_wanted(squares), *A.shape)
        noise = _ROUNDING * np.finfo(dtype).eps * np.trace(gram)
        if noise <= tol * squares[count - 1]:
            break
        if dtype is np.float64:
            squares, V = _refined(A, *((squares, V) if len(squares) == len(V) else _eigh(gram)))
            count = min(problem.n_wanted(squares), *A.shape)
        elif _holds_in_float64(A, squares[:count], V[:, :count], np.diag(gram), tol):
            break
    vectors = right_vectors(problem.A, V[:, :count].T, dtype)
    return Spectrum(np.sqrt(squares[:count]), vectors, "covariance_eigh")


def gram_bytes(A: Matrix) -> int:
    """Return the memory that `gram_svd` needs."""
    return 32 * short_side(A) ** 2


def gram_seconds(problem: Problem) -> float:
    """Estimate the time of `gram_svd`."""
    order, dtype = short_side(problem.A), np.float32 if problem.suits_float32 else np.float64
    eigh = costs.eigh_seconds(order, all_vectors=not 0 < problem.count <= _FEW * order)
    return problem.A.gram_seconds(dtype, transposed=is_wide(problem.A)) + eigh


def _eigh(gram: Array, count: int = 0) -> tuple[Array, Array]:
    """Return at least `count` leading eigenpairs, or all, with the vectors as columns."""
    order = len(gram)
    if 0 < count <= _FEW * order:
        subset = order - count, order - 1
        values, vectors = linalg.eigh(gram, subset_by_index=subset, check_finite=False)
        # LAPACK may return too few where the subset cuts through a repeated value.
        if len(values) == count:
            return np.maximum(values[::-1], 0), vectors[:, ::-1].copy()
    values, vectors = np.linalg.eigh(gram)
    return np.maximum(values[::-1], 0), vectors[:, ::-1].copy()


def _holds_in_float64(A: Matrix, squares: Array, V: Array, diagonal: Array, tol: float) -> bool:
    """Measure the error of the values that are smallest beside the entries that make them."""
    exposure = (diagonal @ V**2) / np.maximum(squares, np.finfo(float).tiny ** 0.5)
    checked = np.argsort(-exposure)[:_N_CHECKED]
    measured = np.diag(A.gram(V[:, checked]))
    return bool(np.all(np.abs(squares[checked] - measured) <= tol / 4 * measured))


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
