"""Timing, memory measurement and tables, shared by the suites."""

import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# Both sides get the best run in the same span of time, since a shared machine's speed
# drifts from second to second.
MAX_RUNS = 100
MAX_SECONDS = 2.0
# OpenBLAS's threads spin for about this long after a call, and slow what follows.
SETTLE_SECONDS = 0.3


class Timed(NamedTuple):
    """A job's best time, and what it returned."""

    seconds: float
    result: Any


def timed(job: Callable[[], Any]) -> Timed:
    """Time a job at least twice, so that a compilation is never the best run."""
    time.sleep(SETTLE_SECONDS)
    times: list[float] = []
    while len(times) < 2 or (len(times) < MAX_RUNS and sum(times[1:]) < MAX_SECONDS):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return Timed(min(times), result)


def one_read(X: Any) -> float:
    """Return the seconds that ``X @ ones`` takes: the limit that memory sets."""
    ones = np.ones(X.shape[1], X.dtype)
    return timed(lambda: X @ ones).seconds


def peak_bytes(job: Callable[[], Any]) -> int:
    """Return the most memory that a job allocates through Python and NumPy."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def data_folder() -> Path | None:
    """Return the folder of public data sets, if the environment names one."""
    folder = os.environ.get("SKFASTPROJ_DATA")
    return Path(folder) if folder else None


def duration(seconds: float) -> str:
    """Format a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def ratio(value: float, target: float | None = None) -> str:
    """Format a speed-up, and its target where it has one."""
    text = f"{value:.0f}×" if value >= 20 else f"{value:.1f}×"
    if target is None:
        return text
    return f"{text} (target {target:g}×{'' if value >= target else ', MISSED'})"


def shape(X: Any) -> str:
    """Describe a matrix."""
    kind = f"{X.format.upper()} " if hasattr(X, "format") else ""
    return f"{kind}{X.shape[0]}×{X.shape[1]} {X.dtype}"


class Table:
    """A Markdown table that prints each row as soon as it is measured."""

    def __init__(self, title: str, *columns: str) -> None:
        print(f"\n### {title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells: object) -> None:
        """Print one row."""
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
