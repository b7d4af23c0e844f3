import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Idle BLAS threads spin, and starve other test processes. Tests of threads set more."""
    with threadpool_limits(1):
        yield
