"""Two forms in which d rows hold all that least squares needs of ``[X Y]``.

A `Triangle` is as accurate as Householder's QR on any data. `NormalEquations` take in rows several
times as fast, but square the condition number, and so serve only while that is small.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._matrices import is_in_range
from ..._utils.records import Record
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .problem import EPS, column_norms

# The most that `_squaring_loss` may be. Errors were one to five times it, beside those of QR.
_MAX_LOSS = 10
# With so many features QR is slow, and errors were under twice the loss, and under 1e-12.
_MANY_FEATURES, _MAX_LOSS_WITH_MANY = 512, 100
# The loss is measured again once a column's norm has grown so many times.
_MAX_GROWTH = 2
_N_PROBES = 16
_PANEL_COLUMNS = 32


@dataclass(frozen=True, eq=False)
class Triangle(Record, kind="triangle"):
    """``X = Q R`` and ``C = Qᵀ Y``, with the norms of what Q leaves of Y."""

    R: Array
    C: Array
    residuals: Array

    def extended(self, rows: Array) -> "Triangle":
        """Take in some more rows of ``[X Y]``."""
        X, Y = np.hsplit(rows, [len(self.R)])
        R, reflectors, T, _ = lapack.dtpqrt(0, min(_PANEL_COLUMNS, len(self.R)), self.R, X)
        C, left, _ = lapack.dtpmqrt(0, reflectors, T, self.C, Y, trans="T")
        return Triangle(R, C, np.hypot(self.residuals, np.hypot.reduce(left, initial=0)))

    def squared(self, norms: Array) -> "NormalEquations | None":
        """Return the other form, if it is accurate. `norms` are those of ``[X Y]``."""
        live = np.flatnonzero(norms[: len(self.R)])
        pivots = np.abs(self.R[live, live]) / norms[live]
        if not is_in_range(norms) or pivots.min(initial=1) < 1 / _max_loss(len(self.R)):
            return None
        unchecked = NormalEquations(self.R.T @ self.R, self.R.T @ self.C, np.zeros(len(self.R)))
        return unchecked.checked(norms)


@dataclass(frozen=True, eq=False)
class NormalEquations(Record, kind="normal_equations"):
    """``XᵀX`` and ``XᵀY``."""

    gram: Array
    cross: Array
    #: More rows can only raise the least eigenvalue, so this form needs no check until a column
    #: of X outgrows its entry here.
    safe_norms: Array

    def checked(self, norms: Array) -> "NormalEquations | None":
        """Return the same if it is accurate, given the norms of ``[X Y]``."""
        norms = norms[: len(self.gram)]
        if np.all(norms <= self.safe_norms):
            return self
        live = np.flatnonzero(norms)
        correlations = _part(self.gram, live) / norms[live]
        correlations /= norms[live, None]
        if not _squaring_loss(correlations) <= _max_loss(len(norms)):
            return None
        return replace(self, safe_norms=_MAX_GROWTH * norms)

    def factored(self, target_norms: Array) -> Triangle:
        """Return the other form."""
        live = np.flatnonzero(np.diag(self.gram))
        R, C = np.zeros_like(self.gram), np.zeros_like(self.cross)
        if len(live):
            R[np.ix_(live, live)] = factor = linalg.cholesky(_part(self.gram, live))
            C[live] = linalg.solve_triangular(factor, self.cross[live], trans="T")
        # This difference is lost in rounding where the fit is good, and must not seem smaller.
        squares = np.maximum(target_norms**2 - column_norms(C) ** 2, 0)
        return Triangle(R, C, np.sqrt(squares + 100 * EPS * target_norms**2))


def _part(gram: Array, columns: Array) -> Array:
    return gram if len(columns) == len(gram) else gram[np.ix_(columns, columns)]


def _max_loss(order: int) -> float:
    return _MAX_LOSS if order < _MANY_FEATURES else _MAX_LOSS_WITH_MANY


def _squaring_loss(correlations: Array) -> float:
    """Estimate how many times QR's error the normal equations have. Overwrites its argument.

    QR's rounding errors are multiplied by the inverse of the factor. Those of a Gram matrix grow
    with the norms of its rows, and are multiplied by that inverse twice.
    """
    noise = _probes(len(correlations))
    gram_noise = column_norms(correlations)[:, None] * noise
    R, failure = lapack.dpotrf(correlations.T, overwrite_a=True, clean=False)
    if failure or not np.diag(R).min() > math.sqrt(EPS):
        return math.inf
    squared, plain = lapack.dpotrs(R, gram_noise)[0], lapack.dtrtrs(R, noise)[0]
    return float(np.linalg.norm(squared) / np.linalg.norm(plain))


@functools.lru_cache(1)
def _probes(order: int) -> Array:
    return np.eye(order) if order <= _N_PROBES else gaussian_rows(0, order, _N_PROBES)
