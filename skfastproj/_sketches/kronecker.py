"""Kronecker products in NumPy, for small inputs, adjoints and unusual seeds."""

import functools

import numpy as np
from scipy import linalg

from .._utils.typing import Array

# BLAS multiplies by a factor of this size about as fast as memory delivers the data.
_HADAMARD_FACTOR = 16


def multiply_middle(factor: Array, Z: Array) -> Array:
    """Multiply each matrix ``Z[i]`` by `factor` from the left."""
    if Z.shape[2] == 1:
        return np.asarray(Z[:, :, 0] @ factor.T)[:, :, None]
    return np.asarray(factor @ Z)


@functools.cache
def hadamard_matrix(size: int, dtype: np.dtype) -> Array:
    """Return Sylvester's matrix of ±1."""
    return np.asarray(linalg.hadamard(size), dtype)


def hadamard_middle(Z: Array) -> Array:
    """Return the unscaled Hadamard transform of each matrix ``Z[i]``, as a new array."""
    shape, done = Z.shape, 1
    if shape[1] == 1 or not Z.size:
        return Z.copy()
    while done < shape[1]:
        size = min(_HADAMARD_FACTOR, shape[1] // done)
        Z = Z.reshape(-1, size, done * shape[2])
        Z = multiply_middle(hadamard_matrix(size, Z.dtype), Z)
        done *= size
    return Z.reshape(shape)


def pad_rows(Z: Array, n_rows: int) -> Array:
    """Append rows of zeros to reach `n_rows`."""
    if len(Z) == n_rows:
        return Z
    return np.concatenate([Z, np.zeros((n_rows - len(Z), *Z.shape[1:]), Z.dtype)])


def ceil_log2(n: int) -> int:
    """Return the exponent of the smallest power of two that is at least `n`."""
    return (int(n) - 1).bit_length()
