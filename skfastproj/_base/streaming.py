"""`partial_fit` that only adds to a summary, and solves when a result is first read.

No summary is ever changed in place, so a failed or interrupted call leaves no trace, and
copies of an estimator go their own ways. Small batches wait to share the cost of a new one.
"""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from sklearn.exceptions import NotFittedError

from .._matrices import (
    Matrix,
    Moments,
    local_matrix,
    stacked,
)
from .._runtime.jit import falls_back
from .._utils.typing import Array, Sparse
from .estimator import Estimator

# No sum of weighted numbers below this can overflow, so they need no further check.
_SAFE_MAGNITUDE = 1e100


class Stream(Protocol):
    """A summary of some rows, whose size does not depend on their number."""

    @property
    def moments(self) -> Moments:
        """The moments of the features."""

    @property
    def efficient_rows(self) -> int:
        """The number of rows whose work outweighs that of making a new summary."""

    def check_room(self, n_rows: int) -> None:
        """Raise if the sketch ends before that many more rows."""

    def extended(self, *matrices: Any) -> "Stream":
        """Return the summary with more rows: features, and targets if it has any."""


class StreamingEstimator(Estimator, ABC):
    """An estimator whose results may be pending in `_stream`."""

    #: The fitted attributes that `_solve_stream` sets.
    _results: ClassVar[frozenset[str]]
    _stream: Any
    #: The dtype of the results, and the `Matrix.eps` of the training data.
    _dtype: str
    _eps: Array

    @abstractmethod
    def _solve_stream(self) -> None:
        """Set the results from `_stream`."""

    def _note_precision(self, A: Matrix, *, is_continued: bool = False) -> None:
        dtype, eps = A.dtype, A.eps
        if is_continued:
            dtype, eps = np.result_type(self._dtype, dtype), np.maximum(self._eps, eps)
        self._dtype, self._eps = dtype.name, eps if np.ptp(eps) else eps[:1].copy()

    def _migrate(self, version: int) -> None:
        if version < 2 and "_dtype" in vars(self):
            self._eps = np.array([np.finfo(self._dtype).eps], float)

    def _clear_results(self) -> None:
        for name in self._results:
            self.__dict__.pop(name, None)

    def _continued_stream(self, stacklevel: int = 4) -> Any:
        """Return the stream that `partial_fit` adds to, or None if it must start one."""
        stream = vars(self).get("_stream")
        if stream is None and not self._results.isdisjoint(vars(self)):
            warnings.warn(
                f"This {type(self).__name__} was fitted by a solver that keeps no summary of "
                "the data, so partial_fit starts anew, without the earlier rows. To keep "
                "them, pass them to partial_fit too.",
                UserWarning,
                stacklevel=stacklevel,
            )
        return stream.stream if isinstance(stream, _Backlog) else stream

    def _extend_stream(self, *matrices: Matrix) -> None:
        """Add a batch to the stream that has been started."""
        backlog = self._stream if isinstance(self._stream, _Backlog) else _Backlog(self._stream)
        n_rows, enough = matrices[0].shape[0], backlog.stream.efficient_rows
        if 2 * n_rows <= enough and all(M.largest_entry() < _SAFE_MAGNITUDE for M in matrices):
            backlog.stream.check_room(backlog.n_rows + n_rows)
            batches = *backlog.batches, _Batch.of(matrices)
            backlog = _Backlog(backlog.stream, batches, backlog.n_rows + n_rows)
            self._stream = backlog if backlog.n_rows < enough else backlog.settled()
            return
        with np.errstate(over="ignore", invalid="ignore"):
            stream = _extended(backlog.settled(), *matrices)
        if not stream.moments.is_finite:
            raise ValueError("Input X has values too large for float64 to hold their norm.")
        self._stream = stream

    @falls_back
    def _settle_stream(self) -> None:
        if isinstance(backlog := vars(self).get("_stream"), _Backlog):
            self._stream = backlog.settled()

    def __getattr__(self, name: str) -> Any:
        if name in self._results and vars(self).get("_stream") is not None:
            self._settle_stream()
            if not self._stream.moments.weight:
                raise NotFittedError(
                    f"This {type(self).__name__} has no result yet: every row passed to "
                    "partial_fit has had a weight of zero."
                )
            # What the user has assigned since the last batch holds.
            assigned = {name: vars(self)[name] for name in self._results & vars(self).keys()}
            falls_back(self._solve_stream)()
            self.__dict__.update(assigned)
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        self._settle_stream()
        return super().__getstate__()


@dataclass(frozen=True)
class _Batch:
    """The features and any targets of some rows, and the roots of their weights."""

    arrays: tuple[Array | Sparse, ...]
    row_scale: Array | None

    @classmethod
    def of(cls, matrices: tuple[Matrix, ...]) -> "_Batch":
        # The caller may fill the same buffer with its next batch.
        return cls(tuple(M.data.copy() for M in matrices), matrices[0].row_scale)


@dataclass(frozen=True)
class _Backlog:
    """A stream, and checked batches that it has yet to take in."""

    stream: Stream
    batches: tuple[_Batch, ...] = ()
    n_rows: int = 0

    def settled(self) -> Stream:
        if not self.batches:
            return self.stream
        row_scale = None
        if any(batch.row_scale is not None for batch in self.batches):
            row_scale = np.concatenate(
                [
                    np.ones(batch.arrays[0].shape[0])
                    if batch.row_scale is None
                    else batch.row_scale
                    for batch in self.batches
                ]
            )
        groups = zip(*(batch.arrays for batch in self.batches), strict=True)
        return _extended(self.stream, *(local_matrix(stacked(part), row_scale) for part in groups))


def _extended(stream: Stream, A: Matrix, *targets: Matrix) -> Stream:
    return stream.extended(A.as_part_of(stream.moments.count + A.shape[0]), *targets)
