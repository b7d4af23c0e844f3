"""Leave-one-out errors of wide data.

With ``H = A Aᵀ + α I``, row i has the error ``(H⁻¹ b)ᵢ / (H⁻¹)ᵢᵢ``.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from ..._runtime import threads
from ..._utils.typing import Array
from .._lstsq.problem import EPS, is_wide
from .banded import Banded
from .forms import Form, Found, Rounding, Sums, form_weights
from .pencils import (
    Pencil,
    deflation,
)
from .samples import Samples

# A band was faster than a factor for each from this order and so many penalties on, and faster
# than eigenvectors with up to one penalty for so many rows.
_MIN_BAND_ORDER, _MIN_BAND_ALPHAS, _BAND_ROWS_PER_ALPHA = 1000, 4, 50
# It serves rows whose squared norms are within this factor.
_MAX_BAND_SPREAD = 1e4


class Dual(Form):
    """The formula in the Gram matrix of the rows."""

    def __init__(self, samples: Samples, keeps_each: bool) -> None:
        super().__init__(samples, keeps_each)
        self.T = self.A.T

    @functools.cached_property
    def _kernel(self) -> Array:
        kernel = self.T.gram()
        if is_wide(self.A):
            self.samples.known["gram"] = kernel
        return kernel

    def gram(self) -> Array:
        lift = self._lift(self._kernel.diagonal())
        return np.asarray(blas.dger(1.0, lift, lift, a=self._kernel.T).T)

    def by_band(self, wanted: Array) -> Iterator[Found]:
        scales, alphas = self.samples.scales, self.samples.alphas[wanted]
        is_faster = _MIN_BAND_ALPHAS <= len(wanted) <= len(scales) / _BAND_ROWS_PER_ALPHA
        if not (is_faster and len(scales) >= _MIN_BAND_ORDER):
            return
        if not self._kernel.diagonal().max() < _MAX_BAND_SPREAD * self._kernel.diagonal().min():
            return
        unit = scales / np.linalg.norm(scales) * self.samples.options.centred
        gram, B = self.gram(), np.c_[self.Y * scales[:, None], unit]
        size = np.linalg.norm(gram)
        with threads.borrowed_from_blas():
            solved = threads.run(functools.partial(Banded.of(gram).solve, B=B), list(alphas))
        for position, alpha, (forms, C) in zip(wanted, alphas, solved, strict=True):
            # A bound, since the norm of H⁻¹ is at most its trace.
            doubt = EPS * size * min(forms.sum(), 1 / alpha)
            # The intercept takes the direction that was lifted.
            C, along = C[:, :-1] - np.outer(unit, unit @ C[:, :-1]), C[:, -1]
            forms = forms - unit * (2 * along - unit * (unit @ along))
            errors = C / forms[:, None]
            squares, each = np.sum(errors**2, axis=0)[None], (errors / scales[:, None])[:, None]
            doubts = (2 * doubt) ** 2 * squares.sum(axis=1)
            yield position[None], Sums(squares, doubts, [each] if self.keeps_each else [])

    def triangle(self) -> Array:
        R = self.T.triangular_factor()
        return np.vstack([R, self._lift(np.sum(R**2, axis=0))])

    def _lift(self, squares: Array) -> Array:
        return deflation(squares, self.samples.scales) * self.samples.options.centred

    def sums(self, pencil: Pencil, is_squared: bool) -> Sums:
        scales = self.samples.scales
        if self.samples.options.centred:  # The intercept takes the direction that was lifted.
            along = scales @ pencil.N / (scales @ scales)
            pencil = replace(pencil, N=pencil.N - np.outer(scales, along))
        B = self.Y * scales[:, None]
        C = pencil.solve(B)
        forms, sensitivities = _forms(pencil, np.square(pencil.N))
        energies = np.sqrt(np.abs(np.einsum("iat,it->a", C, B)))
        rounding = Rounding.of(pencil, C, energies, is_squared)
        squares, doubts = rounding.of_quotients(C, forms, forms, sensitivities)
        errors = C / (forms * scales[:, None])[:, :, None]
        if self.keeps_each and len(idle := np.flatnonzero(scales**2 <= EPS * (scales @ scales))):
            # Rows of no weight are left out already, and the formula would divide by zero.
            W = self.A.adjoint_product(C.reshape(len(C), -1))
            fitted = self.A.reweighted(None).product(W)[idle].reshape(-1, *C.shape[1:])
            errors[idle] = self.Y[idle, None] - fitted
        return Sums(squares, doubts, [errors] if self.keeps_each else [])


def _forms(pencil: Pencil, squares: Array) -> tuple[Array, Array]:
    forms, sensitivities = squares @ form_weights(pencil)
    return forms, np.sqrt(sensitivities)
