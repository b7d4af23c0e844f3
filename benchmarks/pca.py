"""`SketchedPCA.fit` beside scikit-learn's `PCA` and fbpca."""

from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import sparse
from sklearn.decomposition import PCA

from skfastproj import SketchedPCA

from .harness import Table, data_folder, duration, has, one_read, peak_bytes, race, shape, speed_up
from .problems import power_law

COLUMNS = "input", "method", "time", "speed-up", "reads of X", "worst error of a variance"

# Rows, features, dtype, the spectrum's exponent and components: one of each kind that
# `PCA` treats differently, on decaying and on flat spectra.
OTHER_SHAPES = [
    (1_000_000, 30, "float64", 0.5, 5),
    (100_000, 300, "float32", 1, None),
    (50_000, 1000, "float32", 0, 10),
    (10_000, 1500, "float64", 0, 10),
    (10_000, 1500, "float32", 2, 100),
    (10_000, 4000, "float32", 0, 2),
    (10_000, 4000, "float32", 0, 50),
    (5000, 3000, "float32", 0.5, 500),
    (3000, 3000, "float32", 0, 200),
    (1500, 1500, "float32", 0.5, None),
    (500, 500, "float64", 0.5, 20),
    (2000, 800, "float64", 0, 30),
    (200, 50_000, "float32", 0, 10),
    (300, 20_000, "float64", 1, None),
    (2000, 20_000, "float32", 0.5, 30),
]


def exact_variances(X: Any) -> np.ndarray:
    """Return all the variances, from LAPACK in float64."""
    X = np.asarray(X.toarray() if sparse.issparse(X) else X, float)
    X = X - X.mean(axis=0)
    values = np.linalg.eigvalsh(X.T @ X if len(X) > X.shape[1] else X @ X.T)[::-1]
    return values[: len(X) - 1] / (len(X) - 1)


def compare(table: Table, label: str, X: Any, k: Any, target: float, fbpca_too: bool) -> None:
    """Time both estimators with their defaults."""
    exact, read = exact_variances(X), one_read(X)
    jobs = [partial(kind(k, random_state=0).fit, X) for kind in (PCA, SketchedPCA)]
    if fbpca_too and has("fbpca"):
        import fbpca

        jobs.append(partial(fbpca.pca, X, k))
    peer, ours, *others = race(*jobs)

    def row(first: str, name: str, seconds: float, gain: str, variances: np.ndarray) -> None:
        count = min(len(variances), len(exact))
        error = np.abs(variances[:count] / exact[:count] - 1).max()
        table.row(first, name, duration(seconds), gain, f"{seconds / read:.0f}", f"{error:.0e}")

    label = f"{shape(X)}, {label}, `n_components={k}`"
    row(label, "`PCA`", peer.seconds, "", peer.result.explained_variance_)
    for other in others:
        variances = other.result[1] ** 2 / (X.shape[0] - 1)
        row("", "`fbpca`", other.seconds, speed_up(peer, other), variances)
    name, gain = f"ours, {ours.result.svd_solver_}", speed_up(peer, ours, target)
    row("", name, ours.seconds, gain, ours.result.explained_variance_)


def synthetic() -> None:
    """Fit large matrices with power-law spectra."""
    table = Table("PCA", *COLUMNS)
    for dtype, target in [("float64", 3), ("float32", 3.5)]:
        X = power_law(20000, 4000, 0.5, dtype)
        compare(table, "σ ∝ i^−½", X, 50, target, True)
    extra = peak_bytes(lambda: SketchedPCA(50).fit(X)) / X.nbytes
    compare(table, "σ ∝ i^−½", power_law(200_000, 500, 0.5), 20, 1.2, True)
    print(f"\nMemory beyond X on the float32 row: {extra:.1%} of X (target: under 15%).")


def share() -> None:
    """Ask for a share of the variance."""
    table = Table("PCA to a share of the variance", *COLUMNS)
    compare(table, "σ ∝ 1/i", power_law(20000, 4000, 1, "float32"), 0.95, 10, False)


def real() -> None:
    """Fit the faces and the gene counts."""
    if (folder := data_folder()) is None:
        return print("\nSet SKFASTPROJ_DATA for the benchmarks on real data.")
    table = Table("PCA of real data", *COLUMNS)
    images = [Image.open(path) for path in sorted(folder.glob("att_faces/*/*.pgm"))]
    compare(table, "faces", np.array(images, float).reshape(len(images), -1), 40, 3, True)
    counts = sparse.load_npz(folder / "pbmc3k_counts.npz")
    compare(table, "gene counts", counts.astype(float).log1p(), 50, 2.5, True)


def shapes() -> None:
    """Look for shapes on which we lose."""
    table = Table("PCA of other shapes", *COLUMNS)
    for n, d, dtype, exponent, k in OTHER_SHAPES:
        label = f"σ ∝ i^−{exponent}" if exponent else "noise"
        compare(table, label, power_law(n, d, exponent, dtype), k, 0.9, False)


JOBS = [synthetic, share, real, shapes]
