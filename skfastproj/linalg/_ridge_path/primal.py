"""Leave-one-out errors of tall data.

With ``H = AᵀA + α I``, a row a with the residual r has the error ``r / (1 - aᵀ H⁻¹ a)``.
"""

from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix, is_in_range, sums_over_rows
from ..._runtime import threads
from ..._utils.typing import Array
from .._lstsq.problem import EPS, is_wide
from .forms import Form, Rounding, Sums, form_weights
from .pencils import (
    Pencil,
)
from .samples import Samples

# Large data gets its leverages in float32, on the rows where that changes an error by less than
# this. Those changes are independent, so a score changes by far less.
_MAX_SINGLE_ERROR = 1e-7
_EPS_SINGLE = float(np.finfo(np.float32).eps) / 2
# Dense rows come in blocks that BLAS takes at its full rate. Sparse ones come in long runs, and
# meet a strip of N at a time, which stays cached.
_DENSE_ROWS, _SPARSE_ROWS, _STRIP_COLUMNS = 768, 1 << 14, 64
# A block's residuals, for all the penalties and targets, are no more numbers than this.
_BLOCK_ENTRIES = 1 << 21


class Primal(Form):
    """The formula in the Gram matrix of the columns."""

    def __init__(self, samples: Samples, keeps_each: bool) -> None:
        super().__init__(samples, keeps_each)
        self.T, self.seconds_each = self.A, self.A.pass_seconds(self.A.shape[1]) / 2
        self.leftover: Array | None = None
        if samples.options.centred and not self.A.has_light_shift:
            self.leftover = self.A.adjoint_product(samples.scales[:, None])[:, 0]
            self.leftover /= samples.scales @ samples.scales

    def gram(self) -> Array:
        gram, self.cross = self.A.gram_and_cross(self.A.like(self.Y))
        if not is_wide(self.A):
            self.samples.known["gram"] = gram
        return gram

    def triangle(self) -> Array:
        R, C = np.hsplit(self.A.triangular_factor(self.A.like(self.Y)), [self.A.shape[1]])
        self.cross = R.T @ C
        return R

    def sums(self, pencil: Pencil, is_squared: bool) -> Sums:
        W, scales = pencil.solve(self.cross), self.samples.scales
        job = _PrimalRows(
            pencil=pencil,
            rough=pencil.N.astype(np.float32) if self._suits_float32(pencil) else None,
            W=W,
            leftover=self.leftover,
            Y=self.Y,
            scales=scales,
            mean_leverage=self.samples.options.centred / (scales @ scales),
            rounding=Rounding.of(pencil, W, self.target_norm, is_squared),
            keeps_each=self.keeps_each,
        )
        n_rows = _SPARSE_ROWS if self.A.is_compact else _DENSE_ROWS
        n_rows = min(n_rows, max(64, _BLOCK_ENTRIES // W[0].size))
        return sums_over_rows(self.A, [np.arange(len(scales))], job, n_rows)[0]

    def _suits_float32(self, pencil: Pencil) -> bool:
        """Tell whether an average row would keep its digits, with room to spare."""
        n_rows, order = self.A.shape
        sensitivity = np.sqrt(np.max(pencil.lengths @ pencil.gains) / n_rows)
        error = 2 * _EPS_SINGLE * sensitivity * np.sqrt(order / n_rows)
        is_faster = self.A.arithmetic == np.float32 and is_in_range(pencil.norms, np.float32)
        return bool(is_faster and 2 * error < _MAX_SINGLE_ERROR)


@dataclass(frozen=True, kw_only=True)
class _PrimalRows:
    """Finds the errors of some unweighted rows, wherever those are."""

    pencil: Pencil
    #: N in float32, if that serves most rows.
    rough: Array | None
    W: Array
    #: What rounding has left of large means. A row of leverage near 1 would magnify it.
    leftover: Array | None
    Y: Array
    scales: Array
    #: The intercept's share of a leverage.
    mean_leverage: float
    rounding: Rounding
    keeps_each: bool

    def __call__(self, A: Matrix, _: int, rows: Array) -> Sums:
        scales = self.scales[rows, None]
        with np.errstate(all="ignore"):
            both = self._leverages(A, self.pencil.N if self.rough is None else self.rough, scales)
            if self.rough is not None:
                errors = 2 * _EPS_SINGLE * both[1] * np.sqrt(both[0])
                is_fine = np.all(errors < _MAX_SINGLE_ERROR * (1 - both[0]), axis=1)
                if len(again := np.flatnonzero(~is_fine)):
                    both[:, again] = self._leverages(A.take(again), self.pencil.N, scales[again])
            fitted = self._product(A, self.W.reshape(len(self.W), -1)).reshape(
                -1, *self.W.shape[1:]
            )
            residuals, gaps = self.Y[rows, None] - fitted, np.maximum(1 - both[0], EPS)
            sums = self.rounding.of_quotients(residuals * scales[:, :, None], gaps, *both)
            return Sums(*sums, [residuals / gaps[:, :, None]] if self.keeps_each else [])

    def _product(self, A: Matrix, V: Array) -> Array:
        Z = A.product(V, V.dtype)
        if self.leftover is not None:
            Z -= (self.leftover @ V).astype(V.dtype)
        return Z

    def _leverages(self, A: Matrix, N: Array, scales: Array) -> Array:
        """Return the leverages on top of the sensitivities."""
        both = np.zeros((2, A.shape[0], self.pencil.gains.shape[1]))
        for strip in threads.slices(len(N), _STRIP_COLUMNS if A.is_compact else len(N)):
            Z = self._product(A, N[:, strip])
            both += np.square(Z, out=Z) @ form_weights(self.pencil)[:, strip].astype(N.dtype)
        return np.stack([(both[0] + self.mean_leverage) * scales**2, np.sqrt(both[1]) * scales])
