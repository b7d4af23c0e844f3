"""The threads that run the kernels.

numba's own threading layers abort under fork or concurrent callers, so kernels are
serial and share one plain pool. Its width follows the limit of NumPy's BLAS, which is what
``threadpool_limits`` and joblib's workers set.
"""

import contextlib
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np
import sklearn

from .._utils import cgroups
from . import blas

T = TypeVar("T")
R = TypeVar("R")

# A task costs tens of microseconds to start, and Ctrl-C waits for the running ones.
_MIN_TASK_BYTES = 1 << 20
_MAX_TASK_BYTES = 1 << 25
_TASKS_PER_JOB = 32


class _Local(threading.local):
    #: The answer of `count`, inside `serial` and `borrowed_from_blas`.
    count: int | None = None
    holds_blas = False


_local = _Local()
_pool: ThreadPoolExecutor


def _start_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="skfastproj")


_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)  # A child inherits no threads.


def count() -> int:
    """Return the number of threads that the caller may use."""
    if _local.count is not None:
        return _local.count
    return math.ceil(min(blas.limit() or _limit_without_blas(), cgroups.cpu_quota()))


def _limit_without_blas() -> int:
    """Stand in for a library that cannot be asked, such as Apple's Accelerate."""
    for name in "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS":
        if (requested := os.environ.get(name, "").partition(",")[0]).isdigit():
            return max(1, int(requested))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def borrowed_from_blas(n_threads: int | None = None) -> Iterator[None]:
    """Hold BLAS to one thread where that is safe, while `count` reports its former limit.

    Tasks that call BLAS would otherwise multiply the threads, and OpenBLAS's idle
    threads spin for long enough after each call to slow the next kernel by half.
    """
    earlier = _local.count, _local.holds_blas
    try:
        _local.count, _local.holds_blas = n_threads or count(), True
        with contextlib.nullcontext() if earlier[1] else blas.held_to_one_thread():
            yield
    finally:
        _local.count, _local.holds_blas = earlier


def serial() -> contextlib.AbstractContextManager[None]:
    """Keep work on the calling thread, which is one of several already."""
    return borrowed_from_blas(1)


def slices(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into slices of `step` items, or of one at least."""
    step = max(1, step)
    return [slice(i, min(i + step, length)) for i in range(0, length, step)]


def tasks(n_rows: int, row_bytes: int, multiple: int = 1) -> list[slice]:
    """Cut rows into tasks, in a way that does not depend on the thread count."""
    row_bytes = max(1, row_bytes)
    task_bytes = n_rows * row_bytes // _TASKS_PER_JOB
    step = min(max(task_bytes, _MIN_TASK_BYTES), _MAX_TASK_BYTES) // row_bytes
    return slices(n_rows, max(1, -(-step // multiple)) * multiple)


def run(task: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return ``[task(item) for item in items]``, computed by all threads."""
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()

    def work(worker: int, n_workers: int, stop: threading.Event) -> None:
        while not stop.is_set() and (i := next(tickets)) < len(items):
            results[i] = task(items[i])

    _spread(work, len(items))
    return results


def accumulate(task: Callable[[T, R], object], items: Sequence[T], zero: Callable[[], R]) -> R:
    """Have ``task(item, total)`` add each item's share to a total made by `zero`.

    Each thread has its own total and a fixed share of the items, so that the
    rounding is the same in every run.
    """
    totals: dict[int, Any] = {}

    def work(worker: int, n_workers: int, stop: threading.Event) -> None:
        totals[worker] = zero()
        for item in items[worker::n_workers]:
            if not stop.is_set():
                task(item, totals[worker])

    _spread(work, len(items))
    for worker in range(1, len(totals)):
        totals[0] += totals[worker]
    return totals[0]


def _spread(work: Callable[[int, int, threading.Event], None], n_items: int) -> None:
    """Run `work` on the calling thread and the pool; an error stops them all."""
    stop = threading.Event()
    if n_items <= 1 or (n_workers := min(count(), n_items)) == 1:
        return work(0, 1, stop)

    # These settings belong to a thread, and the pool must work under the caller's.
    errors, config = np.geterr(), sklearn.get_config()

    def guarded(worker: int) -> None:
        try:
            with serial(), np.errstate(**errors), sklearn.config_context(**config):
                work(worker, n_workers, stop)
        except BaseException:
            stop.set()
            raise

    futures = {}
    with borrowed_from_blas():
        try:
            # The pool takes no work once the interpreter has begun to shut down.
            with contextlib.suppress(RuntimeError):
                for worker in range(1, n_workers):
                    futures[worker] = _pool.submit(guarded, worker)
            for worker in range(n_workers):
                # Rather than queue behind other callers, take unstarted work back.
                if worker not in futures or futures[worker].cancel():
                    guarded(worker)
            for future in futures.values():
                if not future.cancelled():
                    future.result()
        finally:
            stop.set()
            wait([future for future in futures.values() if not future.cancel()])
