"""Minimum-norm preimages under a sketch."""

import functools
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
from scipy import linalg

from .._runtime import threads
from .._utils.memory import check_memory
from .._utils.typing import Array, working_dtype
from .base import Sketch, memoized
from .orthogonal import Identity

# Below this reciprocal condition number, S Sᵀ counts as singular.
_MIN_RCOND = 1e-11
_BLOCK_BYTES = 1 << 25


def preimage(sketch: Sketch, Y: Array) -> Array:
    """Return the shortest rows X for which ``X Sᵀ`` is nearest to Y."""
    dtype = working_dtype(Y.dtype)
    what = f"A preimage of {len(Y):,} × {sketch.n_inputs:,} numbers"
    check_memory(len(Y) * sketch.n_inputs * dtype.itemsize, what, "Pass fewer rows at a time.")
    if not isinstance(sketch, Identity):
        with _lock(sketch):  # The threads of a Dask worker all arrive at once.
            solve = _gram_solver(sketch)
        Y = solve(Y.T.astype(float)).T
    return sketch.adjoint(Y.astype(dtype, copy=False))


@memoized
def inverse_matrix(sketch: Sketch, dtype: str) -> Array:
    """Return the pseudo-inverse of S, as a read-only array."""
    inverse = preimage(sketch, np.eye(sketch.n_outputs, dtype=dtype)).T
    inverse.flags.writeable = False
    return inverse


def _lock(sketch: Sketch) -> AbstractContextManager[bool]:
    # A forked child must not wait for a thread of its parent.
    return sketch.__dict__.setdefault(f"_lock of {os.getpid()}", threading.Lock())


@memoized
def _gram_solver(sketch: Sketch) -> Callable[[Array], Array]:
    k = sketch.n_outputs
    check_memory(24 * k * k, f"Inverting {k:,} components", "Use fewer components.")
    gram = np.empty((k, k))
    for rows in threads.slices(k, _BLOCK_BYTES // (8 * sketch.n_inputs)):
        gram[rows] = sketch.apply(sketch.adjoint(np.eye(len(gram[rows]), k, rows.start)))
    factor, failed = linalg.lapack.dpotrf(gram)
    if not failed and linalg.lapack.dpocon(factor, linalg.norm(gram, 1))[0] > _MIN_RCOND:
        return functools.partial(linalg.cho_solve, (factor, False))
    return functools.partial(np.matmul, linalg.pinvh(gram, rtol=_MIN_RCOND))
