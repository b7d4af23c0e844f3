"""Large matrices with known spectra, made in seconds."""

import numpy as np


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
