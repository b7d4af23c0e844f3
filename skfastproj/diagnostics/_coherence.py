"""How nearly parallel two columns of a matrix are."""

from typing import Any

import numpy as np
from scipy import sparse

from .._matrices import densified
from .._utils.typing import Array, Sparse
from ._maps import BLOCK_ENTRIES, as_explicit, as_map, column_norms

_TILE = int(BLOCK_ENTRIES**0.5)


def coherence(A: Any) -> float:
    """Return the largest absolute cosine between two columns of a matrix.

    For a map with unit columns, this is the worst relative error in the squared
    distance between two features' unit vectors, whatever their signs. At 1, the map
    cannot tell some two features apart.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} or fitted transformer
        A real or complex matrix of shape (n_components, n_features), or a linear or
        affine transformer, which stands for its matrix. Columns of zeros have no
        direction, and are left out.

    Returns
    -------
    float
        The coherence, between 0 and 1.

    Notes
    -----
    Every pair of columns is compared, so the time grows with the square of their
    number. The Gram matrix is never held whole.

    Examples
    --------
    >>> from skfastproj.diagnostics import coherence
    >>> seed = [[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    >>> round(coherence(seed), 4)
    0.3333
    """
    A = as_explicit(as_map(A))
    peaks = np.ravel(densified(abs(A).max(axis=0)))
    nonzero = np.flatnonzero(peaks)
    if len(nonzero) < 2:
        raise ValueError(f"Coherence needs two nonzero columns; A has {len(nonzero)}.")
    # In two steps, since the squares of the entries may overflow or vanish.
    A = _divided(A[:, nonzero], peaks[nonzero])
    A = _divided(A, column_norms(A))

    largest = 0.0
    for i in range(0, A.shape[1], _TILE):
        left = A[:, i : i + _TILE].conj().T
        for j in range(i, A.shape[1], _TILE):
            cosines = abs(left @ A[:, j : j + _TILE])
            if i == j:
                cosines = (sparse.triu if sparse.issparse(A) else np.triu)(cosines, 1)
            largest = max(largest, float(cosines.max()))
    return min(largest, 1.0)


def _divided(A: Array | Sparse, divisors: Array) -> Array | Sparse:
    return A @ sparse.diags_array(1 / divisors) if sparse.issparse(A) else A / divisors
