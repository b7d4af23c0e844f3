"""`verbose=True`, and Ctrl-C."""

import itertools
import re
import signal
import sys
import threading

import dask.array as da
import pytest
from sklearn.base import clone

from skfastproj import (
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedPCA,
    SketchedRidge,
    SketchedRidgeCV,
    SketchedTruncatedSVD,
)
from skfastproj._matrices import DenseMatrix
from skfastproj._runtime import threads
from skfastproj._utils import progress

from ..batches import assert_same_fit, decaying, feed

X, y = decaying(1200, 80)
ITERATIVE = [
    SketchedPCA(3, svd_solver="krylov", random_state=0),
    SketchedTruncatedSVD(3, algorithm="krylov", random_state=0),
    SketchedLinearRegression(solver="precondition", sketch_size=400, random_state=0),
    SketchedRidge(solver="iterative", random_state=0),
]
each_model = pytest.mark.parametrize("model", ITERATIVE, ids=lambda model: type(model).__name__)


@each_model
def test_fits_are_silent_by_default(model, capsys):
    clone(model).fit(X, y)
    assert capsys.readouterr() == ("", "")


@each_model
def test_tqdm_shows_the_steps_and_the_error(model, capsys):
    model = clone(model).set_params(verbose=True).fit(X, y)
    last = capsys.readouterr().err.split("\r")[-1]
    assert re.match(
        rf"{type(model).__name__}: {model.n_iter_} steps \[.*error \d\.\de.\d\d\]", last
    )


@each_model
def test_without_tqdm_there_are_lines(model, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    model = clone(model).set_params(verbose=True).fit(X, y)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == model.n_iter_ + 1
    name = type(model).__name__
    assert float(lines[-1].removeprefix(f"{name}: {model.n_iter_} steps, error ")) < 1e-3


@pytest.mark.parametrize("kind", [SketchedLogisticRegression, SketchedRidgeCV])
def test_searches_and_classifiers_count_their_passes(kind, capsys):
    kind().fit(X, y > y.mean())
    assert capsys.readouterr() == ("", "")
    kind(verbose=True).fit(X, y > y.mean())
    assert re.match(rf"{kind.__name__}: [1-9]\d* steps", capsys.readouterr().err.split("\r")[-1])


def test_lines_are_rationed(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 1e9)
    clone(ITERATIVE[0]).set_params(verbose=True).fit(X)
    assert len(capsys.readouterr().err.splitlines()) == 1


def interrupt_at(count, monkeypatch, name):
    """Send Ctrl-C from within that call of a method, and return the counter of calls."""
    calls, method = itertools.count(1), getattr(DenseMatrix, name)

    def wrapper(*arguments):
        if next(calls) == count:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return method(*arguments)

    monkeypatch.setattr(DenseMatrix, name, wrapper)
    return calls


@pytest.fixture
def ctrl_c():
    """Python ignores SIGINT in a process that was started in the background."""
    if not hasattr(signal, "pthread_kill") or threading.current_thread() != threading.main_thread():
        pytest.skip("needs POSIX signals and the main thread")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@each_model
@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("is_dask", [False, True], ids=["memory", "dask"])
def test_ctrl_c_stops_within_a_pass_and_keeps_the_earlier_fit(model, is_dask, monkeypatch):
    earlier = X[:, :20], y
    model, n_threads = clone(model).fit(*earlier), threads.count()
    with monkeypatch.context() as patch:
        patch.setattr(DenseMatrix, "_tasks", lambda A: threads.slices(A.shape[0], 20))
        calls = interrupt_at(5, patch, "_sweep")
        with pytest.raises(KeyboardInterrupt):
            model.fit(da.from_array(X, (20, -1)) if is_dask else X, y)
        assert next(calls) < len(X) // 20
    assert (model.n_features_in_, threads.count()) == (20, n_threads)
    assert_same_fit(model, clone(model).fit(*earlier))


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_newtons_method(monkeypatch):
    model = SketchedLogisticRegression().fit(X[:, :20], y > y.mean())
    calls = interrupt_at(3, monkeypatch, "linked_product")
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y > y.mean())
    assert (next(calls), model.coef_.shape) == (4, (1, 20))


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_in_partial_fit_drops_only_that_batch(monkeypatch):
    model = SketchedLinearRegression(solver="sketch", sketch_size=200, random_state=0)
    feed(model, [500, 45], X[:545], y[:545]).partial_fit(X[545:590], y[545:590])
    with monkeypatch.context() as patch:
        interrupt_at(2, patch, "add_sketch")
        with pytest.raises(KeyboardInterrupt):
            model.partial_fit(X[590:640], y[590:640])
    assert_same_fit(model.partial_fit(X[590:], y[590:]), clone(model).fit(X, y))
