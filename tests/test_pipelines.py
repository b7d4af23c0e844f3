"""Grid searches over sketches, in pipelines and on two processes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits, make_regression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline

from skfastproj import (
    CodeMatrixProjection,
    LeanWalshProjection,
    SketchedLinearRegression,
    SketchedPCA,
    SRMProjection,
)

pytestmark = pytest.mark.subprocess


def search(steps, grid, X, y):
    """Return a search on two processes, having checked it against a serial one."""
    parallel, serial = (
        GridSearchCV(Pipeline(steps), grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X, y)
        for n_jobs in (2, None)
    )
    assert_allclose(scores(parallel), scores(serial), rtol=1e-9)
    return parallel


def scores(search):
    return search.cv_results_["mean_test_score"]


def test_components_sketch_and_size_of_pca():
    X, y = load_digits(return_X_y=True)
    steps = [("pca", SketchedPCA(random_state=0)), ("classify", RidgeClassifier())]
    grid = {
        "pca__n_components": [3, 25],
        "pca__sketch": ["code", "sparse_sign", LeanWalshProjection()],
        "pca__sketch_size": [8, 32],
    }
    found = search(steps, grid, X, y)
    reference = Pipeline([("pca", PCA(25, svd_solver="full")), steps[1]])
    assert found.best_params_["pca__n_components"] == 25
    assert_allclose(scores(found)[6:], cross_val_score(reference, X, y, cv=2).mean(), atol=3e-3)


def test_size_and_basis_of_the_sketch_of_a_regression():
    X, y = make_regression(3000, 20, noise=100, random_state=0)
    sketch = SRMProjection()
    model = SketchedLinearRegression(solver="sketch", sketch=sketch, random_state=0)
    grid = {"fit__sketch__basis": ["hadamard", "dct", "fft"], "fit__sketch_size": [40, 1000]}
    found = search([("fit", model)], grid, X, y)
    small, large = scores(found).reshape(3, 2).T
    assert len(set(scores(found))) == 6
    assert np.all(small < large)
    assert_allclose(large, cross_val_score(LinearRegression(), X, y, cv=2).mean(), atol=0.02)
    assert sketch.get_params() == SRMProjection().get_params()


def test_kind_and_size_of_a_projection():
    X, y = load_digits(return_X_y=True)
    kinds = CodeMatrixProjection, LeanWalshProjection, SRMProjection
    steps = [("project", "passthrough"), ("fit", SketchedLinearRegression(random_state=0))]
    grid = {"project": [kind(random_state=0) for kind in kinds], "project__n_components": [4, 40]}
    small, large = scores(search(steps, grid, X, np.eye(10)[y])).reshape(3, 2).T
    assert np.all(small + 0.2 < large)
