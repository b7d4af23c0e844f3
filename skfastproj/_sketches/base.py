"""The interface that every random map implements."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._kernels import panels, sparse_rows
from .._random import Draws
from .._runtime import jit, threads
from .._utils.memory import check_memory
from .._utils.records import Record
from .._utils.typing import Array, Sparse, working_dtype

F = TypeVar("F", bound=Callable[..., Any])

#: Makes a sketch from its input size, its output size and a seed.
Recipe: TypeAlias = Callable[[int, int, int], "Sketch"]

# Temporary copies of rows have about this size, so that they stay in the cache.
_PIECE_BYTES = 1 << 20
# A dense product beat the kernels up to about the first number of entries, and the
# NumPy forms up to about the second.
_DENSE_ENTRIES = 1 << 12
_DENSE_ENTRIES_UNCOMPILED = 1 << 17
# Sparse input meets this many rows of the map at a time: one cache line of float32.
_SLAB_ROWS = 16
# Making a row of the map took about as long as projecting this many dense rows.
_ROWS_PER_MAP_ROW = 4


def memoized(method: F) -> F:
    """Remember a method's results on its instance. Pickles leave them out."""

    @functools.wraps(method)
    def wrapper(self: Any, *args: Any) -> Any:
        memo, key = self.__dict__.setdefault("_memo", {}), (method.__qualname__, *args)
        if key not in memo:
            memo[key] = method(self, *args)
        return memo[key]

    return cast(F, wrapper)


def as_csr(X: Sparse, dtype: DTypeLike) -> Sparse:
    """Convert a sparse matrix. SciPy's `astype` sorts it, in some releases in place."""
    X = X.tocsr()
    if X.dtype == dtype:
        return X
    return sparse.csr_array((X.data.astype(dtype), X.indices, X.indptr), X.shape)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sketch(Record, ABC):
    """A random matrix S of shape ``(n_outputs, n_inputs)`` with ``E[SᵀS] = I``.

    The fields determine it; tables are derived from them when first needed. A
    subclass states the map and its adjoint in NumPy, as `matmat` and `rmatmat`, and
    may add the faster `project` and `project_sparse`.
    """

    n_inputs: int
    n_outputs: int
    seed: int

    @abstractmethod
    def matmat(self, Z: Array) -> Array:
        """Return ``S @ Z`` for float Z, in its dtype."""

    @abstractmethod
    def rmatmat(self, Z: Array) -> Array:
        """Return ``S.T @ Z`` for float Z, in its dtype."""

    def project(self, X: Array, out: Array) -> None:
        """Set ``out = X Sᵀ`` on this thread; X has out's dtype and a unit stride."""
        self._project_with_numpy(X, out)

    def project_sparse(self, X: Sparse, out: Array) -> None:
        """Set ``out = X Sᵀ`` for CSR X, densifying rows of X or of S, the fewer."""
        if len(out) <= _ROWS_PER_MAP_ROW * self.n_outputs:
            self._project_densified(X, out)
        else:
            slabs = threads.slices(self.n_outputs, _SLAB_ROWS)
            threads.run(lambda slab: self._project_on_slab(X, slab, out), slabs)

    @property
    def row_multiple(self) -> int:
        """`project` is efficient on multiples of this many rows."""
        return 8

    @property
    def run_bytes(self) -> int:
        """`project` reads this much of a column at a time from column-major data."""
        return panels.RUN_BYTES

    @property
    def reads_every_input(self) -> bool:
        """Whether a NaN in any input reaches the output."""
        return True

    @property
    def streams(self) -> bool:
        """Whether the map is a window on an endless one; see `Streamable`."""
        return False

    @jit.falls_back
    def apply(self, X: Array | Sparse) -> Array:
        """Return ``X Sᵀ`` for numeric X of any dtype and layout, on all threads."""
        if X.ndim != 2 or X.shape[1] != self.n_inputs:
            raise ValueError(f"Expected {self.n_inputs} columns; got shape {X.shape}.")
        n_rows, dtype = X.shape[0], working_dtype(X.dtype)
        check_memory(
            n_rows * self.n_outputs * dtype.itemsize,
            f"A sketch of {n_rows:,} × {self.n_outputs:,} numbers",
            "Choose a smaller size, or pass fewer rows at a time.",
        )
        out = np.empty((n_rows, self.n_outputs), dtype)
        if sparse.issparse(X):
            self.project_sparse(as_csr(X, dtype), out)
            return out
        project = self.projector(n_rows)
        tasks = threads.tasks(n_rows, self.n_inputs * dtype.itemsize, self._task_multiple(X))
        if len(tasks) > 1:
            few = slice(self.row_multiple)  # Build the tables once, not once on each thread.
            project(X[few], out[few])
        threads.run(lambda rows: project(X[rows], out[rows]), tasks)
        return out

    def adjoint(self, Y: Array) -> Array:
        """Return ``Y S``, on all threads."""
        if Y.ndim != 2 or Y.shape[1] != self.n_outputs:
            raise ValueError(f"Expected {self.n_outputs} columns; got shape {Y.shape}.")
        out = np.empty((len(Y), self.n_inputs), working_dtype(Y.dtype))

        def task(rows: slice) -> None:
            out[rows] = self.rmatmat(np.ascontiguousarray(Y[rows].T, out.dtype)).T

        threads.run(task, self.pieces(len(Y)))
        return out

    def add_samples(self, X: Array | Sparse, total: Array) -> None:
        """Add ``S X`` to `total`."""
        total += self.apply(X.T).T

    @memoized
    def to_dense(self, dtype: DTypeLike) -> Array:
        """Return S as a read-only array."""
        check_memory(
            self.n_outputs * self.n_inputs * np.dtype(dtype).itemsize,
            f"The dense {self.n_outputs:,} × {self.n_inputs:,} map",
            "Use `operator_` or `transform`, which never build it.",
        )
        dense = self._build_dense(np.dtype(dtype))
        dense.flags.writeable = False
        return dense

    def projector(self, n_rows: int) -> Callable[[Array, Array], None]:
        """Return the fastest form of `project` for that many rows, of any type."""
        n_entries = self.n_inputs * self.n_outputs
        if jit.is_worth_compiling(n_rows * self.n_inputs):
            dense, method = n_entries <= _DENSE_ENTRIES, self.project
        else:
            dense, method = (n_entries <= _DENSE_ENTRIES_UNCOMPILED, self._project_with_numpy)
        if dense:
            method = self._project_with_dense

        def project(X: Array, out: Array) -> None:
            # Callers look for NaN and overflow in the result.
            with np.errstate(all="ignore"):
                if X.dtype == out.dtype and jit.has_unit_stride(X):
                    return method(X, out)
                for rows in self.pieces(len(X)):
                    method(X[rows].astype(out.dtype), out[rows])

        return project

    def pieces(self, n_rows: int) -> list[slice]:
        """Cut rows into pieces that are small enough to copy."""
        multiples = max(1, _PIECE_BYTES // (4 * self.n_inputs * self.row_multiple))
        return threads.slices(n_rows, multiples * self.row_multiple)

    def draws(self, purpose: str) -> Draws:
        """Return this map's random sequence for one purpose."""
        return Draws(self.seed, purpose)

    def _task_multiple(self, X: Array) -> int:
        if X.strides[1] == X.itemsize:
            return self.row_multiple
        # A task on a few rows of column-major data would waste most of what it reads.
        n_rows = min(self.run_bytes // X.itemsize, len(X) // 2)
        return max(1, n_rows // self.row_multiple) * self.row_multiple

    def _project_with_numpy(self, X: Array, out: Array) -> None:
        for rows in self.pieces(len(X)):
            out[rows] = self.matmat(X[rows].T).T

    def _project_with_dense(self, X: Array, out: Array) -> None:
        np.matmul(X, self.to_dense(out.dtype).T, out=out)

    def _project_densified(self, X: Sparse, out: Array) -> None:
        project, pieces = self.projector(len(out)), self.pieces(len(out))
        threads.run(lambda rows: project(X[rows].toarray(), out[rows]), pieces)

    def _transposed_rows(self, first: int, count: int, dtype: DTypeLike) -> Array:
        return self.rmatmat(np.eye(self.n_outputs, count, -first, dtype))

    def _build_dense(self, dtype: np.dtype[Any]) -> Array:
        dense = np.empty((self.n_outputs, self.n_inputs), dtype)

        def task(rows: slice) -> None:
            dense[rows] = self._transposed_rows(rows.start, len(dense[rows]), dtype).T

        threads.run(task, self.pieces(self.n_outputs))
        return dense

    def _project_on_slab(self, X: Sparse, slab: slice, out: Array) -> None:
        panel = self._transposed_rows(slab.start, _SLAB_ROWS, out.dtype)
        if jit.is_worth_compiling(X.nnz):
            product = np.empty((len(out), _SLAB_ROWS), out.dtype)
            panel = np.ascontiguousarray(panel)
            sparse_rows.times_panel(*sparse_rows.parts(X), panel, product, _SLAB_ROWS)
        else:
            product = X @ panel
        out[:, slab] = product[:, : slab.stop - slab.start]


@dataclass(frozen=True, kw_only=True, eq=False)
class Streamable(Sketch, ABC):
    """A run of columns of a wider map, so that the sketches of row blocks add up."""

    #: The first column of the run.
    offset: int = 0
    #: The columns of the wider map; 0 if this is all of it.
    capacity: int = 0

    @property
    def streams(self) -> bool:
        return True

    @property
    def full_width(self) -> int:
        """The number of columns of the whole map."""
        return self.capacity or self.n_inputs

    @property
    def sample_multiple(self) -> int:
        """`add_samples` is efficient on windows that are multiples of this size."""
        return self.n_outputs

    def window(self, start: int, stop: int) -> Self:
        """Return the map ``S[:, start:stop]``, which may reach up to the capacity."""
        if not 0 <= start <= stop <= self.full_width - self.offset:
            raise ValueError(f"The sketch has no columns {start} to {stop}.")
        return replace(
            self, offset=self.offset + start, n_inputs=stop - start, capacity=self.full_width
        )
