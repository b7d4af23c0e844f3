"""Images, text and gene counts, beside scikit-learn and the fastest peers that we know."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from skfastproj import SketchedPCA, SketchedRidge, SketchedTruncatedSVD

from . import problems
from .harness import Table, data_folder, duration, has, peak_bytes, race, shape, speed_up

COLUMNS = "input", "method", "time", "our speed-up"
#: A name, and a job that returns what is to be checked.
Jobs = dict[str, Callable[[], Any]]


def compare(table: Table, label: str, jobs: Jobs, target: float | None, error: Any) -> None:
    """Race our job, which is the first. The second sets the target, and we must lead the rest."""
    ours, *peers = runs = race(*jobs.values())
    gains = [speed_up(peer, ours, 1 if i else target) for i, peer in enumerate(peers)]
    for name, run, gain in zip(jobs, runs, ["", *gains], strict=True):
        table.row(label, name, duration(run.seconds), gain, f"{error(run.result):.0e}")
        label = ""


def fitted(model: Any, attribute: str, *data: Any) -> Callable[[], Any]:
    """Return a job that fits a model."""
    return lambda: getattr(model.fit(*data), attribute)


def worst_error(exact: np.ndarray, found: np.ndarray) -> float:
    """Return the largest relative error of the leading values."""
    return float(np.abs(found / exact[: len(found)] - 1).max())


def distance(exact: np.ndarray, found: np.ndarray) -> float:
    """Return the relative distance between two arrays."""
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def plain_gram(X: Any, k: int) -> np.ndarray:
    """Find the leading variances as a practised NumPy user would, with no check of X."""
    X = np.asarray(X)
    mean, order = np.ones(len(X), X.dtype) @ X / len(X), X.shape[1]
    covariance = (X.T @ X - len(X) * np.outer(mean, mean)) / (len(X) - 1)
    return linalg.eigh(covariance, subset_by_index=(order - k, order - 1))[0][::-1]


def faiss_pca(X: np.ndarray, k: int) -> np.ndarray:
    """Return the variances that faiss finds."""
    import faiss

    model = faiss.PCAMatrix(X.shape[1], k)
    model.train(X)
    return faiss.vector_to_array(model.eigenvalues)[:k] / (len(X) - 1)


def pca_of_images() -> None:
    """Fit Fashion-MNIST."""
    table = Table("PCA of Fashion-MNIST", *COLUMNS, "worst error of a variance")
    double, single = (problems.fashion(data_folder(), t)[0] for t in ("float64", "float32"))
    error = partial(worst_error, np.linalg.eigvalsh(np.cov(double.T))[::-1])
    # A frame that was read from a file holds its columns in Fortran order.
    frame = pd.DataFrame(np.asfortranarray(single))
    cases = [
        *[("float32", single, k, 3.5) for k in (2, 10, 20)],
        ("float32", single, 50, 2.2),
        *[("float64", double, k, 3) for k in (10, 50)],
        *[("float32 frame", frame, k, target) for k, target in ((10, 3.5), (50, 2.2))],
    ]
    for label, X, k, target in cases:
        jobs = {
            "ours": fitted(SketchedPCA(k, random_state=0), "explained_variance_", X),
            "`PCA`": fitted(PCA(k), "explained_variance_", X),
            "Gram matrix and `eigh`": partial(plain_gram, X, k),
        }
        if has("sklearnex"):
            from sklearnex.decomposition import PCA as IntelPCA

            jobs["scikit-learn-intelex"] = fitted(IntelPCA(k), "explained_variance_", X)
        if X is single and has("faiss"):
            jobs["faiss"] = partial(faiss_pca, X, k)
        compare(table, f"{label}, {k} components", jobs, target, error)


def exact_ridge(X: Any, Y: np.ndarray, alpha: Any) -> np.ndarray:
    """Return the coefficients, from LAPACK's SVD in float64."""
    X, Y = (M - M.mean(axis=0) for M in (np.asarray(X, float), Y.astype(float)))
    U, values, Vt = np.linalg.svd(X, full_matrices=False)
    return (Y.T @ U * values / (values**2 + np.reshape(alpha, (-1, 1)))) @ Vt


def ridge() -> None:
    """Fit the labels of Fashion-MNIST, its lower halves, and a wide problem with many targets."""
    table = Table("Ridge regression", *COLUMNS, "error of the coefficients")
    load, rng = partial(problems.fashion, data_folder()), np.random.default_rng(0)
    (X, Y), (single, _) = load(), load("float32")
    halves, alphas = np.hsplit(single, 2), np.resize(np.logspace(-2, 3, 20), 392)
    wide = rng.standard_normal((500, 10_000)), rng.standard_normal((500, 2000))
    cases = [
        ("float64, 10 targets", X, Y, 1.0, 2.3),
        ("float64 frame", pd.DataFrame(np.asfortranarray(X)), Y, 1.0, 2.3),
        ("uint8", *load("uint8"), 1.0, 2.3),
        ("float32", single, Y.astype("float32"), 1.0, 1.4),
        ("392 pixels against the other 392, float32", *halves, 1.0, 1),
        ("the same, 20 distinct alphas", *halves, alphas, 2),
        ("synthetic, 500×10000 with 2000 targets", *wide, 1.0, 0.9),
    ]
    for label, X, Y, alpha, target in cases:
        jobs = {
            "ours": fitted(SketchedRidge(alpha, random_state=0), "coef_", X, Y),
            "`Ridge`": fitted(Ridge(alpha), "coef_", X, Y),
        }
        if np.isscalar(alpha) and has("sklearnex"):
            from sklearnex.linear_model import Ridge as IntelRidge

            jobs["scikit-learn-intelex"] = fitted(IntelRidge(alpha), "coef_", X, Y)
        compare(table, label, jobs, target, partial(distance, exact_ridge(X, Y, alpha)))
    ours, peer = (peak_bytes(jobs[name]) / 1e6 for name in ("ours", "`Ridge`"))
    print(f"\nMemory on the last row: ours {ours:.0f} MB, `Ridge` {peer:.0f} MB.")


def text() -> None:
    """Fit and transform the film reviews."""
    table = Table("SVD of film reviews", *COLUMNS, "worst error")
    X = problems.reviews(data_folder())[0]
    exact = TruncatedSVD(300, algorithm="arpack").fit(X).singular_values_ ** 2
    for k, target in (100, 4), (300, 2.5):
        models = {
            "ours": SketchedTruncatedSVD(k, random_state=0),
            "`TruncatedSVD`": TruncatedSVD(k, random_state=0),
        }
        jobs = {name: fitted(model, "singular_values_", X) for name, model in models.items()}
        compare(table, f"`fit`, {k}", jobs, target, lambda values: worst_error(exact, values**2))
        models["`TruncatedSVD`"].components_ = V = models["ours"].components_
        jobs = {name: partial(model.transform, X) for name, model in models.items()}
        compare(table, f"`transform`, {k}", jobs, 1.5, partial(distance, X @ V.T))


def scanpy_pca(X: Any, k: int) -> np.ndarray:
    """Return the scores that scanpy finds."""
    import scanpy

    return scanpy.pp.pca(X, k)


def scranpy_pca(X: Any, k: int) -> np.ndarray:
    """Return the scores that scranpy finds."""
    import scranpy

    return scranpy.run_pca(X.T, k, num_threads=os.cpu_count())["components"].T


def cells() -> None:
    """Fit and transform 60,000 cells, simulated from real ones."""
    table = Table("PCA of cells", *COLUMNS, "worst error of a variance")
    X, k = problems.cells(data_folder()), 50
    exact = PCA(k, svd_solver="arpack").fit(X.astype(float)).explained_variance_
    jobs = {"ours": partial(SketchedPCA(k, random_state=0).fit_transform, X)}
    for name, peer in ("scanpy", scanpy_pca), ("scranpy", scranpy_pca):
        if has(name):
            jobs[name] = partial(peer, X, k)
    label, target = f"CSR {X.shape[0]}×{X.shape[1]} float32", 6 if "scanpy" in jobs else 1
    compare(table, label, jobs, target, lambda Z: worst_error(exact, Z.var(0, float, ddof=1)))


def scanpy_scaled_pca(X: Any, k: int, solver: str) -> np.ndarray:
    """Return the variances that scanpy finds after scaling and clipping."""
    import scanpy

    scaled = scanpy.pp.scale(X, max_value=10, copy=True)
    return scanpy.pp.pca(scaled, k, svd_solver=solver).var(0, float, ddof=1)


def scaled_cells() -> None:
    """Standardise, clip, fit and transform the 3000 most variable genes of those cells."""
    if not has("scanpy"):
        return
    import scanpy

    table = Table("Scaled PCA of cells", *COLUMNS, "worst error of a variance")
    data, k = scanpy.AnnData(problems.cells(data_folder())), 50
    scanpy.pp.highly_variable_genes(data, n_top_genes=3000, subset=True)
    X, model = data.X, SketchedPCA(k, scale=True, max_value=10, random_state=0)
    scaled = StandardScaler().fit_transform(X.astype(float).toarray()).clip(-10, 10)
    exact = PCA(k, svd_solver="covariance_eigh").fit(scaled).explained_variance_
    jobs = {"ours": lambda: model.fit_transform(X).var(0, float, ddof=1)}
    for solver in "covariance_eigh", "arpack":
        jobs[f"scanpy, {solver}"] = partial(scanpy_scaled_pca, X, k, solver)
    compare(table, shape(X), jobs, 8, partial(worst_error, exact))
    print("\nMemory:", *(f"{name} {peak_bytes(job) / 1e6:.0f} MB." for name, job in jobs.items()))


def no_data() -> None:
    """Say what is missing."""
    print("\nSet SKFASTPROJ_DATA for the benchmarks on real data.")


JOBS = [pca_of_images, ridge, text, cells, scaled_cells] if data_folder() else [no_data]
