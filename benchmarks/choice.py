"""The time of ``"auto"`` beside that of the best accurate solver that a user could name."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from skfastproj import SketchedPCA, SketchedRidge

from . import problems
from .harness import Table, data_folder, duration, race, shape

COLUMNS = "input", '`"auto"`', "the best by name", "ratio (target: at most 1.3)"
TARGET = 1.3

# Rows, features, dtype, the spectrum's exponent, and numbers of components.
PCA_SHAPES = [
    (500_000, 50, "float64", 0.5, [5]),
    (100_000, 300, "float32", 1, [2, 30]),
    (40_000, 1000, "float32", 0, [10]),
    (40_000, 1000, "float64", 0.25, [10]),
    (20_000, 2000, "float32", 0.5, [5, 100]),
    (4000, 3000, "float64", 0.5, [10, 300]),
    (1000, 20_000, "float32", 1, [3, 50]),
]
# Rows, features, condition and targets.
RIDGE_SHAPES = [
    (1_000_000, 30, 1e3, 1),
    (100_000, 300, 1e2, 1),
    (100_000, 300, 1e6, 1),
    (100_000, 300, 1e10, 1),
    (30_000, 1500, 1e2, 1),
    (30_000, 1500, 1e6, 1),
    (20_000, 500, 1e4, 100),
    (3000, 2000, 1e4, 1),
    (500, 30_000, 1e4, 1),
]


def compare(table: Table, label: str, fit: Callable[[str], Any], names: list[str]) -> None:
    """Race ``"auto"`` against some solvers."""
    auto, *runs = race(*(partial(fit, name) for name in ["auto", *names]))
    name, best = min(zip(names, runs, strict=True), key=lambda pair: pair[1].seconds)
    chosen = getattr(auto.result, "svd_solver_", None) or auto.result.solver_
    ratio = np.median(np.divide(auto.turns, np.resize(best.turns, len(auto.turns))))
    times = f"{duration(auto.seconds)}, {chosen}", f"{duration(best.seconds)}, {name}"
    table.row(label, *times, f"{ratio:.2f}" + ", MISSED" * int(ratio > TARGET))


def pca_inputs() -> Iterator[tuple[str, Any, list[int]]]:
    """Yield labels, data and numbers of components."""
    if folder := data_folder():
        for dtype in "float32", "float64":
            yield "Fashion-MNIST", problems.fashion(folder, dtype)[0], [2, 20, 100]
        counts = sparse.load_npz(folder / "pbmc3k_counts.npz")
        yield "gene counts", counts.astype(float).log1p(), [5, 50]
    for n, d, dtype, exponent, counts in PCA_SHAPES:
        yield f"σ ∝ i^−{exponent}", problems.power_law(n, d, exponent, dtype), counts


def pca() -> None:
    """Choose among the Krylov solvers and the covariance."""

    def fit(X: Any, k: int, solver: str) -> SketchedPCA:
        return SketchedPCA(k, svd_solver=solver, random_state=0).fit(X)

    table = Table("The choice of PCA's solver", *COLUMNS)
    for label, X, counts in pca_inputs():
        for k in counts:
            names = ["krylov", "randomized", "covariance_eigh"]
            compare(table, f"{label}, {shape(X)}, {k} components", partial(fit, X, k), names)


def ridge_inputs() -> Iterator[tuple[str, Any, np.ndarray, float]]:
    """Yield labels, data, targets and penalties."""
    if folder := data_folder():
        for dtype in "float32", "float64":
            X, Y = problems.fashion(folder, dtype)
            yield from (("Fashion-MNIST", X, Y[:, :count], 1.0) for count in (1, 10))
        labels = np.load(folder / "bbc_labels.npz")["y"]
        yield "news", sparse.load_npz(folder / "bbc_counts.npz"), labels[:, None] == labels[0], 1.0
    for n, d, condition, n_targets in RIDGE_SHAPES:
        X, y = problems.regression(n, d, condition)
        noise = np.random.default_rng(2).standard_normal((n, n_targets))
        yield f"condition {condition:.0e}", X, y[:, None] + noise, 0.0


def ridge() -> None:
    """Choose among a factor of the data, one of a sketch and, for sparse data, iteration."""

    def fit(X: Any, Y: np.ndarray, alpha: float, solver: str) -> SketchedRidge:
        return SketchedRidge(alpha, solver=solver, random_state=0).fit(X, Y)

    table = Table("The choice of regression's solver", *COLUMNS)
    for label, X, Y, alpha in ridge_inputs():
        names = ["direct", "precondition"] + ["iterative"] * sparse.issparse(X)
        label = f"{label}, {shape(X)}, {Y.shape[1]} targets"
        compare(table, label, partial(fit, X, Y, alpha), names)


JOBS = [pca, ridge]
