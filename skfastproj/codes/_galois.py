"""Arithmetic in GF(2^q), and linear algebra over GF(2).

An element of GF(2^q) is an integer whose bits are the coefficients of a polynomial,
taken modulo the smallest primitive polynomial of degree q.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp

from .._utils.typing import Array

#: Tables of a larger field would take gigabytes.
MAX_DEGREE = 26

# A random code misses its dual distance with a probability below 2 to the minus this.
_SAFETY_BITS = 20


def _times(a: Array | int, b: int, modulus: int) -> Array | int:
    """Multiply one element, or an array of them, by the element `b`."""
    q = modulus.bit_length() - 1
    product = a * 0
    for bit in range(b.bit_length()):
        product = product ^ (a * (b >> bit & 1))
        a = (a << 1) ^ ((a >> (q - 1)) * modulus)
    return product


def _power_of_x(exponent: int, modulus: int) -> int:
    result = 1
    for bit in f"{exponent:b}":
        result = int(_times(_times(result, result, modulus), 1 + int(bit), modulus))
    return result


@functools.cache
def primitive_polynomial(q: int) -> int:
    """Return the smallest polynomial modulo which x has order ``2**q - 1``."""
    order = 2**q - 1
    small = [f for f in range(1, math.isqrt(order) + 1) if order % f == 0]
    proper_divisors = {*small, *(order // f for f in small)} - {order}
    return next(
        modulus
        for modulus in range(2**q + 1, 2 ** (q + 1), 2)
        if _power_of_x(order, modulus) == 1
        and all(_power_of_x(f, modulus) != 1 for f in proper_divisors)
    )


@functools.lru_cache(maxsize=4)
def powers_of_generator(q: int) -> Array:
    """Return α⁰, α¹, …: every nonzero element once."""
    modulus, powers = primitive_polynomial(q), np.ones(1, np.int64)
    while len(powers) < 2**q:
        powers = np.append(powers, _times(powers, _power_of_x(len(powers), modulus), modulus))
    powers.flags.writeable = False
    return powers[:-1]


def _cyclotomic_cosets(q: int) -> Iterator[tuple[int, int]]:
    """Yield the leader and size of each set of exponents {e, 2e, 4e, …}."""
    order = 2**q - 1
    for leader in range(1, order, 2):
        coset = {(leader << j) % order for j in range(q)}
        if leader == min(coset):
            yield leader, len(coset)
    yield order, 1


def dual_bch_distance_for(q: int, dimension: int) -> int:
    """Return the least designed dual distance that gives `dimension` rows, or all."""
    for leader, size in _cyclotomic_cosets(q):
        dimension -= size
        if dimension <= 0:
            return leader + 1
    return 2**q


def dual_bch_columns(q: int, dual_distance: int, elements: Array) -> Array:
    """Return the columns of a dual BCH generator for some elements of the field."""
    powers, order = powers_of_generator(q), 2**q - 1
    logarithms = np.zeros(2**q, np.int64)
    logarithms[powers] = np.arange(order)
    logarithms, nonzero = logarithms[elements], elements != 0
    blocks = []
    cosets = _cyclotomic_cosets(q)
    for leader, size in itertools.takewhile(lambda c: c[0] < dual_distance, cosets):
        rows = bit_rows(powers[logarithms * leader % order] * nonzero, q)
        if size < q:  # These powers lie in a subfield, so their bits are dependent.
            subfield_basis = powers[np.arange(size, dtype=np.int64) * leader % order]
            rows = rows[independent_rows(bit_rows(subfield_basis, q))]
        blocks.append(rows)
    return np.vstack(blocks)


def gilbert_varshamov_dimension(length: int, dual_distance: int) -> int:
    """Return enough random rows that no few columns add up to zero (a union bound)."""
    sizes = np.arange(1, min(dual_distance, length + 1))
    log_counts = gammaln(length + 1) - gammaln(sizes + 1) - gammaln(length - sizes + 1)
    # The nudge keeps rounding from deciding where the count is a power of two.
    return math.ceil(logsumexp(log_counts) / math.log(2) - 1e-6) + _SAFETY_BITS


def as_bits(matrix: ArrayLike, name: str) -> Array:
    """Check that a user's matrix is binary, and copy it as uint8."""
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"{name} must be a non-empty matrix; got shape {matrix.shape}.")
    if matrix.dtype.kind not in "biuf" or not np.isin(matrix, (0, 1)).all():
        raise ValueError(f"{name} must be binary: only 0 and 1 may appear in it.")
    return matrix.astype(np.uint8)


def bit_rows(integers: Array, n_bits: int) -> Array:
    """Return a matrix whose columns spell out integers, the lowest bit first."""
    rows = np.empty((n_bits, len(integers)), np.uint8)
    for bit in range(n_bits):
        rows[bit] = (integers >> bit) & 1
    return rows


def as_integers(rows: Array) -> Array:
    """Undo `bit_rows`."""
    return (1 << np.arange(len(rows), dtype=np.int64)) @ rows


def multiply(a: Array, b: Array) -> Array:
    """Multiply two bit matrices modulo 2."""
    dtype = np.float32 if len(b) <= 2**24 else np.float64  # The sums are exact.
    return ((a.astype(dtype) @ b.astype(dtype)).astype(np.int64) & 1).astype(np.uint8)


def _eliminate(matrix: Array) -> Iterator[tuple[int, int]]:
    """Reduce each row by the earlier ones; yield the rest, and which rows made it."""
    pivots: dict[int, tuple[int, int]] = {}
    for i, octets in enumerate(np.packbits(matrix, axis=1)):
        rest, used = int.from_bytes(octets.tobytes(), "big"), 1 << i
        while rest.bit_length() in pivots:
            pivot, pivot_used = pivots[rest.bit_length()]
            rest, used = rest ^ pivot, used ^ pivot_used
        if rest:
            pivots[rest.bit_length()] = rest, used
        yield rest, used


def independent_rows(matrix: Array) -> list[int]:
    """List the rows that are not sums of earlier ones."""
    return [i for i, (rest, _) in enumerate(_eliminate(matrix)) if rest]


def null_space(matrix: Array) -> Array:
    """Return rows that span the vectors orthogonal to all rows of `matrix`."""
    length = matrix.shape[1]
    sums = [used for rest, used in _eliminate(matrix.T) if not rest]
    rows = [[used >> j & 1 for j in range(length)] for used in sums]
    return np.array(rows, np.uint8).reshape(-1, length)
