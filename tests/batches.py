"""Data, estimators and comparisons that the tests of large data share."""

import numpy as np
from scipy import sparse

from skfastproj import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SketchedLinearRegression,
    SketchedPCA,
    SketchedRidge,
    SketchedTruncatedSVD,
    SparseSignProjection,
    SRMProjection,
)

PROJECTIONS = [
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
]
DECOMPOSITIONS = [SketchedPCA, SketchedTruncatedSVD]
REGRESSORS = [SketchedLinearRegression, SketchedRidge]
STREAMABLE = ["sparse_sign", "countsketch", "code", "srm", "gaussian", "rademacher"]


def decaying(n_samples, n_features, seed=0):
    """Return rows with σ_i ∝ 1/i in random directions, and noisy linear targets."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(n_features, n_features)))[0]
    X = (rng.normal(size=(n_samples, n_features)) / np.arange(1, n_features + 1)) @ rotation
    X += rng.normal(scale=0.1, size=n_features)
    return X, X @ rng.normal(size=n_features) + 2 + rng.normal(scale=0.1, size=n_samples)


def decomposition(kind, n_components, solver, **options):
    name = "svd_solver" if kind is SketchedPCA else "algorithm"
    return kind(n_components, random_state=0, **{name: solver}, **options)


def feed(model, sizes, X, *others, formats=(np.asarray,)):
    """Stream the rows, going round the batch sizes and the formats of X."""
    start = count = 0
    while start < len(X):
        rows = slice(start, start + sizes[count % len(sizes)])
        model.partial_fit(formats[count % len(formats)](X[rows]), *(part[rows] for part in others))
        start, count = rows.stop, count + 1
    return model


MIXED = np.asarray, sparse.csr_array, np.asfortranarray, sparse.csc_matrix, sparse.coo_array


def assert_close(actual, expected, tol=1e-9):
    """Compare beside the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * np.abs(expected).max())


def assert_same_fit(actual, expected, tol=1e-9):
    if isinstance(expected, tuple(REGRESSORS)):
        names = "coef_", "intercept_"
    else:
        names = "components_", "singular_values_", "explained_variance_ratio_"
    for name in names:
        assert_close(getattr(actual, name), getattr(expected, name), tol)
