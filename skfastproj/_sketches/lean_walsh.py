"""Lean Walsh transforms.

Liberty, Ailon and Singer, "Dense fast random projections and Lean Walsh transforms".
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import lean_walsh as kernels
from .._kernels import panels
from .._random import derive
from .._utils.typing import Array
from .base import Recipe, Sketch, memoized
from .chain import Chain
from .code import make_code
from .kronecker import multiply_middle, pad_rows
from .lean_walsh_seeds import standard_seed
from .orthogonal import HadamardMixer, Identity

# The first stage keeps this much more rank than the second needs, so that their
# product is well conditioned.
_RANK_MARGIN = 1.25
# The mixer takes the largest block up to this size that pads by at most an eighth.
_MAX_MIXER_BLOCK = 4096
# NumPy applies several levels at once while their product has at most this width.
_FUSED_COLUMNS = 16


def make_lean_walsh(
    n_inputs: int,
    n_outputs: int,
    seed: int,
    *,
    matrix: Array | None = None,
    mixer: str | None = "permutation",
    second_stage: Recipe | None = make_code,
) -> Sketch:
    """Return ``R · A_ℓ · D``; without a second stage R, ignore `n_outputs`."""
    matrix = standard_seed() if matrix is None else matrix
    (r, c), width, premix = matrix.shape, n_inputs, None
    if mixer == "hadamard":
        block_size = _MAX_MIXER_BLOCK
        while 8 * (-n_inputs % block_size) > n_inputs:
            block_size //= 2
        premix = HadamardMixer.of(n_inputs, block_size, derive(seed, "mixer"))
        width = premix.n_outputs

    n_levels = 0
    if second_stage is None:
        while c**n_levels < width:
            n_levels += 1
    else:
        while width // c ** (n_levels + 1) * r ** (n_levels + 1) >= _RANK_MARGIN * n_outputs:
            n_levels += 1
    size = -(-width // c**n_levels) * r**n_levels * (2 if np.iscomplexobj(matrix) else 1)
    if second_stage is None and size >= n_inputs:
        return Identity(n_inputs=n_inputs, n_outputs=n_inputs, seed=seed)

    sketch: Sketch = LeanWalsh(
        n_inputs=width,
        n_outputs=size,
        seed=seed,
        matrix=matrix,
        n_levels=n_levels,
        permuted=mixer is not None,
    )
    if second_stage is not None:
        sketch = Chain.of(sketch, second_stage(size, n_outputs, derive(seed, "second stage")))
    return sketch if premix is None else Chain.of(premix, sketch)


@dataclass(frozen=True, kw_only=True, eq=False)
class LeanWalsh(Sketch, kind="lean_walsh"):
    """``(I ⊗ A_ℓ) · P · D`` on input padded with zeros; real parts, then imaginary.

    The levels run from the innermost factor outwards, and each pads only its own
    last seed, so the cost follows the features and not the next power of c.
    """

    matrix: Array
    n_levels: int
    permuted: bool

    @memoized
    def slots(self) -> Array:
        """Return P, as the column of the Kronecker power that each feature meets."""
        if not self.permuted:
            return np.arange(self.n_inputs, dtype=np.int32)
        return self.draws("permutation").permutation(self.n_inputs).astype(np.int32)

    @memoized
    def signs(self) -> Array:
        """Return the diagonal of D."""
        # Under the usual name, a second stage with the same seed would cancel them.
        return self.draws("lean signs").signs(0, self.n_inputs)

    def matmat(self, Z: Array) -> Array:
        runs = (Z[self._sources()] * self.signs()[self._sources(), None])[:, None]
        for factor in self._factors(Z.dtype):
            c = factor.shape[1]
            n_runs = -(-len(runs) // c)
            runs = multiply_middle(factor, pad_rows(runs, n_runs * c).reshape(n_runs, c, -1))
        runs = runs.reshape(-1, Z.shape[1])
        return np.vstack([runs.real, runs.imag]) if self._is_complex else runs

    def rmatmat(self, Z: Array) -> Array:
        r, c = self.matrix.shape
        runs = Z[: len(Z) // 2] - 1j * Z[len(Z) // 2 :] if self._is_complex else Z
        run_length = c**self.n_levels
        runs = runs.reshape(-1, r**self.n_levels * Z.shape[1])
        for factor in reversed(self._factors(Z.dtype)):
            runs = multiply_middle(factor.T, runs.reshape(len(runs), len(factor), -1))
            run_length //= factor.shape[1]
            runs = runs.reshape(-1, runs.shape[2])[: -(-self.n_inputs // run_length)]
        result = runs.real.take(self.slots(), axis=0)
        result *= self.signs().astype(Z.dtype)[:, None]
        return result

    def project(self, X: Array, out: Array) -> None:
        if not self._is_standard():
            return super().project(X, out)
        length = kernels.panel_length(self.n_inputs, self.n_levels)
        lanes = panels.panel_lanes(X.dtype, length)
        work = panels.allocate(X, length, lanes)
        weights = self._weights(X.dtype)
        kernels.transform(X, weights, self.slots(), self.n_levels, out, work, lanes)

    @property
    def _is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.matrix))

    @memoized
    def _is_standard(self) -> bool:
        return not self._is_complex and np.array_equal(self.matrix, standard_seed())

    @memoized
    def _sources(self) -> Array:
        return np.argsort(self.slots())

    @memoized
    def _weights(self, dtype: np.dtype[Any]) -> Array:
        return self.signs() * dtype.type(3 ** (-self.n_levels / 2))

    @memoized
    def _factors(self, dtype: np.dtype[Any]) -> list[Array]:
        """Return small Kronecker powers of the seed, whose product is A_ℓ."""
        fused = 1
        while self.matrix.shape[1] ** (fused + 1) <= _FUSED_COLUMNS:
            fused += 1
        orders = [min(fused, self.n_levels - done) for done in range(0, self.n_levels, fused)]
        dtype = np.result_type(dtype, np.complex64) if self._is_complex else dtype
        return [functools.reduce(np.kron, [self.matrix] * n).astype(dtype) for n in orders]
