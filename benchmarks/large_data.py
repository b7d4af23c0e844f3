"""Long streams, and Dask arrays beside Dask's own solvers."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import fft

from skfastproj import SketchedLinearRegression, SketchedPCA

from .harness import Table, duration, peak_resident_bytes, ratio, shape, timed

N_COMPONENTS = 20
STREAM_BATCH = 10_000, 500
# Rows, features and the rows of a chunk.
DASK_PCA_CASES = [(200_000, 500, 25_000), (50_000, 2000, 6250)]
DASK_REGRESSION_CASES = [(1_000_000, 50, 125_000), (40_000, 500, 10_000)]
MAX_POWER_ITERATIONS = 8


def decaying(n_samples: int, n_features: int) -> np.ndarray:
    """Return rows with σ_i ∝ 1/i along dense directions, and a mean."""
    X = np.random.default_rng(0).standard_normal((n_samples, n_features))
    X /= np.arange(1, n_features + 1)
    X = fft.idct(X, norm="ortho", overwrite_x=True, workers=-1)
    X += 1
    return X


def exact_variances(X: np.ndarray) -> np.ndarray:
    """Return the leading eigenvalues of the covariance."""
    return np.linalg.eigvalsh(np.cov(X.T))[::-1][:N_COMPONENTS]


def worst_error(values: np.ndarray, exact: np.ndarray) -> float:
    """Return the largest relative error."""
    return float(np.abs(values / exact - 1).max())


def consume(n_batches: int) -> tuple[list[tuple[str, float, str]], float]:
    """Make up a stream and fit it. Return each model's time and error, and the peak memory."""
    rng, scales = np.random.default_rng(0), 1 / np.arange(1, STREAM_BATCH[1] + 1)
    coef = rng.normal(size=len(scales))

    def batch() -> tuple[np.ndarray, np.ndarray]:
        X = rng.random(STREAM_BATCH)
        X *= scales
        # A BLAS call here would leave threads spinning into the timed part.
        return X, np.einsum("ij,j", X, coef) + rng.normal(scale=0.1, size=len(X))

    def models() -> list[Any]:
        return [SketchedLinearRegression(random_state=0), SketchedPCA(10, random_state=0)]

    for model in models():  # Load the kernels.
        model.partial_fit(*batch())
    (regression, pca), seconds = models(), np.zeros(2)
    for _ in range(n_batches):
        X, y = batch()
        for i, model in enumerate([regression, pca]):
            start = time.perf_counter()
            model.partial_fit(X, y)
            seconds[i] += time.perf_counter() - start

    X, y = batch()
    excess = np.linalg.norm(y - regression.predict(X)) / np.linalg.norm(y - X @ coef)
    error = worst_error(pca.explained_variance_, scales[:10] ** 2 / 12)
    rows = [
        ("SketchedLinearRegression", seconds[0], f"{excess:.3f} × the least residual"),
        ("SketchedPCA", seconds[1], f"variances within {error:.1%}"),
    ]
    return rows, peak_resident_bytes()


def long_stream() -> None:
    """Stream 1 GB and 10 GB through both models, each stream in a process of its own."""
    table = Table(
        "A long stream (batches of {}×{} float64)".format(*STREAM_BATCH),
        *("stream", "model", "time in `partial_fit`", "per GB", "accuracy", "peak resident memory"),
    )
    for gigabytes in 1, 10:
        n_batches = gigabytes * 10**9 // (8 * STREAM_BATCH[0] * STREAM_BATCH[1])
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows, peak = pool.submit(consume, n_batches).result()
        label = f"{gigabytes} GB"
        memory = f"{peak / 1e6:.0f} MB (target 1000 MB{'' if peak < 1e9 else ', MISSED'})"
        for name, seconds, accuracy in rows:
            times = duration(seconds), duration(seconds / gigabytes)
            table.row(label, f"`{name}`", *times, accuracy, memory)
            label = memory = ""


def dask_pca() -> None:
    """Give `svd_compressed` the fewest power iterations that meet our default tolerance."""
    import dask.array as da

    table = Table(
        f"PCA of a Dask array in memory ({N_COMPONENTS} components, σ_i ∝ 1/i, error under 1e-3)",
        *("input", "`svd_compressed`", "its error", "`SketchedPCA`", "its error", "speed-up"),
    )

    def compressed(X: Any, n_iter: int) -> np.ndarray:
        centred = X - X.mean(axis=0)
        _, values, Vt = da.linalg.svd_compressed(centred, N_COMPONENTS, n_power_iter=n_iter, seed=0)
        return da.compute(values, Vt)[0] ** 2 / (len(X) - 1)

    for n_samples, n_features, chunk in DASK_PCA_CASES:
        X = decaying(n_samples, n_features)
        exact, X = exact_variances(X), da.from_array(X, (chunk, -1), name=False).persist()
        for n_iter in range(1, MAX_POWER_ITERATIONS + 1):
            if worst_error(compressed(X, n_iter), exact) <= 1e-3:
                break
        peer = timed(lambda X=X, n_iter=n_iter: compressed(X, n_iter))
        ours = timed(lambda X=X: SketchedPCA(N_COMPONENTS, random_state=0).fit(X))
        table.row(
            f"{shape(X)}, {X.npartitions} chunks",
            f"{duration(peer.seconds)} ({n_iter} iterations)",
            f"{worst_error(peer.result, exact):.0e}",
            f"{duration(ours.seconds)} (`{ours.result.svd_solver_}`)",
            f"{worst_error(ours.result.explained_variance_, exact):.0e}",
            ratio(peer.seconds / ours.seconds, 2),
        )


def dask_regression() -> None:
    """Solve with no intercept, which Dask's `lstsq` lacks."""
    import dask.array as da

    table = Table(
        "Regression on a Dask array in memory",
        *("input", "`lstsq`", "`SketchedLinearRegression`", "speed-up", "relative difference"),
    )
    model = SketchedLinearRegression(fit_intercept=False, random_state=0)
    for n_samples, n_features, chunk in DASK_REGRESSION_CASES:
        rng, X = np.random.default_rng(1), decaying(n_samples, n_features)
        y = X @ rng.normal(size=n_features) + rng.normal(scale=0.1, size=n_samples)
        X = da.from_array(X, (chunk, -1), name=False).persist()
        y = da.from_array(y, chunk, name=False).persist()
        peer = timed(lambda X=X, y=y: da.linalg.lstsq(X, y)[0].compute())
        ours = timed(lambda X=X, y=y: model.fit(X, y).coef_)
        table.row(
            f"{shape(X)}, {X.npartitions} chunks",
            *(duration(peer.seconds), duration(ours.seconds)),
            ratio(peer.seconds / ours.seconds, 2),
            f"{np.linalg.norm(ours.result - peer.result) / np.linalg.norm(peer.result):.0e}",
        )


JOBS = [long_stream, dask_pca, dask_regression]
