"""What `test_processes` runs, each in a new interpreter: ``python scenarios.py NAME``.

A scenario asserts its own results. The number of functions that numba compiled, from
before the import onwards, is printed at the end.
"""

import atexit
import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba.core import event
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits


def small_inputs():
    """Use every estimator and function on data of the size of a tutorial's."""
    import skfastproj as sfp

    X = np.random.default_rng(0).normal(size=(300, 64)) / np.arange(1, 65)
    y = X.sum(axis=1)
    for A in X, X.astype(np.float32), np.asfortranarray(X), sparse.csr_array(X):
        for name in sfp.__all__:
            if name.endswith(("Projection", "PCA", "SVD")):
                model = getattr(sfp, name)(10, random_state=0)
                assert model.inverse_transform(model.fit_transform(A)).shape == X.shape
        sfp.SketchedPCA(3, svd_solver="krylov", random_state=0).fit(A)
        sfp.SketchedPCA(3, random_state=0).partial_fit(A).transform(A)
        for solver in "auto", "precondition", "sketch", "direct":
            model = sfp.SketchedLinearRegression(solver=solver, random_state=0)
            assert model.fit(A, y).score(A, y) > 0.999
        sfp.SketchedRidge(random_state=0).partial_fit(A, y).predict(A)
        sfp.linalg.sketched_svd(A, 3, random_state=0)
    np.testing.assert_allclose(sfp.linalg.fwht(X)[:, 0], y)


def precompiled():
    """Fit data of other shapes than `precompile` does, and need no other kernel."""
    import skfastproj as sfp
    from skfastproj._runtime import jit

    sfp.precompile()
    jit._compile = None  # A call of it warns.
    warnings.simplefilter("error")
    rng = np.random.default_rng(1)
    X, Y = rng.random((12_001, 777)) / np.arange(1, 778), rng.normal(size=(12_001, 7))
    text = sparse.random_array((12_001, 20_000), density=0.005, format="csr", rng=rng)
    for A in X, X.astype(np.float32), np.asfortranarray(X), text:
        for name in sfp.__all__:
            if name.endswith(("Projection", "PCA", "SVD")):
                # The text is pure noise, on which one pass rightly warns of its error.
                options = {"tol": 0.5} if "Incremental" in name else {}
                getattr(sfp, name)(40, random_state=0, **options).fit_transform(A)
        for y in Y[:, 0], Y:
            sfp.SketchedRidge(random_state=0).fit(A, y).predict(A)
        for labels in Y[:, 0] > 0, Y.argmax(axis=1):
            sfp.SketchedLogisticRegression(C=0.01).fit(A, labels).predict_proba(A)
        sfp.SketchedRidgeCV([1e3], cv=5 if A is text else None).fit(A, Y[:, 0])


def large_input(dtype):
    """Return data that is large enough for the kernels and for several threads."""
    return np.random.default_rng(0).normal(size=(512, 2048)).astype(dtype)


def project(*dtypes):
    """Run the kernel that is quickest to compile, in each of some dtypes."""
    from skfastproj import SparseSignProjection

    for X in map(large_input, dtypes):
        model = SparseSignProjection(64, random_state=0)
        Z = model.fit_transform(sparse.csr_array(X))
        np.testing.assert_allclose(Z, X @ model.components_.T, atol=1e-4)


def project_on_cue(*dtypes):
    """Wait, with the imports done, until the other processes are ready too."""
    import skfastproj  # noqa: F401

    print("ready", flush=True)
    sys.stdin.readline()
    project(*dtypes)


def project_from(folder):
    import skfastproj

    assert skfastproj.__file__.startswith(folder)
    project("float64")


def project_after_an_upgrade(folder):
    """Wait, with the old release imported, until its files have been replaced."""
    import skfastproj

    assert skfastproj.__file__.startswith(folder)
    print("ready", flush=True)
    sys.stdin.readline()
    X = sparse.csr_array(large_input("float64"))
    skfastproj.SparseSignProjection(64, random_state=0).fit_transform(X)


def _limits():
    return {info["filepath"]: info["num_threads"] for info in threadpool_info()}


def _threads_at_work(job):
    """Return the number of threads that a job hands work to, with its caller's."""
    widths, submit = {1}, ThreadPoolExecutor.submit

    def spy(pool, function, *args):
        if pool._thread_name_prefix == "skfastproj":
            widths.add(args[0] + 1)
        return submit(pool, function, *args)

    ThreadPoolExecutor.submit = spy
    try:
        job()
    finally:
        ThreadPoolExecutor.submit = submit
    return max(widths)


def _fit():
    from skfastproj import SketchedRidge

    X = np.random.default_rng(0).integers(9, size=(20_000, 100))
    SketchedRidge().fit(X, X[:, 0])


def _in_a_thread(job):
    with ThreadPoolExecutor(1) as caller:
        return caller.submit(job).result()


def limits_survive_other_threads():
    """Work from many threads, with no limit held by the main one to hide a fault."""
    import dask.array as da
    import joblib

    from skfastproj import SketchedPCA

    before, X = _limits(), da.random.default_rng(0).normal(size=(8000, 30), chunks=(500, 30))
    for _ in range(3):
        SketchedPCA(5).fit_transform(X).compute()
        assert _limits() == before
        joblib.Parallel(3, backend="threading")(joblib.delayed(_fit)() for _ in range(9))
        assert _limits() == before
        with ThreadPoolExecutor(2) as callers:
            fits = [callers.submit(_fit) for _ in range(4)]
            _fit()
        assert [fit.exception() for fit in fits] == [None] * 4
        assert _limits() == before


def another_thread_sets_a_limit():
    def limited():
        with threadpool_limits(1):
            return _threads_at_work(_fit)

    width = _threads_at_work(_fit)
    assert _in_a_thread(limited) == 1
    assert _in_a_thread(lambda: _threads_at_work(_fit)) == _threads_at_work(_fit) == width


def a_serial_blas_is_loaded():
    """SCS brings a BLAS of its own, which was built with no threads."""
    import scs  # noqa: F401

    with threadpool_limits(2):
        assert _threads_at_work(_fit) == 2


def limits_of_each_thread():
    """With MKL, or OpenBLAS on OpenMP, tasks are serial and their caller is not left so."""
    from skfastproj._runtime import threads

    def blas_limits(_=None):
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    def call():
        def task(_):
            barrier.wait()
            return blas_limits()

        barrier, before = threading.Barrier(2, timeout=60), blas_limits()
        assert threads.run(task, range(2)) == [{1}, {1}]
        assert blas_limits() == before != {1}

    call()
    _in_a_thread(call)


def _use(model):
    from sklearn.base import clone

    from skfastproj._runtime import threads

    X = large_input("float64")
    models = model, clone(model).fit(X, X[:, 0])
    outputs = [m.predict(X) if hasattr(m, "predict") else m.transform(X) for m in models]
    return outputs, threads.count()


def fork_after_fit():
    """Fork once the pool has threads: idle ones, then as if amid another thread's call."""
    import skfastproj as sfp
    from skfastproj._runtime import threads

    threadpool_limits(2)
    X = large_input("float64")
    models = [
        sfp.CodeMatrixProjection(64, random_state=0),
        sfp.SketchedPCA(2, svd_solver="randomized", iterated_power=1, random_state=0),
        sfp.SketchedRidge(solver="precondition", random_state=0),
    ]
    expected = [_use(model.fit(X, X[:, 0])) for model in models]
    fork = multiprocessing.get_context("fork")
    idle = fork.Pool(2)
    with threads.borrowed_from_blas():
        busy = fork.Pool(1)
    for pool in idle, busy:
        with pool:
            results = pool.map_async(_use, models).get(timeout=120)
        for (outputs, count), (wanted, wanted_count) in zip(results, expected, strict=True):
            np.testing.assert_allclose(outputs, wanted, atol=1e-9)
            assert count == wanted_count


def project_at_exit():
    """Call from an exit handler, when Python's thread pools no longer take work."""

    def handler():
        try:
            project("float64")
        except BaseException:
            os._exit(1)  # Python would report an error here and still exit with 0.

    threadpool_limits(2)
    project("float64")
    atexit.register(handler)


if __name__ == "__main__":
    with event.install_recorder("numba:compile") as compilations:
        globals()[sys.argv[1]](*sys.argv[2:])
    print(sum(step.is_start for _, step in compilations.buffer))
