"""Files are read in blocks, and never loaded or converted whole."""

import tracemalloc

import numpy as np
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from skfastproj import SketchedLinearRegression, SketchedPCA, SketchedRidge, SketchedTruncatedSVD

from ..batches import PROJECTIONS, assert_close, assert_same_fit, decaying

MODELS = [
    *(kind(4) for kind in PROJECTIONS),
    SketchedPCA(2),
    SketchedPCA(2, svd_solver="krylov"),
    SketchedPCA(2, svd_solver="full"),
    SketchedPCA(2, svd_solver="randomized", iterated_power=1, n_oversamples=2),
    SketchedPCA(2, svd_solver="single_pass", sketch_size=40),
    SketchedTruncatedSVD(2),
    SketchedLinearRegression(),
    SketchedLinearRegression(solver="sketch"),
    SketchedRidge(solver="precondition", sketch_size=2000, tol=1e-6),
]


def mapped(folder, X):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def outputs(model, X, y):
    model = clone(model).set_params(random_state=0).fit(X, y)
    return model, model.predict(X) if hasattr(model, "predict") else model.transform(X)


@pytest.mark.parametrize(
    ("dtype", "order"), [("f8", "C"), ("f4", "F"), ("u1", "C"), (">i2", "F"), (">f8", "C")]
)
def test_a_file_gives_what_its_numbers_give(dtype, order, tmp_path):
    X, y = decaying(1500, 50)
    X = np.clip(np.rint(128 + 100 * X), 0, 255)
    file, tol = mapped(tmp_path, X.astype(dtype, order=order)), 1e-3 if dtype == "f4" else 1e-7
    for model in MODELS:
        (fitted, actual), (reference, expected) = outputs(model, file, y), outputs(model, X, y)
        assert type(actual) is np.ndarray
        assert_close(actual, expected, tol)
        if not isinstance(model, tuple(PROJECTIONS)):
            assert_same_fit(fitted, reference, tol)


@pytest.fixture(scope="module", params=["i4", "f8"])
def large_file(request, tmp_path_factory):
    n_rows = 60_000_000 // (100 * np.dtype(request.param).itemsize)
    rng = np.random.default_rng(0)
    X = rng.integers(-9999, 9999, (n_rows, 100), np.int32) // np.arange(1, 101, dtype=np.int32)
    y = X[:, 0] + rng.normal(size=n_rows)
    return mapped(tmp_path_factory.mktemp("map"), X.astype(request.param)), y


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_file_is_never_loaded_whole(model, large_file):
    X, y = large_file
    with threadpool_limits(1):  # Each thread has buffers of its own.
        outputs(model, X, y)  # Compiling allocates too.
        tracemalloc.start()
        try:
            outputs(model, X, y)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("model", [MODELS[0], SketchedPCA(2), SketchedRidge()], ids=repr)
def test_nan_in_a_file_is_named(model, tmp_path):
    X, y = decaying(200, 10)
    X[-1, -1] = np.nan
    with pytest.raises(ValueError, match="contains NaN"):
        clone(model).fit(mapped(tmp_path, X), y)
