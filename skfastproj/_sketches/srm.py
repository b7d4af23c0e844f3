"""Structurally random matrices: randomize, transform, sample.

Do, Gan, Chen, Nguyen and Tran, "Fast and efficient dimensionality reduction using
structurally random matrices".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .._random import Draws, as_signs, derive
from .._utils.typing import Array
from ..codes._galois import bit_rows, multiply
from .base import Sketch, memoized
from .blocked_hadamard import MIN_BLOCK_BITS, BlockedHadamard
from .chain import Chain
from .kronecker import ceil_log2
from .orthogonal import Identity, Permutation

_BLOCK_INDEX_BITS = 62


def make_srm(
    n_inputs: int,
    n_outputs: int,
    seed: int,
    *,
    basis: str = "hadamard",
    randomizer: str = "local",
    sampling: str = "exact",
) -> Sketch:
    """Return ``√(d/k) · sample · F · randomizer``."""
    if sampling == "bernoulli":
        # Coin flips for the rows amount to a binomial size, then a uniform subset.
        coins = Draws(seed, "coins").uniform(np.arange(n_inputs))
        n_outputs = max(1, int(np.sum(coins < n_outputs / n_inputs)))
        if n_outputs == n_inputs:
            return Identity(n_inputs=n_inputs, n_outputs=n_inputs, seed=seed)
    options: dict[str, Any] = {"n_inputs": n_inputs, "n_outputs": n_outputs, "seed": seed}
    options["signed"] = randomizer != "global"
    sampled = (
        SampledHadamard(has_random_size=sampling == "bernoulli", **options)
        if basis == "hadamard"
        else SampledFourier(basis=basis, **options)
    )
    if randomizer == "local":
        return sampled
    shuffle = Permutation(n_inputs=n_inputs, n_outputs=n_inputs, seed=derive(seed, "global"))
    return Chain.of(shuffle, sampled)


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledHadamard(BlockedHadamard, kind="srm_hadamard"):
    """Rows of a long Hadamard matrix, through ``H_d = H_{d/B} ⊗ H_B``.

    The rows differ in their index into H_B, which keeps them orthogonal when the
    input is padded to a multiple of B only.
    """

    signed: bool
    has_random_size: bool

    @property
    def streams(self) -> bool:
        return not self.has_random_size

    @property
    def block_size(self) -> int:
        return 1 << max(MIN_BLOCK_BITS, ceil_log2(self.n_outputs))

    def outer_rows(self) -> Array:
        """Return the bits of each output's index into ``H_{d/B}``."""
        return self.draws("outer rows").bits(np.arange(self.n_outputs), _BLOCK_INDEX_BITS)

    def block_signs(self, blocks: Array) -> Array:
        return as_signs(multiply(bit_rows(blocks, _BLOCK_INDEX_BITS).T, self.outer_rows().T))

    def feature_signs(self) -> Array:
        return super().feature_signs() if self.signed else np.ones(self.n_inputs, np.int8)


@dataclass(frozen=True, kw_only=True, eq=False)
class SampledFourier(Sketch, kind="srm_fourier"):
    """Rows of the orthonormal DCT-II, or of the Hartley matrix: the DFT's real form."""

    basis: str
    signed: bool

    @memoized
    def kept(self) -> Array:
        """Return the sampled rows."""
        return np.sort(self.draws("kept").permutation(self.n_inputs)[: self.n_outputs])

    @memoized
    def weights(self, dtype: np.dtype[Any]) -> Array:
        """Return the random signs times √(d/k)."""
        signs = self.draws("signs").signs(0, self.n_inputs) if self.signed else 1
        scale = math.sqrt(self.n_inputs / self.n_outputs)
        return np.full(self.n_inputs, scale, dtype) * signs

    def matmat(self, Z: Array) -> Array:
        rows = np.multiply(Z.T, self.weights(Z.dtype), order="C")
        if self.basis == "fft":
            return _hartley(rows, self.kept()).T
        return np.asarray(fft.dct(rows, norm="ortho", overwrite_x=True))[:, self.kept()].T

    def rmatmat(self, Z: Array) -> Array:
        rows = np.zeros((Z.shape[1], self.n_inputs), Z.dtype)
        rows[:, self.kept()] = Z.T
        if self.basis == "fft":
            rows = _hartley(rows, np.arange(self.n_inputs))
        else:
            rows = fft.idct(rows, norm="ortho", overwrite_x=True)
        return np.asarray(rows * self.weights(Z.dtype)).T


def _hartley(rows: Array, frequencies: Array) -> Array:
    """Return some coefficients of the Hartley transform, which is its own inverse."""
    mirrored = rows.shape[1] - frequencies
    spectrum = fft.rfft(rows, norm="ortho")[:, np.minimum(frequencies, mirrored)]
    return np.asarray(spectrum.real - as_signs(mirrored < frequencies) * spectrum.imag)
