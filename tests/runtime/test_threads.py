"""The thread pool."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from threadpoolctl import threadpool_info, threadpool_limits

from skfastproj._runtime import blas, threads


def blas_limits():
    """Return the limits of the libraries that the pool follows."""
    known = {library.filepath for library in blas._controller().lib_controllers}
    return {info["num_threads"] for info in threadpool_info() if info["filepath"] in known}


@pytest.fixture
def two_threads():
    with threadpool_limits(2):
        if blas_limits() != {2}:
            pytest.skip("The BLAS has no thread limit to set")
        yield


def test_results_keep_their_order():
    assert threads.run(lambda i: i * i, range(100)) == [i * i for i in range(100)]
    assert threads.run(abs, []) == []


def test_tasks_run_side_by_side_with_serial_blas(two_threads):
    barrier = threading.Barrier(2, timeout=30)

    def task(_):
        barrier.wait()
        return threads.count(), blas_limits()

    assert threads.run(task, range(2)) == [(1, {1})] * 2
    assert (threads.count(), blas_limits()) == (2, {2})


def test_limit_of_one_keeps_work_on_the_caller(two_threads):
    for context in threads.serial, lambda: threadpool_limits(1):
        with context():
            workers = threads.run(lambda _: threading.get_ident(), range(50))
        assert set(workers) == {threading.get_ident()}


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
def test_count_falls_back_on_the_environment(name, monkeypatch):
    monkeypatch.setattr(blas, "_numpys_library", lambda: None)
    monkeypatch.setattr(threads.cgroups, "cpu_quota", lambda: np.inf)
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    monkeypatch.setenv(name, "3,1")
    assert threads.count() == 3


@pytest.mark.parametrize(("quota", "expected"), [(0.5, 1), (1.0, 1), (1.5, 2), (64, 2)])
def test_count_obeys_a_containers_quota(quota, expected, two_threads, monkeypatch):
    monkeypatch.setattr(threads.cgroups, "cpu_quota", lambda: quota)
    assert threads.count() == expected


def test_the_pool_works_under_the_callers_settings(two_threads):
    barrier = threading.Barrier(2, timeout=30)

    def task(_):
        barrier.wait()
        return np.geterr()["over"], sklearn.get_config()["working_memory"]

    with np.errstate(over="raise"), sklearn.config_context(working_memory=7):
        assert threads.run(task, range(2)) == [("raise", 7)] * 2
    assert threads.run(task, range(2)) == [("warn", 1024)] * 2


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("on_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(error, on_caller, two_threads):
    barrier, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def task(_):
        barrier.wait()
        if (threading.get_ident() == caller) == on_caller:
            raise error("from a task")

    with pytest.raises(error, match="from a task"):
        threads.run(task, range(2))
    assert blas_limits() == {2}


def test_nested_and_concurrent_callers(two_threads):
    def job(n):
        return sum(threads.run(lambda i: sum(threads.run(abs, range(i))), range(n)))

    with ThreadPoolExecutor(6) as callers:
        results = list(callers.map(job, range(30)))
    assert results == [n * (n - 1) * (n - 2) // 6 for n in range(30)]
    assert blas_limits() == {2}


def test_accumulate_rounds_alike_in_every_run(two_threads):
    terms = np.random.default_rng(0).normal(size=(200, 50))

    def total():
        return threads.accumulate(lambda x, out: np.add(out, x, out), terms, lambda: np.zeros(50))

    np.testing.assert_allclose(total(), terms.sum(axis=0), atol=1e-12)
    assert len({total().tobytes() for _ in range(10)}) == 1


@pytest.mark.parametrize(("n_rows", "row_bytes"), [(0, 8), (1, 0), (1001, 50_000), (99, 10**9)])
def test_tasks_cover_the_rows_in_whole_multiples(n_rows, row_bytes):
    tasks = threads.tasks(n_rows, row_bytes, 8)
    assert [i for task in tasks for i in range(task.start, task.stop)] == list(range(n_rows))
    assert all(task.start % 8 == 0 for task in tasks)
