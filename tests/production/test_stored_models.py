"""What a pickle holds, and that those of every release still load.

`scripts/store_models.py` makes the files in `stored`. If a published one fails here,
mend the package, by a migration in `Estimator._migrate` if need be; never the file.
"""

import io
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_classifier

import skfastproj as sfp
from skfastproj._base import estimator as _estimator
from skfastproj._utils.records import Record
from skfastproj.diagnostics import SignedMatrixProjection

from ..models import ESTIMATORS, PROJECTIONS, STREAMS, assert_close, fitted, fresh, output, over

RELEASES = {path.stem: dict(np.load(path)) for path in Path(__file__).parent.glob("stored/*.npz")}
STORED = [
    (version, key.removesuffix("/pickle"))
    for version in sorted(RELEASES)
    for key in RELEASES[version]
    if key.endswith("/pickle")
]
CLASSES = {*map(type, ESTIMATORS), SignedMatrixProjection}


class PlainUnpickler(pickle.Unpickler):
    """Loads nothing but public estimators, NumPy's arrays and Python's own values."""

    def find_class(self, module, name):
        found = super().find_class(module, name)
        is_numpy = module.partition(".")[0] == "numpy"
        is_array = is_numpy and name in ("_reconstruct", "dtype", "ndarray", "scalar")
        assert is_array or found in CLASSES, f"The pickle names {module}.{name}."
        return found


def load_plain(data):
    return PlainUnpickler(io.BytesIO(data)).load()


def problem(n_samples):
    """Return numbers that no fitted attribute could equal by chance."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_samples, 72)) / np.arange(1, 73) ** 2
    return X, rng.normal(size=n_samples)


@pytest.mark.parametrize(("version", "name"), STORED)
def test_stored_model_gives_its_results(version, name):
    release = RELEASES[version]
    expected = {key.split("/")[1]: release[key] for key in release if key.startswith(f"{name}/")}
    model, resumed = load_plain(expected.pop("pickle").tobytes()), expected.pop("resumed", None)
    X, y = release["X"], release["labels" if is_classifier(model) else "y"]

    assert {"predict", "transform"} & set(expected)
    for result, value in expected.items():
        actual = getattr(model, result)
        assert_close(np.asarray(actual(X[:4]) if callable(actual) else actual), value)
    if resumed is not None:
        model.partial_fit(X, y)
        assert_close(model.coef_ if hasattr(model, "coef_") else model.components_, resumed)
    # A parameter that a later release adds must get a value when an old model is loaded.
    assert output(model.fit(np.tile(X, (4, 1)), np.tile(y, 4)), X).any()


def test_stored_operator_gives_its_products():
    data = (Path(__file__).parent / "stored" / "0.1.0-operator.pickle").read_bytes()
    operator, expected = pickle.loads(data)
    assert_close(operator @ np.arange(40.0), expected)


def test_this_release_has_stored_every_estimator_and_record():
    release = RELEASES[sfp.__version__]
    pickles = [release[key].tobytes() for key in release if key.endswith("/pickle")]
    public = {getattr(sfp, name) for name in sfp.__all__ if name[0].isupper()}
    assert {type(pickle.loads(data)) for data in pickles} == CLASSES >= public

    strings = {text for data in pickles for _, text, _ in pickletools.genops(data)}
    assert set(Record._classes) - strings == set()


@over(ESTIMATORS)
def test_newer_format_is_refused(model, monkeypatch):
    current = _estimator.FORMAT_VERSION
    with monkeypatch.context() as patch:
        patch.setattr(_estimator, "FORMAT_VERSION", current + 1)
        data = pickle.dumps(fitted(model, *problem(400)))
    with pytest.raises(ValueError, match=f"version {current + 1}, .* up to {current}. Upgrade"):
        pickle.loads(data)


def test_newer_kind_of_sketch_is_refused():
    data = pickle.dumps(fitted(sfp.SRMProjection(8), *problem(2)))
    with pytest.raises(ValueError, match=r"'srm_unheard_'.* Upgrade"):
        pickle.loads(data.replace(b"srm_hadamard", b"srm_unheard_"))


@over(ESTIMATORS)
def test_used_model_holds_only_arrays_and_numbers(model):
    # So nothing in it depends on the version of numba, nor on a private class.
    X, y = problem(400)
    X = pd.DataFrame(X).add_prefix("x")
    model = fitted(model, X, y)
    expected = output(model, X)
    np.testing.assert_array_equal(output(load_plain(pickle.dumps(model, 4)), X), expected)


def assert_holds_no_rows(fit):
    sizes = []
    for X, y in map(problem, [400, 4000]):
        data = pickle.dumps(fit(X, y), 4)
        load_plain(data)
        assert not any(value.tobytes() in data for value in [*X[:, 0], *X[:, -1], *y])
        sizes.append(len(data))
    assert sizes[0] == pytest.approx(sizes[1], abs=16)


@over(ESTIMATORS)
def test_pickle_holds_no_training_data(model):
    assert_holds_no_rows(lambda X, y: fitted(model, X, y))


@over(STREAMS)
def test_pickle_holds_no_batch_that_was_waiting(model):
    assert_holds_no_rows(
        lambda X, y: fresh(model).partial_fit(X[5:], y[5:]).partial_fit(X[:5], y[:5])
    )


@over(PROJECTIONS)
def test_pickle_holds_no_table_or_dense_map(model):
    X = np.ones((8, 5000))
    model = fitted(model, X, None)
    before = pickle.dumps(model)
    model.inverse_transform(model.transform(X))
    assert model.components_.shape == model.operator_.shape
    assert pickle.dumps(model) == before
    assert len(before) < 2000
