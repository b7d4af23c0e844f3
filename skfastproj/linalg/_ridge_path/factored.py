"""The fits of all folds from one pass of Gram matrices: of the columns, or of the rows.

Engstrøm and Jensen, in "Fast partition-based cross-validation with centering and scaling", take a
fold's Gram matrix from the total. Here the other folds' are added up, which cannot cancel. That
also serves splits such as a time series', whose rows fall into few groups that no fold divides.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._matrices import Part, Scatter, costs, scatters
from ..._runtime import threads
from ..._utils.memory import memory_limit
from ..._utils.typing import Array
from .._lstsq.problem import is_wide, small_steps
from .folds import Candidate, Fold
from .pencils import deflation, of_gram, pencil_bytes, pencil_seconds, pencils
from .samples import Samples, tolerance, warn_of_rounding

# So many folds share a pass, as bits of one integer, unless their Gram matrices would take more
# than this share of the memory.
_MAX_FOLDS, _MEMORY_SHARE = 62, 1 / 8
# Up to this order, a fold for each thread was faster than all threads on each fold.
_MAX_SERIAL_ORDER = 1500
# With a larger relative error in the Gram matrix, not even a refit finds the shortest solution.
_MAX_SQUARING_ERROR = 1e-2
# Directions with less than this share of their columns' squares count as null. A fold shares those
# of all the rows if the rows' leverages under it have a sum below so many for each column.
_NULL_SHARE, _MAX_LEVERAGE = 1e-12, 1e3


def factored_seconds(samples: Samples, n_folds: int) -> float:
    """Estimate the time of `by_factors`; infinity if its factors would not fit in memory."""
    A = samples.A
    if pencil_bytes(order := A.shape[0 if is_wide(A) else 1]) > memory_limit() * 3 / 4:
        return np.inf
    factoring = n_folds * pencil_seconds(order, len(samples.alphas))
    return A.gram_seconds(transposed=is_wide(A)) + factoring


def by_factors(samples: Samples, folds: list[Fold], is_open: Array) -> Iterator[Candidate]:
    """Yield the fits that the squared data can give accurately."""
    solver = _Solver(samples, is_open)
    if is_wide(samples.A):  # Its refits go through the transpose, and so find the shortest.
        yield from _by_rows(solver, folds)
        return
    yield from _by_columns(solver, folds)
    if (is_lost := solver.is_lost & (samples.alphas > 0)).any():
        warn_of_rounding(samples.penalties[is_lost], "They may still be chosen.")


class _Solver:
    """Solves the normal equations of folds, and notes the penalties that rounding drowns."""

    def __init__(self, samples: Samples, is_open: Array) -> None:
        self.samples, self.is_open = samples, is_open
        self.is_lost = np.zeros(len(samples.alphas), bool)
        n_rows, order = samples.A.shape
        refit = costs.factoring_seconds(4 * n_rows * order * min(n_rows, order))
        self.tolerance = tolerance(len(is_open) * refit if samples.A.is_local else np.inf)

    def __call__(
        self, fold: int, gram: Array, B: Array, norms: Array, whole: Array | None = None
    ) -> list[tuple[Array, Array]]:
        """List some penalties, and their solutions. `whole` is the Gram matrix of all the rows."""
        wanted = np.flatnonzero(self.is_open[fold])
        errors, solved = np.where(self.is_open[fold], np.inf, 0), []
        with np.errstate(all="ignore"):  # What overflows fails the tests.
            for pencil in pencils(of_gram(gram), norms, self.samples.alphas, wanted):
                errors[pencil.served] = found = pencil.squaring_errors
                if whole is not None and np.any(found > self.tolerance):
                    # An error along a dependency that the held-out rows share changes no score.
                    is_known = found <= _MAX_SQUARING_ERROR
                    found = np.where(is_known, np.minimum(found, pencil.errors_on(whole)), found)
                if (is_good := found <= self.tolerance).any():
                    W = replace(pencil, gains=pencil.gains[:, is_good]).solve(B)
                    solved.append((pencil.served[is_good], W))
        is_lost = ~(errors <= _MAX_SQUARING_ERROR)
        if is_lost.any() and (whole is None or not _spans(gram, whole)):
            self.is_lost[is_lost] = True
        return solved


def _spans(gram: Array, whole: Array) -> bool:
    """Tell whether a fold's rows span all the rows. Any best fit then predicts the same."""
    damping = _NULL_SHARE * whole.diagonal() + (whole.diagonal() == 0)
    N = of_gram(gram + np.diag(damping))(0.0)
    return N is not None and bool(np.vdot(N, whole @ N) < _MAX_LEVERAGE * len(N))


def _by_columns(solver: _Solver, folds: list[Fold]) -> Iterator[Candidate]:
    order, n_targets = solver.samples.A.shape[1], solver.samples.Y.shape[1]
    n_held = int(_MEMORY_SHARE * memory_limit() / (8 * order * (order + n_targets)))
    for batch in threads.slices(len(folds), min(_MAX_FOLDS, n_held)):
        yield from _in_one_pass(solver, folds[batch], batch.start)


def _in_one_pass(solver: _Solver, folds: list[Fold], first: int) -> Iterator[Candidate]:
    samples, (n_rows, order) = solver.samples, solver.samples.A.shape
    centred, is_weighted = samples.options.centred, samples.A.row_scale is not None
    groups, members = _groups(folds, n_rows)
    parts = [Part(rows, samples.scales[rows] if is_weighted else None) for rows in groups]
    found = scatters(samples.A, parts, samples.Y)
    samples.options.progress.step()
    counts, whole = np.bincount(np.concatenate(groups), minlength=n_rows), None
    if counts.all():
        whole = _total(found).about(centred=centred)[:, :order].copy()
        if counts.max() == 1:
            samples.known["gram"] = whole

    def fit(fold: int) -> list[Candidate]:
        total = _total([found[i] for i in np.flatnonzero(members[fold - first])])
        gram, cross = np.hsplit(total.about(centred=centred), [order])
        means = np.split(centred * total.moments.mean, [order])
        solved = solver(fold, gram, cross, np.sqrt(gram.diagonal().clip(0)), whole)
        return [Candidate.of(samples, fold, served, W, means) for served, W in solved]

    return _each(fit, range(first, first + len(folds)), order)


def _groups(folds: list[Fold], n_rows: int) -> tuple[list[Array], Array]:
    """Return groups of rows, and which of them make up the training rows of each fold."""
    patterns = np.zeros(n_rows, np.int64)
    for bit, fold in enumerate(folds):
        patterns[fold.train] |= np.int64(1) << bit
    distinct = np.unique(patterns)
    if len(distinct) > len(folds) + 1 or not all(np.diff(fold.train).all() for fold in folds):
        return [fold.train for fold in folds], np.eye(len(folds), dtype=bool)
    members = distinct >> np.arange(len(folds))[:, None] & 1
    return [np.flatnonzero(patterns == pattern) for pattern in distinct], members.astype(bool)


def _total(parts: list[Scatter]) -> Scatter:
    return functools.reduce(operator.add, parts)


def _by_rows(solver: _Solver, folds: list[Fold]) -> Iterator[Candidate]:
    samples, centred = solver.samples, solver.samples.options.centred
    A = samples.centred()[0].reweighted(None)
    kernel = A.T.gram()
    samples.known["gram"] = kernel * np.outer(samples.scales, samples.scales)
    samples.options.progress.step()

    def fit(fold: int) -> list[Candidate]:
        weights = folds[fold].weights(samples)
        rows = np.flatnonzero(weights)
        scales, shares = np.sqrt(weights[rows]), weights[rows] / weights.sum()
        K, (x_mean, y_mean) = kernel[np.ix_(rows, rows)], samples.means(A, weights[:, None])
        means = samples.centre + x_mean[:, 0], y_mean[:, 0]
        norms = scales * np.sqrt(K.diagonal().clip(0))
        if centred:
            K -= shares @ K
            K -= (K @ shares)[:, None]
        K *= np.outer(scales, scales)
        lift = centred * deflation(norms**2, scales)
        K += np.outer(lift, lift)
        B = (samples.Y[rows] - means[1]) * scales[:, None]

        candidates = []
        for served, C in solver(fold, K, B, np.hypot(norms, lift)):
            U = np.zeros((len(weights), C[0].size))
            U[rows] = C.reshape(len(C), -1) * scales[:, None]
            U[rows] -= centred * np.outer(shares, U.sum(axis=0))
            W = A.adjoint_product(U).reshape(-1, *C.shape[1:])
            candidates.append(Candidate.of(samples, fold, served, W, means))
        return candidates

    yield from _each(fit, range(len(folds)), len(kernel))


def _each(fit: Callable[[int], list[Candidate]], folds: range, order: int) -> Iterator[Candidate]:
    for part in threads.slices(len(folds), threads.count() if order <= _MAX_SERIAL_ORDER else 1):
        with small_steps(order):
            found = threads.run(fit, folds[part])
        for candidates in found:
            yield from candidates
