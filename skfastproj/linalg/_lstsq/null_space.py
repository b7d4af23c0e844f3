"""Removing null vectors from a solution, which leaves the one of least norm."""

import numpy as np
from scipy import linalg, sparse

from ..._matrices import SparseMatrix
from ..._utils.progress import Progress
from ..._utils.typing import Array, Sparse
from .lsqr import Lsqr
from .preconditioners import Diagonal
from .problem import MAX_LSQR_STEPS, ratio

# Up to this many operations, a dense factorisation of the basis was sooner than LSQR.
_MAX_DENSE_FLOPS = 5e6


def shortest(W: Array, basis: Sparse, weights: Array | None = None) -> Array:
    """Return the vectors of least ``‖weights w‖`` that differ from W only along a basis.

    The basis may be dense or CSR.
    """
    weights = np.ones(len(W)) if weights is None else weights
    rows = np.flatnonzero(np.diff(basis.indptr) if sparse.issparse(basis) else basis.any(axis=1))
    if len(rows):
        basis, weights = basis[rows], weights[rows] / weights[rows].max()
        if sparse.issparse(basis) and len(rows) * basis.shape[1] ** 2 <= _MAX_DENSE_FLOPS:
            basis = basis.toarray()
        project = _by_iteration if sparse.issparse(basis) else _by_factoring
        W = W.copy()
        W[rows] = project(W[rows], basis, weights)
    return W


def _by_factoring(W: Array, basis: Array, weights: Array) -> Array:
    weighted = basis * weights[:, None]
    # Householder's method is accurate row by row if the large rows come first.
    order = np.argsort(-np.abs(weighted).max(axis=1), kind="stable")
    Q, R, columns = linalg.qr(weighted[order], mode="economic", pivoting=True)
    basis = basis[:, columns]
    for _ in range(2):
        W = W - basis @ linalg.solve_triangular(R, Q.T @ (W * weights[:, None])[order])
    return W


def _by_iteration(W: Array, basis: Sparse, weights: Array) -> Array:
    norms = np.sqrt(weights**2 @ basis.power(2))
    scale = ratio(np.ones(len(norms)), norms)[:, None]
    solver = Lsqr(
        A=SparseMatrix.of(basis, weights),
        B=W * weights[:, None],
        precondition=Diagonal(scale**2),
        scale=scale,
        max_steps=MAX_LSQR_STEPS,
        progress=Progress(),
    )
    return np.asarray(W - basis @ solver.solve()[0])
