"""Requests that cannot fit in memory are refused before anything large is made."""

import contextlib
import ctypes
import os
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import skfastproj as sfp
from skfastproj._utils import memory

from ..models import DECOMPOSITIONS, PROJECTIONS, REGRESSORS, STREAMS, fresh, over, problem

pytestmark = pytest.mark.usefixtures("many_tasks")

X, y, _ = problem()
WIDE = sparse.eye(2, 2**18, format="csr")


@pytest.fixture
def _small_machine(monkeypatch):
    """Pretend to have 1 GB, so that a refusal that fails to come does little harm."""
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**9)


@contextlib.contextmanager
def refused(need=r"[\d,.e+]+"):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=f"would need {need} GB of memory, but there"):
            yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@over(DECOMPOSITIONS + REGRESSORS)
@pytest.mark.parametrize("size", [10**12, np.int64(2**62), 10**400], ids=["1e12", "2^62", "1e400"])
def test_huge_sketch_size(model, size):
    with refused():
        fresh(model, sketch_size=size).fit(X, y)


@over(STREAMS)
def test_huge_sketch_size_in_a_stream(model):
    with refused():
        fresh(model, sketch_size=10**12).partial_fit(X, y)


@over(PROJECTIONS)
@pytest.mark.usefixtures("_small_machine")
def test_huge_dense_map(model):
    model = fresh(model, n_components=1024).fit(WIDE)
    with refused("2.1"):
        _ = model.components_
    assert "n_components=1024" in repr(model)


@over(PROJECTIONS)
@pytest.mark.usefixtures("_small_machine")
def test_huge_output(model):
    model = fresh(model, n_components=1024).fit(WIDE)
    tall, Z = sparse.csr_array((500_000, 2**18)), np.zeros((1000, 1024))
    with refused("4.1"):
        model.transform(tall)
    with refused("2.1"):
        model.inverse_transform(Z)


@pytest.mark.usefixtures("_small_machine")
@pytest.mark.parametrize("code", ["dual_bch", "random_linear"])
def test_huge_dual_distance(code):
    with refused():
        sfp.CodeMatrixProjection(2**17, code=code, dual_distance=2**16).fit(WIDE)


@pytest.mark.usefixtures("_small_machine")
@pytest.mark.parametrize(
    "model",
    [
        sfp.SketchedPCA(2, svd_solver="covariance_eigh"),
        sfp.SketchedPCA(20_000, svd_solver="krylov"),
        sfp.SketchedPCA(20_000, svd_solver="randomized", iterated_power=1),
        sfp.SketchedPCA(20_000, svd_solver="single_pass"),
        sfp.SketchedTruncatedSVD(2, algorithm="full"),
        sfp.SketchedLinearRegression(solver="sketch"),
    ],
    ids=repr,
)
def test_huge_dense_factors(model):
    A = sparse.eye(60_000, 50_000, format="csr")
    with refused():
        fresh(model).fit(A, np.arange(60_000.0))


def test_windows_has_a_limit_too(monkeypatch):
    def fill(status):
        assert status[0] == ctypes.sizeof(status)
        status[1] = 3 << 30
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.memory_limit.__wrapped__() == 3 << 30
