"""Columns at the rounding level of the others: noise is left out, and signal is kept."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfastproj import SketchedLinearRegression, SketchedPCA, SketchedRidge
from skfastproj.linalg import sketched_lstsq

from ..problems import exact_regression
from .test_hard_inputs import all_solvers, exact_solvers, fit

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng


@exact_solvers
@pytest.mark.parametrize("pca", [PCA, SketchedPCA])
def test_digits_after_a_full_pca_score_as_in_scikit_learn(pca, options, path):
    X, y = load_digits(return_X_y=True)
    ours = make_pipeline(pca(), SketchedLinearRegression(random_state=0, **options))
    expected = cross_val_score(make_pipeline(PCA(), LinearRegression()), X, y)
    assert_allclose(cross_val_score(ours, X, y), expected, atol=1e-9)


def test_null_components_survive_a_scaler():
    X, y = load_digits(return_X_y=True)
    ours = make_pipeline(SketchedPCA(), StandardScaler(), SketchedLinearRegression())
    assert_allclose(cross_val_score(ours, X, y), cross_val_score(LinearRegression(), X, y))


@all_solvers
@pytest.mark.parametrize("pca", [PCA, SketchedPCA])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_level_seen_only_at_test_time(dtype, pca, options):
    levels = np.append(RNG(0).integers(9, size=600), 9)
    X, y = np.eye(10, dtype=dtype)[levels], levels + RNG(1).normal(size=601)
    Z = pca().fit(X[:-1]).transform(X)
    assert fit(Z[:-1], y[:-1], options).predict(Z[-1:]) == pytest.approx(4, abs=0.5)


@all_solvers
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_fourier_term_that_is_pure_rounding_gets_zero(noise, form, options, path):
    t = np.arange(2000.0)
    angles = 2 * np.pi * np.outer(t, np.arange(1, 7)) / 12
    X = np.c_[np.cos(angles), np.sin(angles)]
    model = fit(form(X), X[:, :11].sum(axis=1) + noise * RNG(0).normal(size=2000), options)
    assert (model.coef_[-1], model.rank_) == (0, 11)
    assert_allclose(model.coef_[:-1], 1, atol=0.1)


@all_solvers
@pytest.mark.parametrize("noise", [0, 1e-4, 1])
def test_a_real_column_in_tiny_units_counts_beside_noise_of_its_size(noise, options):
    Z = RNG(0).normal(size=(3000, 7))
    units = np.array([1, *[1e-15] * 5])
    model = fit(Z[:, :6] * units, Z[:, 0] + Z[:, 1] + noise * Z[:, 6], options)
    assert_allclose(model.coef_[:2] * units[:2], 1, atol=0.15 * noise + 1e-9)
    assert not model.coef_[2:].any()


@exact_solvers
def test_dummies_count_beside_nanoseconds_even_with_a_weak_effect(options):
    rng = RNG(0)
    Z = np.c_[rng.uniform(size=500), np.eye(4)[rng.integers(4, size=500), 1:]]
    y, units = Z @ [1, 0.05, 0, -0.05] + rng.normal(size=500), np.array([3e16, 1, 1, 1])
    model = fit(Z * units + [1.7e18, 0, 0, 0], y, options)
    assert_allclose(model.coef_ * units, exact_regression(Z, y)[0], rtol=1e-7)


def test_an_ordinary_column_that_is_left_out_is_named():
    Z = RNG(0).normal(size=(500, 3))
    with pytest.warns(UserWarning, match="Column 1 of X.* left out. Standardise"):
        model = SketchedLinearRegression().fit(Z[:, :2] * [1e16, 1], Z[:, 0] + Z[:, 2])
    assert model.coef_[1] == 0


def test_counts_and_heavily_weighted_rows_lose_no_column():
    Z, counts = RNG(0).normal(size=(20_000, 3)), RNG(1).poisson(0.01, 20_000)
    assert SketchedLinearRegression().fit(np.c_[1e12 * Z[:, 0], 2 * counts], Z[:, 2]).coef_.all()
    weights, X = np.where(np.arange(20_000) < 5, 1e4, 1), Z[:, :2] * [1e7, 1e-3]
    assert SketchedLinearRegression().fit(X, Z @ [1, 1, 0.3], weights).rank_ == 2


def test_real_float32_measurements_keep_their_rank():
    X, y = load_breast_cancer(return_X_y=True)
    assert SketchedLinearRegression().fit(X.astype("f4"), y).rank_ == 30


def test_each_alpha_gets_its_own_verdict():
    Z = RNG(0).normal(size=(500, 4))
    X, Y = Z[:, :2] * [1, 1e-15], Z[:, :1] + Z[:, 2:]
    coef = SketchedRidge([0, 1]).fit(X, Y).coef_
    assert coef[0, 1] == 0
    assert_allclose(coef[1], exact_regression(X, Y[:, 1], alpha=1)[0], atol=1e-12)


def float32_frame():
    a, b = RNG(0).normal(size=(2, 800)).astype("f4")
    frame = pd.DataFrame({"a": a, "b": b, "sum": a + b, "count": RNG(1).integers(9, size=800)})
    exact = np.c_[a, b, a.astype(float) + b, frame["count"]]
    return frame, exact, exact.sum(axis=1) + RNG(2).normal(size=800)


@exact_solvers
def test_the_noise_of_a_column_follows_its_own_dtype(options, path):
    frame, exact, y = float32_frame()
    model = fit(frame, y, options)
    assert_allclose(model.coef_, exact_regression(exact, y)[0], atol=1e-5)
    assert model.rank_ == 3
    expected = exact_regression(exact, y, fit_intercept=False)[0]
    assert_allclose(sketched_lstsq(frame, y, random_state=0, **options), expected, atol=1e-5)


def test_streams_and_whitening_follow_it_too():
    frame, exact, y = float32_frame()
    model = SketchedLinearRegression(random_state=0)
    model.partial_fit(frame[:500], y[:500]).partial_fit(frame[500:], y[500:])
    assert_allclose(model.coef_, exact_regression(exact, y)[0], atol=0.1)
    assert not SketchedPCA(whiten=True).fit_transform(frame)[:, 3].any()
