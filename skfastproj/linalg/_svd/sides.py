"""Solvers work on the shorter side of a matrix, and carry vectors across at the end."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..._matrices import Matrix
from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .problem import NULL_LEVEL, Spectrum


def is_wide(A: Matrix) -> bool:
    """Tell whether the transpose is the better matrix to work on."""
    return A.is_local and A.shape[0] < A.shape[1]


def short_side(A: Matrix) -> int:
    """Return the length of the vectors that solvers work with."""
    return A.shape[0] if is_wide(A) else A.shape[1]


def right_vectors(A: Matrix, vectors: Array, dtype: DTypeLike = float) -> Array:
    """Return right singular vectors, given those of the short side; both as rows."""
    return orthonormalized(A.T.product(vectors.T, dtype)).T if is_wide(A) else vectors


def orthonormalized(W: Array) -> Array:
    """Orthonormalise, from left to right, columns that should be nearly orthogonal.

    The image of a small singular vector holds errors along the larger ones, which
    this order removes. That of a null vector is noise, for which any completion serves.
    """
    W = W.astype(float)
    for _ in range(2):
        gram = W.T @ W
        norms = np.sqrt(np.diag(gram))
        if not norms.all():
            break
        gram /= np.outer(norms, norms)
        # Cholesky's factor is accurate for as many columns as are nearly orthogonal.
        k = int(np.sum(np.cumsum(np.sum(np.tril(gram, -1) ** 2, axis=1)) < 1 / 8))
        if k == len(gram):
            return np.asarray((np.linalg.inv(np.linalg.cholesky(gram)) / norms) @ W.T).T
        along = np.linalg.solve(gram[:k, :k], gram[:k, k:])
        W[:, k:] -= W[:, :k] @ (along * norms[k:] / norms[:k, None])
    Q, R = np.linalg.qr(W)
    return np.asarray(Q * np.where(np.diag(R) < 0, -1, 1))


def completed(spectrum: Spectrum, count: int) -> Spectrum:
    """Return `count` components, whose null ones depend only on the span of the others."""
    values, n_features = spectrum.values, spectrum.vectors.shape[1]
    V = spectrum.vectors[values > NULL_LEVEL * values[0]]
    what = f"{count:,} components of {n_features:,} features"
    check_memory(32 * count * n_features, what, "Set a smaller n_components.")
    null = gaussian_rows(0, count - len(V), n_features)
    for _ in range(2):
        null = orthonormalized((null - null @ V.T @ V).T).T
    values = np.pad(values, (0, count - len(values)))
    return replace(spectrum, values=values, vectors=np.vstack([V, null]))


def signs(vectors: Array) -> Array:
    """Return the sign of the largest entry of each row; rounding does not break a tie."""
    sizes = np.abs(vectors)
    largest = np.argmax(sizes >= (1 - 1e-10) * sizes.max(axis=1, keepdims=True), axis=1)
    return np.where(vectors[np.arange(len(vectors)), largest] < 0, -1.0, 1.0)


def with_signs_fixed(vectors: Array) -> Array:
    """Follow scikit-learn's convention: the largest entry of each row is positive."""
    return np.asarray(vectors * signs(vectors)[:, None])
