"""numba's disk cache, made safe to share: an entry is used only if it is whole and current.

numba checks an entry against the date of one source file, and loads its machine code unread.
Here each variant of a kernel has files of its own, named for all that shapes it, and a checksum.
"""

import contextlib
import hashlib
import os
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def compile_cached(
    function: Any, signature: tuple[Any, ...], identity: str, **options: Any
) -> Callable[..., Any]:
    """Return a function's machine code for one signature, from the disk if it is there."""
    # numba names its files after the function. Processes that add different variants to one
    # index at once can cross its entries, so each variant gets a name and with it an index.
    variant = types.FunctionType(function.__code__, function.__globals__)
    digest = hashlib.sha256(f"{identity}{signature}{options}".encode()).hexdigest()
    variant.__qualname__ = name = f"{function.__name__}_{digest[:16]}"

    # A cache that is missing, full or damaged costs time, and must cost nothing else.
    with contextlib.suppress(Exception):
        dispatcher = numba.njit(cache=True, **options)(variant)
        folder = Path(dispatcher.stats.cache_path)
        seal = folder / f"{name}.sha256"
        if not (seal.exists() and seal.read_bytes() == _checksum(folder, name)):
            for path in _files(folder, name):
                path.unlink(missing_ok=True)
        compiled: Callable[..., Any] = dispatcher.compile(signature)
        if dispatcher.stats.cache_misses or not seal.exists():
            with contextlib.suppress(OSError):
                draft = seal.with_suffix(f".{os.getpid()}")
                draft.write_bytes(_checksum(folder, name))
                draft.replace(seal)
        return compiled
    compiled = numba.njit(**options)(variant).compile(signature)
    return compiled


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(f"*.{name}-*.nb[ic]"))


def _checksum(folder: Path, name: str) -> bytes:
    contents = b"".join(path.read_bytes() for path in _files(folder, name))
    return hashlib.sha256(contents).hexdigest().encode()
