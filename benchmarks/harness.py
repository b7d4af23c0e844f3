"""Timing, memory measurement and tables, shared by the suites."""

import importlib.util
import itertools
import os
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

# A shared machine's speed drifts, so rivals take turns, and each turn lasts this long.
N_TURNS = 5
TURN_SECONDS = 0.3
# A job that has run twice and for so long in all spans the drift by itself.
ENOUGH_SECONDS = 10
# The first run may compile, so it counts only if the others take this long too.
SLOW_SECONDS = 4
# OpenBLAS's threads spin for about this long after a call, and slow what follows.
SETTLE_SECONDS = 0.25


@dataclass
class Timed:
    """A job's median time in each of its turns, and what it returned."""

    turns: list[float] = field(default_factory=list)
    result: Any = None

    @property
    def seconds(self) -> float:
        """The median of the turns."""
        return float(np.median(self.turns))


def race(*jobs: Callable[[], Any]) -> list[Timed]:
    """Time some jobs, in turns."""
    entries = [Timed() for _ in jobs]
    for turn, (job, entry) in itertools.product(
        range(1 + N_TURNS), zip(jobs, entries, strict=True)
    ):
        if turn >= 2 and sum(entry.turns[1:]) > ENOUGH_SECONDS:
            continue
        time.sleep(SETTLE_SECONDS)
        end, times = time.perf_counter() + TURN_SECONDS * (turn > 0), []
        while not times or time.perf_counter() < end:
            start, entry.result = time.perf_counter(), job()
            times.append(time.perf_counter() - start)
        entry.turns.append(float(np.median(times)))
    for entry in entries:
        if min(entry.turns) < SLOW_SECONDS:
            del entry.turns[0]
    return entries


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


def peak_resident_bytes() -> float:
    """Return this process's peak resident memory, on Linux."""
    # `ru_maxrss` would start from the peak of the parent process.
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def data_folder() -> Path | None:
    """Return the folder of public data sets, if the environment names one."""
    folder = os.environ.get("SKFASTPROJ_DATA")
    return Path(folder) if folder else None


def has(package: str) -> bool:
    """Tell whether a peer is installed, and say so if it is not."""
    if not (is_there := importlib.util.find_spec(package) is not None):
        print(f"<!-- {package} is not installed, and is left out. -->")
    return is_there


def duration(seconds: float) -> str:
    """Format a time with three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def ratio(value: float, target: float | None = None, remark: str = "") -> str:
    """Format a speed-up, and its target where it has one."""
    remarks = [remark] * bool(remark)
    if target is not None:
        remarks.append(f"target {target:g}×{'' if value >= target else ', MISSED'}")
    return f"{_digits(value)}×" + f" ({'; '.join(remarks)})" * bool(remarks)


def speed_up(peer: Timed, ours: Timed, target: float | None = None) -> str:
    """Format the median ratio of two jobs' times over the turns, with its range."""
    n_turns = max(len(peer.turns), len(ours.turns))
    ratios = np.resize(peer.turns, n_turns) / np.resize(ours.turns, n_turns)
    return ratio(np.median(ratios), target, f"{_digits(min(ratios))}–{_digits(max(ratios))}")


def _digits(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}" if value >= 0.3 else f"{value:.2f}"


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
