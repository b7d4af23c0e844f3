"""Cross-validated ridge, against refits by LAPACK."""

import importlib
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import model_selection as splitters
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import make_scorer, mean_absolute_error, r2_score
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import check_estimator

from skfastproj import SketchedRidge, SketchedRidgeCV
from skfastproj.linalg._ridge_path import banded, dual, forms
from skfastproj.linear_model import _search

from ..input.test_dask import Counted
from ..models import assert_close
from ..problems import exact_regression, factor_design, fashion
from .forms import FORMS, peak_bytes

ROUTES = importlib.import_module("skfastproj.linalg._ridge_path.held_out")
ALPHAS = [30.0, 0.01, 1.0, 1000.0]
SHAPES = {"tall": (48, 9), "square": (25, 24), "wide": (24, 50)}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def data(n_samples=48, n_features=9):
    """Return X with zeros in it, targets that want different penalties, and weights."""
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(n_samples, n_features)) + 1) * (rng.random((n_samples, n_features)) < 0.7)
    Y = X @ rng.normal(size=(n_features, 2)) + rng.normal(size=(n_samples, 2)) * [0.1, 20] + 3
    return X, Y, rng.uniform(0.2, 3, n_samples)


def predictions(X, Y, weights, train, test, alpha, fit_intercept=True):
    coef, intercept = exact_regression(X[train], Y[train], weights[train], alpha, fit_intercept)
    return X[test] @ coef.T + intercept


def left_out(X, Y, weights, alphas=ALPHAS, fit_intercept=True):
    """Return the prediction for each row, target and penalty, from a fit without that row."""
    splits = list(splitters.LeaveOneOut().split(X))
    found = [[predictions(X, Y, weights, *s, a, fit_intercept)[0] for s in splits] for a in alphas]
    return np.moveaxis(found, 0, -1)


def fold_scores(X, Y, weights, splits, alphas=ALPHAS, fit_intercept=True):
    """Return the mean R² over the folds, for each penalty and target."""

    def score(train, test, alpha):
        found = predictions(X, Y, weights, train, test, alpha, fit_intercept)
        return r2_score(Y[test], found, sample_weight=weights[test], multioutput="raw_values")

    return np.array([np.mean([score(*s, alpha) for s in splits], axis=0) for alpha in alphas])


def assert_chose(model, scores, X, Y, weights, alphas=ALPHAS, tol=1e-8):
    """Check the choice, and the final fit, given a score for each penalty and target."""
    scores = scores if model.alpha_per_target else scores.mean(axis=1)
    assert_allclose(model.alpha_, np.take(alphas, scores.argmax(axis=0)))
    assert_allclose(model.best_score_, scores.max(axis=0), rtol=tol, atol=tol)
    for y, alpha, coef in zip(Y.T, np.resize(model.alpha_, Y.shape[1]), model.coef_, strict=True):
        assert_close(coef, exact_regression(X, y, weights, alpha, model.fit_intercept)[0], 1e-8)


@pytest.mark.parametrize("cv", [None, 3])
def test_scikit_learn_checks(cv):
    check_estimator(SketchedRidgeCV(cv=cv), on_skip=None)


def test_every_parameter_is_accepted():
    parameters = RidgeCV().get_params()
    model = SketchedRidgeCV(**parameters).fit(*data())
    assert model.get_params().items() >= parameters.items()


@each_shape
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_leave_one_out_equals_refits(shape, fit_intercept, path):
    X, Y, weights = data(*shape)
    weights[3] = 0
    expected = left_out(X, Y, weights, ALPHAS, fit_intercept)
    errors = weights[:, None, None] * (Y[:, :, None] - expected) ** 2
    options = {"fit_intercept": fit_intercept, "store_cv_results": True}
    for A, mode in (X, None), (X, "svd"), (sparse.csr_array(X), None):
        model = SketchedRidgeCV(ALPHAS, gcv_mode=mode, **options).fit(A, Y, weights)
        assert_allclose(model.cv_results_, errors, rtol=1e-8, atol=1e-10)
        assert_chose(model, -errors.mean(axis=0).T, X, Y, weights)
        model.set_params(scoring="neg_mean_absolute_error", alpha_per_target=True)
        assert_close(model.fit(A, Y, weights).cv_results_, expected, 1e-8)
        scores = -np.average(np.abs(Y[:, :, None] - expected), 0, weights).T
        assert_chose(model, scores, X, Y, weights)


@pytest.mark.parametrize("n_samples", [5, 24, 27])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_band_equals_refits_or_passes_the_alpha_on(n_samples, fit_intercept, monkeypatch):
    for name, value in {"_MIN_BAND_ORDER": 0, "_BAND_ROWS_PER_ALPHA": 1}.items():
        monkeypatch.setattr(dual, name, value)
    monkeypatch.setattr(banded, "_WIDTH", 6)
    monkeypatch.setattr(banded, "_TILE_ROWS", 7)
    X, Y, weights = data(n_samples, 50)
    options = {"fit_intercept": fit_intercept, "scoring": "r2", "store_cv_results": True}
    with monkeypatch.context() as patch:
        patch.setattr(forms, "pencils", None)
        found = SketchedRidgeCV(ALPHAS, **options).fit(X, Y, weights).cv_results_
    assert_close(found, left_out(X, Y, weights, ALPHAS, fit_intercept))
    X[:, 0] = 1e7 * (-1) ** np.arange(n_samples)
    found = SketchedRidgeCV(ALPHAS, **options).fit(X, Y, weights).cv_results_
    assert_close(found, left_out(X, Y, weights, ALPHAS, fit_intercept), 1e-6)


SPLITTERS = {
    "k-fold": splitters.KFold(4),
    "groups": splitters.LeaveOneGroupOut(),
    "time series": splitters.TimeSeriesSplit(3, gap=1),
    "shuffles": splitters.ShuffleSplit(6, test_size=0.3, train_size=0.5, random_state=0),
    "repeated": splitters.RepeatedKFold(n_splits=2, n_repeats=33, random_state=0),
    "rows that repeat": [([0, 5, 5, 3, 9, 9, 9, 20], [7, 7, 1, 2]), (range(4, 24), [3, 0, 1])],
}


@each_shape
@pytest.mark.parametrize("name", SPLITTERS)
def test_any_splitter_equals_refits(shape, name):
    (X, Y, weights), cv = data(*shape), SPLITTERS[name]
    groups = {"groups": np.arange(len(X)) % 3} if name == "groups" else {}
    splits = list(splitters.check_cv(cv).split(X, **groups))
    alphas = ALPHAS[: 1 if name == "repeated" else None]
    model = SketchedRidgeCV(alphas, cv=cv, alpha_per_target=True).fit(X, Y, weights, **groups)
    assert_chose(model, fold_scores(X, Y, weights, splits, alphas), X, Y, weights, alphas)


@each_shape
@pytest.mark.parametrize("route", ["by_factors", "by_iterating", "by_refitting"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_each_route_scores_every_alpha_as_refits_do(shape, route, fit_intercept, path, monkeypatch):
    (X, Y, weights), seen = data(*shape), []
    routes = {"by_factors": [ROUTES.by_factors], "by_refitting": []}
    iterating = [lambda *arguments: ROUTES.by_iterating(*arguments, seconds=10)]
    monkeypatch.setattr(ROUTES, "_shortcuts", lambda *_: routes.get(route, iterating))
    if route != "by_refitting":
        monkeypatch.setattr(ROUTES, "by_refitting", None)
    monkeypatch.setattr("skfastproj.linalg._ridge_path.shifted.TOLERANCE", 1e-10)
    monkeypatch.setattr(_search, "_best", lambda s: seen.append(s) or s.argmax(axis=0))

    splits = list(splitters.KFold(3).split(X))
    model = SketchedRidgeCV(ALPHAS, cv=3, fit_intercept=fit_intercept, alpha_per_target=True)
    for A in X, sparse.csr_array(X):
        model.fit(A, Y, weights)
        assert_allclose(seen.pop(), fold_scores(X, Y, weights, splits, ALPHAS, fit_intercept), 1e-8)


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_data(form, cv, tmp_path):
    X, Y, weights = data()
    expected = SketchedRidgeCV(ALPHAS, cv=cv).fit(X, Y, weights)
    model = SketchedRidgeCV(ALPHAS, cv=cv).fit(FORMS[form](X, tmp_path), Y, weights)
    assert (model.alpha_, model.best_score_) == (
        expected.alpha_,
        pytest.approx(expected.best_score_),
    )
    assert_close(model.coef_, expected.coef_)


def test_passes_do_not_grow_with_the_alphas_or_the_folds():
    X, Y, _ = data(3000)
    X = np.c_[X, X[:, 0], np.eye(5)[np.arange(3000) % 5]]
    for cv, n_alphas in (None, 3), (None, 40), (3, 3), (10, 40):
        source = Counted(X)
        SketchedRidgeCV(np.logspace(-8, 3, n_alphas), cv=cv).fit(source.array, Y)
        assert source.passes <= 8


@pytest.mark.parametrize(
    "scoring",
    ["neg_mean_absolute_error", lambda model, X, y: model.score(X, y) - np.sum(model.coef_**2)],
    ids=["of predictions", "of the model"],
)
def test_scorers_with_folds(scoring):
    X, Y, _ = data()
    search = splitters.GridSearchCV(Ridge(), {"alpha": ALPHAS}, scoring=scoring, cv=3).fit(X, Y)
    model = SketchedRidgeCV(ALPHAS, scoring=scoring, cv=3).fit(X, Y)
    assert model.alpha_ == search.best_params_["alpha"]
    assert model.best_score_ == pytest.approx(search.best_score_, rel=1e-8)


def test_metadata_routing():
    (X, Y, weights), groups = data(), np.arange(48) % 4
    options = {"alphas": ALPHAS, "cv": splitters.GroupKFold(2)}
    with sklearn.config_context(enable_metadata_routing=True):
        scores = []
        for is_routed in False, True:
            scorer = make_scorer(mean_absolute_error, greater_is_better=False)
            scorer.set_score_request(sample_weight=is_routed)
            model = SketchedRidgeCV(**options, scoring=scorer).fit(X, Y, weights, groups=groups)
            scores.append(model.best_score_)
    plain = SketchedRidgeCV(**options, scoring="neg_mean_absolute_error")
    assert scores[0] != scores[1] == plain.fit(X, Y, weights, groups=groups).best_score_


@pytest.mark.parametrize("cv", [None, 4])
def test_units_offsets_and_a_row_that_dominates_a_column(cv):
    X, Y, weights = data()
    X[0, 0] = 1e4
    X *= np.logspace(-3, 3, 9)
    model = SketchedRidgeCV(ALPHAS, cv=cv).fit(X + 1e6 * (np.arange(9) == 8), Y, weights)
    if cv is None:
        errors = weights[:, None, None] * (Y[:, :, None] - left_out(X, Y, weights)) ** 2
        scores = -errors.mean(axis=0).T
    else:
        scores = fold_scores(X, Y, weights, list(splitters.KFold(cv).split(X)))
    assert_chose(model, scores, X, Y, weights, tol=1e-7)


@pytest.mark.parametrize("alpha", [1e-6, 1e-10, 1e-14, 1e-30])
@pytest.mark.parametrize("cv", [None, 3])
def test_tiny_alphas_on_singular_data_are_right_or_warn(alpha, cv):
    X, Y, _ = data(40, 5)
    X, weights = np.c_[X, X[:, 0] + X[:, 1], np.eye(40)[:, :2]], np.ones(40)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = SketchedRidgeCV([alpha], cv=cv).fit(X, Y)
    if caught:
        assert alpha < 1e-6
        assert caught[0].category is ConvergenceWarning
        assert f"singular for alphas as small as {alpha:g}" in str(caught[0].message)
    elif cv is None:
        error = np.mean((Y - left_out(X, Y, weights, [alpha])[..., 0]) ** 2)
        assert model.best_score_ == pytest.approx(-error, rel=1e-4)
    else:
        scores = fold_scores(X, Y, weights, list(splitters.KFold(cv).split(X)), [alpha])
        assert model.best_score_ == pytest.approx(scores.mean(), rel=1e-4)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("mode", ["timestamps", "large targets"])
def test_offsets_beside_levels_that_are_seen_once(mode, form):
    X, Y, _ = data(60, 3)
    X, Y = np.round(np.c_[X, np.eye(60, 4)] * 1024) / 1024, np.round(Y * 1024) / 1024
    expected = np.mean((Y - left_out(X, Y, np.ones(60), [1e-8])[..., 0]) ** 2)
    (X if mode == "timestamps" else Y)[:, 0] += 1.7e9
    assert SketchedRidgeCV([1e-8]).fit(form(X), Y).best_score_ == pytest.approx(-expected, rel=1e-6)


@pytest.mark.parametrize("kind", ["two timestamps", "a huge column", "repeated rows"])
def test_folds_beyond_the_gram_matrix_need_no_warning(kind):
    X, Y, weights = data(*SHAPES["tall" if kind == "two timestamps" else "wide"])
    if kind == "two timestamps":
        X[:, :2] = 1e9 * X[:, :1] + [0, 1e3] * X[:, 1:2]
    elif kind == "a huge column":
        X[:, 0] *= 1e8
    else:
        X[1::4] = X[::4]
    alphas = [1e-14 if kind == "repeated rows" else 1.0]
    expected = fold_scores(X, Y, weights, list(splitters.KFold(3).split(X)), alphas).mean()
    found = SketchedRidgeCV(alphas, cv=3).fit(X, Y, weights).best_score_
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("alpha", 10.0 ** -np.arange(6, 30, 3))
def test_the_final_fit_of_wide_data_whose_rows_repeat(alpha):
    X, Y, weights = data(*SHAPES["wide"])
    X[1::4] = X[::4]
    found = SketchedRidge(alpha).fit(X, Y, weights).coef_
    assert_close(found, exact_regression(X, Y, weights, alpha)[0], 1e-7)


def test_iteration_is_accurate_where_one_column_explains_nearly_all(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(600, 100)) * (rng.random((600, 100)) < 0.05), rng.normal(size=600)]
    Y = X @ np.r_[rng.normal(size=100), 1e4][:, None] + rng.normal(size=(600, 1))
    X[:, -1] *= 100
    iterating = [lambda *arguments: ROUTES.by_iterating(*arguments, seconds=10)]
    monkeypatch.setattr(ROUTES, "_shortcuts", lambda *_: iterating)
    monkeypatch.setattr(ROUTES, "by_refitting", None)
    expected = fold_scores(X, Y, np.ones(600), list(splitters.KFold(3).split(X)), [1]).mean()
    found = SketchedRidgeCV([1], cv=3).fit(sparse.csr_array(X), Y).best_score_
    assert 1 - found == pytest.approx(1 - expected, rel=1e-4)


@pytest.mark.parametrize("n_levels", [1000, 6000])
def test_a_factor_with_many_levels(n_levels):
    rng = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(rng.integers([n_levels, 10], size=(3 * n_levels, 2)))
    y = X @ rng.normal(size=X.shape[1]) + rng.normal(size=X.shape[0])
    search = splitters.GridSearchCV(Ridge(tol=1e-12), {"alpha": [0.1, 1]}, cv=3).fit(X, y)
    model = SketchedRidgeCV([0.1, 1], cv=3).fit(X, y)
    assert model.best_score_ == pytest.approx(search.best_score_, rel=1e-8)


@pytest.mark.parametrize("form", ["file", "Dask"])
def test_a_splitter_may_read_data_that_is_not_in_memory(form):
    class BySign(splitters.KFold):
        def split(self, X, y=None, groups=None):
            return splitters.PredefinedSplit(np.asarray(X[:, 0]) > 0).split()

    X, Y, _ = data()
    found, expected = (SketchedRidgeCV(cv=BySign()).fit(A, Y) for A in (FORMS[form](X, None), X))
    assert found.best_score_ == pytest.approx(expected.best_score_)


def test_wide_dask_data_is_read_once():
    X, Y, _ = data(30, 200_000)
    found = SketchedRidgeCV().fit((source := Counted(X)).array, Y)
    assert source.passes == 1
    assert found.best_score_ == pytest.approx(SketchedRidgeCV().fit(X, Y).best_score_)


def test_a_scorer_may_use_the_index_of_y():
    X, Y, weights = data()
    y, costs = (pd.Series(values, np.arange(48)[::-1]) for values in (Y[:, 0], weights))
    scorer = make_scorer(lambda true, found: -np.mean(costs[true.index] * (true - found) ** 2))
    found, expected = (kind(cv=3, scoring=scorer).fit(X, y) for kind in (SketchedRidgeCV, RidgeCV))
    assert found.best_score_ == pytest.approx(expected.best_score_)


def test_an_alpha_whose_score_is_rounding_is_not_chosen():
    X, Y, _ = data(40, 5)
    with pytest.warns(ConvergenceWarning, match="1e-30: .* not chosen"):
        assert SketchedRidgeCV([1e-30, 1e6]).fit(np.c_[X, np.eye(40)[:, :2]], Y).alpha_ == 1e6


def test_one_hot_factors_with_no_penalty_among_the_alphas():
    rng = np.random.default_rng(3)
    X = factor_design(rng, 200)
    Y, alphas = X @ rng.normal(size=(X.shape[1], 2)) + rng.normal(size=(200, 2)), [0, 0.1, 10]
    scores = fold_scores(X.toarray(), Y, np.ones(200), list(splitters.KFold(3).split(Y)), alphas)
    for alpha, expected in zip(alphas, scores, strict=True):
        found = SketchedRidgeCV([alpha], cv=3).fit(X, Y).best_score_
        assert found == pytest.approx(expected.mean(), rel=1e-8)


def test_leave_one_out_is_refused_where_no_factor_fits():
    X = sparse.eye_array(10**6, format="csr")
    with pytest.raises(MemoryError, match=r"leave-one-out.* pass cv=5"):
        SketchedRidgeCV().fit(X, np.arange(10**6))


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({"alphas": [1, 0]}, {}, r"alphas\[1\] == 0, must be > 0"),
        ({"alphas": []}, {}, "one or more finite"),
        ({"alphas": [np.nan]}, {}, "one or more finite"),
        ({"cv": 3, "store_cv_results": True}, {}, "incompatible"),
        ({"cv": []}, {}, "no splits"),
        ({"cv": [([], [0, 1])]}, {}, "no training rows"),
        ({"cv": 2}, {"sample_weight": np.arange(48) < 9}, "Split 0 of cv has no training rows"),
        ({"cv": 3}, {"groups": np.arange(48)}, "needs a splitter that uses them"),
        ({}, {"sample_weight": np.arange(48) == 0}, "two samples or more"),
        ({}, {"colour": 1}, "enable_metadata_routing"),
    ],
)
def test_bad_requests_are_named_and_leave_the_fit(options, arguments, cause):
    X, Y, _ = data()
    model = SketchedRidgeCV().fit(X[:, :3], Y)
    with pytest.raises(ValueError, match=cause):
        model.set_params(**options).fit(X, Y, **arguments)
    assert model.coef_.shape == (2, 3)


def test_images(data_folder):
    """Enough of them that most leverages are taken in float32."""
    images, labels = fashion(data_folder)
    X, Y, alphas = images[:44_000, 1::4] / 255, np.eye(10)[labels[:44_000], :3], [0.01, 30, 1e4]
    U, values, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    gains, centred = values**2 / np.add.outer(alphas, values**2), Y - Y.mean(axis=0)
    residuals, leverages = centred - U @ (gains[:, :, None] * (U.T @ centred)), gains @ U.T**2
    errors = np.mean((residuals / (1 - 1 / len(X) - leverages)[:, :, None]) ** 2, axis=1)

    model = SketchedRidgeCV(alphas, alpha_per_target=True).fit(X, Y)
    assert_allclose(model.best_score_, -errors.min(axis=0), rtol=1e-8)
    assert_close(model.coef_, SketchedRidge(model.alpha_).fit(X, Y).coef_, 1e-11)


def test_text_needs_no_dense_factor(data_folder):
    (y,) = np.load(data_folder / "reviews_labels.npz").values()
    X = TfidfTransformer().fit_transform(sparse.load_npz(data_folder / "reviews_counts.npz"))
    X, y, cv = X[::4], y[::4], splitters.KFold(3, shuffle=True, random_state=0)
    search = splitters.GridSearchCV(Ridge(tol=1e-10), {"alpha": [1, 30]}, cv=cv, refit=False)
    model = SketchedRidgeCV([1, 30], cv=cv)
    assert peak_bytes(model.fit, X, y) < len(y) ** 2 * 8 / 4
    assert model.alpha_ == search.fit(X, y).best_params_["alpha"]
    assert model.best_score_ == pytest.approx(search.best_score_, abs=1e-5)
