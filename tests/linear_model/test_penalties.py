"""Targets with penalties of their own, and nonnegative coefficients on sparse data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning

from skfastproj import SketchedRidge
from skfastproj._matrices import DenseMatrix

from ..problems import exact_regression, factor_design
from .test_hard_inputs import exact_solvers

pytestmark = pytest.mark.filterwarnings("error")


def random_csr(n_rows, n_columns, per_row, rng):
    columns, starts = rng.integers(n_columns, size=n_rows * per_row), np.arange(n_rows + 1)
    parts = rng.random(len(columns)), columns, per_row * starts
    return sparse.csr_array(parts, shape=(n_rows, n_columns))


@exact_solvers
@pytest.mark.parametrize("design", ["tall", "wide", "one-hot"])
def test_each_target_is_as_if_fitted_alone(design, options, path):
    rng = np.random.default_rng(0)
    shapes = {"tall": (300, 20), "wide": (20, 90)}
    X = rng.normal(size=shapes[design]) if design in shapes else factor_design(rng)
    alphas = rng.permutation([0, 1, 1, *np.geomspace(1e-3, 1e4, 9)])
    Y, weights = rng.normal(size=(X.shape[0], 12)), rng.uniform(0.5, 2, X.shape[0])
    model = SketchedRidge(alphas, random_state=0, **options).fit(X, Y, weights)
    for found, y, alpha in zip(model.coef_, Y.T, alphas, strict=True):
        expected = exact_regression(X, y, weights, alpha)[0]
        assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def test_each_target_has_its_own_budget():
    rng = np.random.default_rng(0)
    X, Y = random_csr(12_000, 13_000, 13, rng), rng.normal(size=(12_000, 8))
    alphas = np.arange(1.0, 9)
    model = SketchedRidge(alphas, max_iter=100).fit(X, Y)
    gradients = X.T @ (model.predict(X) - Y) + alphas * model.coef_.T
    assert np.abs(gradients).max() < 1e-9
    assert model.n_iter_ <= 100


def test_twelve_hundred_alphas_share_one_gram_matrix(monkeypatch):
    calls, gram = [], DenseMatrix.gram
    monkeypatch.setattr(DenseMatrix, "gram", lambda *args: calls.append(1) or gram(*args))
    rng, alphas = np.random.default_rng(0), np.geomspace(1e-3, 1e3, 1200)
    X, Y = rng.normal(size=(400, 10)), rng.normal(size=(400, 1200))
    model = SketchedRidge(alphas).fit(X, Y)
    assert (len(calls), model.n_iter_ < 5) == (1, True)
    for k in 0, 500, 1199:
        assert_allclose(model.coef_[k], exact_regression(X, Y[:, k], alpha=alphas[k])[0])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("alpha", [0, 0.5])
@pytest.mark.parametrize("solver", ["iterative", "direct"])
def test_positive_coefficients_reach_the_optimum_of_nnls(solver, alpha, seed, path):
    rng = np.random.default_rng(seed)
    X = factor_design(rng) if seed % 2 else random_csr(200, 30 * (seed + 1), 6, rng)
    y, weights = rng.normal(size=X.shape[0]), rng.uniform(0.5, 2, X.shape[0])
    A, b = (np.sqrt(weights) * (M - np.average(M, 0, weights)).T for M in (X.toarray(), y))
    A, b = np.r_[A.T, np.sqrt(alpha) * np.eye(len(A))], np.r_[b, np.zeros(len(A))]
    w = SketchedRidge(alpha, positive=True, solver=solver).fit(X, y, weights).coef_
    assert 0 <= w.min() <= w.max() < 1e6
    least = nnls(A, b, maxiter=10**5)[1]
    assert np.linalg.norm(A @ w - b) <= least + 1e-9 * np.linalg.norm(b)


@pytest.mark.parametrize("shape", [(10_000, 2000), (5000, 2**18)])
def test_positive_coefficients_need_no_dense_factor(shape):
    rng = np.random.default_rng(0)
    X = random_csr(*shape, 20, rng)
    y = X @ rng.normal(size=shape[1]) + rng.normal(size=shape[0])
    model = SketchedRidge(positive=True).fit(X, y)
    w, gradient = model.coef_, X.T @ (model.predict(X) - y) + model.coef_
    # The conditions of Karush, Kuhn and Tucker.
    assert (model.solver_, w.min()) == ("iterative", 0)
    assert gradient.min() > -1e-8
    assert np.abs(gradient[w > 0]).max() < 1e-8


def test_gradient_projection_that_runs_out_warns_and_is_feasible():
    rng = np.random.default_rng(0)
    X, y = random_csr(500, 100, 6, rng), rng.normal(size=500)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = SketchedRidge(positive=True, solver="iterative", max_iter=6).fit(X, y)
    assert model.coef_.min() == 0
    assert model.score(X, y) > 0
