"""A model of running times, from which automatic solvers choose.

Only its ratios matter, and they move little between machines. The rates were measured
on two cores with ``python -m benchmarks cost_model``. They are constants so that one
input always gets one solver.
"""

import numpy as np
from numpy.typing import DTypeLike

BYTES_PER_SECOND = 30e9
#: For matrix products in float64; float32 is twice as fast.
FLOPS_PER_SECOND = 80e9
#: A sparse pass spends this long on a nonzero, for each group of up to eight vectors.
SECONDS_PER_NONZERO = 2.4e-9
#: Python's share of one step of an iterative solver.
SECONDS_PER_STEP = 3e-4

# Factorisations of an n×n matrix take these many times n³ operations at that rate.
_CHOLESKY = 0.8
_EIGH_ALL = 9.0
_EIGH_FEW = 4.0


def product_seconds(flops: float, dtype: DTypeLike = float) -> float:
    """Estimate the time of a matrix product."""
    return flops * np.dtype(dtype).itemsize / 8 / FLOPS_PER_SECOND


def cholesky_seconds(order: int) -> float:
    """Estimate the time of a pivoted Cholesky factorisation."""
    return product_seconds(_CHOLESKY * order**3)


def eigh_seconds(order: int, *, all_vectors: bool) -> float:
    """Estimate the time of a symmetric eigendecomposition."""
    # Small ones run far below the rate of large ones, as if they had 300 more rows.
    return product_seconds((_EIGH_ALL if all_vectors else _EIGH_FEW) * order**2 * (order + 300))
