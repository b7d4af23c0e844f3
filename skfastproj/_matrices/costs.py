"""A model of running times, from which automatic solvers choose.

Only its ratios matter, and they move little between machines. The rates were measured
on two cores with ``python -m benchmarks cost_model``. They are constants so that one
input always gets one solver at one thread count.
"""

import numpy as np
from numpy.typing import DTypeLike

from .._runtime import threads
from .._utils.typing import Array

# These are the rates of one thread.
_BYTES_PER_SECOND = 15e9
# For matrix products in float64; float32 is twice as fast, and int16 three times.
_FLOPS_PER_SECOND = 40e9
_SPEED_UPS = {8: 1, 4: 2, 2: 3}
# A sparse pass spends this long on a nonzero, for each cache line of vectors.
_SECONDS_PER_NONZERO = 4.8e-9
# The time of updating an entry of a Gram matrix, beside that of a nonzero in a pass.
_NONZEROS_PER_GRAM_UPDATE = 0.83
# Assumed, not measured: more threads than these add nothing to reading memory, and to LAPACK.
_READING_THREADS, _FACTORING_THREADS = 8, 4
#: Python's share of one step of an iterative solver.
SECONDS_PER_STEP = 3e-4

# Factorisations of an n×n matrix take these many times n³ operations at that rate.
_CHOLESKY = 0.8
_EIGH_ALL = 9.0
_EIGH_FEW = 4.0


def reading_seconds(n_bytes: float) -> float:
    """Estimate the time of reading memory."""
    return n_bytes / _BYTES_PER_SECOND / min(threads.count(), _READING_THREADS)


def sparse_seconds(n_nonzeros: float) -> float:
    """Estimate the time of a sparse pass."""
    return n_nonzeros * _SECONDS_PER_NONZERO / threads.count()


def product_seconds(flops: float, dtype: DTypeLike = float) -> float:
    """Estimate the time of a matrix product."""
    return flops / _SPEED_UPS[np.dtype(dtype).itemsize] / _FLOPS_PER_SECOND / threads.count()


def sparse_gram_seconds(lengths: Array, order: int) -> tuple[float, float]:
    """Estimate the time of a Gram matrix of rows with so many nonzeros: as they are, and dense."""
    updates = np.square(lengths, dtype=float).sum() / 2 + 10 * order**2
    flops = len(lengths) * order * (order + 200)
    return sparse_seconds(_NONZEROS_PER_GRAM_UPDATE * updates), product_seconds(flops)


def factoring_seconds(flops: float) -> float:
    """Estimate the time of a factorisation."""
    return flops / _FLOPS_PER_SECOND / min(threads.count(), _FACTORING_THREADS)


def cholesky_seconds(order: int) -> float:
    """Estimate the time of a pivoted Cholesky factorisation."""
    return factoring_seconds(_CHOLESKY * order**3)


def eigh_seconds(order: int, *, all_vectors: bool) -> float:
    """Estimate the time of a symmetric eigendecomposition."""
    # Small ones run far below the rate of large ones, as if they had 300 more rows.
    return factoring_seconds((_EIGH_ALL if all_vectors else _EIGH_FEW) * order**2 * (order + 300))
