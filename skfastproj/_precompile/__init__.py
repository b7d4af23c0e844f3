"""Filling the kernel cache ahead of time."""

import numpy as np
from scipy import sparse

from .._utils.typing import Array, Sparse
from ..decomposition import SketchedPCA
from ..linear_model import (
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedRidge,
    SketchedRidgeCV,
)
from ..projection import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)

# The smallest inputs that take the paths of large ones.
_DENSE_SHAPE, _NARROW_COLUMNS = (16384, 512), 128
_SPARSE_SHAPE, _NONZEROS_PER_ROW = (32768, 8192), 34
_PROJECTIONS = (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)


def precompile() -> None:
    """Compile the kernels for the usual inputs, and leave them in the cache on disk.

    Call it while building a container image, so that no process in the container has to compile.
    It takes about a minute and 0.7 GB. It covers every estimator on float32 and float64 data that
    is in either memory order or sparse. Other inputs still compile what they need on first use.

    The cache serves only the same kind of CPU, and the same versions of skfastproj and numba.

    Examples
    --------
    >>> import skfastproj
    >>> skfastproj.precompile()  # doctest: +SKIP
    """
    rng = np.random.default_rng(0)
    for dtype in np.float64, np.float32:
        X = rng.standard_normal(_DENSE_SHAPE, dtype)
        X /= np.arange(1, X.shape[1] + 1, dtype=dtype)
        for data in X, np.asfortranarray(X):
            Y = rng.standard_normal((len(X), 10), dtype)
            _run_estimators(data, Y)
            narrow = data[:, :_NARROW_COLUMNS]
            for solver in "direct", "precondition":
                SketchedLinearRegression(solver=solver, random_state=0).fit(narrow, Y[:, 0])
        factors = _one_hot(rng, dtype)
        _run_estimators(factors, rng.standard_normal((factors.shape[0], 10), dtype))
        SketchedPCA(32, random_state=0).fit(factors.T)


def _run_estimators(X: Array | Sparse, Y: Array) -> None:
    for projection in _PROJECTIONS:
        projection(X.shape[1] // 32 if sparse.issparse(X) else 256, random_state=0).fit_transform(X)
    for n_components in 2, 50:
        SketchedPCA(n_components, random_state=0).fit_transform(X)
    for targets in Y[:, 0], Y[:, :2], Y:
        SketchedRidge(random_state=0).fit(X, targets).predict(X)
    for n_classes in 2, 3, 10:
        SketchedLogisticRegression(C=1e-3).fit(X, np.arange(len(Y)) % n_classes)
    for targets in Y[:, 0], Y[:, :2]:
        SketchedRidgeCV([1e4], cv=2).fit(X, targets)


def _one_hot(rng: np.random.Generator, dtype: type) -> Sparse:
    """Return crossed factors, each of which has a few common levels and many rare ones."""
    (n_rows, n_columns), n_factors = _SPARSE_SHAPE, _NONZEROS_PER_ROW
    n_levels = n_columns // n_factors
    levels = n_levels * (rng.random((n_rows, n_factors)) ** 3 + np.arange(n_factors))
    starts = n_factors * np.arange(n_rows + 1, dtype=np.int32)
    columns = levels.astype(np.int32).ravel()
    return sparse.csr_array((np.ones(len(columns), dtype), columns, starts), shape=_SPARSE_SHAPE)
