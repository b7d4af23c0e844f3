"""A digest of the code that shapes the kernels, as it was loaded.

The files on disk may since have been replaced, by an upgrade. So each module that numba will
read gives the code object of its own body, which holds all its functions and constants.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_bodies: dict[str, CodeType] = {}


def note_module() -> None:
    """Note the innermost module that is being imported."""
    frame = sys._getframe()
    while frame.f_code.co_name != "<module>" and frame.f_back is not None:
        frame = frame.f_back
    _bodies.setdefault(frame.f_globals.get("__name__", ""), frame.f_code)


def of(function: Any) -> str:
    """Return the digest of a function, of its module, and of the package's noted modules."""
    names = [n for n in sorted(_bodies) if n.startswith(f"{_PACKAGE}.") or n == function.__module__]
    parts = [_digest(function.__code__), *(_digest(_bodies[name]) for name in names)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


@functools.cache
def _digest(code: CodeType) -> str:
    return hashlib.sha256("\0".join(_describe(code)).encode()).hexdigest()


def _describe(value: Any) -> Iterator[str]:
    """Yield all that decides what code does. Its marshalled form varies between processes."""
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_argcount
        yield repr((value.co_code, value.co_exceptiontable, names, len(value.co_consts)))
        for constant in value.co_consts:
            yield from _describe(constant)
    else:
        yield repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
