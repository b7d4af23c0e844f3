"""Exact leave-one-out errors, from the fit on all the rows.

See Rifkin and Lippert, "Notes on regularized least squares". Penalties whose errors come out in
doubt are tried again by a more careful method, and at last with Householder's factor.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .dual import Dual
from .pencils import (
    check_pencil_memory,
)
from .primal import Primal
from .samples import Samples, tolerance, warn_of_rounding

# Scores with a larger estimated error are not to be trusted.
_MAX_DOUBT = 1e-4
# Errors below this share of the targets are all as good as each other.
_NEGLIGIBLE_ERROR = 1e-6


@dataclass(frozen=True)
class Errors:
    """The result, in the user's units."""

    #: The weighted norm of the errors, for each penalty and target.
    norms: Array
    #: Which penalties may be chosen.
    is_sound: Array
    #: The error of each sample, target and penalty. It has no rows unless it was asked for.
    each: Array


def leave_one_out(samples: Samples, *, keeps_each: bool, may_square: bool = True) -> Errors:
    """Return the error of each row under the fit on all the others."""
    (n_rows, n_targets), n_alphas = samples.Y.shape, len(samples.alphas)
    # Where the rows can be fitted exactly, the first form would divide zero by zero.
    is_dual = samples.A.is_local and n_rows <= samples.A.shape[1] + samples.options.centred
    remedy = "Reduce the features. Or, for sparse data, pass cv=5, which needs no such factor."
    check_pencil_memory(n_rows if is_dual else samples.A.shape[1], "Exact leave-one-out", remedy)
    shape = n_rows if keeps_each else 0, n_targets, n_alphas
    check_memory(16 * np.prod(shape, dtype=float), "The result of each row", "Use fewer alphas.")

    form = (Dual if is_dual else Primal)(samples, keeps_each)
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
