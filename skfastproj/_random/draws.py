"""Bits, signs, numbers and permutations, from a hash of their positions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._kernels.hashing import hash_counters
from .._utils.typing import Array
from .seeds import derive

_BIJECTION_ROUNDS = 4


@dataclass(frozen=True)
class Draws:
    """An endless random sequence, one for each seed and purpose."""

    seed: int
    purpose: str

    @property
    def key(self) -> np.uint64:
        """The key with which kernels hash the same sequence."""
        return np.uint64(derive(self.seed, self.purpose))

    def words(self, positions: Array) -> Array:
        """Return 64 random bits for each position."""
        return np.asarray(hash_counters(self.key, positions.astype(np.uint64)))

    def bits(self, rows: Array, n_bits: int) -> Array:
        """Return the given rows of an endless matrix of zeros and ones."""
        n_words = -(-n_bits // 64)
        positions = rows.astype(np.int64)[:, None] * n_words + np.arange(n_words)
        return unpack(self.words(positions), n_bits)

    def signs(self, start: int, stop: int) -> Array:
        """Return ±1, as int8, for a range of positions."""
        bits = self.bits(np.arange(start // 64, -(-stop // 64)), 64).ravel()
        return as_signs(bits[start % 64 :][: stop - start])

    def uniform(self, positions: Array) -> Array:
        """Return numbers that are uniform strictly between 0 and 1."""
        return ((self.words(positions) >> np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, positions: Array) -> Array:
        """Return standard normal numbers."""
        return np.asarray(ndtri(self.uniform(positions)))

    def strata(self, n_items: int, count: int) -> Array:
        """Return one index from each of `count` equal parts of ``range(n_items)``."""
        edges = np.arange(count + 1, dtype=np.int64) * n_items // count
        steps = self.uniform(np.arange(count)) * np.diff(edges)
        return np.asarray(edges[:-1] + steps.astype(np.int64))

    def permutation(self, n: int) -> Array:
        """Return a uniformly random order of ``range(n)``."""
        # The words never tie, so the sorting algorithm has no say.
        return np.argsort(self.words(np.arange(n)))

    def distinct_bits(self, rows: Array, n_bits: int) -> Array:
        """Return random rows of bits, no two equal among the first ``2**n_bits``."""
        bits = self.bits(rows, n_bits)
        width = min(n_bits, 62)
        mask, shift = np.uint64(2**width - 1), np.uint64(width // 2 + 1)
        keys = Draws(self.seed, f"{self.purpose}/rounds").words(np.arange(2 * _BIJECTION_ROUNDS))
        z = rows.astype(np.uint64)
        # Odd multipliers, sums and xor-shifts are each one-to-one on `width` bits.
        for multiplier, addend in keys.reshape(-1, 2):
            z = (z * (multiplier | np.uint64(1)) + addend) & mask
            z ^= z >> shift
        bits[:, :width] = unpack(z[:, None], width)
        return bits


def unpack(words: Array, n_bits: int) -> Array:
    """Spell out each row of words as its first `n_bits` bits, the lowest first."""
    octets = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, bitorder="little")[:, :n_bits]


def as_signs(bits: Array) -> Array:
    """Map 0 to +1 and 1 to −1."""
    return 1 - 2 * bits.astype(np.int8)
