"""Sketches applied one after another."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Array, Sparse
from .base import Sketch
from .orthogonal import Permutation


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(Sketch, kind="chain"):
    """``S = second · first``; what passes between the two stays in the cache."""

    first: Sketch
    second: Sketch

    @classmethod
    def of(cls, first: Sketch, second: Sketch) -> "Chain":
        """Return the map that applies `first`, then `second`."""
        if first.n_outputs != second.n_inputs:
            raise ValueError(f"{first.n_outputs} outputs meet {second.n_inputs} inputs.")
        return cls(
            n_inputs=first.n_inputs,
            n_outputs=second.n_outputs,
            seed=first.seed,
            first=first,
            second=second,
        )

    @property
    def row_multiple(self) -> int:
        return max(self.first.row_multiple, self.second.row_multiple)

    @property
    def reads_every_input(self) -> bool:
        return self.first.reads_every_input and self.second.reads_every_input

    def matmat(self, Z: Array) -> Array:
        return self.second.matmat(self.first.matmat(Z))

    def rmatmat(self, Z: Array) -> Array:
        return self.first.rmatmat(self.second.rmatmat(Z))

    def project(self, X: Array, out: Array) -> None:
        pieces = self.second.pieces(len(X))
        between = np.empty((pieces[0].stop, self.first.n_outputs), out.dtype)
        for rows in pieces:
            piece = between[: rows.stop - rows.start]
            self.first.project(X[rows], piece)
            self.second.project(piece, out[rows])

    def project_sparse(self, X: Sparse, out: Array) -> None:
        if isinstance(self.first, Permutation):
            self.second.project_sparse(self.first.apply_keeping_sparse(X), out)
        else:
            super().project_sparse(X, out)
