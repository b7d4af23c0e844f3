"""Where numba cannot compile a kernel, the NumPy forms give the same results."""

import functools
import inspect
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import skfastproj as sfp
from skfastproj._runtime import jit

from ..models import ESTIMATORS, STREAMS, assert_close, fitted, fresh, output, over, problem

X, y, _ = problem()


@pytest.fixture
def agrees_without_numba(monkeypatch):
    def refuse(*_):
        raise TypeError("LLVM has changed")

    def check(job, tolerance=1e-9):
        with monkeypatch.context() as patch:
            patch.setattr(jit, "MIN_COMPILED_SIZE", float("inf"))
            expected = job()
        # No variant equals this, so every kernel is compiled anew.
        monkeypatch.setattr(jit, "_variant", lambda *_: object())
        monkeypatch.setattr(jit, "_compile", refuse)
        monkeypatch.setattr(jit, "_has_given_up", False)
        with warnings.catch_warnings(record=True, action="always") as caught:
            results = job(), job()
        (warning,) = caught
        assert warning.category is RuntimeWarning
        assert "slower NumPy code" in str(warning.message)
        assert "TypeError: LLVM has changed" in str(warning.message)
        for result in results:
            assert_close(result, expected, tolerance)

    return check


@over([*ESTIMATORS, sfp.SketchedRidge(solver="iterative")])
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, functools.partial(da.from_array, chunks=(100, -1))]
)
def test_estimators(model, form, agrees_without_numba):
    agrees_without_numba(lambda: np.asarray(output(fitted(model, form(X), y), form(X))))


@over(STREAMS)
def test_streams_count_each_batch_once(model, agrees_without_numba):
    def job():
        stream = fresh(model)
        for rows in np.split(np.arange(len(X)), [10, 20, 390]):
            stream.partial_fit(X[rows], y[rows])
        return output(stream, X)

    agrees_without_numba(job)


JOBS = {
    "fwht": lambda: sfp.linalg.fwht(X[:, :64]),
    "interpolative_decomposition": lambda: (
        sfp.linalg.interpolative_decomposition(X, 3, random_state=0).coefficients
    ),
    "range_finder": lambda: sfp.linalg.range_finder(X, 5, random_state=0),
    "sketched_eigh": lambda: sfp.linalg.sketched_eigh(X.T @ X, 3, random_state=0)[0],
    "sketched_lstsq": lambda: sfp.linalg.sketched_lstsq(X, y, random_state=0),
    "sketched_svd": lambda: sfp.linalg.sketched_svd(X, 3, random_state=0)[1],
}


@pytest.mark.parametrize("name", dict(inspect.getmembers(sfp.linalg, inspect.isfunction)))
def test_functions(name, agrees_without_numba):
    agrees_without_numba(JOBS[name])


def test_an_operators_adjoint(agrees_without_numba):
    operator = fresh(sfp.CodeMatrixProjection(24)).fit(X).operator_
    agrees_without_numba(lambda: operator.T @ (operator @ X.T))
