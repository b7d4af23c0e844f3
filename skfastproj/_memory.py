"""Refusal of requests that cannot fit in memory."""

import contextlib
import functools
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_LIMIT = 1 << 40


@functools.cache
def memory_limit() -> int:
    """Return the bytes of physical memory, or the container's limit if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_LIMIT)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise at once where the operating system would kill the process later."""
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, but there are only "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}"
        )
