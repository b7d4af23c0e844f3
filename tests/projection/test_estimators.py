"""The interface that the five projections share."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import check_estimator
from threadpoolctl import threadpool_limits

from skfastproj._sketches import Sketch

from ..sketches.definitions import definition
from ..sketches.variants import assert_close
from . import PROJECTIONS

pytestmark = pytest.mark.parametrize("kind", PROJECTIONS)


@pytest.fixture
def X():
    return np.random.default_rng(0).normal(size=(30, 200))


@pytest.fixture
def model(kind, X):
    return kind(40, random_state=0).fit(X)


# With the default, the checks' few features pass through; 2 makes them meet the sketch.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
@pytest.mark.parametrize("n_components", ["auto", 2])
def test_scikit_learn_checks(kind, n_components):
    check_estimator(kind(n_components), on_skip=None)


def test_transform_applies_the_components(model, X, path):
    assert_close(model.components_, definition(model._sketch))
    assert_close(model.transform(X), X @ model.components_.T)
    np.testing.assert_array_equal(clone(model).fit_transform(X), model.transform(X))
    assert model.n_components_ == 40
    assert not model.components_.flags.writeable


def test_operator(model, X):
    operator, matrix, Z = model.operator_, model.components_, X[:, :40]
    assert operator.shape == (40, 200)
    assert_close(operator @ X.T, matrix @ X.T)
    assert_close(operator @ X[0], matrix @ X[0])
    assert_close(operator @ (X[0] + 1j * X[1]), matrix @ (X[0] + 1j * X[1]))
    assert_close(operator @ sparse.csr_array(X.T), matrix @ X.T)
    assert_close(operator.T @ Z.T, matrix.T @ Z.T)
    assert_close(operator.H @ (1j * Z[0]), matrix.T @ (1j * Z[0]))
    assert_close(operator.rmatmat(sparse.csr_array(Z.T)), matrix.T @ Z.T)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_inverse_transform_is_the_shortest_preimage(model, X, dtype):
    Z = X[:, :40].astype(dtype)
    restored = model.inverse_transform(Z)
    assert restored.dtype == dtype
    assert_close(restored, Z @ np.linalg.pinv(model.components_).T)
    assert_close(model.transform(restored), Z)
    assert_close(model.inverse_transform(sparse.csr_array(Z)), restored)


def test_dense_form_and_inverse_are_built_only_on_request(kind, X, monkeypatch):
    for method in "to_dense", "adjoint":
        monkeypatch.setattr(Sketch, method, lambda *_: pytest.fail("The map was built."))
    model = kind(40, random_state=0).fit(X)
    for view in repr, dir, estimator_html_repr, pickle.dumps:
        assert view(model)


def test_pickle_holds_no_tables(model, X):
    stored = pickle.dumps(model)
    model.inverse_transform(model.transform(X) @ model.components_[:, :40])
    assert len(pickle.dumps(model)) == len(stored) < 2000
    np.testing.assert_array_equal(pickle.loads(stored).transform(X), model.transform(X))


def test_random_state(kind, X):
    def image(random_state):
        return kind(40, random_state=random_state).fit_transform(X)

    for source in int, np.random.RandomState, np.random.default_rng:
        np.testing.assert_array_equal(image(source(1)), image(source(1)))
        assert not np.allclose(image(source(1)), image(source(2)))
    unseeded = kind(40).fit(X)
    np.testing.assert_array_equal(unseeded.transform(X), unseeded.transform(X))
    assert not np.allclose(unseeded.transform(X), image(None))


def test_sizes_that_cannot_reduce_keep_every_distance(kind, X, recwarn):
    Z = kind(200).fit_transform(X)
    np.testing.assert_array_equal(Z, X)
    assert not np.shares_memory(Z, X)
    assert not recwarn
    with pytest.warns(DataDimensionalityWarning, match="200 < 230"):
        model = kind(230).fit(X)
    np.testing.assert_array_equal(model.transform(X), np.pad(X, [(0, 0), (0, 30)]))
    np.testing.assert_array_equal(model.inverse_transform(model.transform(X)), X)


@pytest.mark.parametrize("library", [pd, pl])
def test_data_frames(kind, model, X, library):
    names = [f"x{j}" for j in range(200)]
    frame = library.DataFrame(dict(zip(names, X.T, strict=True)))
    framed = kind(40, random_state=0).set_output(transform=library.__name__)
    for Z in framed.fit_transform(frame), framed.transform(frame):
        assert isinstance(Z, library.DataFrame)
        assert list(Z.columns) == [f"{kind.__name__.lower()}{j}" for j in range(40)]
        assert_close(Z.to_numpy(), model.transform(X))
    assert list(framed.get_feature_names_out()) == list(Z.columns)
    assert list(framed.feature_names_in_) == names
    assert_close(framed.inverse_transform(Z), model.inverse_transform(Z.to_numpy()))
    with pytest.raises(ValueError, match="feature names should match"):
        framed.transform(frame[names[::-1]])


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_output_is_the_same_at_any_thread_count(kind, convert):
    rng = np.random.default_rng(0)
    X = convert(rng.normal(size=(1203, 700)) * (rng.random((1203, 700)) < 0.05))
    results = []
    for n_threads in 1, 2, 3:
        with threadpool_limits(n_threads):
            results.append(kind(90, random_state=0).fit_transform(X))
        np.testing.assert_array_equal(results[-1], results[0])


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_missing_values_are_named(model, X, value, word, convert, path):
    X[29, 199] = value
    for method in model.fit, model.fit_transform, model.transform:
        with pytest.raises(ValueError, match=word):
            method(convert(X))
    with pytest.raises(ValueError, match=word):
        model.inverse_transform(convert(X[:, -40:]))
    with config_context(assume_finite=True):
        assert np.isfinite(model.transform(convert(X))[:29]).all()


def test_overflow_is_an_error(model, path):
    with pytest.raises(ValueError, match="overflows float32"):
        model.transform(np.full((2, 200), 3e38, np.float32))


def test_wrong_shapes(kind, model, X):
    with pytest.raises(ValueError, match="expecting 200 features"):
        model.transform(X[:, 1:])
    with pytest.raises(ValueError, match="expecting 40 components"):
        model.inverse_transform(X)
    with pytest.raises(ValueError, match="0 sample"):
        model.transform(X[:0])
    for use in "components_", "operator_":
        with pytest.raises(NotFittedError):
            getattr(kind(), use)


def test_failed_fit_keeps_the_earlier_one(model, X):
    before = model.transform(X)
    with pytest.raises(ValueError, match="NaN"):
        model.fit_transform(np.full((3, 90), np.nan))
    np.testing.assert_array_equal(model.transform(X), before)


@pytest.mark.parametrize(
    "bad",
    [{"n_components": 0}, {"n_components": 2.5}, {"n_components": "all"}, {"eps": 0},
     {"coverage": 1.1}, {"random_state": -1}],
    ids=str,
)  # fmt: skip
def test_bad_parameters(kind, X, bad):
    with pytest.raises(ValueError, match=f"'{next(iter(bad))}' parameter of {kind.__name__}"):
        kind(**bad).fit(X)
