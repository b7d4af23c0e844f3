"""The public functions on generator matrices, with their checks."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from .._random import Draws, as_seed
from .._utils.memory import check_memory
from .._utils.typing import Array, RandomStateLike
from . import _galois

# `dual_distance` lists at most 2**26 codewords, which takes a few seconds.
_MAX_LISTED_DIMENSION = 26


def dual_bch(q: int, *, dual_distance: int = 5) -> Array:
    """Return a generator matrix of the dual of a primitive BCH code.

    Column i holds the bits of x, x³, …, x^(2t−1) for x = αⁱ, where α generates
    GF(2^q) and 2t + 1 ≥ `dual_distance`. The code is cyclic in this order. Rows that
    depend on earlier ones, as some do for large t, are left out.

    Parameters
    ----------
    q : int
        The codewords have length ``2**q - 1``.
    dual_distance : int, default=5
        A lower bound on the dual distance, at most ``2**q``.

    Returns
    -------
    ndarray of shape (dimension, 2**q - 1), dtype uint8
        The generator matrix. Its dimension is at most t·q.

    Examples
    --------
    >>> from skfastproj.codes import dual_bch
    >>> dual_bch(4, dual_distance=7).shape
    (10, 15)
    """
    q = _as_int(q, "q", 2, _galois.MAX_DEGREE)
    dual_distance = _as_int(dual_distance, "dual_distance", 2, 2**q)
    _check_size(min(q * (dual_distance // 2), 2**q), 2**q - 1)
    return _galois.dual_bch_columns(q, dual_distance, _galois.powers_of_generator(q))


def hadamard(q: int) -> Array:
    """Return the generator matrix of a Hadamard code, whose dual distance is 3.

    The coordinate that is zero in every codeword is left out.

    Parameters
    ----------
    q : int
        The dimension.

    Returns
    -------
    ndarray of shape (q, 2**q - 1), dtype uint8
        Column i holds the bits of i + 1, the lowest first.

    Examples
    --------
    >>> from skfastproj.codes import hadamard
    >>> hadamard(2)
    array([[1, 0, 1],
           [0, 1, 1]], dtype=uint8)
    """
    q = _as_int(q, "q", 1, 62)
    _check_size(q, 2**q - 1)
    return _galois.bit_rows(np.arange(1, 2**q), q)


def random_linear(
    length: int,
    dimension: int | None = None,
    *,
    dual_distance: int = 5,
    random_state: RandomStateLike = None,
) -> Array:
    """Return a random generator matrix of the Gilbert-Varshamov size.

    Parameters
    ----------
    length : int
        The length of the codewords.
    dimension : int, default=None
        The number of rows. None takes enough to miss `dual_distance` with a
        probability below 2⁻²⁰, but no more than `length`.
    dual_distance : int, default=5
        The dual distance to aim for when `dimension` is None.
    random_state : int, RandomState instance, Generator or None, default=None
        One integer always gives the same matrix.

    Returns
    -------
    ndarray of shape (dimension, length), dtype uint8
        A generator matrix with independent rows.

    Examples
    --------
    >>> from skfastproj.codes import random_linear
    >>> random_linear(255, random_state=0).shape
    (48, 255)
    """
    length = _as_int(length, "length", 1)
    dual_distance = _as_int(dual_distance, "dual_distance", 2)
    if dimension is None:
        dimension = min(length, _galois.gilbert_varshamov_dimension(length, dual_distance))
    dimension = _as_int(dimension, "dimension", 1, length)
    _check_size(dimension, length)
    draws, rows = Draws(as_seed(random_state), "generator"), np.arange(dimension)
    while len(_galois.independent_rows(generator := draws.bits(rows, length))) < dimension:
        rows += dimension
    return generator


def encode(messages: ArrayLike, generator: ArrayLike) -> Array:
    """Multiply messages by a generator matrix, modulo 2.

    Parameters
    ----------
    messages : array-like of shape (n_messages, dimension)
        Zeros and ones.
    generator : array-like of shape (dimension, length)
        Zeros and ones.

    Returns
    -------
    ndarray of shape (n_messages, length), dtype uint8
        The codewords.

    Examples
    --------
    >>> from skfastproj.codes import encode, hadamard
    >>> encode([[1, 1]], hadamard(2))
    array([[1, 1, 0]], dtype=uint8)
    """
    messages = _galois.as_bits(messages, "messages")
    generator = _galois.as_bits(generator, "generator")
    if messages.shape[1] != len(generator):
        raise ValueError(
            f"The messages have {messages.shape[1]} bits, but the generator matrix has "
            f"{len(generator)} rows."
        )
    return _galois.multiply(messages, generator)


def dual_distance(generator: ArrayLike) -> int:
    """Return the fewest columns of a generator matrix that add up to zero.

    The result is exact. It comes from the weights of all codewords, of the code or of
    its dual, so one of the two must have dimension 26 or less.

    Parameters
    ----------
    generator : array-like of shape (dimension, length)
        Zeros and ones.

    Returns
    -------
    int
        The minimum distance of the dual code, or ``length + 1`` if all columns are
        independent.

    Examples
    --------
    >>> from skfastproj.codes import dual_distance, hadamard
    >>> dual_distance(hadamard(4))
    3
    """
    bits = _galois.as_bits(generator, "generator")
    bits = bits[_galois.independent_rows(bits)]
    dimension, length = bits.shape
    if min(dimension, length - dimension) > _MAX_LISTED_DIMENSION:
        raise ValueError(
            f"The code has dimension {dimension} and its dual {length - dimension}; one "
            f"must be at most {_MAX_LISTED_DIMENSION} to list its codewords."
        )
    if length - dimension < dimension:
        counts = _weight_counts(_galois.null_space(bits))
        return min((weight for weight in counts if weight), default=length + 1)
    counts = _weight_counts(bits)
    # MacWilliams: this sum is 2**dimension times the dual's words of weight j.
    return next(
        j
        for j in range(1, length + 1)
        if sum(count * _krawtchouk(length, j, w) for w, count in counts.items())
    )


def _weight_counts(generator: Array) -> dict[int, int]:
    """Count the codewords of each weight."""
    dimension, length = generator.shape
    # The Hadamard transform of the columns' histogram is length − 2·weight.
    spectrum = np.zeros(2**dimension, np.int32)
    np.add.at(spectrum, _galois.as_integers(generator), 1)
    for level in range(dimension):
        low, high = spectrum.reshape(-1, 2, 2**level).transpose(1, 0, 2)
        low += high
        high[:] = low - 2 * high
    counts = np.bincount((length - spectrum) // 2)
    return {int(weight): int(counts[weight]) for weight in np.flatnonzero(counts)}


def _krawtchouk(n: int, j: int, w: int) -> int:
    return sum((-1) ** i * math.comb(w, i) * math.comb(n - w, j - i) for i in range(j + 1))


def _as_int(value: int, name: str, low: int, high: int | None = None) -> int:
    """Check a parameter, and make it an integer that cannot overflow as NumPy's do."""
    return int(check_scalar(value, name, numbers.Integral, min_val=low, max_val=high))


def _check_size(dimension: int, length: int) -> None:
    what = f"A generator matrix of {dimension:,} × {length:,} bits"
    check_memory(2 * dimension * length, what, "Choose a smaller code.")
