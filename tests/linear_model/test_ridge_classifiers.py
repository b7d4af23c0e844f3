"""The ridge classifiers against scikit-learn's, and the labels that every classifier takes."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV
from sklearn.metrics import accuracy_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

from skfastproj import SketchedRidgeClassifier, SketchedRidgeClassifierCV

from ..models import CLASSIFIERS, assert_close, fresh, over

X, y = load_wine(return_X_y=True)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, len(X))
NAMES = np.array(["red", "white", "rosé"])
TARGETS = {
    "binary": y == 1,
    "strings": NAMES[y],
    "multilabel": 1 * np.c_[y == 0, X[:, 0] > 13, y > 0],
}
ALPHAS = [0.1, 30, 1e4]
PAIRS = [(SketchedRidgeClassifier, RidgeClassifier), (SketchedRidgeClassifierCV, RidgeClassifierCV)]


def assert_same_model(found, expected):
    assert_array_equal(found.classes_, expected.classes_)
    assert_close(np.squeeze(found.coef_), np.squeeze(expected.coef_), 1e-7)
    assert_close(found.decision_function(X), expected.decision_function(X), 1e-7)
    assert_array_equal(found.predict(X), expected.predict(X))


@pytest.mark.parametrize(
    "model",
    [SketchedRidgeClassifier(), SketchedRidgeClassifierCV(), SketchedRidgeClassifierCV(cv=2)],
    ids=repr,
)
def test_scikit_learn_checks(model):
    check_estimator(model, on_skip=None)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_parity(ours, theirs, target, class_weight, path):
    expected = theirs(class_weight=class_weight).fit(X, TARGETS[target], WEIGHTS)
    found = ours(**expected.get_params()).fit(X, TARGETS[target], WEIGHTS)
    assert_same_model(found, expected)
    score = expected.score(X, TARGETS[target], WEIGHTS)
    assert found.score(X, TARGETS[target], WEIGHTS) == pytest.approx(score)


@pytest.mark.parametrize(
    ("target", "scoring"), [*((name, None) for name in TARGETS), ("binary", "roc_auc")]
)
def test_folds_are_stratified_and_scored_as_in_scikit_learn(target, scoring):
    found, expected = (
        kind(ALPHAS, cv=4, scoring=scoring).fit(X, TARGETS[target]) for kind in PAIRS[1]
    )
    assert (found.alpha_, found.best_score_) == pytest.approx(
        (expected.alpha_, expected.best_score_)
    )
    assert_same_model(found, expected)


@pytest.mark.parametrize("target", ["binary", "strings"])
def test_a_scorer_of_leave_one_out_sees_the_labels(target):
    A, labels = X[::4, :3], TARGETS[target][::4]
    predicted = cross_val_predict(RidgeClassifier(2.0), A, labels, cv=LeaveOneOut())
    model = SketchedRidgeClassifierCV([2.0], scoring="accuracy").fit(A, labels)
    assert model.best_score_ == accuracy_score(labels, predicted) < 1


@pytest.mark.parametrize("target", TARGETS)
def test_batches_that_lack_classes_give_the_fit_on_all(target):
    labels = TARGETS[target]
    classes = np.arange(3) if labels.ndim == 2 else np.unique(labels)
    options = {"class_weight": {"red": 3, "white": 1, "rosé": 2}} if target == "strings" else {}
    model = SketchedRidgeClassifier(**options)
    for rows in np.array_split(np.arange(len(X)), 7):  # The wines are sorted by class.
        model.partial_fit(X[rows], labels[rows], classes, WEIGHTS[rows])
    assert_same_model(model, RidgeClassifier(**options).fit(X, labels, WEIGHTS))


def test_bad_batches_are_named_and_leave_the_stream():
    with pytest.raises(ValueError, match="classes must be passed"):
        SketchedRidgeClassifier().partial_fit(X, y)
    with pytest.raises(ValueError, match="must number its columns"):
        SketchedRidgeClassifier().partial_fit(X, TARGETS["multilabel"], NAMES)
    with pytest.raises(ValueError, match="needs all the labels"):
        SketchedRidgeClassifier(class_weight="balanced").partial_fit(X, y, [0, 1, 2])
    model = SketchedRidgeClassifier().partial_fit(X, y, {0, 1, 2})
    for arguments, cause in [
        ((y + 1,), r"not among the classes .*\[3\]"),
        ((y, [0, 1, 2, 3]), "not the same as on the last call"),
        ((y, [0, 1, np.nan]), "NaN"),
        ((TARGETS["multilabel"],), "in every batch, or in none"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(X, *arguments)
    assert_same_model(model, RidgeClassifier().fit(X, y))


def test_sparse_indicators():
    found = SketchedRidgeClassifier().fit(X, sparse.csr_array(TARGETS["multilabel"]))
    assert_same_model(found, RidgeClassifier().fit(X, TARGETS["multilabel"]))


@over(CLASSIFIERS)
@pytest.mark.parametrize(
    "form",
    [list, pd.Series, pd.Categorical, lambda names: names.astype(object), da.from_array],
    ids=["list", "series", "categorical", "objects", "Dask"],
)
def test_labels_in_any_form(model, form):
    found = fresh(model).fit(X, form(NAMES[y])).predict(X)
    assert found.tolist() == fresh(model).fit(X, NAMES[y]).predict(X).tolist()
    assert np.mean(found == NAMES[y]) > 0.9


@over(CLASSIFIERS)
def test_predictions_for_dask_are_lazy(model):
    model, A = fresh(model).fit(X, NAMES[y]), da.from_array(X, (50, -1))
    for method in "predict", "decision_function", "predict_proba", "predict_log_proba":
        if hasattr(model, method):
            found, expected = getattr(model, method)(A), getattr(model, method)(X)
            assert (type(found), found.shape, found.dtype) == (
                da.Array,
                expected.shape,
                expected.dtype,
            )
            (assert_array_equal if method == "predict" else assert_allclose)(found, expected)
    assert model.score(A, da.from_array(NAMES[y], 50)) == model.score(X, NAMES[y])


@over(CLASSIFIERS)
@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (y + 0.5, {}, "Unknown label type"),
        (np.where(y == 2, np.nan, y), {}, "NaN"),
        (np.where(y == 2, None, NAMES[y]), {}, "missing values"),
        (y[1:], {}, "inconsistent numbers of samples"),
        (np.c_[y, y], {}, "indicators|1d array"),
        (y, {"class_weight": {0: -1, 1: 1, 2: 1}}, "nonnegative"),
        (y, {"class_weight": {0: 0, 1: 0, 2: 0}}, "zero"),
    ],
)
def test_bad_labels_are_named_and_leave_the_fit(model, labels, options, cause):
    model = fresh(model).fit(X, y > 0)
    with pytest.raises(ValueError, match=cause):
        model.set_params(**options).fit(X, labels)
    assert model.classes_.tolist() == [False, True]
