"""Threads, thread limits and read-only memory, through every estimator."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skfastproj._runtime import blas, jit, threads

from ..models import ESTIMATORS, STREAMS, assert_close, fitted, fresh, output, over, problem

X, y, _ = problem()


def on_four_threads(job):
    barrier = threading.Barrier(4, timeout=60)

    def start_together(i):
        barrier.wait()
        return job(i)

    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(start_together, range(4)))


@over(ESTIMATORS)
def test_threads_share_one_fitted_estimator(model):
    # The shared one has not been used yet, so the threads also race to build its tables.
    shared, serial = fitted(model, X, y), fitted(model, X, y)
    results = on_four_threads(lambda i: [output(shared, X + i) for _ in range(5)])
    for i, repeats in enumerate(results):
        for result in repeats:
            assert_close(result, output(serial, X + i), 1e-13)


@over(STREAMS)
def test_threads_share_a_stream_that_is_yet_to_be_solved(model):
    shared, serial = (fresh(model).partial_fit(X, y) for _ in range(2))
    for result in on_four_threads(lambda _: output(shared, X)):
        assert_close(result, output(serial, X), 1e-12)


@over(ESTIMATORS)
def test_threads_fit_side_by_side_and_restore_the_limits(model):
    with threadpool_limits(2):
        limits = threadpool_info()
        results = on_four_threads(lambda i: output(fitted(model, X + i, y), X))
        assert threadpool_info() == limits
    for i, result in enumerate(results):
        assert_close(result, output(fitted(model, X + i, y), X))


def run_and_count_threads(model):
    """Return the model's output, and the most threads that any of its steps asked for."""
    widths, submit = {1}, threads._pool.submit

    def spy(function, worker):
        widths.add(worker + 1)
        return submit(function, worker)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads._pool, "submit", spy)
        patch.setattr(threads, "_MIN_TASK_BYTES", 1 << 14)
        patch.setattr(jit, "MIN_COMPILED_SIZE", 0)
        return output(fitted(model, X, y), X), max(widths)


needs_blas_limits = pytest.mark.skipif(not blas.limit(), reason="The BLAS has no thread limit")


@needs_blas_limits
@over(ESTIMATORS)
def test_threadpool_limits_govern_the_threads(model):
    expected = output(fitted(model, X, y), X)
    for limit in 1, 2, 3:
        with threadpool_limits(limit):
            result, width = run_and_count_threads(model)
        assert width == limit
        assert_close(result, expected)


@pytest.mark.slow
@pytest.mark.subprocess
@pytest.mark.parametrize("limit", [None, 2])
def test_joblib_limits_govern_the_threads_of_workers(limit):
    if limit and joblib.cpu_count() < limit:
        pytest.skip("BLAS takes no more threads than there are cores")
    expected = limit or max(1, joblib.cpu_count() // 2)
    with joblib.parallel_config("loky", inner_max_num_threads=limit):
        jobs = map(joblib.delayed(run_and_count_threads), ESTIMATORS)
        results = joblib.Parallel(n_jobs=2)(jobs)
    for model, (result, width) in zip(ESTIMATORS, results, strict=True):
        assert min(expected, 2) <= width <= expected
        assert_close(result, output(fitted(model, X, y), X))


@over(ESTIMATORS)
def test_infinity_is_named_even_where_warnings_are_errors(model):
    bad = np.tile(X, (8, 1))
    bad[::50, :2] = np.inf, -np.inf
    with warnings.catch_warnings(action="error"), threadpool_limits(2):
        for A in bad, bad.astype(np.float16), np.repeat(bad, 2, axis=1)[:, ::2]:
            with pytest.raises(ValueError, match="infinity"):
                fitted(model, A, np.tile(y, 8))
            with pytest.raises(ValueError, match="infinity"):
                output(fitted(model, X, y), A)


def mapped(value, path):
    joblib.dump(value, path)
    return joblib.load(path, mmap_mode="r")


@over(ESTIMATORS)
def test_read_only_data_and_models_need_no_copy_or_compilation(
    model, tmp_path, monkeypatch, kernel_arguments
):
    model = fitted(model, X, y)
    expected = output(model, X)
    X_mapped, y_mapped = mapped((X, y), tmp_path / "data")
    monkeypatch.setattr(jit, "_compile", lambda *_: pytest.fail("A kernel was compiled again."))
    kernel_arguments.clear()

    assert_close(output(fitted(model, X_mapped, y_mapped), X_mapped), expected, 0)
    assert_close(output(mapped(model, tmp_path / "model"), X_mapped), expected, 0)
    arrays = [argument for argument in kernel_arguments if isinstance(argument, np.ndarray)]
    assert any(np.shares_memory(array, X_mapped) for array in arrays)


@over(STREAMS)
def test_stream_goes_on_from_a_read_only_file(model, tmp_path):
    model = fresh(model).partial_fit(X[:350], y[:350])
    loaded = mapped(model, tmp_path / "model")
    results = [output(m.partial_fit(X[350:], y[350:]), X) for m in (loaded, model)]
    assert_close(*results, 1e-12)
