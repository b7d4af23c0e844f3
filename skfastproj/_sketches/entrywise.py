"""Dense maps whose columns are made as they are needed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._random import as_signs
from .._runtime import threads
from .._utils.typing import Array, Sparse
from .base import Streamable

# Smaller maps are made once and kept: 64 MB in float64.
_KEPT_ENTRIES = 1 << 23
_BLOCK_ENTRIES = 1 << 21
# Making an entry takes about as long as multiplying it by this many rows.
_ROWS_PER_ENTRY = 1024


@dataclass(frozen=True, kw_only=True, eq=False)
class Entrywise(Streamable, ABC):
    """A map with no fast form, applied by BLAS a block of columns at a time."""

    @abstractmethod
    def entries(self, features: Array) -> Array:
        """Return a row of `n_outputs` numbers of variance 1 for each feature."""

    @property
    def row_multiple(self) -> int:
        return super().row_multiple if self._is_kept else _ROWS_PER_ENTRY

    def matmat(self, Z: Array) -> Array:
        result = np.zeros((self.n_outputs, Z.shape[1]), Z.dtype)
        for features, block in self._blocks(Z.dtype):
            result += block @ Z[features]
        return result

    def rmatmat(self, Z: Array) -> Array:
        return np.vstack([block.T @ Z for _, block in self._blocks(Z.dtype)])

    def project(self, X: Array, out: Array) -> None:
        (self._project_with_dense if self._is_kept else super().project)(X, out)

    def project_sparse(self, X: Sparse, out: Array) -> None:
        used, X = np.unique(X.indices), X.tocsc()
        out[:] = 0
        for part in threads.slices(len(used), _KEPT_ENTRIES // self.n_outputs):
            out += X[:, used[part]].tocsr() @ self._columns(used[part], out.dtype).T

    @property
    def _is_kept(self) -> bool:
        return self.n_inputs * self.n_outputs <= _KEPT_ENTRIES

    def _columns(self, features: Array, dtype: np.dtype[Any]) -> Array:
        result = np.empty((len(features), self.n_outputs), dtype)

        def task(part: slice) -> None:
            entries = self.entries(self.offset + features[part].astype(np.int64))
            result[part] = entries * self.n_outputs**-0.5

        # Hashing makes a dozen temporaries, which this size keeps in the cache.
        threads.run(task, threads.slices(len(features), (1 << 15) // self.n_outputs))
        return result.T

    def _build_dense(self, dtype: np.dtype[Any]) -> Array:
        return self._columns(np.arange(self.n_inputs), dtype)

    def _blocks(self, dtype: np.dtype[Any]) -> Iterator[tuple[slice, Array]]:
        if self._is_kept:
            yield slice(None), self.to_dense(dtype)
            return
        for part in threads.slices(self.n_inputs, _BLOCK_ENTRIES // self.n_outputs):
            yield part, self._columns(np.arange(part.start, part.stop), dtype)


@dataclass(frozen=True, kw_only=True, eq=False)
class Gaussian(Entrywise, kind="gaussian"):
    """Independent normal entries."""

    def entries(self, features: Array) -> Array:
        positions = features[:, None] * self.n_outputs + np.arange(self.n_outputs)
        return self.draws("entries").normal(positions)


@dataclass(frozen=True, kw_only=True, eq=False)
class Rademacher(Entrywise, kind="rademacher"):
    """Independent signs."""

    def entries(self, features: Array) -> Array:
        return as_signs(self.draws("entries").bits(features, self.n_outputs))
