"""Lazy compilation of kernels.

numba alone would compile a kernel once for each memory layout and once more for
read-only input. Here the annotations of a kernel fix all that, and leave only the
dtypes and the constants to vary.
"""

import contextlib
import functools
import inspect
import math
import os
import threading
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numpy.typing import DTypeLike, NDArray

from . import identity
from .cache import compile_cached

F = TypeVar("F", bound=Callable[..., Any])

identity.note_module()


class _NoKernel(Exception):
    """A kernel did not compile, and the work must start again with the NumPy forms."""


class _Access(NamedTuple):
    layout: str
    readonly: bool


#: A C-contiguous array that is read, and one that is written.
In: TypeAlias = Annotated[NDArray[Any], _Access("C", readonly=True)]
Out: TypeAlias = Annotated[NDArray[Any], _Access("C", readonly=False)]
#: The same for a matrix that `has_unit_stride` along either axis.
StridedIn: TypeAlias = Annotated[NDArray[Any], _Access("A", readonly=True)]
StridedOut: TypeAlias = Annotated[NDArray[Any], _Access("A", readonly=False)]
#: An integer that is known at compile time, such as the lanes of a vector.
Constant: TypeAlias = Annotated[int, "constant"]
#: An index in a helper. An unsigned one spares numba its test for negative values.
Position: TypeAlias = int | np.uintp

CACHE_LINE = 64

#: Below this many elements NumPy needs about a millisecond, which no compilation repays.
MIN_COMPILED_SIZE = 1 << 18
# A loop in Python takes at least this many times as long as one in NumPy.
_INTERPRETER_SLOWDOWN = 128

# Without its runtime numba counts no references, which would cost an atomic
# operation for each view made in a loop.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_has_given_up = False

# A fork waits for a compilation to end, lest the child inherit numba's locks held.
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def has_unit_stride(X: NDArray[Any]) -> bool:
    """Tell whether vector loads can walk along one of the axes of a matrix."""
    return X.flags.aligned and X.itemsize in X.strides


def can_read(X: NDArray[Any]) -> bool:
    """Tell whether kernels that convert their input can take a matrix as it is."""
    return X.dtype.isnative and X.dtype.char in "fdbBhHiIlLqQ" and has_unit_stride(X)


def is_worth_compiling(n_elements: int) -> bool:
    """Tell whether an input is large enough for the kernels."""
    return n_elements >= MIN_COMPILED_SIZE and not (numba.config.DISABLE_JIT or _has_given_up)


def vector_lanes(dtype: DTypeLike) -> int:
    """Return how many numbers the CPU's widest vector holds, taking AVX at least."""
    return (64 if "+avx512f" in cpu_features() else 32) // np.dtype(dtype).itemsize


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    n_bytes = np.dtype(dtype).itemsize * math.prod(shape)
    raw = np.zeros(n_bytes + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + n_bytes].view(dtype).reshape(shape)


def aligned_rows(n_rows: int, n_columns: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros whose rows start on cache lines, and in different sets of the cache."""
    per_line = CACHE_LINE // np.dtype(dtype).itemsize
    return scratch((n_rows, (-(-n_columns // per_line) | 1) * per_line), dtype)


def is_row_major(X: NDArray[Any]) -> bool:
    """Tell whether the rows of a matrix have unit stride."""
    return bool(X.strides[1] == X.itemsize)


def helper(function: F) -> F:
    """Mark a function that only kernels call."""
    identity.note_module()
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Mark a helper that runs in an innermost loop."""
    identity.note_module()
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Mark a function that Python calls; it compiles on first use."""
    identity.note_module()
    roles = [
        getattr(parameter.annotation, "__metadata__", [parameter.annotation])[0]
        for parameter in inspect.signature(function).parameters.values()
    ]
    compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        key = tuple(_variant(*pair) for pair in zip(roles, args, strict=True))
        if key not in compiled:
            with _compiling:
                if key not in compiled:
                    signature = tuple(map(_numba_type, roles, args))
                    compiled[key] = _compile_or_give_up(function, signature)
        return compiled[key](*args)

    return cast(F, call)


def falls_back(function: F) -> F:
    """Mark a function that can safely run again, with NumPy, if a kernel fails to compile.

    Every way from a user's call to a kernel passes through one.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with contextlib.suppress(_NoKernel):
            return function(*args, **kwargs)
        return function(*args, **kwargs)

    return cast(F, wrapper)


def compiled_for(n_elements: int, loop: F) -> F:
    """Return a kernel in plain Python, which has no NumPy form, as suits an input's size."""
    is_compiled = is_worth_compiling(_INTERPRETER_SLOWDOWN * n_elements)
    return loop if is_compiled else cast(F, inspect.unwrap(loop))


def _variant(role: Any, arg: Any) -> Any:
    """Check an argument against its role, and return what selects the machine code."""
    if not isinstance(role, _Access):
        return arg if role == "constant" else None
    if not (arg.flags.c_contiguous if role.layout == "C" else has_unit_stride(arg)):
        raise ValueError(f"A kernel cannot take an array with strides {arg.strides}.")
    if not (role.readonly or arg.flags.writeable):
        raise ValueError("A kernel cannot write to a read-only array.")
    return arg.dtype, arg.ndim


def _numba_type(role: Any, arg: Any) -> Any:
    if isinstance(role, _Access):
        dtype = numba.from_dtype(arg.dtype)
        return numba.types.Array(dtype, arg.ndim, role.layout, readonly=role.readonly)
    if role == "constant":
        return numba.types.literal(int(arg))
    return numba.from_dtype(np.dtype(role))


def _compile(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    # numba tracks only a part of what shapes the machine code.
    build = (
        identity.of(function),
        numba.__version__,
        bool(numba.config.BOUNDSCHECK),
        numba.config.CPU_NAME or llvm.get_host_cpu_name(),
        cpu_features(),
    )
    return compile_cached(function, signature, repr(build), nogil=True, **_OPTIONS)


def _compile_or_give_up(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    global _has_given_up
    if not _has_given_up:
        try:
            return _compile(function, signature)
        except Exception as error:
            _has_given_up = True
            warnings.warn(
                f"numba {numba.__version__} could not compile the kernel {function.__name__}, so "
                "skfastproj uses slower NumPy code for the rest of this process. The cause was "
                f"{type(error).__name__}: {error}",
                RuntimeWarning,
                stacklevel=2,
            )
    raise _NoKernel


@functools.cache
def cpu_features() -> str:
    """Return the features of the CPU that numba compiles for, in LLVM's notation."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""
