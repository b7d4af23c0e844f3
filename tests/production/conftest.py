"""The tests of this folder run the kernels, and on several threads."""

import pytest

from skfastproj._kernels import jit, threads


@pytest.fixture(autouse=True)
def _kernels_in_many_tasks(compiled, monkeypatch):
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
