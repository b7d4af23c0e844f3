"""Refusal of requests that cannot fit in memory."""

import contextlib
import ctypes
import functools
import os
from decimal import Decimal

from . import cgroups

_ASSUMED_LIMIT = 1 << 40


@functools.cache
def memory_limit() -> int:
    """Return the bytes of physical memory, or the container's limit if that is less."""
    limits = [_physical_memory(), *cgroups.memory_limits()]
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_LIMIT)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise at once where the operating system would kill the process later."""
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{what} would need {_gigabytes(n_bytes)} of memory, but there are only "
            f"{_gigabytes(memory_limit())}. {remedy}"
        )


def _gigabytes(n_bytes: float) -> str:
    size = Decimal(int(n_bytes)).scaleb(-9)  # An absurd request overflows a float.
    return f"{size:,.1f} GB" if size < 10**9 else f"{size:.1e} GB"


def _physical_memory() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if (windows := getattr(ctypes, "windll", None)) is None:
        return 0
    # MEMORYSTATUSEX has eight words. Its own size comes first, and the total is the second.
    status = (ctypes.c_uint64 * 8)(64)
    return int(status[1]) if windows.kernel32.GlobalMemoryStatusEx(status) else 0
