"""Exact leave-one-out errors, from the fit on all the rows.

With ``H = AᵀA + α I``, a row a with the residual r has the error ``r / (1 - aᵀ H⁻¹ a)``. With
``H = A Aᵀ + α I``, which is smaller for wide data, row i has ``(H⁻¹ b)ᵢ / (H⁻¹)ᵢᵢ``. See Rifkin and
Lippert, "Notes on regularized least squares".

Both are a quotient of two forms in H⁻¹, whose rounding errors follow from a third, the
*sensitivity* ``‖diag(norms) H⁻¹ a‖``. Penalties whose errors come out in doubt are tried again with
Householder's factor in place of Cholesky's.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from ..._matrices import Matrix, costs, is_in_range, sums_over_rows
from ..._runtime import threads
from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .._lstsq.factor import MAX_GRAM_CONTRACTION
from .._lstsq.problem import EPS, is_wide, small_steps
from .banded import Banded
from .pencils import (
    Factoriser,
    Pencil,
    check_pencil_memory,
    deflation,
    of_gram,
    of_triangle,
    pencils,
)
from .samples import Samples, tolerance, warn_of_rounding

# Scores with a larger estimated error are not to be trusted.
_MAX_DOUBT = 1e-4
# Errors below this share of the targets are all as good as each other.
_NEGLIGIBLE_ERROR = 1e-6
# Large data gets its leverages in float32, on the rows where that changes an error by less than
# this. Those changes are independent, so a score changes by far less.
_MAX_SINGLE_ERROR = 1e-7
_EPS_SINGLE = float(np.finfo(np.float32).eps) / 2
# Dense rows come in blocks that BLAS takes at its full rate. Sparse ones come in long runs, and
# meet a strip of N at a time, which stays cached.
_DENSE_ROWS, _SPARSE_ROWS, _STRIP_COLUMNS = 768, 1 << 14, 64
# A band was faster than a factor for each from this order and so many penalties on, and faster
# than eigenvectors with up to one penalty for so many rows.
_MIN_BAND_ORDER, _MIN_BAND_ALPHAS, _BAND_ROWS_PER_ALPHA = 1000, 4, 50
# It serves rows whose squared norms are within this factor.
_MAX_BAND_SPREAD = 1e4
# A block's residuals, for all the penalties and targets, are no more numbers than this.
_BLOCK_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Errors:
    """The result, in the user's units."""

    #: The weighted norm of the errors, for each penalty and target.
    norms: Array
    #: Which penalties may be chosen.
    is_sound: Array
    #: The error of each sample, target and penalty. It has no rows unless it was asked for.
    each: Array


@dataclass(frozen=True)
class _Sums:
    """For some rows and penalties: weighted squares of the errors, and of their rounding errors."""

    squares: Array
    doubts: Array
    errors: list[Array]

    def __add__(self, other: "_Sums") -> "_Sums":
        squares, doubts = self.squares + other.squares, self.doubts + other.doubts
        return _Sums(squares, doubts, self.errors + other.errors)


#: The positions of some penalties, and their sums.
_Found = tuple[Array, _Sums]


def leave_one_out(samples: Samples, *, keeps_each: bool, may_square: bool = True) -> Errors:
    """Return the error of each row under the fit on all the others."""
    (n_rows, n_targets), n_alphas = samples.Y.shape, len(samples.alphas)
    # Where the rows can be fitted exactly, the first form would divide zero by zero.
    is_dual = samples.A.is_local and n_rows <= samples.A.shape[1] + samples.options.centred
    remedy = "Reduce the features. Or, for sparse data, pass cv=5, which needs no such factor."
    check_pencil_memory(n_rows if is_dual else samples.A.shape[1], "Exact leave-one-out", remedy)
    shape = n_rows if keeps_each else 0, n_targets, n_alphas
    check_memory(16 * np.prod(shape, dtype=float), "The result of each row", "Use fewer alphas.")

    form = (_Dual if is_dual else _Primal)(samples, keeps_each)
    squares, each = np.full((n_alphas, n_targets), np.inf), np.zeros(shape)
    doubts = np.full(n_alphas, np.inf)
    attempts = [form.by_band, form.by_cholesky] if may_square else []
    for attempt in *attempts, form.by_householder:
        wanted = np.flatnonzero(doubts > tolerance(form.householder_seconds))
        with np.errstate(all="ignore"):  # What overflows is in doubt.
            for served, sums in attempt(wanted) if len(wanted) else ():
                squares[served] = sums.squares
                sizes = sums.squares.sum(axis=1) + (_NEGLIGIBLE_ERROR * form.target_norm) ** 2
                found = np.sqrt(sums.doubts / np.maximum(sizes, np.finfo(float).tiny))
                doubts[served] = np.where(np.isfinite(found + sizes), found, np.inf)
                _move(sums.errors, each, served)
                samples.options.progress.step()

    if not (is_sound := doubts <= _MAX_DOUBT).all():
        consequence = "They were not chosen." if is_sound.any() else "The largest was chosen."
        warn_of_rounding(samples.penalties[~is_sound], consequence)
        is_sound[np.argmax(samples.penalties)] |= not is_sound.any()
    row_unit, _, target_unit = samples.units
    each[:, :, np.isinf(squares).any(axis=1)] = np.nan
    each /= target_unit
    return Errors(np.sqrt(squares) / row_unit / target_unit, is_sound, each)


def _move(blocks: list[Array], each: Array, served: Array) -> None:
    """Empty a list of blocks of rows into the result, so that the two are never whole at once."""
    stop = len(each)
    while blocks:
        block = blocks.pop()
        each[stop - len(block) : stop, :, served] = block.swapaxes(1, 2)
        stop -= len(block)


class _Form(ABC):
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
    def sums(self, pencil: Pencil, is_squared: bool) -> _Sums:
        """Find the errors of all the rows."""

    def by_band(self, wanted: Array) -> Iterator[_Found]:
        """Serve the wanted penalties by a reduction to a band, where that is the fastest."""
        return iter(())

    def by_cholesky(self, wanted: Array) -> Iterator[_Found]:
        """Serve them from the Gram matrix."""
        gram = self.gram()
        return self._by_pencils(of_gram(gram), np.sqrt(gram.diagonal().clip(0)), wanted, True)

    def by_householder(self, wanted: Array) -> Iterator[_Found]:
        """Serve them from the data itself."""
        R = self.triangle()
        return self._by_pencils(of_triangle(R), np.linalg.norm(R, axis=0), wanted, False)

    def _by_pencils(
        self, factorise: Factoriser, norms: Array, wanted: Array, is_squared: bool
    ) -> Iterator[_Found]:
        found = pencils(factorise, norms, self.samples.alphas, wanted, self.seconds_each)
        while True:
            with small_steps(len(norms)):
                if (pencil := next(found, None)) is None:
                    return
            # Beyond this, estimates to first order mean nothing.
            is_lost = is_squared & (pencil.squaring_errors > MAX_GRAM_CONTRACTION)
            pencil = replace(pencil, errors=np.where(is_lost, np.inf, pencil.errors))
            yield pencil.served, self.sums(pencil, is_squared)


class _Primal(_Form):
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

    def sums(self, pencil: Pencil, is_squared: bool) -> _Sums:
        W, scales = pencil.solve(self.cross), self.samples.scales
        job = _PrimalRows(
            pencil=pencil,
            rough=pencil.N.astype(np.float32) if self._suits_float32(pencil) else None,
            W=W,
            leftover=self.leftover,
            Y=self.Y,
            scales=scales,
            mean_leverage=self.samples.options.centred / (scales @ scales),
            rounding=_Rounding.of(pencil, W, self.target_norm, is_squared),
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


class _Dual(_Form):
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

    def by_band(self, wanted: Array) -> Iterator[_Found]:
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
            yield position[None], _Sums(squares, doubts, [each] if self.keeps_each else [])

    def triangle(self) -> Array:
        R = self.T.triangular_factor()
        return np.vstack([R, self._lift(np.sum(R**2, axis=0))])

    def _lift(self, squares: Array) -> Array:
        return deflation(squares, self.samples.scales) * self.samples.options.centred

    def sums(self, pencil: Pencil, is_squared: bool) -> _Sums:
        scales = self.samples.scales
        if self.samples.options.centred:  # The intercept takes the direction that was lifted.
            along = scales @ pencil.N / (scales @ scales)
            pencil = replace(pencil, N=pencil.N - np.outer(scales, along))
        B = self.Y * scales[:, None]
        C = pencil.solve(B)
        forms, sensitivities = _forms(pencil, np.square(pencil.N))
        energies = np.sqrt(np.abs(np.einsum("iat,it->a", C, B)))
        rounding = _Rounding.of(pencil, C, energies, is_squared)
        squares, doubts = rounding.of_quotients(C, forms, forms, sensitivities)
        errors = C / (forms * scales[:, None])[:, :, None]
        if self.keeps_each and len(idle := np.flatnonzero(scales**2 <= EPS * (scales @ scales))):
            # Rows of no weight are left out already, and the formula would divide by zero.
            W = self.A.adjoint_product(C.reshape(len(C), -1))
            fitted = self.A.reweighted(None).product(W)[idle].reshape(-1, *C.shape[1:])
            errors[idle] = self.Y[idle, None] - fitted
        return _Sums(squares, doubts, [errors] if self.keeps_each else [])


@dataclass(frozen=True)
class _Rounding:
    """What the rounding errors of each penalty's solution depend on."""

    #: The norms of the solution: for columns of unit norm, and in H.
    sizes: Array
    energies: Array | float
    gain_errors: Array
    is_squared: bool

    @classmethod
    def of(cls, pencil: Pencil, W: Array, energies: Array | float, is_squared: bool) -> "_Rounding":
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
    rounding: _Rounding
    keeps_each: bool

    def __call__(self, A: Matrix, _: int, rows: Array) -> _Sums:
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
            return _Sums(*sums, [residuals / gaps[:, :, None]] if self.keeps_each else [])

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
            both += np.square(Z, out=Z) @ _weights(self.pencil)[:, strip].astype(N.dtype)
        return np.stack([(both[0] + self.mean_leverage) * scales**2, np.sqrt(both[1]) * scales])


def _weights(pencil: Pencil) -> Array:
    """Return what takes the squares of ``Nᵀ a`` to ``aᵀ H⁻¹ a``, and to the squared sensitivity."""
    return np.stack([pencil.gains, pencil.lengths[:, None] * pencil.gains**2])


def _forms(pencil: Pencil, squares: Array) -> tuple[Array, Array]:
    forms, sensitivities = squares @ _weights(pencil)
    return forms, np.sqrt(sensitivities)
