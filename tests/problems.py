"""Named hard problems, and LAPACK's answers to them."""

import gzip

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator


def _plateau(i, count, spread, rest):
    return np.where(i <= count, 1 + spread * (count - i) / count, rest)


#: Singular values as functions of their index, from 1.
SPECTRA = {
    "slow decay": lambda i: i**-0.5,
    "flat": lambda i: 1 - i / 2000,
    "identity": lambda i: np.ones(len(i)),
    "steep": lambda i: 10 ** (-i / 4),
    "low rank": lambda i: 1.0 * (i <= 7),
    "huge then flat": lambda i: np.where(i <= 2, 1e7, 1 - i / 2000),
    "repeated": lambda i: _plateau(i, 30, 0, 0.5 * i**-0.1),
    "cluster": lambda i: _plateau(i, 30, 0.01, 0.3 * i**-0.1),
    "tight cluster": lambda i: _plateau(i, 30, 1e-3, 0.9 * i**-0.01),
    "slight spike": lambda i: np.where(i == 1, 1.004, 1 - i / 2e6),
    "stairs": lambda i: 2.0 ** -(i // 12),
}


def with_spectrum(n_samples, n_features, spectrum, seed=0):
    """Return centred data with those singular values."""
    rng, rank = np.random.default_rng(seed), min(n_samples - 1, n_features)
    U = rng.normal(size=(n_samples, rank))
    U = np.linalg.qr(U - U.mean(axis=0))[0]
    V = np.linalg.qr(rng.normal(size=(n_features, rank)))[0]
    return (U * SPECTRA.get(spectrum, spectrum)(np.arange(1.0, rank + 1))) @ V.T


def fashion(folder):
    """Return Fashion-MNIST's training images, as bytes, and their labels."""
    images, labels = (
        gzip.decompress((folder / "fashion_mnist" / f"train-{name}-ubyte.gz").read_bytes())
        for name in ("images-idx3", "labels-idx1")
    )
    return np.frombuffer(images, "u1", offset=16).reshape(-1, 784), np.frombuffer(labels, "u1")[8:]


def dense(X):
    return np.asarray(X.toarray() if sparse.issparse(X) else X, float)


def as_operator(X):
    """Hide a matrix behind products with single vectors."""
    return LinearOperator(X.shape, lambda v: X @ v, lambda u: X.T @ u, dtype=X.dtype)


#: The kinds of matrix that the functions of `skfastproj.linalg` take.
FORMS = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": as_operator}


def exact_pca(X):
    """Return all variances and components, in scikit-learn's sign convention."""
    X = dense(X)
    _, values, Vt = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    signs = np.sign(Vt[np.arange(len(Vt)), np.abs(Vt).argmax(axis=1)])
    return values**2 / (len(X) - 1), Vt * signs[:, None]


def ill_conditioned(n_samples, n_features, condition, residual, seed=0):
    """Return X, y and the solution, whose residual has the given norm."""
    rng = np.random.default_rng(seed)
    U = np.linalg.qr(rng.normal(size=(n_samples, n_features + 1)))[0]
    V = np.linalg.qr(rng.normal(size=(n_features, n_features)))[0]
    X = (U[:, :-1] * np.geomspace(1, 1 / condition, n_features)) @ V.T
    w = rng.normal(size=n_features)
    w /= np.linalg.norm(w)
    return X, X @ w + residual * U[:, -1], w


def householder(X, y):
    Q, R = linalg.qr(X, mode="economic")
    return linalg.solve_triangular(R, Q.T @ y)


def exact_regression(X, y, weights=None, alpha=0.0, fit_intercept=True):
    """Return the minimum-norm coefficients, as an estimator shapes them, and the intercept."""
    X, y = dense(X), np.asarray(y, float)
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
    x_mean, y_mean = (fit_intercept * np.average(M, axis=0, weights=weights) for M in (X, y))
    A, B = (((M - mean).T * np.sqrt(weights)).T for M, mean in ((X, x_mean), (y, y_mean)))
    U, s, Vt = np.linalg.svd(A, full_matrices=False)
    gains = np.divide(s, s**2 + alpha, np.zeros(len(s)), where=s > 1e-11 * s[0])
    coef = ((B.T @ U) * gains) @ Vt
    return coef, y_mean - coef @ x_mean


def factor_design(rng, n_samples=None):
    """Return one-hot factors, crossed or nested, with rare levels and perhaps numeric columns."""
    n = n_samples or int(rng.integers(60, 500))
    # Rows of different groups share no level, so the design falls apart.
    groups, factors = rng.integers(rng.choice([1, 1, 2, 5]), size=n), []
    for _ in range(rng.integers(1, 5)):
        count = int(rng.choice([2, 7, 25, 80]))
        levels = rng.zipf(1.5, n) % count if rng.random() < 0.5 else rng.integers(count, size=n)
        within = factors[-1] if factors and rng.random() < 0.35 else groups
        factors.append(np.unique(within * count + levels, return_inverse=True)[1])
    blocks = [sparse.eye_array(f.max() + 1, format="csr")[f] for f in factors]
    for _ in range(rng.integers(3)):
        # Some are properties of a level, as a distance is of a route, and so are dependent.
        values = rng.integers(1, 10 ** rng.integers(1, 4), size=n).astype(float)
        blocks.append((values[factors[0]] if rng.random() < 0.3 else values)[:, None])
    blocks = [sparse.csr_array(blocks[i]) for i in rng.permutation(len(blocks))]
    return sparse.hstack(blocks, format="csr")
