"""Maps that keep every distance: on their own, or as the first stage of a sketch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import hadamard
from .._runtime import jit
from .._utils.typing import Array, Sparse
from .base import Sketch, memoized
from .kronecker import hadamard_middle, pad_rows


@dataclass(frozen=True, kw_only=True, eq=False)
class Identity(Sketch, kind="identity"):
    """The input followed by zeros: what every sketch becomes when it cannot reduce."""

    def matmat(self, Z: Array) -> Array:
        return pad_rows(Z, self.n_outputs)

    def rmatmat(self, Z: Array) -> Array:
        return Z[: self.n_inputs]

    def project(self, X: Array, out: Array) -> None:
        out[:, : self.n_inputs] = X
        out[:, self.n_inputs :] = 0

    def project_sparse(self, X: Sparse, out: Array) -> None:
        self._project_densified(X, out)


@dataclass(frozen=True, kw_only=True, eq=False)
class Permutation(Sketch, kind="permutation"):
    """A uniformly random order of the features."""

    @memoized
    def sources(self) -> Array:
        """Return the input that each output copies."""
        return self.draws("permutation").permutation(self.n_inputs)

    @memoized
    def targets(self) -> Array:
        """Return the output that each input goes to."""
        return np.argsort(self.sources())

    def matmat(self, Z: Array) -> Array:
        return Z[self.sources()]

    def rmatmat(self, Z: Array) -> Array:
        return Z[self.targets()]

    def project(self, X: Array, out: Array) -> None:
        X.take(self.sources(), axis=1, out=out, mode="wrap")  # "raise" would buffer.

    def apply_keeping_sparse(self, X: Sparse) -> Sparse:
        """Return ``X Sᵀ`` as a CSR matrix."""
        return type(X)((X.data, self.targets()[X.indices], X.indptr), shape=X.shape)


@dataclass(frozen=True, kw_only=True, eq=False)
class HadamardMixer(Sketch, kind="hadamard_mixer"):
    """Random signs, then a Hadamard transform of each block. It flattens spikes."""

    block_size: int

    @classmethod
    def of(cls, n_inputs: int, block_size: int, seed: int) -> "HadamardMixer":
        """Return a mixer that pads the input to whole blocks."""
        padded = -(-n_inputs // block_size) * block_size
        return cls(n_inputs=n_inputs, n_outputs=padded, seed=seed, block_size=block_size)

    @memoized
    def weights(self, dtype: np.dtype[Any]) -> Array:
        """Return the random signs, times the scale that makes H orthogonal."""
        signs = self.draws("signs").signs(0, self.n_inputs)
        return signs * dtype.type(self.block_size**-0.5)

    def matmat(self, Z: Array) -> Array:
        return self._mix(pad_rows(Z * self.weights(Z.dtype)[:, None], self.n_outputs))

    def rmatmat(self, Z: Array) -> Array:
        return self._mix(Z)[: self.n_inputs] * self.weights(Z.dtype)[:, None]

    def project(self, X: Array, out: Array) -> None:
        lanes = jit.vector_lanes(X.dtype)
        if self.block_size < hadamard.SWEEP_VECTORS * lanes:
            return super().project(X, out)
        np.multiply(X, self.weights(X.dtype), out=out[:, : self.n_inputs])
        out[:, self.n_inputs :] = 0
        blocks = out.reshape(-1, self.block_size)
        hadamard.transform_rows(blocks, 1.0, blocks, hadamard.SWEEP_VECTORS, lanes)

    def _mix(self, Z: Array) -> Array:
        blocks = Z.reshape(-1, self.block_size, Z.shape[1])
        return hadamard_middle(blocks).reshape(Z.shape)
