"""The count of a solver's steps, shown on request."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any, Self

# Without tqdm, each report takes a line of its own.
_SECONDS_BETWEEN_LINES = 1.0


class Progress:
    """Counts steps, and shows them with the latest error estimate if `verbose`."""

    def __init__(self, label: str = "", verbose: bool | int = False) -> None:
        self.n_steps = 0
        self._label, self._verbose = label, verbose
        self._status = "no error estimate"
        self._bar: Any = None
        self._last_shown = time.monotonic()

    def __enter__(self) -> Self:
        if self._verbose:
            try:
                from tqdm.auto import tqdm
            except ImportError:
                return self
            self._bar = tqdm(desc=self._label, unit=" steps")
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._verbose:
            self._print()

    def report(self, error: float) -> None:
        """Note the solver's current estimate of its relative error."""
        self._status = f"error {error:.1e}"
        if self._bar is not None:
            # An estimate that follows a long pass must not wait for the end of the next.
            self._bar.set_postfix_str(self._status, refresh=self._is_due())

    def step(self) -> None:
        """Count one pass over the data."""
        self.n_steps += 1
        if self._bar is not None:
            self._bar.update()
        elif self._verbose and self._is_due():
            self._print()

    @contextlib.contextmanager
    def separately(self) -> Iterator[None]:
        """Count a solve with its own budget from zero; the longest solve gives the total."""
        earlier, self.n_steps = self.n_steps, 0
        try:
            yield
        finally:
            self.n_steps = max(self.n_steps, earlier)

    def _is_due(self) -> bool:
        if (now := time.monotonic()) < self._last_shown + _SECONDS_BETWEEN_LINES:
            return False
        self._last_shown = now
        return True

    def _print(self) -> None:
        print(f"{self._label}: {self.n_steps} steps, {self._status}", file=sys.stderr, flush=True)
