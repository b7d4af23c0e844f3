"""What the two formulas for leave-one-out errors share.

Both are a quotient of two forms in H⁻¹, whose rounding errors follow from a third, the
*sensitivity* ``‖diag(norms) H⁻¹ a‖``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import Matrix, costs
from ..._utils.typing import Array
from .._lstsq.factor import MAX_GRAM_CONTRACTION
from .._lstsq.problem import EPS, small_steps
from .pencils import (
    Factoriser,
    Pencil,
    of_gram,
    of_triangle,
    pencils,
)
from .samples import Samples


@dataclass(frozen=True)
class Sums:
    """For some rows and penalties: weighted squares of the errors, and of their rounding errors."""

    squares: Array
    doubts: Array
    errors: list[Array]

    def __add__(self, other: "Sums") -> "Sums":
        squares, doubts = self.squares + other.squares, self.doubts + other.doubts
        return Sums(squares, doubts, self.errors + other.errors)


#: The positions of some penalties, and their sums.
Found = tuple[Array, Sums]


class Form(ABC):
    """One of the two formulas. H is the Gram matrix of T, plus the penalty."""

    T: Matrix
    #: The time that the rows take with each pencil.
    seconds_each = 0.0

    def __init__(self, samples: Samples, keeps_each: bool) -> None:
        self.samples, self.keeps_each = samples, keeps_each
        self.A, self.Y = samples.centred()
        self.target_norm = float(np.linalg.norm(self.Y * samples.scales[:, None]))

    @property
    def householder_seconds(self) -> float:
        return costs.factoring_seconds(4 * self.T.shape[0] * self.T.shape[1] ** 2)

    @abstractmethod
    def gram(self) -> Array:
        """Return H without the penalty."""

    @abstractmethod
    def triangle(self) -> Array:
        """Return some rows with that Gram matrix."""

    @abstractmethod
    def sums(self, pencil: Pencil, is_squared: bool) -> Sums:
        """Find the errors of all the rows."""

    def by_band(self, wanted: Array) -> Iterator[Found]:
        """Serve the wanted penalties by a reduction to a band, where that is the fastest."""
        return iter(())

    def by_cholesky(self, wanted: Array) -> Iterator[Found]:
        """Serve them from the Gram matrix."""
        gram = self.gram()
        return self._by_pencils(of_gram(gram), np.sqrt(gram.diagonal().clip(0)), wanted, True)

    def by_householder(self, wanted: Array) -> Iterator[Found]:
        """Serve them from the data itself."""
        R = self.triangle()
        return self._by_pencils(of_triangle(R), np.linalg.norm(R, axis=0), wanted, False)

    def _by_pencils(
        self, factorise: Factoriser, norms: Array, wanted: Array, is_squared: bool
    ) -> Iterator[Found]:
        found = pencils(factorise, norms, self.samples.alphas, wanted, self.seconds_each)
        while True:
            with small_steps(len(norms)):
                if (pencil := next(found, None)) is None:
                    return
            # Beyond this, estimates to first order mean nothing.
            is_lost = is_squared & (pencil.squaring_errors > MAX_GRAM_CONTRACTION)
            pencil = replace(pencil, errors=np.where(is_lost, np.inf, pencil.errors))
            yield pencil.served, self.sums(pencil, is_squared)


@dataclass(frozen=True)
class Rounding:
    """What the rounding errors of each penalty's solution depend on."""

    #: The norms of the solution: for columns of unit norm, and in H.
    sizes: Array
    energies: Array | float
    gain_errors: Array
    is_squared: bool

    @classmethod
    def of(cls, pencil: Pencil, W: Array, energies: Array | float, is_squared: bool) -> "Rounding":
        sizes = np.sqrt(np.einsum("jat,jat,j->a", W, W, pencil.norms**2))
        return cls(sizes, energies, pencil.errors, is_squared)

    def of_quotients(
        self, numerators: Array, denominators: Array, forms: Array, sensitivities: Array
    ) -> tuple[Array, Array]:
        """Return the `squares` and `doubts` of errors whose denominators hold some forms."""
        # An error in H meets two sensitivities, and one in the data meets only one.
        others = sensitivities if self.is_squared else np.sqrt(forms)
        above = EPS * (sensitivities * self.energies + others * self.sizes)
        below = EPS * (2 * sensitivities * others + forms) + self.gain_errors * forms
        squares, weights = np.square(numerators), denominators**-2.0
        doubts = weights * (above**2 + below**2 * weights * np.einsum("iat->ia", squares))
        return np.einsum("iat,ia->at", squares, weights), doubts.sum(axis=0)


def form_weights(pencil: Pencil) -> Array:
    """Return what takes the squares of ``Nᵀ a`` to ``aᵀ H⁻¹ a``, and to the squared sensitivity."""
    return np.stack([pencil.gains, pencil.lengths[:, None] * pencil.gains**2])
