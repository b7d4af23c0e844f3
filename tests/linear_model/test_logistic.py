"""Logistic regression, against Newton's method with the whole Hessian."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import check_estimator

from skfastproj import SketchedLogisticRegression
from skfastproj.linalg._logistic import fit, schedule

from ..models import assert_close
from ..problems import dense, factor_design, fashion
from .forms import FORMS, peak_bytes

each_count = pytest.mark.parametrize("n_classes", [2, 3])


@pytest.fixture
def as_if_large(monkeypatch):
    """Stop at the promised accuracy, and start from the weakest preconditioner."""
    monkeypatch.setattr(fit, "_CHEAP_SECONDS", 0)
    monkeypatch.setattr(schedule, "_NEGLIGIBLE_SECONDS", 0)
    monkeypatch.setattr(schedule, "_FIRST_PASSES", 0)
    monkeypatch.setattr(schedule, "_MIN_ROWS", 0)


def labels_for(X, n_classes, strength=2.0):
    rng = np.random.default_rng(1)
    Z = X @ rng.normal(size=(X.shape[1], n_classes))
    return np.argmax(strength * (Z - Z.mean(axis=0)) / Z.std(axis=0) + rng.gumbel(size=Z.shape), 1)


def data(n_classes, n_samples=600, n_features=17):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_samples, n_features)) + rng.normal(size=(n_samples, 1)) + 0.5
    return X, labels_for(X, n_classes), rng.integers(0, 4, n_samples) / 2


def objective(model, X, y, C=1.0, weights=None):
    W = model.coef_.astype(float)
    Z = X @ W.T + model.intercept_
    losses = -special.log_softmax(np.c_[0 * Z, Z] if len(W) == 1 else Z, axis=1)[range(len(y)), y]
    return np.sum(losses * (1 if weights is None else weights)) + np.sum(W**2) / (2 * C)


def least_objective(X, y, C=1.0):
    """Run a damped Newton iteration on standardised columns, until it gains nothing."""
    X, hot = dense(X), np.eye(y.max() + 1)[y]
    scales = X.std(axis=0) + (np.ptp(X, axis=0) == 0)
    A, K = np.c_[(X - X.mean(axis=0)) / scales, np.ones(len(X))], hot.shape[1]
    free = slice(K == 2, K)  # Of two classes, the first has the score zero.
    ridge, W = np.r_[1 / (C * scales**2), 0][:, None], np.zeros((A.shape[1], K))

    def value(W):
        return np.sum(ridge * W**2) / 2 - np.sum(hot * special.log_softmax(A @ W, axis=1))

    for _ in range(200):
        P, step, classes = special.softmax(A @ W, axis=1), 0 * W, range(K)[free]
        G = (A.T @ (P - hot) + ridge * W)[:, free].T.ravel()
        H = np.block([[A.T * P[:, j] * ((j == k) - P[:, k]) @ A for j in classes] for k in classes])
        H += np.diag(np.tile(ridge[:, 0], len(classes)) + 1e-13 * H.diagonal())
        step[:, free] = np.linalg.solve(H, G).reshape(len(classes), -1).T
        better = next((V for t in 0.5 ** np.arange(30) if value(V := W - t * step) < value(W)), W)
        if value(better) >= value(W) * (1 - 1e-13):
            return value(better)
        W = better
    raise AssertionError("The reference has not converged.")


def assert_optimal(X, y, C=1.0, **options):
    model = SketchedLogisticRegression(C=C, **options).fit(X, y)
    assert -1e-9 < objective(model, X, y, C) / least_objective(X, y, C) - 1 < 1e-6


def test_scikit_learn_checks():
    check_estimator(SketchedLogisticRegression(), on_skip=None)


def test_every_parameter_is_accepted():
    parameters = LogisticRegression().get_params()
    model = SketchedLogisticRegression(**parameters).fit(*data(3))
    assert model.get_params().items() >= parameters.items()


@each_count
@pytest.mark.parametrize(
    "options",
    [{}, {"C": 0.01}, {"C": 1e12}, {"fit_intercept": False}, {"class_weight": {0: 5, 1: 1, 2: 2}}],
    ids=str,
)
def test_probabilities_are_those_of_newton_cholesky(n_classes, options, path):
    X, y, weights = data(n_classes)
    with warnings.catch_warnings(action="ignore"):
        peer = LogisticRegression(solver="newton-cholesky", tol=1e-12, **options).fit(X, y, weights)
    for A in X, sparse.csr_array(X):
        model = SketchedLogisticRegression(**options).fit(A, y, weights)
        assert_allclose(model.predict_proba(A), peer.predict_proba(X), atol=1e-5)
        assert_allclose(model.predict_log_proba(A), peer.predict_log_proba(X), atol=1e-3)
        # With next to no penalty, the peer leaves what the classes have in common to chance.
        assert_close(model.coef_, peer.coef_ - (n_classes > 2) * peer.coef_.mean(axis=0), 1e-4)


@each_count
def test_balanced_classes_count_their_weights(n_classes):
    X, y, weights = data(n_classes)
    factors = weights.sum() / n_classes / np.bincount(y, weights)
    found = SketchedLogisticRegression(class_weight="balanced").fit(X, y, weights)
    assert_close(
        found.coef_, SketchedLogisticRegression().fit(X, y, weights * factors[y]).coef_, 1e-5
    )


def rare_class(X, y):
    X, y = np.tile(X, (5, 1)), np.tile(y % y.max(), 5)
    y[np.argsort(X[:, 0])[-40::15]] = y.max() + 1
    return X, y


def rare_levels(X, y):
    X = factor_design(np.random.default_rng(3), len(y))
    return X, labels_for(X / sparse.linalg.norm(X, axis=0), y.max() + 1)


HARD = {
    "unscaled": lambda X, y: (X * np.logspace(-6, 6, X.shape[1]), y),
    "offset": lambda X, y: (X + 1e6, y),
    "duplicates": lambda X, y: (np.c_[X, X[:, :3], X[:, 0] - X[:, 1], np.ones(len(X))], y),
    "nearly collinear": lambda X, y: (np.c_[X[:, 1:], X[:, 1] + 1e-4 * X[:, 0]], y),
    "outliers": lambda X, y: (X * np.where(np.arange(len(X)) % 97, 1, 1e4)[:, None], y),
    "a class of 0.1%": rare_class,
    "rare levels": rare_levels,
    "wide": lambda X, y: (np.c_[X, X**2, X**3][:30], y[:30]),
    "separable": lambda X, y: (X, labels_for(X, y.max() + 1, strength=1e9)),
}


@each_count
@pytest.mark.parametrize("C", [1.0, 1e6])
@pytest.mark.parametrize("name", HARD)
def test_hard_problems_reach_the_optimum(name, C, n_classes, as_if_large):
    assert_optimal(*HARD[name](*data(n_classes)[:2]), C)


@each_count
@pytest.mark.parametrize("name", ["unscaled", "rare levels"])
def test_hard_problems_on_the_kernels(name, n_classes, as_if_large, many_tasks):
    assert_optimal(*HARD[name](*data(n_classes)[:2]), 100.0)


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine, load_digits])
def test_unscaled_real_data(load, as_if_large):
    X, y = load(return_X_y=True)
    assert_optimal(X[y < 4], y[y < 4])


@each_count
@pytest.mark.parametrize(
    "options",
    [{"sketch_size": 1}, {"sketch": "countsketch", "sketch_size": 20}, {"sketch": "srm"}],
    ids=str,
)
def test_a_poor_sketch_costs_no_accuracy(options, n_classes, as_if_large):
    X, y, _ = data(n_classes)
    assert_optimal(np.c_[X * np.logspace(0, 3, 17), np.eye(600, 5)], y, random_state=0, **options)


@each_count
def test_no_penalty_on_singular_data(n_classes, as_if_large):
    X, y = HARD["duplicates"](*data(n_classes)[:2])
    model = SketchedLogisticRegression(None).fit(X, y)
    assert objective(model, X, y, np.inf) == pytest.approx(least_objective(X, y, 1e9), rel=1e-6)


@each_count
@pytest.mark.parametrize("is_complete", [True, False])
def test_separable_data_ends_promptly_with_its_cause(is_complete, n_classes, as_if_large):
    X, y, _ = data(n_classes)
    X, y = HARD["separable"](X, y) if is_complete else (np.c_[X, (y == 1) & (X[:, 0] > 2)], y)
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = SketchedLogisticRegression(C=np.inf).fit(X, y)
    assert model.n_iter_[0] < 40
    assert model.score(X, y) >= (1 if is_complete else 0.7)


@pytest.mark.parametrize("form", ["frame", "CSC", "Dask"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_columns_that_separate_a_class_are_named(form, fit_intercept, as_if_large):
    X, y, weights = data(3, 200, 2)
    is_rare = np.arange(200) % 10 == 0
    never, mixed = is_rare & ((y != 0) | (weights == 0)), is_rare
    both_signs, offset = np.sign(X[:, 0] - 1) * never, 5.0 - (is_rare & (y == 2))
    A = FORMS[form](np.c_[X, never, mixed, both_signs, offset], None)
    with pytest.warns(ConvergenceWarning, match=r"\[2, 5\]" if fit_intercept else r"\[2\]"):
        SketchedLogisticRegression(None, fit_intercept=fit_intercept, tol=1e-2).fit(A, y, weights)


@each_count
@pytest.mark.parametrize("kind", ["a pure reference level", "ties"])
def test_separation_along_several_columns(kind, n_classes, as_if_large):
    X, y, _ = data(n_classes, n_features=3)
    if kind == "ties":
        X = np.round(X)
        y = np.where(X[:, 0] > X[:, 1], 0, np.where(X[:, 0] < X[:, 1], np.maximum(y, 1), y))
    else:
        levels = np.arange(600) % 3 + 1 - 1 * (np.arange(600) % 75 == 0)
        X, y = np.c_[X, np.eye(4)[levels, 1:]], y * (levels > 0)
    with pytest.warns(ConvergenceWarning, match="separable, wholly or in part"):
        assert SketchedLogisticRegression(None).fit(X, y).n_iter_[0] < 40


def converges(X, y, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = SketchedLogisticRegression(**options).fit(X, y)
    assert all(warning.category is ConvergenceWarning for warning in caught)
    return None if caught else model


@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize("value", [1e5, 1e10, 1e12, 1e15, 1e20, 1e37])
def test_a_code_for_a_missing_value_is_fitted_or_warned_of(value, n_classes, as_if_large):
    for row in range(6):
        X, y, _ = data(n_classes, 300, 3)
        X[row, 0] = 1e5
        # From here on, the least objective hardly changes.
        near = objective(SketchedLogisticRegression().fit(X, y), X, y)
        X[row, 0] = value
        model = converges(X, y)
        assert model or value > 1e5
        assert not model or objective(model, X, y) < near * (1 + 1e-4)


@each_count
@pytest.mark.parametrize("step", [1e-4, 1e-6, 1e-8, 1e-10])
def test_a_signal_between_two_nearly_equal_columns(step, n_classes, as_if_large):
    X, y, _ = data(n_classes, n_features=4)
    least = least_objective(X, y, np.inf)
    X[:, 1] = X[:, 0] + step * X[:, 1]
    model = converges(X, y, C=np.inf)
    assert model or step < 1e-6
    assert not model or objective(model, X, y, np.inf) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("spread", [300, 3000])
def test_timestamps_in_float32(spread):
    X, y, _ = data(2, n_features=4)
    assert SketchedLogisticRegression().fit(X.astype(np.float32), y).coef_.dtype == np.float32
    X = np.c_[1.7e9 + spread * X[:, 0], X[:, 1:]].astype(np.float32)
    found, expected = (SketchedLogisticRegression().fit(A, y) for A in (X, X.astype(float)))
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-5)
    assert_optimal(X, y)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_row_of_no_weight_may_hold_anything(form):
    X, y, _ = data(2)
    X[0, 0] = 1e200
    found = SketchedLogisticRegression().fit(form(X), y, np.arange(600) > 0)
    assert_close(found.coef_, SketchedLogisticRegression().fit(X[1:], y[1:]).coef_, 1e-5)


def test_too_few_steps_warn_and_give_the_best_iterate():
    (X, y, _), values = data(3), []
    for max_iter in range(3):
        with pytest.warns(
            ConvergenceWarning, match=f"not converge in {max_iter} .* Raise max_iter"
        ):
            values.append(objective(SketchedLogisticRegression(max_iter=max_iter).fit(X, y), X, y))
    assert values[0] > values[1] > values[2]


@each_count
def test_a_warm_start_saves_steps(n_classes, as_if_large):
    X, y, _ = data(n_classes)
    cold = SketchedLogisticRegression(C=1.1).fit(X, y)
    warm = SketchedLogisticRegression(warm_start=True).fit(X, y).set_params(C=1.1).fit(X, y)
    assert warm.n_iter_ < cold.n_iter_
    assert objective(warm, X, y, 1.1) == pytest.approx(objective(cold, X, y, 1.1), rel=1e-6)
    warm.coef_ *= -1e6
    assert_array_equal(warm.fit(X, y).coef_, cold.coef_)
    with pytest.raises(ValueError, match="warm_start needs a coef_ of shape"):
        warm.fit(X[:, 1:], y)


def test_a_class_with_no_weight_is_never_predicted():
    X, y, _ = data(3)
    found = SketchedLogisticRegression().fit(X, y, y != 1).predict_proba(X)
    # Two columns of coefficients, ±w / 2, have half the penalty of one.
    expected = SketchedLogisticRegression(C=2).fit(X[y != 1], y[y != 1]).predict_proba(X)
    assert_allclose(found, np.insert(expected, 1, 0, axis=1), atol=1e-5)


def test_log_probabilities_stay_finite():
    X, y, _ = data(2)
    model = SketchedLogisticRegression().fit(X, y)
    assert_allclose(model.predict_log_proba(1e6 * X).min(1), -abs(model.decision_function(1e6 * X)))


@each_count
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_data(form, n_classes, tmp_path):
    X, y, weights = data(n_classes, 200, 5)
    found = SketchedLogisticRegression(tol=1e-9).fit(FORMS[form](X, tmp_path), y, weights)
    assert_close(found.coef_, SketchedLogisticRegression().fit(X, y, weights).coef_, 1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"penalty": "l1"}, "use sklearn.linear_model.LogisticRegression"),
        ({"l1_ratio": 0.5}, "use sklearn.linear_model.LogisticRegression"),
        ({"C": 2, "alpha": 2}, "not both"),
        ({"C": 0}, "'C' parameter"),
        ({"multi_class": "ovr"}, "OneVsRestClassifier"),
        ({"class_weight": {0: 0, 1: 0, 2: 1}}, "only one class"),
    ],
)
def test_bad_requests_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        SketchedLogisticRegression(**options).fit(*data(3))


def test_alpha_is_the_inverse_of_C():
    found, expected = (
        SketchedLogisticRegression(**o).fit(*data(3)) for o in ({"alpha": 4}, {"C": 0.25})
    )
    assert_array_equal(found.coef_, expected.coef_)


def test_callbacks_see_each_iterate_and_may_stop():
    protocol = pytest.importorskip("sklearn.callback").FitCallback
    (X, y, _), values = data(3), []

    class Recorder(protocol):
        setup = teardown = on_fit_task_begin = lambda self, estimator, context: None

        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            if fitted_estimator is not None:
                values.append(objective(fitted_estimator, X, y))
            return len(values) == 2

    model = SketchedLogisticRegression().set_callbacks(Recorder()).fit(X, y)
    assert model.n_iter_[0] == 2
    assert values[0] > values[1] == values[2] == objective(model, X, y)


def test_images(data_folder):
    images, labels = fashion(data_folder)
    X, y = images / 255, (labels == 6).astype(int)
    model = SketchedLogisticRegression()
    assert peak_bytes(model.fit, X, y) < 0.4 * X.nbytes
    # From "newton-cholesky" with tol=1e-10.
    assert objective(model, X, y) == pytest.approx(10335.5792, rel=1e-6)


def test_images_of_several_classes_with_float32_products(data_folder):
    images, labels = fashion(data_folder)
    X, y = images[labels < 4, 3::12][:4000] / np.float32(255), labels[labels < 4][:4000]
    assert_optimal(X, y.astype(int))


def assert_within_the_bound(X, y):
    """With a penalty of ‖w‖² / 2, the objective is within ‖gradient‖² / 2 of its least value."""
    model = SketchedLogisticRegression().fit(X, y)
    tight = SketchedLogisticRegression(tol=1e-9).fit(X, y)
    residuals = special.expit(X @ tight.coef_[0] + tight.intercept_) - y
    bound = np.sum((X.T @ residuals + tight.coef_[0]) ** 2) + residuals.sum() ** 2
    assert objective(model, X, y) - objective(tight, X, y) + bound < 1e-6 * objective(tight, X, y)


def test_text(data_folder):
    (y,) = np.load(data_folder / "reviews_labels.npz").values()
    counts = sparse.load_npz(data_folder / "reviews_counts.npz")
    assert_within_the_bound(TfidfTransformer().fit_transform(counts[::3]), y[::3].astype(int))
    with pytest.warns(ConvergenceWarning, match="separable by columns"):
        assert SketchedLogisticRegression(None).fit(counts[::9], y[::9]).n_iter_[0] <= 30


def test_flights(data_folder):
    table = pd.read_csv(data_folder / "flights.csv.gz", nrows=60_000)
    factors = OneHotEncoder().fit_transform(table[["carrier", "origin", "dest", "hour", "tailnum"]])
    X = sparse.hstack([factors, table[["dep_delay", "distance"]].to_numpy(float)], format="csr")
    assert_within_the_bound(X, (table["arr_delay"] > 15).to_numpy(int))
