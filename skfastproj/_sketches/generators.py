"""The codes behind code matrices, each grown and punctured to fit a shape."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._random import Draws
from .._utils.memory import check_memory
from .._utils.records import Record
from .._utils.typing import Array
from ..codes import _galois
from .blocked_hadamard import MIN_BLOCK_BITS, sample_rows
from .kronecker import ceil_log2

DEFAULT_DUAL_DISTANCE = 5

# A generator's bit takes a byte, and four more while it is multiplied.
_BYTES_PER_BIT = 6
# A user's code may take blocks this many bits longer to tell its coordinates apart.
_SPARE_BLOCK_BITS = 3


def as_code(spec: Any, dual_distance: int, *, cyclic: bool) -> "Code":
    """Return the code that a user named or gave."""
    name = spec if isinstance(spec, str) else "a generator matrix"
    if cyclic and name not in ("dual_bch", "hadamard"):
        raise ValueError(
            f"codewords='cyclic' needs a cyclic code, 'dual_bch' or 'hadamard'; got {name}."
        )
    if name == "dual_bch":
        return DualBCH(dual_distance)
    if name == "random_linear":
        return RandomLinear(dual_distance)
    if name == "hadamard" and dual_distance <= 3:
        return Hadamard()
    if dual_distance != DEFAULT_DUAL_DISTANCE:
        raise ValueError(
            f"dual_distance={dual_distance} cannot be set when code is {name}, which has "
            "its own. Leave it at its default, or use 'dual_bch' or 'random_linear'."
        )
    return Hadamard() if name == "hadamard" else Given(_galois.as_bits(spec, "code"))


class Code(Record, ABC):
    """A family of codes with a member for any number of features and outputs."""

    #: Whether it can serve a stream, whose length is unknown.
    is_endless = False

    @abstractmethod
    def generator(self, n_codewords: int, length: int, seed: int) -> tuple[Array, int]:
        """Return a generator matrix of `length` columns, and a number q of its rows.

        The first q rows generate the subcode that a Hadamard transform applies.
        """

    def cyclic_generator(self, n_codewords: int, length: int) -> tuple[Array, int]:
        """Return a whole generator matrix in cyclic order, and its field's degree."""
        raise NotImplementedError

    def check(self, n_codewords: int, length: int) -> None:
        """Raise if the family has no member of this shape, or none that fits."""


@dataclass(frozen=True)
class DualBCH(Code, kind="dual_bch"):
    """Dual BCH codes, extended by the coordinate x = 0 to a length of 2^q.

    The extension's row of ones is the random sign that each feature gets anyway.
    """

    dual_distance: int
    is_endless = True

    def generator(self, n_codewords: int, length: int, seed: int) -> tuple[Array, int]:
        return _punctured_dual_bch(*self._grown(n_codewords, length), length, seed)

    def cyclic_generator(self, n_codewords: int, length: int) -> tuple[Array, int]:
        # A block of shifts is one short of a coset, so allow for twice the blocks.
        q, dual_distance = self._grown(2 * n_codewords, length + 1)
        self._check_size(q, 2**q)
        return _galois.dual_bch_columns(q, dual_distance, _galois.powers_of_generator(q)), q

    def check(self, n_codewords: int, length: int) -> None:
        self._check_size(self._degree(length), length)

    def _check_size(self, q: int, length: int) -> None:
        n_rows = min(2**q, q * (self.dual_distance // 2))
        check_memory(
            _BYTES_PER_BIT * n_rows * length + 32 * 2**q,
            f"A code of length {length:,} with dual_distance={self.dual_distance:,}",
            "Choose a smaller dual_distance.",
        )

    def _degree(self, length: int) -> int:
        return max(MIN_BLOCK_BITS, ceil_log2(length), ceil_log2(self.dual_distance))

    def _grown(self, n_codewords: int, length: int) -> tuple[int, int]:
        q = self._degree(length)
        needed = _galois.dual_bch_distance_for(q, ceil_log2(n_codewords))
        return q, max(self.dual_distance, needed)


# Each window on a stream asks for the same matrix again.
@functools.lru_cache(maxsize=2)
def _punctured_dual_bch(q: int, dual_distance: int, length: int, seed: int) -> tuple[Array, int]:
    return _galois.dual_bch_columns(q, dual_distance, sample_rows(2**q, length, seed)), q


@dataclass(frozen=True)
class Hadamard(Code, kind="hadamard_code"):
    """The shortest Hadamard code with enough codewords, which has dual distance 3."""

    def generator(self, n_codewords: int, length: int, seed: int) -> tuple[Array, int]:
        return _with_random_rows(ceil_log2(n_codewords), length, seed)

    def cyclic_generator(self, n_codewords: int, length: int) -> tuple[Array, int]:
        q = max(2, ceil_log2(max(n_codewords, length) + 1))
        return _galois.bit_rows(_galois.powers_of_generator(q), q), q


@dataclass(frozen=True)
class RandomLinear(Code, kind="random_linear_code"):
    """Random codes of the Gilbert-Varshamov size."""

    dual_distance: int

    def generator(self, n_codewords: int, length: int, seed: int) -> tuple[Array, int]:
        return _with_random_rows(self._dimension(n_codewords, length), length, seed)

    def check(self, n_codewords: int, length: int) -> None:
        check_memory(
            _BYTES_PER_BIT * self._dimension(n_codewords, length) * length,
            f"A code of length {length:,} with dual_distance={self.dual_distance:,}",
            "Choose a smaller dual_distance.",
        )

    def _dimension(self, n_codewords: int, length: int) -> int:
        bound = _galois.gilbert_varshamov_dimension(length, self.dual_distance)
        return max(bound, ceil_log2(n_codewords))


def _with_random_rows(dimension: int, length: int, seed: int) -> tuple[Array, int]:
    """Return random columns, drawn so that their first q bits differ."""
    q = max(MIN_BLOCK_BITS, ceil_log2(length))
    leading = _galois.bit_rows(sample_rows(2**q, length, seed), q)
    rest = Draws(seed, "generator").bits(np.arange(max(0, dimension - q)), length)
    return np.vstack([leading, rest]), q


@dataclass(frozen=True, eq=False)
class Given(Code, kind="given_code"):
    """A user's generator matrix."""

    matrix: Array

    def generator(self, n_codewords: int, length: int, seed: int) -> tuple[Array, int]:
        matrix = self.matrix[_galois.independent_rows(self.matrix)]
        order = Draws(seed, "kept").permutation(matrix.shape[1])
        matrix = matrix[:, np.sort(order[:length])]
        shortest = max(MIN_BLOCK_BITS, ceil_log2(length))
        for q in range(shortest, shortest + _SPARE_BLOCK_BITS + 1):
            if len(np.unique(_galois.as_integers(matrix[:q]))) == length:
                break
        return matrix, min(q, len(matrix))

    def check(self, n_codewords: int, length: int) -> None:
        if self.matrix.shape[1] < length:
            raise ValueError(
                f"The generator matrix has {self.matrix.shape[1]} columns, so its code is "
                f"too short for {length} components."
            )
        rank = len(_galois.independent_rows(self.matrix))
        if 2**rank < n_codewords:
            raise ValueError(
                f"The generator matrix has rank {rank}, so its code has too few codewords "
                f"for {n_codewords} features. It needs rank {ceil_log2(n_codewords)}."
            )
