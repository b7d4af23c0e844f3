"""Fixtures that all the tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from skfastproj._runtime import jit, threads
from skfastproj._sketches import base

# OpenBLAS's idle threads spin, which starves other test processes. Those inherit this.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def compiled(monkeypatch):
    """Send inputs of every size to the kernels, which small ones would bypass."""

    monkeypatch.setattr(jit, "MIN_COMPILED_SIZE", 0)
    monkeypatch.setattr(base, "_DENSE_ENTRIES", 0)


@pytest.fixture(params=["numpy", "compiled"])
def path(request, monkeypatch):
    """Run a test on the NumPy forms and on the kernels, without the dense shortcut."""

    if request.param == "compiled":
        request.getfixturevalue("compiled")
    else:
        monkeypatch.setattr(jit, "MIN_COMPILED_SIZE", float("inf"))
        monkeypatch.setattr(base, "_DENSE_ENTRIES_UNCOMPILED", 0)
    return request.param


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public data sets that the manual's page on development describes."""
    if not os.environ.get("SKFASTPROJ_DATA"):
        pytest.skip("SKFASTPROJ_DATA is not set")
    return Path(os.environ["SKFASTPROJ_DATA"])


@pytest.fixture
def many_tasks(compiled, monkeypatch):
    """Run the kernels, and on several threads."""
    monkeypatch.setattr(threads, "_MIN_TASK_BYTES", 1 << 16)


@pytest.fixture
def kernel_arguments(monkeypatch):
    """A list that collects the arguments of every call of a kernel."""
    arguments, variant = [], jit._variant

    def spy(role, argument):
        arguments.append(argument)
        return variant(role, argument)

    monkeypatch.setattr(jit, "_variant", spy)
    return arguments
