"""Block Lanczos with full reorthogonalisation and thick restarts.

See Golub and Underwood, "The block Lanczos method for computing eigenvalues", and Wu
and Simon, "Thick-restart Lanczos method for large symmetric eigenvalue problems".
Vectors are the rows of their arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from ..._random import Draws, derive
from ..._runtime import threads
from ..._utils.memory import check_memory
from ..._utils.typing import Array

#: Takes vectors to their images under a symmetric matrix.
Operator: TypeAlias = Callable[[Array], Array]

# Cholesky's factor orthonormalises rows that are this far from dependent, to this many roundings.
_MIN_PIVOT = 0.03


@dataclass(frozen=True)
class Ritz:
    """The best approximations to eigenpairs in a basis, by decreasing magnitude."""

    values: Array
    #: The vectors, in terms of the basis.
    coordinates: Array
    #: The norms of ``M v - θ v``.
    residuals: Array
    #: How far the projected matrix is from symmetric: the operator's rounding error.
    asymmetry: float


class BlockLanczos:
    """An orthonormal basis of a block Krylov space, orthogonal to `locked` vectors."""

    def __init__(
        self,
        operator: Operator,
        start: Array,
        seed: int,
        locked: Array | None = None,
        dtype: DTypeLike = float,
    ) -> None:
        #: The precision in which the basis is held.
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.operator, self.seed, self.dimension = operator, seed, start.shape[1]
        self.locked = np.empty((0, self.dimension)) if locked is None else locked
        self.reset(start)

    @property
    def room(self) -> int:
        """The number of directions that the basis does not span."""
        return self.dimension - len(self.locked) - self.size

    def reset(self, start: Array) -> None:
        """Empty the basis, and make `start` its next block."""
        self.size = self.depth = 0
        self._basis, self._projected = np.empty((0, self.dimension), self.dtype), np.empty((0, 0))
        self._next, self._n_coupled = (
            self._orthonormalize(start[: self.room].astype(self.dtype))[0],
            0,
        )
        self._coupling = np.zeros((len(self._next), 0))
        self.width = len(self._next)

    def reserve(self, capacity: int) -> None:
        """Make room for a basis of that size, and for the block that oversteps it."""
        capacity = min(capacity + self.width, self.size + self.room)
        if capacity <= len(self._basis):
            return
        check_basis(capacity, self.dimension)
        basis, self._basis = (
            self._basis[: self.size],
            np.empty((capacity, self.dimension), self.dtype),
        )
        self._basis[: self.size] = basis
        self._projected = np.pad(self._projected, (0, capacity - len(self._projected)))

    def extend(self) -> None:
        """Add a block to the basis, at the cost of one use of the operator."""
        self.reserve(self.size)
        old, new = slice(self.size), slice(self.size, self.size + len(self._next))
        self._basis[new], self._projected[new, old] = self._next, self._coupling
        self.size, self.depth = new.stop, self.depth + 1

        images = np.array(self.operator(self._next), self.dtype, order="C")
        _remove(self.locked, images)
        # The recurrence reaches only these vectors. The others hold rounding errors, which
        # `_orthonormalize` removes; near the end of the space it cannot tell them all.
        near = slice(new.start - self._n_coupled if self.room >= len(images) else 0, self.size)
        self._projected[: self.size, new] = 0
        self._projected[near, new] = _remove(self._basis[near], images).T
        self._next, removed = self._orthonormalize(images[: self.room])
        self._projected[: self.size, new.start : new.start + len(removed)] += removed.T
        self._n_coupled = len(images)
        self._coupling = np.zeros((len(self._next), self.size))
        self._coupling[:, new] = self._next @ images.T

    def ritz(self) -> Ritz:
        """Solve the projected problem."""
        H = self._projected[: self.size, : self.size]
        values, columns = np.linalg.eigh((H + H.T) / 2)
        order = np.argsort(-np.abs(values), kind="stable")
        coordinates = columns.T[order]
        residuals = np.linalg.norm(coordinates @ self._coupling.T, axis=1)
        return Ritz(values[order], coordinates, residuals, np.linalg.norm(H - H.T, axis=1).max())

    def vectors(self, coordinates: Array) -> Array:
        """Return combinations of the basis."""
        # Products with numbers near underflow are very slow.
        coordinates = coordinates * (np.abs(coordinates) > np.finfo(self.dtype).eps ** 2)
        return np.asarray(coordinates.astype(self.dtype) @ self._basis[: self.size], float)

    def restart(self, coordinates: Array) -> None:
        """Shrink the basis to some Ritz vectors."""
        H, kept = self._projected[: self.size, : self.size], len(coordinates)
        self._basis[:kept] = self.vectors(coordinates)
        self._projected[:kept, :kept] = coordinates @ H @ coordinates.T
        self._coupling, self.size = self._coupling @ coordinates.T, kept
        self._n_coupled = kept

    def _orthonormalize(self, block: Array) -> tuple[Array, Array]:
        """Return new orthonormal vectors that span a block with the basis; and its part in that."""
        if not len(block):
            return block, np.empty((0, self.size))
        block, L = orthonormal_rows(block)
        removed = None
        while True:
            _remove(self.locked, block)
            coefficients = _remove(self._basis[: self.size], block)
            removed = L @ coefficients if removed is None else removed
            block, L = orthonormal_rows(block)
            if np.linalg.svd(L, compute_uv=False)[-1] > 0.5:
                return block, removed
            # A vector lay mostly in the basis, as happens once that spans an invariant
            # subspace. Where nothing at all is left of it, this takes its place.
            self.seed = derive(self.seed, "breakdown")
            noise = gaussian_rows(self.seed, *block.shape) / np.sqrt(self.dimension)
            block += np.finfo(self.dtype).eps * noise


def orthonormal_rows(V: Array) -> tuple[Array, Array]:
    """Return Q and the triangle L of ``V = L Q``. Q is fully orthonormal only if V nearly is."""
    with np.errstate(over="ignore", invalid="ignore"):
        gram = (V @ V.T).astype(float)
    norms = np.sqrt(gram.diagonal())
    if np.all((norms > np.sqrt(np.finfo(V.dtype).tiny) / np.finfo(V.dtype).eps) & (norms < np.inf)):
        L, failed = lapack.dpotrf(gram / np.outer(norms, norms), lower=True)
        if not failed and np.abs(inverse := lapack.dtrtri(L, lower=True)[0]).max() < 1 / _MIN_PIVOT:
            return (inverse / norms).astype(V.dtype) @ V, norms[:, None] * L
    Q, R = np.linalg.qr(V.T)
    return Q.T.copy(), R.T


def check_basis(size: int, dimension: int) -> None:
    """Refuse a basis that cannot fit in memory."""
    size = min(size, dimension)
    check_memory(
        8 * size * (dimension + 4 * size),
        f"A basis of {size:,} vectors of length {dimension:,}",
        "Ask for fewer components, or a smaller sketch_size.",
    )


def gaussian_rows(seed: int, n_rows: int, dimension: int) -> Array:
    """Return random vectors, which favour no direction."""
    return Draws(seed, "vectors").normal(np.arange(n_rows * dimension)).reshape(n_rows, dimension)


def _remove(basis: Array, block: Array) -> Array:
    """Subtract from a block its projection on a basis, and return the coefficients."""
    if not (len(basis) and len(block)):
        return np.empty((len(block), len(basis)))
    parts = threads.tasks(basis.shape[1], basis.itemsize * len(basis) // 2)
    coefficients: Array = np.sum(threads.run(lambda p: block[:, p] @ basis[:, p].T, parts), axis=0)

    def subtract(part: slice) -> None:
        block[:, part] -= coefficients @ basis[:, part]

    threads.run(subtract, parts)
    return coefficients
