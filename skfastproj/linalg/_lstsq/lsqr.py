"""LSQR, from Paige and Saunders, "LSQR: an algorithm for sparse linear equations and sparse
least squares".

Its residual never grows, and it stays stable on singular problems, where conjugate
gradients on the normal equations diverge. A preconditioner M enters as the inner product
of the right vectors, so only ``M⁻¹`` is needed. From zero, the iterates tend to the solution
that is shortest in M's norm.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._eigen import Forecast
from .problem import EPS, column_norms, inner_products, ratio

#: Multiplies by ``M⁻¹``.
Preconditioner = Callable[[Array], Array]

# The paper's ATOL, and its least value for each root of a row. The sums of a gradient gave null
# directions up to a tenth of that, and past this floor the iteration would fit rounding errors.
_PRECISION, _PRECISION_PER_ROOT_ROW = 3e-13, 8 * EPS
# Its CONLIM, which ends such a fit.
_MAX_CONDITION = 1e9
# An objective that rises by fewer roundings than this has not got worse.
_ROUNDINGS_PER_NORM = 10
# The recurrences aim this far below what a fresh residual must then show.
_MARGIN = 2


@dataclass(frozen=True)
class Point:
    """An iterate's true residuals and gradients, with their norms."""

    residuals: Array
    penalties: Array
    gradients: Array
    objectives: Array
    slopes: Array


@dataclass(frozen=True, kw_only=True)
class Lsqr:
    """Minimises ``‖A w - b‖² + ‖ridge w‖²`` for each column b of B and of `ridge`."""

    A: Matrix
    B: Array
    ridge: Array | None = None
    precondition: Preconditioner
    #: The inverse norms of the columns, in which gradients are measured; zero for any that
    #: the preconditioner holds fixed.
    scale: Array
    #: The gradient that is small enough, beside the norm of b.
    tol: float = 0.0
    #: If positive, reducing the gradient by this factor is enough.
    reduction: float = 0.0
    #: The count of `progress` at which to stop.
    max_steps: int
    progress: Progress
    #: Whether to raise `OverBudget` once the steps that are left seem too few.
    may_give_up: bool = False

    @property
    def steps_left(self) -> int:
        """The passes that may still be made. A step needs one more, to check its result."""
        return self.max_steps - self.progress.n_steps

    def solve(self, start: Array | None = None) -> tuple[Array, float]:
        """Return the best iterates, and their relative gradient if it is too large, else 0.

        The recurrences drift from the true residual, so they restart from it until it
        passes, or until it stalls.
        """
        W = np.zeros((self.A.shape[1], self.B.shape[1])) if start is None else start
        here, sizes = self.measure(W), column_norms(self.B)
        enough = np.maximum(self.reduction * here.slopes, self.tol * sizes)
        is_stalled = np.zeros(len(sizes), bool)
        precision = max(_PRECISION, _PRECISION_PER_ROOT_ROW * np.sqrt(len(self.B)))
        while True:
            # Forming the residual rounds each of its terms.
            terms = sizes + column_norms(ratio(W, self.scale))
            goals = np.maximum(enough, precision * terms)
            is_open = here.slopes > goals
            is_active = is_open & ~is_stalled
            if not is_active.any() or self.steps_left < 2:
                return W, float(ratio(here.slopes * is_open, terms).max())
            step = self._correction(here, sizes, goals, is_active)
            there = self.measure(W + step)
            is_stalled |= there.slopes > here.slopes / 2
            is_worse = ~(there.objectives <= here.objectives + _ROUNDINGS_PER_NORM * EPS * terms)
            is_stalled |= is_worse
            there.slopes[is_worse] = here.slopes[is_worse]
            W, here = np.where(is_worse, W, W + step), there

    def measure(self, W: Array) -> Point:
        """Form the residuals and the gradients, in one pass."""
        R = np.array(self.B, order="C")
        G, norms = self.A.residual_product(W if W.any() else None, R, np.ones(R.shape[1]))
        penalties = W[:0] if self.ridge is None else self.ridge * W
        if self.ridge is not None:
            G, norms = G + self.ridge * penalties, np.hypot(norms, column_norms(penalties))
        self.progress.step()
        return Point(R, penalties, G, norms, column_norms(self.scale * G))

    def _correction(self, point: Point, sizes: Array, goals: Array, is_active: Array) -> Array:
        """Run the paper's algorithm on a residual, until each gradient meets its goal."""
        # (1) Initialise. `u` is kept times beta, and `p` is ``M v``.
        u, u_ridge, beta = point.residuals, point.penalties, point.objectives
        over_beta, over_sizes = _inverse(beta), _inverse(sizes)
        p, v, alpha = self._normalised(point.gradients * over_beta)
        w, x, phi_bar, rho_bar = v.copy(), np.zeros_like(v), beta, alpha
        # For the Frobenius norms of the bidiagonal matrix and of its inverse.
        w_squares, squares, inverse_squares = np.ones(len(beta)), 0 * beta, 0 * beta
        forecast = Forecast(self.steps_left)

        while is_active.any() and self.steps_left > 1:
            # (3) Continue the bidiagonalisation, in one pass over the data.
            factors = alpha * over_beta
            adjoint, beta = self.A.residual_product(v, u, factors)
            if self.ridge is not None:
                u_ridge = self.ridge * v - factors * u_ridge
                adjoint += self.ridge * u_ridge
                beta = np.hypot(beta, column_norms(u_ridge))
            over_beta = _inverse(beta)
            p *= -beta
            p += np.multiply(adjoint, over_beta, out=adjoint)
            p, v, alpha = self._normalised(p)

            # (4) Construct and apply the next rotation.
            rho = np.hypot(rho_bar, beta)
            over_rho = _inverse(rho)
            c, s = rho_bar * over_rho, beta * over_rho
            theta, rho_bar, phi, phi_bar = s * alpha, -c * alpha, c * phi_bar, s * phi_bar

            # Rule S3, before the step that it would forbid.
            squares = squares + rho**2
            inverse_squares = inverse_squares + w_squares * over_rho**2
            is_active = is_active & (squares * inverse_squares < _MAX_CONDITION**2)

            # (5) Update x and w.
            x += (is_active * phi * over_rho) * w
            w *= -theta * over_rho
            w += v
            w_squares = np.where(is_active, 1 + (theta * over_rho) ** 2 * w_squares, 1)

            # (6) Rule S2, on the gradient of the scaled columns.
            slopes = phi_bar * np.abs(rho_bar) * column_norms(self.scale * p)
            is_active &= _MARGIN * slopes > goals
            if self.may_give_up:
                forecast.note(ratio(slopes * is_active, goals).max())
            self.progress.report((slopes * over_sizes).max())
            self.progress.step()
        return -x

    def _normalised(self, p: Array) -> tuple[Array, Array, Array]:
        """Scale p in place so that ``M⁻¹ p`` has unit norm; return both, and the norm before."""
        v = self.precondition(p)
        alpha = np.sqrt(np.maximum(inner_products(p, v), 0))
        factors = _inverse(alpha)
        p *= factors
        v *= factors
        return p, v, alpha


def _inverse(values: Array) -> Array:
    """Invert norms; a zero, which means that a target is solved exactly, gives zero."""
    return 1 / np.where(values, values, np.inf)
