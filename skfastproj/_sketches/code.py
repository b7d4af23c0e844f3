"""Code matrices: each feature's column is a codeword, with 0 → +1 and 1 → −1.

Ubaru, Mazumdar and Saad, "Low rank approximation and decomposition of large matrices
using error correcting codes".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .._random import as_signs
from .._utils.typing import Array
from ..codes import _galois
from .base import Sketch, memoized
from .blocked_hadamard import BlockedHadamard
from .entrywise import Entrywise
from .generators import DEFAULT_DUAL_DISTANCE, Code, DualBCH
from .kronecker import pad_rows

_DEFAULT_CODE = DualBCH(DEFAULT_DUAL_DISTANCE)


def make_code(
    n_inputs: int,
    n_outputs: int,
    seed: int,
    *,
    code: Code = _DEFAULT_CODE,
    codewords: str = "cosets",
) -> Sketch:
    """Return a map whose columns are distinct codewords, with random signs."""
    code.check(n_inputs, n_outputs)
    kinds = {"cosets": Cosets, "random": RandomCodewords, "cyclic": CyclicShifts}
    return kinds[codewords](n_inputs=n_inputs, n_outputs=n_outputs, seed=seed, code=code)


@dataclass(frozen=True, kw_only=True, eq=False)
class Cosets(BlockedHadamard, kind="code_cosets"):
    """Each block of 2^q features takes a whole coset of the leading q rows' code.

    Split a message into (a, b), with q bits in a. For one b, the values of a give
    rows of a Hadamard matrix, times the signs of the codeword of (0, b).
    """

    code: Code

    @property
    def streams(self) -> bool:
        return self.code.is_endless

    @property
    def block_size(self) -> int:
        return 1 << self.generator()[1]

    @memoized
    def generator(self) -> tuple[Array, int]:
        """Return the generator matrix, with a column for each output, and q."""
        return self.code.generator(self.full_width, self.n_outputs, self.seed)

    @memoized
    def kept(self) -> Array:
        generator, q = self.generator()
        return _galois.as_integers(generator[:q])

    def messages(self, blocks: Array) -> Array:
        """Return the message (a, b) of each block's first slot; no two share their b.

        Any a gives the same coset. With a fixed one, features a block apart would
        differ only in the bits of x³, x⁵, …, which may repeat among the outputs.
        """
        generator, q = self.generator()
        b = self.draws("messages").distinct_bits(blocks, len(generator) - q)
        return np.hstack([self.draws("leaders").bits(blocks, q), b])

    def block_signs(self, blocks: Array) -> Array:
        return as_signs(_galois.multiply(self.messages(blocks), self.generator()[0]))


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomCodewords(Entrywise, kind="code_random"):
    """Codewords drawn without replacement, as in the paper. It has no fast form."""

    code: Code

    @property
    def streams(self) -> bool:
        return self.code.is_endless

    @memoized
    def generator(self) -> Array:
        """Return the generator matrix, with a column for each output."""
        return self.code.generator(self.full_width, self.n_outputs, self.seed)[0]

    def messages(self, features: Array) -> Array:
        """Return each feature's message."""
        return self.draws("messages").distinct_bits(features, len(self.generator()))

    def entries(self, features: Array) -> Array:
        codewords = _galois.multiply(self.messages(features), self.generator())
        return as_signs(codewords ^ self.draws("signs").bits(features, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class CyclicShifts(Sketch, kind="code_cyclic"):
    """Each block of 2^q − 1 features takes all shifts of one codeword, by FFT."""

    code: Code

    @memoized
    def codewords(self) -> Array:
        """Return one whole codeword for each block; no two are shifts of each other."""
        generator, q = self.code.cyclic_generator(self.n_inputs, self.n_outputs)
        blocks = np.arange(-(-self.n_inputs // generator.shape[1]))
        messages = self.draws("messages").distinct_bits(blocks, len(generator) - q)
        # Every shift changes the part a of a message (a, b), so fix it: a = 1.
        return _galois.multiply(messages, generator[q:]) ^ generator[0]

    @memoized
    def kept(self) -> Array:
        """Return each output's coordinate."""
        return np.sort(self.draws("kept").permutation(self._length)[: self.n_outputs])

    @memoized
    def shifts(self) -> Array:
        """Return the shift that each feature of a block takes."""
        return self.draws("shuffle").permutation(self._length)

    @memoized
    def weights(self, dtype: np.dtype[Any]) -> Array:
        """Return the random signs over √k."""
        signs = self.draws("signs").signs(0, self.n_inputs)
        return signs * dtype.type(self.n_outputs**-0.5)

    def matmat(self, Z: Array) -> Array:
        spectra, n = self._spectra(Z.dtype), self._length
        padded = pad_rows(Z * self.weights(Z.dtype)[:, None], len(spectra) * n)
        blocks = padded.reshape(len(spectra), n, -1)[:, np.argsort(self.shifts())]
        product = (fft.rfft(blocks, axis=1) * spectra).sum(axis=0)
        return np.asarray(fft.irfft(product, n, axis=0)[self.kept()])

    def rmatmat(self, Z: Array) -> Array:
        whole = np.zeros((self._length, Z.shape[1]), Z.dtype)
        whole[self.kept()] = Z
        product = fft.rfft(whole, axis=0) * self._spectra(Z.dtype).conj()
        blocks = fft.irfft(product, self._length, axis=1)[:, self.shifts()]
        rows = blocks.reshape(-1, Z.shape[1])[: self.n_inputs]
        return np.asarray(rows * self.weights(Z.dtype)[:, None])

    @property
    def _length(self) -> int:
        return int(self.codewords().shape[1])

    @memoized
    def _spectra(self, dtype: np.dtype[Any]) -> Array:
        return np.asarray(fft.rfft(as_signs(self.codewords()).astype(dtype))[:, :, None])
