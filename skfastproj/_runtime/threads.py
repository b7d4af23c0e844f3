"""The threads that run the kernels.

numba's own threading layers abort under fork or concurrent callers, so kernels are
serial and share one plain pool. Its width follows the BLAS limit, which is what
``threadpool_limits`` and joblib's workers set.
"""

import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# A task costs tens of microseconds to start, and Ctrl-C waits for the running ones.
_MIN_TASK_BYTES = 1 << 20
_MAX_TASK_BYTES = 1 << 25
_TASKS_PER_JOB = 32


class _Shared:
    """What a forked child must not inherit: threads, locks and borrowed limits."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="skfastproj")
        self.lock = threading.Lock()
        self.n_borrowers = 0
        self.blas_limits: list[int] = []


_shared = _Shared()
_local = threading.local()


def _reset_after_fork() -> None:
    global _shared
    if _shared.n_borrowers:
        _set_blas_limits(_shared.blas_limits)
    _shared = _Shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


@functools.cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_blas_limits(limits: list[int]) -> None:
    for library, limit in zip(_blas_libraries(), limits, strict=True):
        library.set_num_threads(limit)


def _blas_limits() -> list[int]:
    if _shared.n_borrowers:
        return _shared.blas_limits
    return [library.num_threads or 1 for library in _blas_libraries()]


def count() -> int:
    """Return the number of threads that the caller may use."""
    if getattr(_local, "serial", False):
        return 1
    with _shared.lock:
        limits = _blas_limits()
    if limits:
        return min(limits)
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    if requested.isdigit():
        return max(1, int(requested))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Keep work on the calling thread, which is one of several already."""
    previous = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = previous


@contextlib.contextmanager
def borrowed_from_blas() -> Iterator[None]:
    """Hold BLAS to one thread while `count` goes on reporting its former limit.

    Tasks that call BLAS would otherwise multiply the threads, and OpenBLAS's idle
    threads spin for long enough after each call to slow the next kernel by half.
    """
    shared = _shared
    with shared.lock:
        if not shared.n_borrowers:
            shared.blas_limits = _blas_limits()
            _set_blas_limits([1] * len(shared.blas_limits))
        shared.n_borrowers += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.n_borrowers -= 1
            if not shared.n_borrowers:
                _set_blas_limits(shared.blas_limits)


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

    def guarded(worker: int) -> None:
        try:
            with serial():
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
                    futures[worker] = _shared.pool.submit(guarded, worker)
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
