"""Squared distances between sampled pairs of rows, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._input import (
    Input,
)
from .._random import Draws
from .._runtime import threads
from .._utils.typing import Array, Sparse

# The sampled rows are held as float64: at most this many, in about this many bytes.
_MAX_ROWS = 4000
_MIN_ROWS = 100
_MAX_BYTES = 1 << 28
_PIECE_ELEMENTS = 1 << 16


def sample_rows(X: Input, seed: int) -> Array:
    """Return the sorted indices of as many random rows as are cheap to hold."""
    n_rows = X.shape[0]
    count = max(_MIN_ROWS, min(_MAX_ROWS, _MAX_BYTES // max(1, X.row_bytes)))
    if n_rows <= count:
        return np.arange(n_rows)
    return Draws(seed, "rows").strata(n_rows, count)


@dataclass(frozen=True)
class Pairs:
    """Pairs of distinct rows, with their squared distances in units of `scale`."""

    first: Array
    second: Array
    scale: float
    squared_distances: Array

    @classmethod
    def of(cls, X: Array | Sparse, n_pairs: int, seed: int) -> "Pairs":
        """Take all pairs of rows, or `n_pairs` at random; drop those of equal rows."""
        n = X.shape[0]
        if n * (n - 1) // 2 <= n_pairs:
            first, second = np.triu_indices(n, 1)
        else:
            u, v = Draws(seed, "pairs").uniform(np.arange(2 * n_pairs)).reshape(2, -1)
            first = (u * n).astype(int)
            second = (first + 1 + (v * (n - 1)).astype(int)) % n
        scale = float(max(X.max(), -X.min())) or 1.0
        distances = _squared_distances(X, first, second, scale)
        apart = distances > 0
        return cls(first[apart], second[apart], scale, distances[apart])

    def distortions(self, Y: Array | Sparse) -> Array:
        """Return each pair's relative change in squared distance, given the images."""
        after = _squared_distances(Y, self.first, self.second, self.scale)
        return np.asarray(after / self.squared_distances - 1)


def _squared_distances(X: Array | Sparse, first: Array, second: Array, scale: float) -> Array:
    result = np.empty(len(first))

    # Differences, since the expansion ‖x‖² − 2x·y + ‖y‖² cancels for near rows.
    def task(part: slice) -> None:
        difference = (X[first[part]] - X[second[part]]) * (1 / scale)
        if sparse.issparse(difference):
            result[part] = np.ravel(difference.multiply(difference).sum(axis=1))
        else:
            result[part] = np.einsum("ij,ij->i", difference, difference)

    row_size = X.shape[1] if isinstance(X, np.ndarray) else X.nnz // (8 * X.shape[0]) + 1
    threads.run(task, threads.slices(len(first), _PIECE_ELEMENTS // row_size))
    return result
