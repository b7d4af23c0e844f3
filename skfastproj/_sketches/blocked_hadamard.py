"""The map that code matrices and structurally random matrices have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._kernels import block_sums, hadamard, panels, sparse_rows
from .._random import Draws, as_signs
from .._runtime import jit, threads
from .._utils.typing import Array, Sparse
from ..codes._galois import bit_rows, multiply
from .base import Streamable, memoized
from .kronecker import ceil_log2, hadamard_middle

#: Features are shuffled in runs of this many, which costs only a load address.
RUN = 8
#: No block is shorter than the kernels' first pass.
MIN_BLOCK_BITS = ceil_log2(hadamard.MIN_ROW_LENGTH)

# Tables larger than this leave the L2 cache, so several rows share each read of them.
_CACHED_TABLE_BYTES = 1 << 19
_ROWS_PER_GROUP = 4
# One densified feature took as long as this many products of a nonzero and an output.
_PRODUCTS_PER_FEATURE = 10
# With more empty slots than this, the rank test costs more and never failed.
_MAX_TESTED_GAP = 64
# In larger blocks, shuffled runs never lost the rank of the leading features.
_MAX_TESTED_BLOCK = 512
_MAX_SHUFFLES = 100


def sample_rows(n_rows: int, count: int, seed: int) -> Array:
    """Draw rows of H, each equally likely, evenly over their residues mod `RUN`.

    A run of features reaches each residue once, so uneven counts would cost rank.
    """
    order = Draws(seed, "kept").permutation(n_rows)
    by_residue = order[np.argsort(order % RUN, kind="stable")].reshape(RUN, -1)
    in_turns = by_residue[Draws(seed, "residues").permutation(RUN)].T.ravel()
    return np.sort(in_turns[:count])


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockedHadamard(Streamable, ABC):
    """``y = Σ_b signs_b ⊙ (H P D x_b)[kept] / √k``, over the blocks x_b of the input.

    H is the Hadamard matrix of `block_size`, D holds random signs, and P is one
    shuffle for all blocks. Without P, leading features would meet columns of H that
    are dependent on the kept rows. The work is ``d log(block_size)``, all in cache.
    """

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The size of H."""

    @abstractmethod
    def block_signs(self, blocks: Array) -> Array:
        """Return ±1 for each of the blocks and each output."""

    @memoized
    def kept(self) -> Array:
        """Return each output's row of H."""
        return sample_rows(self.block_size, self.n_outputs, self.seed)

    def feature_signs(self) -> Array:
        """Return the diagonal of D."""
        return self.draws("signs").signs(self.offset, self.offset + self.n_inputs)

    @memoized
    def slots(self) -> Array:
        """Return P, as the column of H that each feature of a block meets."""
        for attempt in range(_MAX_SHUFFLES):
            draws = self.draws(f"shuffle {attempt}")
            if self._shuffles_runs:
                runs = draws.permutation(self.block_size // RUN)
                slots = (RUN * runs[:, None] + np.arange(RUN)).ravel()
                is_good = self._separates_leading(runs)
            else:
                slots = draws.permutation(self.block_size)
                is_good = self._keeps_full_rank(empty=slots[self.full_width :])
            if is_good:
                break
        return slots.astype(np.int32)

    @property
    def sample_multiple(self) -> int:
        return self.block_size

    @property
    def run_bytes(self) -> int:
        return block_sums.RUN_BYTES

    def matmat(self, Z: Array) -> Array:
        blocks = np.zeros((len(self._signs()), self.block_size, Z.shape[1]), Z.dtype)
        weighted = Z * self._weights(Z.dtype)[:, None]
        blocks.reshape(-1, Z.shape[1])[self._positions()] = weighted
        terms = hadamard_middle(blocks).take(self.kept(), axis=1)
        terms *= self._signs()[:, :, None]
        return np.asarray(terms.sum(axis=0))

    def rmatmat(self, Z: Array) -> Array:
        blocks = np.zeros((len(self._signs()), self.block_size, Z.shape[1]), Z.dtype)
        terms = self._signs()[:, :, None] * Z
        if self._rows_are_distinct():
            blocks[:, self.kept()] = terms
        else:
            np.add.at(blocks.swapaxes(0, 1), self.kept(), terms.swapaxes(0, 1))
        result = hadamard_middle(blocks).reshape(-1, Z.shape[1]).take(self._positions(), 0)
        result *= self._weights(Z.dtype)[:, None]
        return result

    def project(self, X: Array, out: Array) -> None:
        is_whole = self._shuffles_runs and self._lead == 0 and self._rows_are_distinct()
        fills_vectors = min(out.shape) >= panels.panel_lanes(X.dtype) and self.block_size > RUN
        if jit.is_row_major(X) and is_whole:
            self._project_by_rows(X, out)
        elif not jit.is_row_major(X) and fills_vectors and out.flags.c_contiguous:
            self._project_by_columns(X, out)
        elif not jit.is_row_major(X) and len(X) < self.row_multiple:  # Not worth another kernel.
            self._project_with_numpy(X, out)
        else:
            self._project_by_panels(X, out)

    def project_sparse(self, X: Sparse, out: Array) -> None:
        n_products = X.nnz * self.n_outputs
        if n_products > _PRODUCTS_PER_FEATURE * len(out) * self.n_inputs:
            return self._project_densified(X, out)
        factors, table = self._factored(out.dtype)
        weights, lanes = self._weights(out.dtype), jit.vector_lanes(out.dtype)
        if not jit.is_worth_compiling(n_products):
            used = np.unique(X.indices)
            columns = table[factors[used], : self.n_outputs].prod(axis=1)
            out[:] = X[:, used] @ (weights[used, None] * columns)
            return

        def task(rows: slice) -> None:
            total = jit.scratch(table.shape[1:], out.dtype)
            sparse_rows.times_factored(
                *sparse_rows.parts(X, rows), factors, weights, table, out[rows], total, lanes
            )

        threads.run(task, sparse_rows.tasks(X, self.n_outputs))

    @property
    def _lead(self) -> int:
        """The features of the first block that precede this window."""
        return self.offset % self.block_size

    @property
    def _shuffles_runs(self) -> bool:
        # Within a single partial block, runs would cost rank.
        return self.full_width >= self.block_size >= hadamard.MIN_ROW_LENGTH

    @memoized
    def _rows_are_distinct(self) -> bool:
        return len(np.unique(self.kept())) == self.n_outputs

    def _separates_leading(self, runs: Array) -> bool:
        """Tell whether the first k / 2 features meet independent columns of H."""
        per_residue = self.n_outputs // RUN
        if self.block_size > _MAX_TESTED_BLOCK or not per_residue:
            return True
        # H = H_runs ⊗ H_RUN, so each residue of the kept rows is a problem of its own.
        rows, residues = np.divmod(self.kept(), RUN)
        corner = _hadamard_entries(rows, runs[: (per_residue + 1) // 2], len(runs)).astype(float)
        parts = (corner[residues == residue] for residue in range(RUN))
        return bool(np.linalg.eigvalsh([part.T @ part for part in parts]).min() > 1e-6)

    def _keeps_full_rank(self, empty: Array) -> bool:
        """Tell whether the kept rows of H stay independent without some columns."""
        if not 0 < len(empty) <= _MAX_TESTED_GAP or not self._rows_are_distinct():
            return True
        # H is orthogonal, so they do just if the other rows span those columns.
        dropped = np.setdiff1d(np.arange(self.block_size), self.kept())
        corner = _hadamard_entries(dropped, empty, self.block_size).astype(float)
        return len(dropped) >= len(empty) and linalg.svdvals(corner)[-1] > 1e-6

    @memoized
    def _signs(self) -> Array:
        last = (self.offset + self.n_inputs - 1) // self.block_size
        return self.block_signs(np.arange(self.offset // self.block_size, last + 1, dtype=np.int64))

    @memoized
    def _weights(self, dtype: np.dtype[Any]) -> Array:
        return self.feature_signs() * dtype.type(self.n_outputs**-0.5)

    @memoized
    def _positions(self) -> Array:
        """Return where each feature lies in the shuffled blocks, laid end to end."""
        starts = self.block_size * np.arange(len(self._signs()))
        return (starts[:, None] + self.slots()).ravel()[self._lead :][: self.n_inputs]

    @memoized
    def _row_tables(self, dtype: np.dtype[Any]) -> tuple[Array, Array, Array, int]:
        run = min(RUN, jit.vector_lanes(dtype))
        sources = np.argsort(self.slots())
        weights = jit.scratch((len(self._signs()), self.block_size), dtype)
        weights.ravel()[: self.n_inputs] = self._weights(dtype)
        weights[:] = weights.take(sources, axis=1)
        signs = jit.scratch(weights.shape, dtype)
        signs[:, self.kept()] = self._signs()
        return sources[::run].astype(np.int32), weights, signs, run

    def _project_by_rows(self, X: Array, out: Array) -> None:
        starts, weights, signs, run = self._row_tables(X.dtype)
        group = 1 if 2 * signs.nbytes <= _CACHED_TABLE_BYTES else _ROWS_PER_GROUP
        block, padded = (jit.scratch((1, self.block_size), X.dtype) for _ in range(2))
        totals, lanes = jit.scratch((group, self.block_size), X.dtype), jit.vector_lanes(X.dtype)
        block_sums.by_rows(
            X, starts, weights, signs, self.kept(), out, block[0], padded, totals, run, lanes
        )

    @memoized
    def _column_tables(self, dtype: np.dtype[Any]) -> tuple[Array, Array, Array, Array]:
        n_slots = len(self._signs()) * self.block_size
        # An empty slot reads the first feature, with no weight.
        sources, weights = np.zeros(n_slots, np.intp), np.zeros(n_slots, dtype)
        sources[self._positions()] = np.arange(self.n_inputs)
        weights[self._positions()] = self._weights(dtype)
        is_high, kept = np.divmod(self.kept(), self.block_size // 2)
        signs = np.stack([self._signs(), self._signs() * (1 - 2 * is_high)], axis=2, dtype=dtype)
        return sources, weights, signs, kept

    def _project_by_columns(self, X: Array, out: Array) -> None:
        lanes = panels.panel_lanes(X.dtype)
        blocks = panels.allocate(X, self.block_size, lanes, self.run_bytes)
        totals = jit.aligned_rows(len(blocks), self.n_outputs * lanes, X.dtype)
        sources, weights, signs, kept = self._column_tables(X.dtype)
        block_sums.by_columns(X.T, sources, weights, signs, kept, out, blocks, totals, lanes)

    def _project_by_panels(self, X: Array, out: Array) -> None:
        lanes = panels.panel_lanes(X.dtype)
        blocks = panels.allocate(X, self.block_size, lanes)
        block_sums.by_panels(
            X,
            self._lead,
            self.slots(),
            self._weights(X.dtype),
            self._signs(),
            self.kept(),
            out,
            blocks,
            jit.scratch((len(blocks), self.n_outputs, lanes), X.dtype),
            lanes,
        )

    @memoized
    def _factored(self, dtype: np.dtype[Any]) -> tuple[Array, Array]:
        """Write each column of the map as a product of three rows of a small table.

        They stand for its block, and for the high and the low bits of its slot.
        """
        size, lanes = self.block_size, jit.vector_lanes(dtype)
        n_low = 1 << (ceil_log2(size) // 2)
        halves = np.r_[0:n_low, 0:size:n_low]
        rows = np.vstack([_hadamard_entries(halves, self.kept(), size), self._signs()])
        table = jit.scratch((len(rows), -(-self.n_outputs // lanes) * lanes), dtype)
        table[:, : self.n_outputs] = rows
        block, slot = np.divmod(self._positions(), size)
        factors = [slot % n_low, n_low + slot // n_low, len(halves) + block]
        return np.stack(factors, axis=1, dtype=np.int32), table


def _hadamard_entries(rows: Array, columns: Array, size: int) -> Array:
    """Return ``H[np.ix_(rows, columns)]`` without building H."""
    n_bits = ceil_log2(size)
    return as_signs(multiply(bit_rows(rows, n_bits).T, bit_rows(columns, n_bits)))
