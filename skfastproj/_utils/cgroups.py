"""Linux's control groups, through which containers and job schedulers set their limits."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    """Return the bytes that each group around this process allows."""
    limits = []
    for new, old in _folders("memory"):
        for path in new / "memory.max", old / "memory.limit_in_bytes":
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(path.read_text()))
    return limits


@functools.cache
def cpu_quota() -> float:
    """Return the number of cores' worth of time that the process may use, or infinity."""
    quotas = [math.inf]
    for new, old in _folders("cpu"):
        for paths in [new / "cpu.max"], [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"]:
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
                quota, period = map(int, " ".join(path.read_text() for path in paths).split())
                quotas.append(quota / period)
    return min(quota for quota in quotas if quota > 0)


def _folders(controller: str) -> Iterator[tuple[Path, Path]]:
    """Yield the folder of each group in version 2 of the interface, and in version 1."""
    groups = {PurePosixPath()}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        yield _ROOT / group, _ROOT / controller / group
