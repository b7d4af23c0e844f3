"""PCA of a stream that is too wide for its covariance, by an incremental SVD.

Rows gather under the directions kept so far. Whenever the stack is full, it is cut down to its
leading directions, as in Brand, "Incremental singular value decomposition of uncertain data with
missing values". Keeping more of them than are wanted makes that accurate. The stack fills at fixed
numbers of rows, so the batches do not matter.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._matrices import InMemoryMatrix, Matrix, Moments, safe_scale
from ..._random import derive
from ..._utils.memory import check_memory
from ..._utils.records import Record
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .standardising import standardising_factors

# With this many spare directions, power laws and sorted images erred less than in `IncrementalPCA`.
_MIN_SPARE = 70
# Heights of 3 and 4 take about as many operations for each row, and the higher is cut less often.
_HEIGHT_PER_KEPT = 4
# A Gram matrix orders the directions down to this share of its largest eigenvalue.
_RESOLVED = 1e-13
# Of each part that is cut off, so many random mixtures remain, to measure what was lost.
_N_PROBES = 16


def kept_directions(count: int) -> int:
    """Return the number of directions to keep, for so many components."""
    return count + max(count // 2, _MIN_SPARE)


@dataclass(frozen=True, eq=False)
class IncrementalStream(Record, kind="incremental_stream"):
    """The moments of some rows, and a few rows whose Gram matrix is nearly that of the centred."""

    moments: Moments
    #: The stack, in pieces, so that adding to it copies nothing.
    pieces: tuple[Array, ...]
    #: Rows whose Gram matrix is, on average, what the stack lacks.
    probes: Array
    n_kept: int
    #: Whether the leading directions are those of the standardised features.
    standardises: bool
    seed: int

    @classmethod
    def of(cls, A: Matrix, count: int, seed: int, *, standardises: bool) -> "IncrementalStream":
        """Start a stream, for so many components."""
        n_kept, zeros = kept_directions(count), np.zeros(A.shape[1])
        what = f"A stream of {n_kept:,} directions among {len(zeros):,} features"
        n_bytes = 8 * (2 * _HEIGHT_PER_KEPT + 1) * n_kept * len(zeros)
        check_memory(n_bytes, what, "Ask for fewer components, or use fit.")
        probes = np.zeros((_N_PROBES, len(zeros)))
        empty = cls(Moments(0, 0.0, zeros, zeros), (), probes, n_kept, standardises, seed)
        return empty.extended(A)

    @property
    def efficient_rows(self) -> int:
        """The number of rows whose work outweighs that of making a new record."""
        return self.n_kept

    def check_room(self, n_rows: int) -> None:
        """Accept any number of rows."""

    def extended(self, A: Matrix) -> "IncrementalStream":
        """Return the summary of these rows and some more, in one pass."""
        nothing = replace(self.moments, count=0, weight=0.0, spread=0 * self.moments.spread)
        empty = replace(self, moments=nothing, pieces=(), probes=0 * self.probes)

        def of_block(rows: Matrix, _: None, start: int) -> IncrementalStream:
            stream = replace(empty, seed=derive(self.seed, f"row {start}")) if start else self
            return stream._with_rows(cast(InMemoryMatrix, rows))

        return A.reduce(of_block)

    def __add__(self, other: "IncrementalStream") -> "IncrementalStream":
        moments, step = self.moments + other.moments, self.moments.step_to(other.moments)
        pieces = *self.pieces, *other.pieces, step[None]
        both = replace(self, moments=moments, pieces=pieces, probes=self.probes + other.probes)
        return both._cut_if_full(moments.count)

    def _with_rows(self, A: InMemoryMatrix) -> "IncrementalStream":
        batch = A.moments()
        stream, A = replace(self, moments=self.moments + batch), A.centred(batch)
        # Of the rows so far, with the mean measured from that of the batch.
        weight, mean, start = self.moments.weight, self.moments.mean - batch.mean, 0
        while start < batch.count and stream.moments.is_finite:
            rows = slice(start, start := min(start + stream._room, batch.count))
            part = A.take(rows)
            piece = part.tile(slice(None), out=np.empty(part.shape))
            scales = np.ones(len(piece)) if part.row_scale is None else part.row_scale
            if added := float(scales @ scales):
                # About this origin, the rows also carry the step from the earlier mean to theirs.
                own, share = scales @ piece / added, weight / (weight + added)
                origin = own - math.sqrt(share) * (own - mean)
                piece -= origin if part.row_scale is None else np.outer(scales, origin)
                weight, mean = weight + added, own - share * (own - mean)
            stream = replace(stream, pieces=(*stream.pieces, piece))
            stream = stream._cut_if_full(self.moments.count + start)
        return stream

    @property
    def _room(self) -> int:
        return _HEIGHT_PER_KEPT * self.n_kept - sum(map(len, self.pieces))

    def _cut_if_full(self, n_rows_seen: int) -> "IncrementalStream":
        if self._room > 0 or not self.moments.is_finite:
            return self
        stack, factors = np.vstack(self.pieces), self._factors
        U = _left_vectors(stack if factors is None else stack * factors, self.n_kept)
        kept, cut = U[: self.n_kept], U[self.n_kept :]
        mixtures = gaussian_rows(derive(self.seed, f"cut {n_rows_seen}"), _N_PROBES, len(cut))
        rows = np.vstack([kept, mixtures @ cut / math.sqrt(_N_PROBES)]) @ stack
        return replace(self, pieces=(rows[:-_N_PROBES],), probes=self.probes + rows[-_N_PROBES:])

    @property
    def _factors(self) -> Array | float | None:
        if self.standardises:
            return standardising_factors(self.moments) / math.sqrt(self.moments.weight or 1)
        return None if (scale := safe_scale(self.moments.spread.max())) == 1 else scale


def _left_vectors(stack: Array, count: int) -> Array:
    """Return all the left singular vectors as rows, of which the first `count` are accurate."""
    squares, U = np.linalg.eigh(stack @ stack.T)
    if squares[-count] > _RESOLVED * squares[-1]:
        return np.asarray(U.T[::-1])
    return np.asarray(np.linalg.svd(np.linalg.qr(stack.T, mode="r"))[2])
