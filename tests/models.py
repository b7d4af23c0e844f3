"""All the estimators with their sketches forced, and data that suits them all."""

import numpy as np
import pytest
from sklearn.base import clone, is_classifier, is_regressor

import skfastproj as sfp

PROJECTIONS = [
    sfp.CodeMatrixProjection(24),
    sfp.FJLTProjection(24),
    sfp.LeanWalshProjection(24),
    sfp.SparseSignProjection(24),
    sfp.SRMProjection(24),
]
DECOMPOSITIONS = [
    sfp.SketchedPCA(3, svd_solver="krylov"),
    sfp.SketchedTruncatedSVD(3, algorithm="randomized", n_iter=2),
    sfp.SketchedIncrementalPCA(3, sketch_size=30),
]
REGRESSORS = [
    sfp.SketchedLinearRegression(solver="precondition"),
    sfp.SketchedRidge(solver="sketch", sketch_size=200),
]
CLASSIFIERS = [
    sfp.SketchedLogisticRegression(tol=1e-12),
    sfp.SketchedRidgeClassifier(solver="precondition"),
    sfp.SketchedRidgeClassifierCV(cv=2),
]
ESTIMATORS = [*PROJECTIONS, *DECOMPOSITIONS, *REGRESSORS, sfp.SketchedRidgeCV(), *CLASSIFIERS]
#: Those that have `partial_fit`.
STREAMS = [
    sfp.SketchedPCA(3, sketch_size=30),
    sfp.SketchedTruncatedSVD(3, sketch_size=30),
    sfp.SketchedLinearRegression(sketch_size=200),
    sfp.SketchedRidge(sketch_size=200),
    sfp.SketchedRidge(),
]


def name(model):
    return type(model).__name__


def over(models):
    """Run a test on each of some estimators."""
    return pytest.mark.parametrize("model", models, ids=name)


def problem(n_samples=400, n_features=72):
    """Return X, y and weights in small whole numbers, which every dtype holds exactly."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(n_samples, 3)) * [9, 6, 4] @ rng.normal(size=(3, n_features))
    X = np.round(signal + rng.normal(size=signal.shape)).clip(-120, 120)
    y = X[:, :4].sum(axis=1) + rng.integers(-3, 4, n_samples)
    return X, y, rng.integers(1, 4, n_samples).astype(float)


def fresh(model, **parameters):
    return clone(model).set_params(random_state=0, **parameters)


def target(model, y):
    """Return y, or for a classifier two classes."""
    return np.asarray(y, float) > 0 if is_classifier(model) else y


def fitted(model, X, y, *weights):
    return fresh(model).fit(X, target(model, y), *weights)


def output(model, X):
    if is_classifier(model):
        return model.decision_function(X)
    return model.predict(X) if is_regressor(model) else model.transform(X)


def assert_close(actual, expected, tolerance=1e-9):
    """Compare to within a share of the largest expected value."""
    assert actual.shape == expected.shape
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())
