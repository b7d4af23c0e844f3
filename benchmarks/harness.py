"""Timing, memory measurement and tables, shared by the suites."""

import itertools
import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# A shared machine's speed drifts, so rivals take turns, and each turn lasts this long.
N_TURNS = 3
TURN_SECONDS = 0.7
# A job that is this slow spans the drift by itself, and runs only twice.
SLOW_SECONDS = 8
# OpenBLAS's threads spin for about this long after a call, and slow what follows.
SETTLE_SECONDS = 0.3


class Timed(NamedTuple):
    """A job's median time, and what it returned."""

    seconds: float
    result: Any


def race(*jobs: Callable[[], Any]) -> list[Timed]:
    """Return each job's median run. The first, which may compile, counts only if it is slow."""
    times: list[list[float]] = [[] for _ in jobs]
    results = [None] * len(jobs)
    for turn, (i, job) in itertools.product(range(1 + N_TURNS), enumerate(jobs)):
        if turn >= 2 and min(times[i]) > SLOW_SECONDS:
            continue
        time.sleep(SETTLE_SECONDS)
        end = time.perf_counter() + TURN_SECONDS * (turn > 0)
        while True:
            start, results[i] = time.perf_counter(), job()
            times[i].append(time.perf_counter() - start)
            if time.perf_counter() >= end:
                break
    medians = [np.median(t if min(t) > SLOW_SECONDS else t[1:]) for t in times]
    return list(map(Timed, map(float, medians), results))


def timed(job: Callable[[], Any]) -> Timed:
    """Return one job's median run."""
    return race(job)[0]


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
