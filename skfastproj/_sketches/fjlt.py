"""The fast Johnson-Lindenstrauss transform.

Ailon and Chazelle, "The fast Johnson-Lindenstrauss transform and approximate nearest
neighbors"; Matoušek, "On variants of the Johnson-Lindenstrauss lemma".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import fjlt as kernels
from .._kernels import panels, sparse_rows
from .._random import derive
from .._runtime import jit, threads
from .._utils.memory import check_memory
from .._utils.typing import Array, Sparse
from .base import Sketch, memoized
from .chain import Chain
from .kronecker import ceil_log2
from .orthogonal import HadamardMixer

# With this many nonzeros in a row, mixed input sees 1.03 times a Gaussian map's error.
_MIN_PER_ROW = 64
# Unmixed input may be one spike, which needs this many nonzeros in its own column.
_MIN_PER_UNMIXED_COLUMN = 8
_BYTES_PER_NONZERO = 32
# The matrix is drawn this many nonzeros at a time, since each makes many temporaries.
_DRAWN_AT_ONCE = 1 << 13
# Four panels share each read of the matrix while they take no more than this.
_SHARED_PANEL_BYTES = 1 << 22


def make_fjlt(
    n_inputs: int,
    n_outputs: int,
    seed: int,
    *,
    density: float | str = "auto",
    entries: str = "gaussian",
    mixer: str | None = "hadamard",
) -> Sketch:
    """Return ``P · H · D``, or the sparse matrix P alone."""
    width = n_inputs if mixer is None else 1 << ceil_log2(n_inputs)
    if isinstance(density, str):
        density = max(_MIN_PER_ROW, ceil_log2(width) ** 2 // 2) / width
        if mixer is None:
            density = max(density, _MIN_PER_UNMIXED_COLUMN / n_outputs)
    per_column = min(1.0, float(density)) * n_outputs
    if per_column > 1:
        per_column = math.ceil(per_column - 1e-9)
    check_memory(
        _BYTES_PER_NONZERO * width * per_column,
        f"A sparse map with {width * per_column:,.0f} nonzeros",
        "Choose a lower density.",
    )
    thin = SparseRandom(
        n_inputs=width, n_outputs=n_outputs, seed=seed, per_column=per_column, entries=entries
    )
    if mixer is None:
        return thin
    return FJLT.of(HadamardMixer.of(n_inputs, width, derive(seed, "mixer")), thin)


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseRandom(Sketch, kind="sparse_random"):
    """A sparse matrix of normal numbers or signs.

    The papers flip a coin for each entry. Giving each column the same count, one in
    each of as many groups of rows, has the same density and less variance.
    """

    #: A whole number, or the probability that a column has its one nonzero.
    per_column: float
    entries: str

    @property
    def row_multiple(self) -> int:
        return 32 if 128 * self.n_inputs <= _SHARED_PANEL_BYTES else 8

    @property
    def reads_every_input(self) -> bool:
        return self.per_column >= 1

    @memoized
    def matrix(self, dtype: np.dtype[Any]) -> Sparse:
        """Return the map as a CSR array."""
        count = math.ceil(self.per_column)
        columns = np.arange(self.n_inputs, dtype=np.int64)
        if self.per_column < 1:
            columns = columns[self.draws("columns").uniform(columns) < self.per_column]
        is_small = max(len(columns) * count, self.n_inputs) < 2**31
        rows = np.empty((len(columns), count), np.int32 if is_small else np.int64)
        values = np.empty(rows.shape, dtype)
        bounds = self.n_outputs * np.arange(count + 1, dtype=np.int64) // count
        for part in threads.slices(len(columns), _DRAWN_AT_ONCE // count):
            positions = columns[part, None] * count + np.arange(count)
            steps = self.draws("rows").uniform(positions) * np.diff(bounds)
            rows[part] = bounds[:-1] + steps.astype(int)
            drawn = self.draws("values").normal(positions)
            drawn = np.sign(drawn) if self.entries == "sign" else drawn
            values[part] = drawn / math.sqrt(self.per_column)
        starts = count * np.searchsorted(columns, np.arange(self.n_inputs + 1))
        parts = values.ravel(), rows.ravel(), starts.astype(rows.dtype)
        return sparse.csc_array(parts, (self.n_outputs, self.n_inputs)).tocsr()

    def matmat(self, Z: Array) -> Array:
        return np.asarray(self.matrix(Z.dtype) @ Z)

    def rmatmat(self, Z: Array) -> Array:
        return np.asarray(self.matrix(Z.dtype).T @ Z)

    def project(self, X: Array, out: Array) -> None:
        self.project_weighted(X, self._ones(X.dtype), out, mixed=False)

    def project_weighted(self, X: Array, weights: Array, out: Array, *, mixed: bool) -> None:
        """Project ``X * weights``, padded with zeros; if `mixed`, its Hadamard transform."""
        lanes = panels.panel_lanes(X.dtype, self.n_inputs)
        count = 4 if 4 * self.n_inputs * lanes * X.itemsize <= _SHARED_PANEL_BYTES else 1
        work = jit.scratch((self.n_inputs, count, lanes), X.dtype)
        kernels.project(
            *(X, weights, self._slots(), mixed),
            *sparse_rows.parts(self.matrix(X.dtype)),
            *(out, work, work.swapaxes(0, 1)),
            *(jit.scratch((self.n_outputs, count, lanes), X.dtype), count, lanes),
        )

    def project_sparse(self, X: Sparse, out: Array) -> None:
        transposed = self.matrix(out.dtype).T.tocsr()
        tasks = threads.tasks(len(out), out.strides[0])
        threads.run(lambda rows: (X[rows] @ transposed).toarray(out=out[rows]), tasks)

    @memoized
    def _ones(self, dtype: np.dtype[Any]) -> Array:
        return np.ones(self.n_inputs, dtype)

    @memoized
    def _slots(self) -> Array:
        return np.arange(self.n_inputs, dtype=np.int32)


@dataclass(frozen=True, kw_only=True, eq=False)
class FJLT(Chain, kind="fjlt"):
    """A mixer of one block and a sparse matrix, which one kernel applies together."""

    first: HadamardMixer
    second: SparseRandom

    @property
    def reads_every_input(self) -> bool:
        # Each input reaches every mixed feature, so any one nonzero will do.
        return self.second.reads_every_input or bool(self.second.matrix(np.dtype(float)).nnz)

    def project(self, X: Array, out: Array) -> None:
        self.second.project_weighted(X, self.first.weights(X.dtype), out, mixed=True)
