"""What `test_processes` runs, each in a new interpreter: ``python scenarios.py NAME``.

A scenario asserts its own results. The number of functions that numba compiled, from
before the import onwards, is printed at the end.
"""

import atexit
import multiprocessing
import os
import sys

import numpy as np
from numba.core import event
from scipy import sparse
from threadpoolctl import threadpool_limits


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
    with threads.borrowed_from_blas(), threads._shared.lock:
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
