"""The small matrices whose Kronecker powers are Lean Walsh transforms."""

import math
import numbers
from typing import Any

import numpy as np
from scipy import linalg

from .._utils.memory import check_memory
from .._utils.typing import Array

# Wide enough for a seed that was typed to six digits, or stored as float32.
_TOLERANCE = 1e-5


def make_seed(spec: Any) -> Array:
    """Return the seed that a user named or gave, checked against the definition."""
    if isinstance(spec, str) and spec == "auto":
        return standard_seed()
    if isinstance(spec, tuple | list) and spec and isinstance(spec[0], str):
        return _named_seed(tuple(spec))
    seed = np.asarray(spec)
    if seed.ndim != 2 or not seed.size or seed.dtype.kind not in "iufc":
        raise ValueError(
            "seed_matrix must be 'auto', ('hadamard', r, c), ('fourier', r, c) or a "
            f"matrix of numbers; got {spec!r}."
        )
    seed = seed.astype(complex if seed.dtype.kind == "c" else float)
    _check_definition(seed)
    return seed


def standard_seed() -> Array:
    """Return the papers' 3×4 seed."""
    return _named_seed(("hadamard", 3, 4))


def skewness(seed: Array) -> float:
    """Return α such that the transform takes d features to d^α."""
    return math.log(seed.shape[0]) / math.log(seed.shape[1])


def coherence(seed: Array) -> float:
    """Return the largest inner product of two columns."""
    return float(np.abs(np.triu(seed.conj().T @ seed, 1)).max())


def _named_seed(spec: tuple[Any, ...]) -> Array:
    name, *shape = spec
    if (
        name not in ("hadamard", "fourier")
        or len(shape) != 2
        or not all(isinstance(size, numbers.Integral) for size in shape)
        or not 1 <= shape[0] < shape[1]
    ):
        raise ValueError(
            "A named seed_matrix is ('hadamard', r, c) or ('fourier', r, c), with "
            f"integers 1 <= r < c: fewer rows than columns. Got {spec!r}."
        )
    r, c = map(int, shape)
    check_memory(16 * c * c, f"A seed with {c:,} columns", "Choose a smaller seed_matrix.")
    if name == "fourier":
        turns = np.outer(np.arange(1, r + 1, dtype=np.int64), np.arange(c)) % c / c
        return np.asarray(np.exp(2j * np.pi * turns) / math.sqrt(r))
    if c & (c - 1):
        raise ValueError(f"A Hadamard seed_matrix needs a power of two as c; got {c}.")
    # Rows at powers of two come first, since together they tell all columns apart.
    rows = sorted(range(1, c), key=lambda row: -row if row & (row - 1) == 0 else row)
    return np.asarray(linalg.hadamard(c)[rows[:r]] / math.sqrt(r))


def _check_definition(seed: Array) -> None:
    r, c = seed.shape
    gram = seed @ seed.conj().T if np.isfinite(seed).all() else None
    if gram is None:
        fault = "finite entries"
    elif r >= c:
        fault = f"fewer rows than columns, but it has shape {seed.shape}"
    elif not np.allclose(linalg.norm(seed, axis=0), 1, rtol=0, atol=_TOLERANCE):
        fault = "columns of unit norm"
    elif np.abs(np.triu(gram, 1)).max() > _TOLERANCE * c / r:
        fault = "orthogonal rows"
    elif not np.allclose(gram.diagonal(), c / r, rtol=_TOLERANCE):
        fault = "rows of equal norm"
    else:
        return
    raise ValueError(f"seed_matrix is not a Lean Walsh seed: it must have {fault}.")
