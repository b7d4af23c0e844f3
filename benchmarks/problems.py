"""The real data sets, and large matrices with known spectra."""

import gzip
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer


def fashion(folder: Path, dtype: str = "float64") -> tuple[np.ndarray, np.ndarray]:
    """Return Fashion-MNIST's training images, over 255 unless as bytes, and one-hot labels."""
    images, labels = (
        gzip.decompress((folder / "fashion_mnist" / f"train-{name}-ubyte.gz").read_bytes())
        for name in ("images-idx3", "labels-idx1")
    )
    X = np.frombuffer(images, np.uint8, offset=16).reshape(-1, 784).astype(dtype)
    Y = np.eye(10)[np.frombuffer(labels, np.uint8, offset=8)]
    return (X, Y) if dtype == "uint8" else (X / 255, Y.astype(dtype))


def reviews(folder: Path) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return the tf-idf of film reviews, and their sentiments."""
    (labels,) = np.load(folder / "reviews_labels.npz").values()
    counts = sparse.load_npz(folder / "reviews_counts.npz")
    return TfidfTransformer().fit_transform(counts), labels.astype(float)


def cells(folder: Path, n_cells: int = 60_000) -> sparse.csr_matrix:
    """Simulate normalised gene counts, by drawing real cells and redrawing each count."""
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(sparse.load_npz(folder / "pbmc3k_counts.npz"))
    X = X[rng.integers(X.shape[0], size=n_cells)].astype(np.float32)
    X.data[:] = rng.poisson(X.data)
    X.eliminate_zeros()
    X.data *= np.repeat(1e4 / np.ravel(X.sum(axis=1)), np.diff(X.indptr))
    return X[:, np.flatnonzero(np.bincount(X.indices) > 30)].log1p().sorted_indices()


def with_spectrum(n: int, d: int, values: np.ndarray, dtype: str = "float64") -> np.ndarray:
    """Return Gaussian rows whose covariance has the squared values as its eigenvalues."""
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((d, len(values))))[0]
    return rng.standard_normal((n, len(values)), dtype) @ (rotation * values).T.astype(dtype)


def power_law(n: int, d: int, exponent: float, dtype: str = "float64") -> np.ndarray:
    """Return data with singular values in proportion to ``i ** -exponent``."""
    return with_spectrum(n, d, np.arange(1.0, min(n, d) + 1) ** -exponent, dtype)


def regression(n: int, d: int, condition: float = 1e4) -> tuple[np.ndarray, np.ndarray]:
    """Return data of about that condition number, and targets with a tenth of noise."""
    rng = np.random.default_rng(1)
    X = with_spectrum(n, d, np.geomspace(1, 1 / condition, min(n, d)))
    y = X @ rng.standard_normal(d)
    return X, y + 0.1 * y.std() * rng.standard_normal(n) + 1
