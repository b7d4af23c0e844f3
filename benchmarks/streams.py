"""`partial_fit` beside `fit` and `IncrementalPCA`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import IncrementalPCA

from skfastproj import SketchedLinearRegression, SketchedPCA, SketchedRidge

from . import problems
from .harness import Table, data_folder, duration, race, shape, speed_up
from .real_data import distance, worst_error

REGRESSION_BATCH, PCA_BATCH = 2000, 500


def feed(model: Any, batch_size: int, X: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Stream the rows through a copy of a model, and read its result."""
    model = type(model)(**model.get_params())
    for start in range(0, len(X), batch_size):
        model.partial_fit(*(part[start : start + batch_size] for part in (X, *others)))
    return model.coef_ if others else model.explained_variance_


def regression_inputs() -> Iterator[tuple[str, Any, np.ndarray, np.ndarray, float | None]]:
    """Yield labels, models, data and targets, and the least speed beside that of `fit`."""
    if folder := data_folder():
        X, Y = problems.fashion(folder)
        yield "Fashion-MNIST, ridge", SketchedRidge(), X, Y, 0.5
        order = np.argsort(Y.argmax(axis=1))
        yield "the same, sorted by class", SketchedRidge(), X[order], Y[order], None
    for condition in 10, 1e6:
        X, y = problems.regression(100_000, 500, condition)
        yield f"condition {condition:.0e}", SketchedLinearRegression(), X, y, None


def regression() -> None:
    """Race the stream against our own `fit`."""
    columns = "input", "`fit`", "`partial_fit`", "speed", "difference"
    table = Table(f"Streamed regression, in batches of {REGRESSION_BATCH}", *columns)
    for label, model, X, Y, target in regression_inputs():
        whole, stream = race(partial(model.fit, X, Y), partial(feed, model, REGRESSION_BATCH, X, Y))
        cells = duration(whole.seconds), duration(stream.seconds), speed_up(whole, stream, target)
        table.row(f"{label}, {shape(X)}", *cells, f"{distance(model.coef_, stream.result):.0e}")


def pca_inputs() -> Iterator[tuple[str, np.ndarray, int]]:
    """Yield labels, data and numbers of components."""
    if folder := data_folder():
        yield "Fashion-MNIST", problems.fashion(folder)[0][:20_000], 20
        counts = sparse.load_npz(folder / "bbc_counts.npz").astype(float)
        yield "news, sorted by topic", counts.log1p().toarray(), 10
    rng = np.random.default_rng(0)
    for n, d, k in (20_000, 100, 10), (8000, 2000, 10), (6000, 2500, 10), (4000, 8000, 50):
        yield "σ ∝ i^−0.5", rng.standard_normal((n, d)) * np.arange(1, d + 1) ** -0.5, k
    X = rng.standard_normal((4000, 8000))
    yield "σ ∝ i^−0.25", X * np.arange(1, 8001) ** -0.25, 10
    yield "rank 10 in noise", X * np.r_[np.linspace(20, 10, 10), np.ones(7990)], 10


def pca() -> None:
    """Feed the same batches to both, and read the variances."""
    columns = "input", "components", "`IncrementalPCA`", "ours", "speed-up"
    table = Table(f"Streamed PCA, in batches of {PCA_BATCH} (worst error of a variance)", *columns)
    for label, X, k in pca_inputs():
        exact = SketchedPCA(k, svd_solver="arpack").fit(X).explained_variance_
        runs = race(
            *(partial(feed, kind(k), PCA_BATCH, X) for kind in (IncrementalPCA, SketchedPCA))
        )
        cells = (f"{duration(run.seconds)} ({worst_error(exact, run.result):.0e})" for run in runs)
        table.row(f"{label}, {shape(X)}", k, *cells, speed_up(*runs, 10))


JOBS = [regression, pca]
