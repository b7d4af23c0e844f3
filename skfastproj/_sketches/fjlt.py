"""The fast Johnson-Lindenstrauss transform.

Ailon and Chazelle, "The fast Johnson-Lindenstrauss transform and approximate nearest
neighbors"; Matoušek, "On variants of the Johnson-Lindenstrauss lemma".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import jit, panels, sparse_rows, threads
from .._memory import check_memory
from .._random import derive
from .._typing import Array, Sparse
from .base import Sketch, memoized
from .chain import Chain
from .kronecker import ceil_log2
from .orthogonal import HadamardMixer

# With this many nonzeros in a row, mixed input sees 1.03 times a Gaussian map's error.
_MIN_PER_ROW = 64
# Unmixed input may be one spike, which needs this many nonzeros in its own column.
_MIN_PER_UNMIXED_COLUMN = 8
_BYTES_PER_NONZERO = 64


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
        density = max(_MIN_PER_ROW, ceil_log2(width) ** 2) / width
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
    return Chain.of(HadamardMixer.of(n_inputs, width, derive(seed, "mixer")), thin)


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
    def reads_every_input(self) -> bool:
        return self.per_column >= 1

    @memoized
    def matrix(self, dtype: np.dtype[Any]) -> Sparse:
        """Return the map as a CSR array."""
        count = math.ceil(self.per_column)
        columns = np.arange(self.n_inputs)
        if self.per_column < 1:
            columns = columns[self.draws("columns").uniform(columns) < self.per_column]
        positions = (columns[:, None] * count + np.arange(count)).ravel()
        columns, groups = np.divmod(positions, count)
        low, high = (self.n_outputs * g // count for g in (groups, groups + 1))
        rows = low + (self.draws("rows").uniform(positions) * (high - low)).astype(int)
        values = self.draws("values").normal(positions)
        if self.entries == "sign":
            values = np.sign(values)
        values = (values / math.sqrt(self.per_column)).astype(dtype)
        return sparse.csr_array((values, (rows, columns)), (self.n_outputs, self.n_inputs))

    def matmat(self, Z: Array) -> Array:
        return np.asarray(self.matrix(Z.dtype) @ Z)

    def rmatmat(self, Z: Array) -> Array:
        return np.asarray(self.matrix(Z.dtype).T @ Z)

    def project(self, X: Array, out: Array) -> None:
        lanes = panels.panel_lanes(X.dtype, self.n_inputs)
        sparse_rows.project_dense(
            X,
            *sparse_rows.parts(self.matrix(X.dtype)),
            *self._in_order(X.dtype),
            out,
            panels.allocate(X, self.n_inputs, lanes),
            jit.scratch((self.n_outputs, lanes), X.dtype),
            lanes,
        )

    def project_sparse(self, X: Sparse, out: Array) -> None:
        transposed = self.matrix(out.dtype).T.tocsr()
        tasks = threads.tasks(len(out), out.strides[0])
        threads.run(lambda rows: (X[rows] @ transposed).toarray(out=out[rows]), tasks)

    @memoized
    def _in_order(self, dtype: np.dtype[Any]) -> tuple[Array, Array]:
        return np.ones(self.n_inputs, dtype), np.arange(self.n_inputs, dtype=np.int32)
