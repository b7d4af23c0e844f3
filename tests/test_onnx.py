"""Exported models, run by ONNX Runtime."""

import sys

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skfastproj as sfp

from .models import (
    CLASSIFIERS,
    ESTIMATORS,
    STREAMS,
    assert_close,
    fitted,
    fresh,
    output,
    over,
    problem,
)

# Its releases trail scikit-learn's, and do not import until they have caught up.
to_onnx = pytest.importorskip("skl2onnx", exc_type=ImportError).to_onnx

X, y, _ = problem()
TOLERANCES = {np.float32: 1e-5, np.float64: 1e-12, np.int64: 1e-5}


@pytest.fixture(scope="module", autouse=True)
def _registered():
    sfp.onnx.register_converters()


def all_outputs(model, X, **options):
    graph = to_onnx(model, X[:1], options=options or None).SerializeToString()
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    return session.run(None, {"X": X})


def exported(model, X):
    return all_outputs(model, X)[0]


def assert_exports(model, X):
    expected = output(model, X)
    assert_close(exported(model, X), expected.reshape(len(X), -1), TOLERANCES[X.dtype.type])


def test_every_estimator_is_tested():
    classes = {kind for kind in vars(sfp).values() if isinstance(kind, type)}
    assert {kind for kind in classes if issubclass(kind, BaseEstimator)} == {*map(type, ESTIMATORS)}


@over([model for model in ESTIMATORS if model not in CLASSIFIERS])
@pytest.mark.parametrize("dtype", TOLERANCES)
def test_each_estimator(model, dtype):
    assert_exports(fitted(model, X.astype(dtype), y), X.astype(dtype))


@over(CLASSIFIERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("classes", [[False, True], [7, 3, 5], ["no", "yes"], ["a", "b", "é"]])
def test_each_classifier(model, dtype, classes):
    A = X[:, :9].astype(dtype)
    model = fresh(model).fit(A, np.take(classes, y.astype(int) // 20, mode="wrap"))
    has_probabilities = hasattr(model, "predict_proba")
    labels, scores = all_outputs(model, A, **{"zipmap": False} if has_probabilities else {})
    assert labels.tolist() == model.predict(A).tolist()
    expected = model.predict_proba(A) if has_probabilities else model.decision_function(A)
    assert_close(scores, expected.reshape(len(A), -1), TOLERANCES[dtype])


def test_several_labels_a_row():
    model = sfp.SketchedRidgeClassifier().fit(X, X[:, :3] > 0)
    np.testing.assert_array_equal(exported(model, X), model.predict(X), strict=True)


@pytest.mark.parametrize("options", [{}, {"zipmap": False, "raw_scores": True}])
@pytest.mark.parametrize("classes", [["no", "yes"], [1, 2, 3]])
def test_logistic_outputs_have_the_form_of_scikit_learns(options, classes):
    A, labels = X[:, :3].astype(np.float32), np.take(classes, y.astype(int) // 20, mode="wrap")
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(A.astype(float), labels)
    ours = all_outputs(sfp.SketchedLogisticRegression(tol=1e-10).fit(A, labels), A, **options)
    theirs = all_outputs(peer, A, **options)
    np.testing.assert_array_equal(ours[0], theirs[0], strict=True)
    found, expected = pd.DataFrame(ours[1]), pd.DataFrame(theirs[1])
    assert (type(ours[1]), list(found)) == (type(theirs[1]), list(expected))
    # Under scikit-learn 1.6, the peer's graph has other probabilities than the peer.
    assert_close(found.to_numpy(), expected.to_numpy() if options else peer.predict_proba(A), 1e-5)


@over(STREAMS)
def test_a_stream_that_is_yet_to_be_solved(model):
    stream = fresh(model).partial_fit(X, y)
    assert_close(exported(stream, X), output(stream, X).reshape(len(X), -1), 1e-12)


@pytest.mark.parametrize("n_components", [20, None])
def test_a_pipeline_with_whitening_and_several_targets(n_components):
    digits, labels = load_digits(return_X_y=True)  # Three pixels are always blank.
    digits = digits.astype(np.float32)
    pca = sfp.SketchedPCA(n_components, whiten=True)
    steps = StandardScaler(), pca, sfp.SRMProjection(16, random_state=0), sfp.SketchedRidge()
    model = make_pipeline(*steps).fit(digits, np.eye(10)[labels])
    assert_close(exported(model, digits), model.predict(digits), 1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("max_value", [None, 1.5])
def test_scaling_and_clipping(max_value, dtype):
    rows = (X * np.logspace(-3, 3, X.shape[1]) + 0.1).astype(dtype)
    assert_exports(sfp.SketchedPCA(3, scale=True, max_value=max_value).fit(rows), rows)


def test_null_components_stay_zero():
    A = np.c_[X[:, :3], X[:, 0] + X[:, 1]].astype(np.float32)
    model = sfp.SketchedPCA().fit(A)
    assert_exports(model, A)
    assert not exported(model, A)[:, -1].any()


def test_before_a_classifier_of_scikit_learn():
    A = X.astype(np.float32)
    model = make_pipeline(sfp.SketchedPCA(3, whiten=True), LogisticRegression()).fit(A, y > 0)
    assert np.array_equal(exported(model, A), model.predict(A))


def test_without_skl2onnx(monkeypatch):
    monkeypatch.setitem(sys.modules, "skl2onnx", None)
    with pytest.raises(ImportError, match="install the 'onnx' extra"):
        sfp.onnx.register_converters()
