"""Exported models, run by ONNX Runtime."""

import sys

import numpy as np
import onnxruntime
import pytest
from sklearn.base import BaseEstimator
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skfastproj as sfp

from .models import ESTIMATORS, STREAMS, assert_close, fitted, fresh, output, over, problem

# Its releases trail scikit-learn's, and do not import until they have caught up.
to_onnx = pytest.importorskip("skl2onnx", exc_type=ImportError).to_onnx

X, y, _ = problem()
TOLERANCES = {np.float32: 1e-5, np.float64: 1e-12, np.int64: 1e-5}


@pytest.fixture(scope="module", autouse=True)
def _registered():
    sfp.onnx.register_converters()


def exported(model, X):
    graph = to_onnx(model, X[:1]).SerializeToString()
    session = onnxruntime.InferenceSession(graph, providers=["CPUExecutionProvider"])
    return session.run(None, {"X": X})[0]


def assert_exports(model, X):
    expected = output(model, X)
    assert_close(exported(model, X), expected.reshape(len(X), -1), TOLERANCES[X.dtype.type])


def test_every_estimator_is_tested():
    classes = {kind for kind in vars(sfp).values() if isinstance(kind, type)}
    assert {kind for kind in classes if issubclass(kind, BaseEstimator)} == {*map(type, ESTIMATORS)}


@over(ESTIMATORS)
@pytest.mark.parametrize("dtype", TOLERANCES)
def test_each_estimator(model, dtype):
    assert_exports(fitted(model, X.astype(dtype), y), X.astype(dtype))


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
