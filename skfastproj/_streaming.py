"""`partial_fit` that only adds to a summary, and solves when a result is first read."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ._estimator import Estimator


class StreamingEstimator(Estimator, ABC):
    """An estimator whose results may be pending in `_stream`."""

    #: The fitted attributes that `_solve_stream` sets.
    _results: ClassVar[frozenset[str]]

    @abstractmethod
    def _solve_stream(self) -> None:
        """Set the results from `_stream`."""

    def _clear_results(self) -> None:
        for name in self._results:
            vars(self).pop(name, None)

    def _continued_stream(self) -> Any:
        """Return the stream that `partial_fit` adds to, or None if it must start one."""
        stream = vars(self).get("_stream")
        if stream is None and not self._results.isdisjoint(vars(self)):
            warnings.warn(
                f"This {type(self).__name__} was fitted by a solver that keeps no summary of "
                "the data, so partial_fit starts anew, without the earlier rows. To keep "
                "them, pass them to partial_fit too.",
                UserWarning,
                stacklevel=4,
            )
        return stream

    def __getattr__(self, name: str) -> Any:
        if name in self._results and vars(self).get("_stream") is not None:
            self._solve_stream()
        return object.__getattribute__(self, name)
