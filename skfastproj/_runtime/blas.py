"""The thread limits of BLAS: reading NumPy's, and holding all at one while our threads work.

MKL and OpenBLAS on OpenMP have a limit for each thread, so each thread holds its own. The other
libraries have one for the process. If two threads saved and restored that, in whatever order,
one could save the other's temporary value for good. So only the main thread ever changes it.
"""

import contextlib
import ctypes
import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  Its library must be loaded before they are listed.
from threadpoolctl import ThreadpoolController


class _Hold:
    """The limit that NumPy's library had before the main thread lowered it, and the way back."""

    limit: int | None = None
    undo = contextlib.ExitStack()


def limit() -> int | None:
    """Return the limit of NumPy's BLAS for this thread, as the user set it, if it has one."""
    if (library := _numpys_library()) is None:
        return None
    current = library.num_threads or 1
    # The main thread notes the limit before it lowers it, and forgets it after the restore.
    return current if current > 1 or _is_per_thread(library) else _Hold.limit or library.num_threads


@contextlib.contextmanager
def held_to_one_thread() -> Iterator[None]:
    """Lower every limit that this thread can lower safely."""
    with contextlib.ExitStack() as stack:
        for library in filter(_is_per_thread, _controller().lib_controllers):
            stack.enter_context(_held_in_this_thread(library))
        if threading.current_thread() is threading.main_thread() and _Hold.limit is None:
            stack.enter_context(_held_in_the_process())
        yield


@contextlib.contextmanager
def _held_in_this_thread(library: Any) -> Iterator[None]:
    # In threadpoolctl 3.5, its own setters act on the whole process.
    if library.internal_api == "mkl":
        setter = library.dynlib.MKL_Set_Num_Threads_Local
        earlier = setter(1)  # This is 0 if the thread follows the process, as it then will again.
    else:
        setter, earlier = library.dynlib.omp_set_num_threads, library.dynlib.omp_get_max_threads()
        setter(1)
    try:
        yield
    finally:
        setter(earlier)


@contextlib.contextmanager
def _held_in_the_process() -> Iterator[None]:
    shared = [
        library
        for library in _controller().lib_controllers
        if not _is_per_thread(library) and (library.num_threads or 1) > 1
    ]
    try:
        _Hold.limit = limit() or 1
        if shared:
            paths = [library.filepath for library in shared]
            _Hold.undo.enter_context(_controller().select(filepath=paths).limit(limits=1))
            if all(library.num_threads > 1 for library in shared):
                # threadpoolctl 3.8 lets one thread at a time set it. That one will restore it.
                _Hold.undo.close()
        yield
    finally:
        _restore()


def _restore() -> None:
    _Hold.undo.close()
    _Hold.limit = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore)


@functools.cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "mkl":
        return True
    is_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    # Microsoft's OpenMP has one limit for the process.
    return is_openmp and sys.platform != "win32" and hasattr(library.dynlib, "omp_set_num_threads")


@functools.cache
def _numpys_library() -> Any:
    """Find NumPy's library among the others, which packages may have built with no threads."""
    libraries = _controller().lib_controllers
    # The symbols of a module include those of the libraries that it links, but not on Windows.
    with contextlib.suppress(ImportError, OSError):
        module = ctypes.CDLL(importlib.import_module("numpy.linalg._umath_linalg").__file__)
        for library in libraries:
            for symbol in getattr(library, "check_symbols", ()):
                if _address(module, symbol) == (_address(library.dynlib, symbol) or -1):
                    return library
    if sys.platform != "win32" or not libraries:
        return None
    bundled = [library for library in libraries if "numpy" in Path(library.filepath).parent.name]
    return max(bundled or libraries, key=lambda library: library.num_threads or 1)


def _address(library: ctypes.CDLL, symbol: str) -> int | None:
    return ctypes.cast(getattr(library, symbol, None), ctypes.c_void_p).value  # type: ignore[arg-type]
