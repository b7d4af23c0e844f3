"""The shortcuts of ``"auto"``: a factor of rounded data, and one step for many targets."""

import numpy as np
import pytest

from skfastproj import SketchedLinearRegression, SketchedRidge
from skfastproj._matrices import dense
from skfastproj.linalg._lstsq import factored

from ..problems import exact_regression, fashion, householder, ill_conditioned


def spy_on(name, monkeypatch):
    """Return a list that tells of each call whether the shortcut was taken."""
    taken, function = [], getattr(factored, name)

    def spy(*arguments):
        result = function(*arguments)
        taken.append(result is not None)
        return result

    monkeypatch.setattr(factored, name, spy)
    return taken


@pytest.fixture(params=["int16", "float32"])
def rounded(request, compiled, monkeypatch):
    monkeypatch.setattr(dense, "_LARGE", 0)
    monkeypatch.setattr(dense, "_MIN_ROUNDED_COLUMNS", 0)
    monkeypatch.setattr(dense.rounded_gram, "is_available", lambda: request.param == "int16")
    monkeypatch.setattr(factored, "rounded_seconds", lambda problem: 0)
    return spy_on("rounded_factor", monkeypatch)


@pytest.fixture
def one_step(monkeypatch):
    return spy_on("solve_in_one_step", monkeypatch)


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("condition", [10, 1e3, 1e4, 1e5, 1e9])
@pytest.mark.parametrize("residual", [1e-6, 1])
def test_rounding_costs_no_digits(condition, residual, rounded):
    X, y, w = ill_conditioned(3000, 40, condition, residual)
    model = SketchedLinearRegression(fit_intercept=False, random_state=0).fit(X, y)
    assert error(model.coef_, w) < 20 * error(householder(X, y), w) + 1e-15
    assert rounded == [condition < 1e5] or condition in (1e3, 1e4)


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5])
def test_rounding_neither_hides_nor_invents_a_dependency(gap, rounded):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(3000, 30)), rng.normal(size=3000)
    X[:, 7] = X[:, :3].sum(axis=1) + gap * X[:, 7]
    model = SketchedLinearRegression(random_state=0).fit(X, y)
    assert (rounded, model.rank_) == ([False], 29 + bool(gap))
    assert error(model.coef_, exact_regression(X, y)[0]) < (1e-5 if gap else 1e-12)


@pytest.mark.parametrize(("dtype", "alpha"), [("f8", 0), ("f4", 0), ("f4", 1e-8)])
@pytest.mark.parametrize("noise", [0, 1])
def test_dummies_that_round_alike_keep_their_dependency(dtype, alpha, noise, rounded):
    rng = np.random.default_rng(0)
    levels, effects = np.arange(3000) % 300, rng.normal(size=300)
    y = (effects[levels] + noise * rng.normal(size=3000)).astype(dtype)
    model = SketchedRidge(alpha).fit(np.eye(300, dtype=dtype)[levels], y)
    means = y.reshape(10, 300).mean(axis=0, dtype=float)
    assert error(model.coef_, means - means.mean()) < (1e-12 if dtype == "f8" else 1e-5)


@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f8", "F"), ("f4", "C"), ("u1", "C")])
def test_rounded_ridge_with_weights_means_and_targets(dtype, order, rounded):
    rng = np.random.default_rng(0)
    X = np.asarray(rng.integers(200, 256, size=(2000, 50)), dtype, order)
    X[:, 4] = 9
    Y, weights = (X @ rng.normal(size=(50, 3))).astype(np.float32) + 5, rng.random(2000)
    model = SketchedRidge(3.0, random_state=0).fit(X, Y, weights)
    assert rounded == [True]
    expected = exact_regression(X, Y, weights, 3.0)[0]
    assert error(model.coef_, expected) < (2e-7 if dtype == "f4" else 1e-13)


def test_rounded_factor_in_extreme_units(rounded):
    X, y, w = ill_conditioned(2000, 30, 10, 1e-4)
    units = np.geomspace(1e-60, 1e60, 30)
    model = SketchedLinearRegression(fit_intercept=False, random_state=0).fit(X * units, y * 1e50)
    assert set(rounded) == {True}  # The small columns are tried both in and out.
    assert error(model.coef_ * units / 1e50, w) < 1e-13


@pytest.mark.parametrize(
    ("condition", "attempts"), [(10, ([True], [])), (1e6, ([], [True])), (1e11, ([], []))]
)
def test_a_sample_spares_the_factors_that_would_fail(condition, attempts, rounded, monkeypatch):
    monkeypatch.setattr(factored, "sampling_seconds", lambda problem: 0)
    squared = spy_on("_gram_factor", monkeypatch)
    X, y, w = ill_conditioned(3000, 40, condition, 1e-6)
    model = SketchedLinearRegression(fit_intercept=False, random_state=0).fit(X, y)
    assert (rounded, squared) == attempts
    assert error(model.coef_, w) < 20 * error(householder(X, y), w) + 1e-15


def test_columns_that_a_sample_misses_do_not_count_as_dependent(rounded, monkeypatch):
    monkeypatch.setattr(factored, "sampling_seconds", lambda problem: 0)
    rng = np.random.default_rng(0)
    X = np.hstack([rng.normal(size=(3000, 30)), np.eye(3000, 10)])
    SketchedLinearRegression(random_state=0).fit(X, rng.normal(size=3000))
    assert rounded == [True]


def test_rounded_ridge_on_images(rounded, data_folder):
    X, labels = (part[:10000] for part in fashion(data_folder))
    X, Y = X / 255, np.eye(10)[labels]
    model = SketchedRidge(random_state=0).fit(X, Y)
    assert rounded == [True]
    assert error(model.coef_, exact_regression(X, Y, alpha=1.0)[0]) < 1e-12


@pytest.mark.parametrize("shape", [(900, 40), (40, 900)])
@pytest.mark.parametrize("alphas", [[0.0], [2.0], [0.1, 3.0, 40.0]])
def test_many_targets_take_one_step(shape, alphas, one_step):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=shape) + 1, rng.normal(size=(shape[0], 60)) * np.geomspace(1, 1e9, 60)
    weights, alphas = rng.random(len(X)) + 0.5, np.resize(alphas, 60)
    model = SketchedRidge(alphas, random_state=0).fit(X, Y, weights)
    assert one_step == [True]
    for target in 0, 31, 59:
        coef, intercept = exact_regression(X, Y[:, target], weights, alphas[target])
        assert error(model.coef_[target], coef) < 1e-12
        assert model.intercept_[target] == pytest.approx(intercept, rel=1e-10)


@pytest.mark.parametrize("condition", [300, 1e4, 1e7])
@pytest.mark.parametrize("is_wide", [False, True])
def test_one_step_is_refused_where_squaring_would_show(condition, is_wide, one_step):
    X = ill_conditioned(900, 40, condition, 0)[0]
    X = X.T if is_wide else X
    W = np.linalg.qr(X.T)[0] @ np.random.default_rng(0).normal(size=(40, 60))
    model = SketchedLinearRegression(fit_intercept=False, random_state=0).fit(X, X @ W)
    assert error(model.coef_.T, W) < 1e-15 * condition
    assert condition < 1e4 or not any(one_step)


@pytest.mark.parametrize(("condition", "alpha"), [(3, 1e-3), (1e3, 1e-9), (1e3, 0)])
def test_many_float32_targets(condition, alpha, one_step):
    X = ill_conditioned(2000, 40, condition, 0)[0].astype(np.float32)
    Y = X @ np.random.default_rng(0).normal(size=(40, 60)).astype(np.float32)
    model = SketchedRidge(alpha, random_state=0).fit(X, Y)
    assert one_step[-1]
    limit = 1e-6 if alpha < 1e-6 else 1e-5
    assert error(model.coef_, exact_regression(X, Y, alpha=alpha)[0]) < limit
