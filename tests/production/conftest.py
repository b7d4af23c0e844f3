"""The tests of this folder run the kernels, and on several threads."""

import pytest


@pytest.fixture(autouse=True)
def _in_many_tasks(many_tasks):
    pass
