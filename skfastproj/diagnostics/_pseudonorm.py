"""The norm that tells for which vectors a matrix with random signs is a good projection.

Liberty, Ailon and Singer, "Dense fast random projections and Lean Walsh transforms",
sections 2.2, 2.3 and 3.1.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from .._input import (
    check_matrix,
)
from .._matrices.finite import check_finite
from .._random import Draws
from .._utils.constraints import BOOLEAN, check_parameters, one_of, real
from .._utils.typing import Array, Data, Sparse
from ._maps import BLOCK_ENTRIES, as_map, check_unit_columns, column_norms
from ._transformers import TRANSFORMER

# Lanczos takes a few dozen products, so a Gram matrix up to this order costs no more.
_DIRECT_ORDER = 48
_LANCZOS_TOLERANCE = 1e-10
# The bound's logarithm is convex in 1/p, so a coarse grid comes close to its minimum.
_INVERSE_EXPONENTS = np.linspace(0, 1, 17)


def pseudonorm(A: Any, X: Data, *, normalize: bool = False) -> Array | float:
    """Return ``‖x‖_A = ‖A · diag(x)‖₂``, which is small where A can project x.

    With random signs D, the norm of ``A D x`` is that of x give or take a multiple of
    ``‖x‖_A``. A unit vector is in the Lean Walsh papers' good set if
    ``‖x‖_A ≤ 1 / √k``, for the k of ``min_components(..., bound="lean_walsh")``.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} or fitted transformer
        A real or complex matrix of shape (n_components, n_features) with columns of
        unit norm. A linear transformer stands for its matrix, and is taken as it is,
        since a random map's columns may have unit norm only on average.
    X : {array-like, sparse matrix} of shape (n_samples, n_features) or (n_features,)
        The vectors. To judge distances, pass differences of rows.
    normalize : bool, default=False
        Whether to scale each vector to unit length first. Zero vectors give 0.

    Returns
    -------
    ndarray of shape (n_samples,) or float
        The pseudonorm of each row, or of the one vector.

    See Also
    --------
    pseudonorm_bound : An upper bound that is far cheaper for many rows.
    SignedMatrixProjection : The map ``A D``.

    Notes
    -----
    From Liberty, Ailon and Singer, "Dense fast random projections and Lean Walsh
    transforms". Each row costs a few dozen products with A and its adjoint, or more.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.diagnostics import pseudonorm
    >>> seed = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / np.sqrt(3)
    >>> A = np.kron(seed, seed)
    >>> flat, spike = np.ones(16), np.eye(16)[0]
    >>> pseudonorm(A, [flat, spike], normalize=True).round(3)
    array([0.333, 1.   ])
    """
    check_parameters("pseudonorm", {"normalize": BOOLEAN}, locals())
    matrix = as_map(A)
    if not TRANSFORMER.allows(A):
        check_unit_columns(column_norms(matrix), "A")
    return _for_each_row(
        lambda support, x: _spectral_norm(matrix, support, x), X, matrix.shape[1], normalize
    )


def pseudonorm_bound(
    A: Any, X: Data, *, p: float | str = "best", normalize: bool = False
) -> Array | float:
    """Return an upper bound on the pseudonorm, from an ℓp norm of each vector.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} or fitted transformer
        As for `pseudonorm`.
    X : {array-like, sparse matrix} of shape (n_samples, n_features) or (n_features,)
        The vectors.
    p : float or "best", default="best"
        The bound uses the norm ``‖x‖_2p``, for p from 1 to ``numpy.inf``. ``"best"``
        takes, for each vector, the least bound among 17 exponents over that range.
    normalize : bool, default=False
        Whether to scale each vector to unit length first. Zero vectors give 0.

    Returns
    -------
    ndarray of shape (n_samples,) or float
        The bound for each row, or for the one vector.

    See Also
    --------
    pseudonorm : The exact value.

    Notes
    -----
    Hölder's inequality and the Riesz-Thorin theorem give
    ``‖x‖_A ≤ ‖x‖_2p · ‖A‖₂^(1 − 1/p) · c^(1/p)``, where c, the largest norm of a column,
    is 1 in the papers. The two norms of A are found once. The bound ignores the order
    of a vector's entries, which the pseudonorm does not.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.diagnostics import pseudonorm, pseudonorm_bound
    >>> seed = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / np.sqrt(3)
    >>> A, x = np.kron(seed, seed), np.arange(16)
    >>> round(pseudonorm(A, x), 1), round(pseudonorm_bound(A, x), 1)
    (17.8, 19.7)
    """
    check_parameters(
        "pseudonorm_bound",
        {"p": real(1, ends="[]") | one_of("best"), "normalize": BOOLEAN},
        locals(),
    )
    matrix = as_map(A)
    n_features, norms = matrix.shape[1], column_norms(matrix)
    if not TRANSFORMER.allows(A):
        check_unit_columns(norms, "A")
    spectral = _spectral_norm(matrix, np.arange(n_features), np.ones(n_features))
    inverses = _INVERSE_EXPONENTS if isinstance(p, str) else np.array([1 / p])
    factors = spectral ** (1 - inverses) * norms.max() ** inverses

    def bound(_: Array, x: Array) -> float:
        peak = x.max()
        lp_norms = [np.sum((x / peak) ** (2 / t)) ** (t / 2) if t else 1 for t in inverses]
        return float(peak * np.min(factors * lp_norms))

    return _for_each_row(bound, X, n_features, normalize)


def _for_each_row(
    norm: Callable[[Array, Array], float], X: Data, n_features: int, normalize: bool
) -> Array | float:
    """Evaluate a norm that takes the places and the magnitudes of a vector's nonzeros."""
    is_vector = np.ndim(X) == 1
    if is_vector:
        X = X.reshape(1, -1) if sparse.issparse(X) else np.asanyarray(X)[None]
    X = check_matrix(X)
    check_finite(X)
    if X.shape[1] != n_features:
        raise ValueError(f"X has {X.shape[1]} features, but A has {n_features} columns.")
    result = np.zeros(X.shape[0])
    for i, (support, x) in enumerate(_nonzeros(X)):
        if len(x):
            peak = x.max()
            x = x / peak  # Its squares can now neither overflow nor all vanish.
            result[i] = norm(support, x) * (1 / linalg.norm(x) if normalize else peak)
    return float(result[0]) if is_vector else result


def _nonzeros(X: Array | Sparse) -> Iterator[tuple[Array, Array]]:
    if not sparse.issparse(X):
        for row in X:
            support = np.flatnonzero(row)
            yield support, np.abs(row[support].astype(float))
        return
    X = sparse.csr_array(X, dtype=float, copy=True)
    X.sum_duplicates()
    X.eliminate_zeros()
    for start, stop in zip(X.indptr[:-1], X.indptr[1:], strict=True):
        yield X.indices[start:stop], np.abs(X.data[start:stop])


def _spectral_norm(A: Array | Sparse | LinearOperator, support: Array, x: Array) -> float:
    """Return the spectral norm of ``A[:, support] · diag(x)``."""
    if isinstance(A, LinearOperator):
        places = support, np.arange(len(x))
        M = A @ aslinearoperator(sparse.csc_array((x, places), shape=(A.shape[1], len(x))))
    else:
        columns = A if len(support) == A.shape[1] else A[:, support]
        M = aslinearoperator(columns) @ aslinearoperator(sparse.diags_array(x))
    gram = M @ M.H if M.shape[0] <= M.shape[1] else M.H @ M
    order = gram.shape[0]

    if order <= _DIRECT_ORDER:
        n_blocks = min(order, -(-order * max(A.shape) // BLOCK_ENTRIES))
        blocks = np.array_split(np.eye(order), n_blocks, axis=1)
        top = linalg.eigvalsh(np.hstack([gram @ block for block in blocks]))[-1]
    else:
        start = gram @ Draws(0, "lanczos").normal(np.arange(order))
        if not start.any():
            return 0.0  # A transformer that drops all of these features.
        top = eigsh(
            gram, 1, which="LM", v0=start, tol=_LANCZOS_TOLERANCE, return_eigenvectors=False
        )[0]
    return float(np.sqrt(abs(top)))
