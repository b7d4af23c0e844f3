"""What every least-squares solver is given, and what it returns."""

import contextlib
import copy
import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from ..._matrices import Matrix, Moments, is_in_range, unit_scale
from ..._runtime import threads
from ..._sketches.request import SketchRequest
from ..._utils.progress import Progress
from ..._utils.typing import Array

T = TypeVar("T")

EPS = float(np.finfo(float).eps)
#: The default of `max_iter` for the solvers with no factor.
MAX_LSQR_STEPS = 20_000

# A column of a wide problem is cut down to this many times the others. That moves the
# solution by the inverse square of this, and keeps rounding errors to EPS times this.
_MAX_DOMINANCE = 1e6
# Up to this order LAPACK gains less from threads than the passes lose to their spinning.
_SERIAL_ORDER = 1000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices, apart from the data."""

    solver: str = "auto"
    sketch: SketchRequest
    centred: bool = False
    positive: bool = False
    #: The error allowed in the predictions, beside the norm of the targets.
    tol: float = 0.0
    #: That of the dtype in which the caller will hold the coefficients.
    precision: float = EPS
    max_iter: int | None = None
    #: Whether the caller may ask for the singular values afterwards.
    wants_summary: bool = False
    #: Kish's effective number of the samples, if the rows of A only stand for them.
    effective_rows: float | None = None
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True)
class Solution:
    """Coefficients, with a column for each target."""

    coefficients: Array
    rank: int
    solver: str
    #: A small matrix with the singular values of A, or estimates of them; or a way to it.
    summary: Array | Callable[[], Array] | None = None
    #: The relative error if the solver has missed its accuracy, and what the user can do.
    error: float = 0.0
    remedy: str = ""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """For each target, minimise ``‖A w - b‖² + α ‖weights w‖²``, and then ``‖weights w‖``."""

    A: Matrix
    B: Matrix
    alphas: Array
    weights: Array
    #: The factors that took the user's columns to those of A and of B.
    units: Array
    target_units: Array
    #: The norms of the columns of A and of B.
    norms: Array
    target_norms: Array
    #: The norm of the rounding error that each column of A had when it came to us.
    noise: Array
    #: The error that our own arithmetic may add to a column, beside its norm.
    rounding: float
    #: The rows of the data, of which A may be a sketch.
    n_samples: int
    options: Options
    #: What has been computed from A, if several solves are to come.
    memory: dict[Hashable, Any] | None = None

    @classmethod
    def of(
        cls,
        A: Matrix,
        B: Matrix,
        moments: tuple[Moments, Moments],
        alphas: Array,
        options: Options,
        noise: Array,
    ) -> "Problem":
        """Scale centred data, by the `column_units` of the first penalty."""
        norms, target_norms = (part.norms(centred=options.centred) for part in moments)
        units, weights = column_units(A, moments[0], alphas[0], options, noise)
        target_units = _safe_units(target_norms)
        return cls(
            A=A.scaled(units),
            B=B.scaled(target_units),
            alphas=alphas,
            weights=weights,
            units=units,
            target_units=target_units,
            norms=norms * units,
            target_norms=target_norms * target_units,
            noise=noise * units,
            # Factorisations round in proportion to their order, and sums like a random walk.
            rounding=EPS * (20 + min(A.shape) + np.sqrt(max(moments[0].count, len(units))) / 4),
            n_samples=moments[0].count,
            options=options,
        )

    @functools.cached_property
    def ridge(self) -> Array:
        """The roots of the penalties: a column for each target, or one for all."""
        alphas = self.alphas if np.ptp(self.alphas) else self.alphas[:1]
        return np.outer(self.weights, np.sqrt(alphas))

    @functools.cached_property
    def is_live(self) -> Array:
        """Which columns are more than their rounding errors."""
        return np.asarray(self.norms > self.noise)

    @property
    def is_in_float32_range(self) -> bool:
        """Whether float32 can hold the products of the columns and the targets."""
        norms = np.concatenate([self.norms[self.is_live], self.target_norms[self.target_norms > 0]])
        return bool(len(norms)) and is_in_range(norms, np.float32)

    @property
    def order(self) -> int:
        """The order of a dense factor."""
        return self.A.shape[0 if is_wide(self.A) else 1]

    @property
    def greatest_rank(self) -> int:
        """The rank, if there are no dependencies."""
        return min(int(self.is_live.sum()), self.A.shape[0] - self.options.centred)

    @functools.cached_property
    def norm_ratio(self) -> float:
        """The ratio of the largest norm of a live column to the least, in the user's units."""
        logs = np.log(self.norms[self.is_live]) - np.log(self.weights[self.is_live])
        return float(np.exp(min(np.ptp(logs), 100))) if len(logs) else 1.0

    @functools.cached_property
    def system(self) -> "System":
        """The matrix to factor, for the first penalty: A, or its transpose if that is taller."""
        if not is_wide(self.A):
            return System(self.A, self.ridge[:, 0], self.noise, self.rounding)
        ridge = np.full(self.A.shape[0], self.ridge[0, 0])
        return System(self.A.T, ridge, self.remembered("noise", self._row_noise), self.rounding)

    def _row_noise(self) -> Array:
        # A few columns with large units must not set the noise level of every row.
        n_rows = self.A.shape[0]
        noise = self.noise[self.is_live if self.is_live.any() else self.noise > 0]
        level = np.median(noise) * np.sqrt(len(noise) / n_rows) if len(noise) else 0.0
        weights = np.ones(n_rows) if self.A.row_scale is None else self.A.row_scale
        # Nor must a few large rows: each gets the share of the noise that its norm has.
        sizes = weights * self.A.T.moments().norms(centred=False)
        row_noise = level * np.sqrt(n_rows) * ratio(sizes, np.hypot.reduce(sizes))
        if self.A.shift is not None:
            row_noise += EPS * weights * np.hypot.reduce(self.A.shift[0] * self.units)
        return np.asarray(row_noise)

    def without(self, columns: Array) -> "Problem":
        """Count some columns as noise, so that their coefficients are zero."""
        is_kept = ~np.isin(np.arange(len(self.norms)), columns)
        noise = np.where(is_kept, self.noise, 2 * self.norms)
        if is_wide(self.A) and len(columns):  # A factor of the rows cannot leave columns out.
            return replace(self, A=self.A.scaled(1.0 * is_kept), noise=noise, memory=None)
        return replace(self, noise=noise)

    def of_targets(self, targets: Array) -> "Problem":
        """Return the problem of some of the targets."""
        if np.array_equal(targets, np.arange(len(self.alphas))):
            return self
        return replace(
            self,
            B=self.B.columns(targets),
            alphas=self.alphas[targets],
            target_units=self.target_units[targets],
            target_norms=self.target_norms[targets],
        )

    def solve_apart(self, groups: list[Array], solve: Callable[["Problem"], Solution]) -> Solution:
        """Solve for groups of targets that share the work on A, but not their budgets."""
        whole = self.shared() if len(groups) > 1 else self
        parts: list[Solution] = []
        W = np.empty((len(self.norms), len(self.alphas)))
        for targets in groups:
            with self.options.progress.separately():
                part = solve(whole.of_targets(targets))
            W[:, targets] = part.coefficients
            parts.append(replace(part, summary=None) if parts else part)
        worst = max(parts, key=lambda part: part.error)
        return replace(parts[0], coefficients=W, error=worst.error, remedy=worst.remedy)

    def shared(self) -> "Problem":
        """Return the same problem, ready to remember."""
        return replace(self, memory={}) if self.memory is None else self

    def remembered(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Return something that depends only on A, as the caller's own copy."""
        if self.memory is None:
            return compute()
        if name not in self.memory:
            self.memory[name] = compute()
        return cast(T, copy.deepcopy(self.memory[name]))


@dataclass(frozen=True)
class System:
    """The normal matrix ``TᵀT + diag(ridge)²`` of a tall T with noisy columns."""

    T: Matrix
    ridge: Array
    noise: Array
    rounding: float

    def apply(self, V: Array) -> Array:
        """Multiply by the normal matrix, in one pass."""
        return np.asarray(self.T.normal_product(V)[0] + self.ridge[:, None] ** 2 * V)


def small_steps(order: int) -> contextlib.AbstractContextManager[None]:
    """Return the context for factorisations of that order, between passes."""
    return threads.borrowed_from_blas() if order <= _SERIAL_ORDER else contextlib.nullcontext()


def is_wide(A: Matrix) -> bool:
    """Tell whether the transpose is the better matrix to factor."""
    return A.is_local and A.shape[0] < A.shape[1]


def column_units(
    A: Matrix, moments: Moments, alpha: float, options: Options, noise: Array
) -> tuple[Array, Array]:
    """Return factors that keep the columns' squares in range, and the `weights` that follow."""
    sizes = np.hypot(moments.norms(centred=options.centred), np.sqrt(alpha))
    if not is_wide(A):
        return (units := _safe_units(sizes)), units
    # The minimum-norm solution of a wide problem survives only a uniform scale.
    factors = _shrink_dominant(sizes, moments.norms(centred=False), noise, A.shape[0])
    uniform = _safe_units(np.full(len(sizes), np.max(factors * sizes)))
    return uniform * factors, uniform


def inner_products(M: Array, N: Array) -> Array:
    """Return the inner product of each column of M with the same of N."""
    return (M.T @ N)[0] if M.shape[1] == 1 else np.einsum("ij,ij->j", M, N)


def column_norms(M: Array) -> Array:
    """Return the norm of each column."""
    return np.sqrt(inner_products(M, M))


def ratio(numerators: Array, denominators: Array) -> Array:
    """Divide, with zero where the denominator is not positive."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerators), np.shape(denominators)))
    return np.divide(numerators, denominators, out, where=denominators > 0)


def _shrink_dominant(sizes: Array, uncentred: Array, noise: Array, n_rows: int) -> Array:
    """Return factors that shrink the few columns whose rounding would drown all the others.

    Their coefficients add next to nothing to the norm, shrunk or not.
    """
    live = np.sort(sizes[sizes > noise])
    if not len(live):
        return np.ones(len(sizes))
    # The largest columns might fit the rows alone; the others give the typical singular value.
    rest = live[: max(len(live) - n_rows, len(live) // 2) + 1]
    level = max(rest[-1], np.hypot.reduce(rest) / np.sqrt(n_rows))
    excess = np.maximum(sizes / _MAX_DOMINANCE, 100 * EPS * uncentred)
    return np.where(excess > level, unit_scale(excess) / unit_scale(level), 1)


def _safe_units(norms: Array) -> Array:
    return np.ones(len(norms)) if is_in_range(norms) else unit_scale(norms)
