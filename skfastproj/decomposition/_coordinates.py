"""The maps between rows and their coordinates. They are plain functions, which workers can load."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrices import InMemoryMatrix, local_matrix
from .._matrices.finite import check_finite, check_result
from .._utils.typing import Array, Sparse
from ._rounding import flush


@dataclass(frozen=True)
class Centring:
    """Clips rows to any bounds, and then subtracts any origin."""

    origin: Array | None = None
    bounds: Array | None = None

    def apply(self, X: Array | Sparse) -> InMemoryMatrix:
        """Return the result, without forming it."""
        if self.bounds is None:
            return local_matrix(X).shifted(self.origin)
        check_finite(X)  # Clipping would hide an infinity.
        return local_matrix(X).clipped(self.bounds).shifted(self.origin - np.clip(0, *self.bounds))


def project(
    centring: Centring,
    rows: Array,
    levels: Array,
    dtype: np.dtype[Any],
    caller: str,
    X: Array | Sparse,
) -> Array:
    """Return the coordinates along some rows, with zeros for those below their null levels."""
    if not len(rows):
        check_finite(X, "X", caller)
        return np.empty((X.shape[0], 0), dtype)
    with np.errstate(all="ignore"):
        return flush(check_result(centring.apply(X).product(rows.T, dtype), X, caller), levels)


def restore(origin: Array | None, rows: Array, Z: Array | Sparse) -> Array:
    """Return the points that have some coordinates."""
    check_finite(Z)
    X = np.asarray(Z.astype(rows.dtype, copy=False) @ rows)
    if origin is not None:
        X += origin
    return X
