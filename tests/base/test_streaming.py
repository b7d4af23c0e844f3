"""What `partial_fit` promises of its state, in all four estimators."""

import copy
import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from skfastproj import SketchedLinearRegression, SketchedPCA, SketchedRidge, SketchedTruncatedSVD

from ..batches import MIXED, assert_same_fit, decaying, feed

X, y = decaying(900, 40)


@pytest.fixture(
    params=[
        SketchedLinearRegression(solver="sketch", sketch_size=200),
        SketchedRidge(solver="sketch", sketch_size=200),
        SketchedPCA(2, svd_solver="single_pass", sketch_size=30),
        SketchedTruncatedSVD(2, algorithm="single_pass", sketch_size=30),
        SketchedPCA(2, svd_solver="single_pass"),
    ],
    ids=["least squares", "ridge", "pca", "svd", "whole covariance"],
)
def model(request):
    return clone(request.param).set_params(random_state=0)


@pytest.mark.parametrize("sizes", [[1], [7, 1, 300, 2, 45], [900]], ids=str)
def test_batches_of_any_size_and_format_equal_one_fit(model, sizes):
    n = 300 if sizes == [1] else len(X)
    streamed = feed(clone(model), sizes, X[:n], y[:n], formats=MIXED)
    assert_same_fit(streamed, model.fit(X[:n], y[:n]))


def test_sparse_batches_equal_one_dense_fit(model):
    S = X * (np.abs(X) > 0.1)
    S[5:10] = 0
    streamed = feed(clone(model).set_params(tol=0.9), [5], S, y, formats=[sparse.csr_array])
    assert_same_fit(streamed, model.set_params(tol=0.9).fit(S, y))


def test_partial_fit_goes_on_from_a_one_pass_fit(model):
    streamed = feed(clone(model).fit(X[:500], y[:500]), [9], X[500:], y[500:])
    assert_same_fit(streamed, model.fit(X, y))


def test_fit_forgets_the_stream(model):
    streamed = feed(clone(model), [3], 5 * X[:30], y[:30])
    assert_same_fit(streamed.fit(X, y), model.fit(X, y))


def test_results_read_midway_are_current_and_change_nothing(model):
    streamed = clone(model)
    for stop in 300, 600, 900:
        feed(streamed, [11], X[stop - 300 : stop], y[stop - 300 : stop])
        assert_same_fit(streamed, model.fit(X[:stop], y[:stop]))


def test_the_caller_may_reuse_its_buffers(model):
    streamed, rows, targets = clone(model), np.empty((5, 40)), np.empty(5)
    for start in range(0, 300, 5):
        rows[:], targets[:] = X[start : start + 5], y[start : start + 5]
        streamed.partial_fit(rows, targets)
    rows[:] = targets[:] = np.nan
    assert_same_fit(streamed, model.fit(X[:300], y[:300]))


def test_the_state_does_not_grow(model):
    stored = len(pickle.dumps(feed(model, [10], X, y)))
    tracemalloc.start()
    try:
        for _ in range(4):
            feed(model, [15], X, y)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < X.nbytes
    assert len(pickle.dumps(model)) <= stored + 16


def test_only_a_read_solves_and_only_once(model, monkeypatch):
    calls, solve = [], type(model)._solve_stream
    monkeypatch.setattr(type(model), "_solve_stream", lambda self: calls.append(solve(self)))
    feed(model, [1, 200, 30], X, y)
    repr(model), pickle.dumps(model)
    assert not calls
    for _ in range(2):
        (model.predict if hasattr(model, "predict") else model.transform)(X)
    assert len(calls) == 1


@pytest.mark.parametrize("n_rows", [2, 300])
def test_a_rejected_batch_leaves_no_trace(model, n_rows):
    streamed = feed(clone(model), [300, 3], X[:306], y[:306])
    for value, message in (np.nan, "NaN"), (-np.inf, "infinity"):
        for form in np.asarray, sparse.csr_array:
            bad = X[:n_rows].copy()
            bad[-1, -1] = value
            with pytest.raises(ValueError, match=message):
                streamed.partial_fit(form(bad), y[:n_rows])
    with pytest.raises(ValueError, match="too large"):
        streamed.partial_fit(np.sign(X[:n_rows] - X[:n_rows].mean(axis=0)) * 1.7e308, y[:n_rows])
    with pytest.raises(ValueError, match="39 features"):
        streamed.partial_fit(X[:n_rows, 1:], y[:n_rows])
    with pytest.raises(ValueError, match="0 sample"):
        streamed.partial_fit(X[:0], y[:0])
    assert_same_fit(feed(streamed, [50], X[306:], y[306:]), model.fit(X, y))


def test_a_rejected_first_batch_leaves_the_estimator_unfitted(model):
    before = vars(model).copy()
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(np.full((3, 5), np.nan), y[:3])
    assert vars(model) == before


@pytest.mark.parametrize("way", ["pickle", "copy", "r", "r+"])
def test_a_stored_stream_resumes_and_its_source_is_untouched(model, way, tmp_path):
    source = feed(clone(model), [400, 3], X[:403], y[:403])
    joblib.dump(source, file := tmp_path / "model")
    stored = file.read_bytes()
    if way in ("r", "r+"):
        resumed = joblib.load(file, mmap_mode=way)
    else:
        resumed = copy.copy(source) if way == "copy" else pickle.loads(pickle.dumps(source))
    assert_same_fit(feed(resumed, [2, 90], X[403:], y[403:]), model.fit(X, y))
    assert_same_fit(source, model.fit(X[:403], y[:403]))
    assert file.read_bytes() == stored


def test_a_stream_without_a_seed_keeps_one_sketch(model):
    seeded = clone(model).set_params(random_state=np.random.RandomState(0))
    assert_same_fit(feed(clone(seeded), [100], X, y), seeded.fit(X, y))


@pytest.mark.parametrize(
    "model", [SketchedLinearRegression(), SketchedRidge(), SketchedPCA(2), SketchedTruncatedSVD()]
)
def test_partial_fit_after_an_accurate_fit_says_that_it_starts_anew(model):
    model = clone(model).set_params(random_state=0).fit(X[:500], y[:500])
    with pytest.warns(UserWarning, match="starts anew"):
        model.partial_fit(X[500:], y[500:])
    assert_same_fit(model, clone(model).partial_fit(X[500:], y[500:]))


def test_accurate_solvers_have_no_partial_fit():
    assert not hasattr(SketchedPCA(svd_solver="krylov"), "partial_fit")
    assert not hasattr(SketchedLinearRegression(solver="direct"), "partial_fit")
