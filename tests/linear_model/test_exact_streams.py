"""The default `partial_fit`, which must equal `fit` on all the rows."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from skfastproj import SketchedLinearRegression, SketchedRidge
from skfastproj.linalg._lstsq.summaries import NormalEquations, Triangle

from ..batches import MIXED, assert_close, assert_same_fit, decaying, feed
from ..problems import exact_regression, fashion, householder, ill_conditioned

X, y = decaying(1500, 8)
SIZES = [1, 1, 40, 700, 3]


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def form(model):
    model._settle_stream()
    return type(model._stream.summary)


@pytest.mark.parametrize("condition", [3, 30, 100, 300, 1e4, 1e8])
@pytest.mark.parametrize("residual", [1e-9, 1])
@pytest.mark.parametrize("size", [7, 1000])
def test_within_a_hundred_times_the_error_of_qr(condition, residual, size):
    X, y, w = ill_conditioned(3000, 40, condition, residual)
    model = feed(SketchedLinearRegression(fit_intercept=False), [size], X, y)
    assert error(model.coef_, w) < 100 * error(householder(X, y), w)
    if condition in (3, 1e4, 1e8):
        assert form(model) is (NormalEquations if condition == 3 else Triangle)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("drift", [0, 1e4])
@pytest.mark.parametrize(
    "model",
    [SketchedLinearRegression(), SketchedRidge([0.1, 30]), SketchedRidge(positive=True)],
    ids=["plain", "two penalties", "positive"],
)
def test_weights_targets_and_drifting_means(model, drift, fit_intercept, path):
    rng, model = np.random.default_rng(0), clone(model).set_params(fit_intercept=fit_intercept)
    moving = X + np.outer(np.linspace(0, drift, len(X)), np.arange(8) % 2)
    Y, weights = np.c_[y, moving[:, 1] + rng.normal(size=len(y))], rng.random(len(y))
    weights[:2] = weights[42:742] = 0
    streamed = feed(clone(model), SIZES, moving, Y, weights, formats=MIXED)
    assert_same_fit(streamed, model.fit(moving, Y, weights), 1e-9 if drift else 1e-12)
    assert streamed.solver_ == "direct"


@pytest.mark.parametrize(("condition", "kind"), [(130, NormalEquations), (300, Triangle)])
def test_many_features_keep_twelve_digits(condition, kind):
    X, y, w = ill_conditioned(2000, 520, condition, 1e-9)
    model = feed(SketchedLinearRegression(fit_intercept=False), [1000], X, y)
    assert form(model) is kind
    assert error(model.coef_, w) < 1e-12


def test_the_form_follows_the_condition_number():
    rng = np.random.default_rng(0)
    collinear = 1e6 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 8))
    parts = X[:3], X[3:], collinear, 1e6 * rng.normal(size=(300, 8))
    model, w, forms = SketchedLinearRegression(), rng.normal(size=8), []
    for part in parts:
        forms.append(form(model.partial_fit(part, part @ w)))
        if len(forms) > 1:
            assert_close(model.coef_, w, 1e-9 if part is collinear else 1e-13)
    assert forms == [Triangle, NormalEquations, Triangle, NormalEquations]


def test_parameters_set_after_the_last_batch_change_nothing():
    model = SketchedLinearRegression().partial_fit(X, y).set_params(fit_intercept=False)
    assert_same_fit(model, SketchedLinearRegression().fit(X, y))


def test_huge_means_cost_no_digits():
    exact = np.round(X * 1024) / 1024  # These survive the offset without rounding.
    streamed = feed(SketchedLinearRegression(), [9], exact + 2.0**30, y, formats=MIXED)
    assert_close(streamed.coef_, exact_regression(exact, y)[0], 1e-9)


def test_dependent_and_constant_columns_get_the_minimum_norm():
    a, b = X[:, 0], X[:, 1]
    levels = np.eye(3)[np.arange(len(a)) * 3 // len(a)]
    design = np.c_[a, b, a + 5, np.full(len(a), 0.1), levels]
    model = feed(SketchedLinearRegression(), SIZES, design, a + 3 * levels[:, 0], formats=MIXED)
    assert_close(model.coef_, [0.5, 0, 0.5, 0, 2, -1, -1], 1e-12)
    assert model.rank_ == 4
    assert_close(model.singular_, np.linalg.svd(design - design.mean(axis=0))[1], 1e-12)


@pytest.mark.parametrize("n_rows", [1, 2, 5])
def test_fewer_rows_than_features(n_rows):
    streamed = feed(SketchedLinearRegression(), [1], X[:n_rows], y[:n_rows])
    assert_same_fit(streamed, SketchedLinearRegression().fit(X[:n_rows], y[:n_rows]))


@pytest.mark.parametrize("scale", [1e-250, 1e250, np.logspace(-140, 140, 8)])
def test_extreme_magnitudes(scale):
    streamed = feed(SketchedLinearRegression(), SIZES, X * scale, y, formats=MIXED)
    assert_close(streamed.coef_ * scale, exact_regression(X, y)[0])


@pytest.mark.parametrize("effect", [0, 0.05])
def test_a_tiny_column_is_kept_only_if_it_is_real(effect):
    tiny = np.random.default_rng(1).normal(size=len(y))
    design, targets = np.c_[X, 1e-15 * tiny], y + effect * tiny
    streamed = feed(SketchedLinearRegression(), [100], design, targets)
    assert streamed.rank_ == 8 + bool(effect)
    assert_same_fit(streamed, SketchedLinearRegression().fit(design, targets))


@pytest.mark.parametrize("condition", [3, 1e6])
def test_the_state_is_about_a_square(condition):
    X, y, _ = ill_conditioned(2000, 100, condition, 1)
    model = SketchedRidge()
    for start in range(0, len(X), 10):
        backlog = model.partial_fit(X[start : start + 10], y[start : start + 10])._stream
        assert getattr(backlog, "n_rows", 0) < 100
    assert len(pickle.dumps(model)) < 8 * 1.2 * 100**2


def test_very_wide_sparse_batches_are_refused_with_a_remedy():
    model = SketchedRidge()
    with pytest.raises(MemoryError, match=r"1,000,000 features.*call fit"):
        model.partial_fit(sparse.eye_array(5, 10**6, format="csr"), np.ones(5))
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize("is_sorted", [False, True])
def test_images(is_sorted, data_folder):
    images, labels = (part[:8000] for part in fashion(data_folder))
    order = np.argsort(labels) if is_sorted else slice(None)
    X, Y = images[order] / 255, np.eye(10)[labels[order]]
    assert_same_fit(feed(SketchedRidge(), [2000], X, Y), SketchedRidge().fit(X, Y), 1e-11)
