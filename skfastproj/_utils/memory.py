"""Refusal of requests that cannot fit in memory."""

import contextlib
import functools
import os
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path, PurePosixPath

# Linux's control groups, through which containers and job schedulers set their limits.
_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_ASSUMED_LIMIT = 1 << 40


@functools.cache
def memory_limit() -> int:
    """Return the bytes of physical memory, or the container's limit if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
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


def _limit_files() -> Iterator[Path]:
    """Yield where this process's groups, and those around them, may state a limit."""
    groups = {PurePosixPath()}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                group = PurePosixPath(path.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        yield _GROUPS / group / "memory.max"
        yield _GROUPS / "memory" / group / "memory.limit_in_bytes"
