"""Choosing the number of components: from a bound, or by trial on the data."""

import functools
import inspect
import math
import warnings

import numpy as np
from scipy import sparse, stats
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from .._input import (
    Input,
)
from .._matrices.finite import check_finite
from .._sketches import Recipe, make_sketch
from ._pairs import Pairs, sample_rows

# The sampling error of a share is then at most a quarter of a point.
_N_PAIRS = 40_000
# Each size is a different random map, so coverage does not rise steadily with it.
# After bisection, this many more sizes are tried within this fraction of the result.
_N_NEIGHBOURS = 16
_NEIGHBOURHOOD = 0.15
# A size that exceeds the coverage by more than this was a lucky draw.
_OVERSHOOT = 0.005
# A smaller eps would overflow the sizes, which are beyond any array already.
_MIN_EPS = 1e-7


def checked_size(n_components: int, n_features: int) -> int:
    """Return a size that the user chose, with a warning if it adds columns."""
    if n_components > n_features:
        warn_caller(
            f"The number of components is higher than the number of features: "
            f"n_features < n_components ({n_features} < {n_components}). The output is "
            "the input followed by zeros."
        )
    return int(n_components)


def size_from_bound(n_samples: int, n_features: int, eps: float) -> int:
    """Return the Johnson-Lindenstrauss bound, or `n_features` if that is less."""
    size = max(1, int(johnson_lindenstrauss_min_dim(n_samples, eps=max(eps, _MIN_EPS))))
    if size > n_features:
        choices = np.arange(1, 100) / 100
        enough = choices[johnson_lindenstrauss_min_dim(n_samples, eps=choices) < n_features]
        advice = f"eps={enough[0]:g} would reduce it" if len(enough) else "No eps reduces it"
        warn_caller(
            f"eps={eps:g} and n_samples={n_samples} call for more components than the "
            f"{n_features} features, so the data passes through unchanged. {advice}; "
            "n_components='calibrate' finds the size that this data needs."
        )
    return min(size, n_features)


def calibrated_size(X: Input, recipe: Recipe, seed: int, eps: float, coverage: float) -> int:
    """Return the smallest size found at which `coverage` of the pairs stay within eps."""
    n_features = X.shape[1]
    rows = X.take_rows(sample_rows(X, seed))
    check_finite(rows)
    pairs = Pairs.of(rows, _N_PAIRS, seed)
    if not len(pairs.first):
        raise ValueError(
            "n_components='calibrate' needs at least two distinct rows; got "
            f"{X.shape[0]} sample(s), all equal."
        )
    if not sparse.issparse(rows):
        rows -= rows[0].copy()  # A large common offset would drown the differences.

    @functools.cache
    def excess(size: int) -> float:
        if size == n_features:
            return 1 - coverage
        images = make_sketch(recipe, n_features, size, seed).apply(rows)
        return float(np.mean(np.abs(pairs.distortions(images)) <= eps)) - coverage

    # A Gaussian map's squared distances have variance 2 / size.
    guess = 2 * (stats.norm.isf(max(1 - coverage, 1 / _N_PAIRS) / 2) / max(eps, _MIN_EPS)) ** 2
    low, high = 0, min(n_features, max(1, math.ceil(guess)))
    while high < n_features and excess(high) < 0:
        low, high = high, min(n_features, 2 * high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if excess(middle) >= 0 else (middle, high)

    nearby = high * (1 + _NEIGHBOURHOOD * np.linspace(-1, 1, _N_NEIGHBOURS))
    sizes = sorted({high, *np.clip(np.rint(nearby), 1, n_features).astype(int).tolist()})
    close = (size for size in sizes if 0 <= excess(size) <= _OVERSHOOT)
    size = next(close, None) or min((s for s in sizes if excess(s) >= 0), key=excess)
    if size == n_features:
        warn_caller(
            f"No size below the {n_features} features keeps {coverage:.1%} of the pairs "
            f"within eps={eps:g}, so the data passes through unchanged. Raise eps."
        )
    return int(size)


def warn_caller(message: str, category: type[Warning] = DataDimensionalityWarning) -> None:
    """Warn at the user's own line, however many wrappers lie between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("skfastproj.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
