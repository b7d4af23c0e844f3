"""The diagonal of ``(K + α I)⁻¹`` for many α, with no eigenvalues.

``K = Q T Qᵀ`` with T block tridiagonal takes only matrix products, and so less time than an
eigendecomposition. It is the first stage of Bischof, Lang and Sun, "A framework for symmetric band
reduction". Each α then has ``T + α I = L Lᵀ`` with L block bidiagonal, and the inverse is ``Zᵀ Z``
for ``Z = L⁻¹ Qᵀ``. The errors are a share of the norm of K, so its rows must be of similar size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._runtime import threads
from ..._utils.typing import Array

# Wider blocks make the reduction faster, and each α slower.
_WIDTH = 48
# The update of so many rows stays in the cache.
_TILE_ROWS = 128


@dataclass(frozen=True)
class Banded:
    """Qᵀ, and a matrix whose blocks on and just below the diagonal are those of T."""

    Qt: Array
    T: Array

    @classmethod
    def of(cls, K: Array) -> "Banded":
        """Reduce a symmetric matrix, which is overwritten."""
        reflections = []
        for stop in range(_WIDTH, len(K), _WIDTH):
            panel = K[stop:, stop - _WIDTH : stop]
            packed, S, _ = lapack.dgeqrt(width := min(panel.shape), panel)
            panel[:width], V = np.triu(packed[:width]), packed[:, :width]
            V[:width] = np.tril(V[:width], -1) + np.eye(width)
            reflections.append(_Reflection(V, V @ np.triu(S)))
            reflections[-1].apply_to_both_sides(K[stop:, stop:])
        Qt = np.eye(len(K))

        def accumulate(rows: slice) -> None:
            for V, VS in reversed(reflections):
                if (first := len(K) - len(V)) < rows.stop:  # Otherwise it meets only zeros.
                    Qt[rows, first:] -= (Qt[rows, first:] @ V) @ VS.T

        threads.run(accumulate, threads.slices(len(K), _TILE_ROWS)[::-1])
        return cls(Qt, K)

    def solve(self, alpha: float, B: Array) -> tuple[Array, Array]:
        """Return the diagonal of ``Zᵀ Z``, and its product with B; NaN if L does not exist."""
        diagonal, product = np.zeros(len(B)), np.zeros(B.shape)
        earlier, inverse, Z = slice(0), np.empty((0, 0)), self.Qt[:0]
        for block in threads.slices(len(B), _WIDTH):
            below = self.T[block, earlier] @ inverse.T
            pivot = self.T[block, block] - below @ below.T + alpha * np.eye(len(below))
            L, failure = lapack.dpotrf(pivot, lower=True)
            if failure:
                return diagonal * np.nan, product
            earlier, inverse = block, lapack.dtrtri(L, lower=True)[0]
            Z = inverse @ (self.Qt[block] - below @ Z)
            diagonal += np.einsum("ij,ij->j", Z, Z)
            product += Z.T @ (Z @ B)
        return diagonal, product


class _Reflection(NamedTuple):
    """``I - V S Vᵀ``, a product of Householder reflections."""

    V: Array
    VS: Array

    def apply_to_both_sides(self, K: Array) -> None:
        """Transform a symmetric matrix, of which only the lower triangle counts."""
        (V, VS), tiles = self, threads.slices(len(K), _TILE_ROWS)[::-1]

        def multiply(rows: slice, W: Array) -> None:
            corner = np.tril(K[rows, rows])
            K[rows, rows] = corner + np.tril(corner, -1).T
            W[rows] += K[rows, : rows.stop] @ VS[: rows.stop]
            W[: rows.start] += K[rows, : rows.start].T @ VS[rows]

        W = threads.accumulate(multiply, tiles, lambda: np.zeros(V.shape))
        W -= V @ (VS.T @ W / 2)
        left, right = np.hstack([V, W]), np.hstack([W, V])

        def update(rows: slice) -> None:
            K[rows, : rows.stop] -= left[rows] @ right[: rows.stop].T

        threads.run(update, tiles)
