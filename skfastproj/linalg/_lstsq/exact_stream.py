"""A stream of rows that loses nothing: its fit is that of all of them.

Each batch is centred on its own mean. What that leaves out is one more row, the step between its
mean and the earlier one; see Chan, Golub and LeVeque, "Algorithms for computing the sample
variance".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import DenseMatrix, Matrix, Moments, is_in_range
from ..._utils.memory import check_memory
from ..._utils.records import Record
from ..._utils.typing import Array
from .fit import Fit, fit_centred
from .noise import storage_noise, warn_of_constant_columns
from .problem import Options, small_steps
from .summaries import NormalEquations, Triangle

# A batch with more rows for each column is first reduced by all threads, with no copy of it.
_COPIED_ROWS_PER_COLUMN = 8
# An update holds about this many arrays of the summary's size.
_N_COPIES = 5


@dataclass(frozen=True, eq=False)
class ExactRows(Record, kind="exact_rows"):
    """The moments of weighted rows ``[X Y]``, and a summary of them about their means."""

    moments: Moments
    target_moments: Moments
    #: The true means minus the rounded ones, which matters where they dwarf the variation.
    mean_errors: Array
    summary: NormalEquations | Triangle
    #: The norm of the weights.
    weight_norm: float = 0.0

    @classmethod
    def of(cls, A: Matrix, B: Matrix) -> "ExactRows":
        """Start a stream."""
        n_features, n_targets = A.shape[1], B.shape[1]
        check_memory(
            8 * _N_COPIES * n_features * (n_features + n_targets),
            f"The summary that partial_fit keeps of {n_features:,} features",
            "Stack the sparse batches, or store them in a file, and call fit, which needs none.",
        )
        x, y = (Moments(0, 0.0, np.zeros(size), np.zeros(size)) for size in (n_features, n_targets))
        products = np.zeros((n_features, n_features)), np.zeros((n_features, n_targets))
        empty = NormalEquations(*products, np.zeros(n_features))
        return cls(x, y, np.zeros(n_features + n_targets), empty).extended(A, B)

    @property
    def efficient_rows(self) -> int:
        """The number of rows whose work outweighs that of making a new record."""
        return len(self.moments.mean)

    def check_room(self, n_rows: int) -> None:
        """Accept any number of rows."""

    def extended(self, A: Matrix, B: Matrix) -> "ExactRows":
        """Return the summary of these rows and some more."""
        x, y = A.moments(), B.moments()
        new = replace(self, moments=self.moments + x, target_moments=self.target_moments + y)
        if not (x.weight and new.moments.is_finite):  # Callers refuse an overflow.
            return new
        A, B = A.centred(x), B.centred(y)
        errors = np.concatenate([_mean_errors(A, x), _mean_errors(B, y)])
        means, share = np.concatenate([x.mean, y.mean]), self.moments.weight / new.moments.weight
        step = (means - self._means) + (errors - self.mean_errors)
        if share < 0.5:  # The mean of the lighter part may be far from the result.
            errors = (means - new._means) + errors - step * share
        else:
            errors = (self._means - new._means) + self.mean_errors
            errors += step * (x.weight / new.moments.weight)
        with small_steps(len(x.mean)):
            summary = self._summary_with(A, B, step * math.sqrt(x.weight * share), new._norms)
        weight_norm = math.hypot(self.weight_norm, _weight_norm(A))
        return replace(new, mean_errors=errors, summary=summary, weight_norm=weight_norm)

    def triangle(self) -> Triangle:
        """Return the summary in that form."""
        if isinstance(self.summary, Triangle):
            return self.summary
        return self.summary.factored(self.target_moments.spread)

    def _summary_with(
        self, A: Matrix, B: Matrix, step: Array, norms: Array
    ) -> NormalEquations | Triangle:
        old, order = self.summary, A.shape[1]
        may_be_regular = self.moments.count + A.shape[0] > np.count_nonzero(norms[:order])
        if isinstance(old, NormalEquations) and may_be_regular and is_in_range(norms):
            gram, cross = A.gram_and_cross(B)
            gram += old.gram
            gram += np.outer(step[:order], step[:order])
            cross = cross + old.cross + np.outer(step[:order], step[order:])
            if squared := replace(old, gram=gram, cross=cross).checked(norms):
                return squared
        if A.shape[0] > _COPIED_ROWS_PER_COLUMN * len(step):
            rows = A.triangular_factor(B)
        else:
            rows = np.hstack([A.toarray(), B.toarray()])
        triangle = self.triangle().extended(np.vstack([rows, step]))
        return triangle.squared(norms) or triangle

    @property
    def _means(self) -> Array:
        return np.concatenate([self.moments.mean, self.target_moments.mean])

    @property
    def _norms(self) -> Array:
        return np.concatenate([self.moments.spread, self.target_moments.spread])


def fit_exact_rows(stream: ExactRows, eps: Array, alphas: Array, options: Options) -> Fit:
    """Solve the problem of all the rows, whose columns were stored to some precisions."""
    x, y = stream.moments, stream.target_moments
    with small_steps(len(x.mean)):
        triangle = stream.triangle()
    A, B = [triangle.R, 0 * x.mean], [triangle.C, triangle.residuals]
    if options.centred:
        warn_of_constant_columns(x, eps)
    else:
        A.append(math.sqrt(x.weight) * x.mean)
        B.append(math.sqrt(x.weight) * y.mean)
    n_rows = (x.weight / stream.weight_norm) ** 2
    options = replace(options, solver="direct", wants_summary=True, effective_rows=n_rows)
    matrices = DenseMatrix(np.vstack(A), stored_eps=eps), DenseMatrix(np.vstack(B))
    return fit_centred(*matrices, (x, y), storage_noise(x, eps), alphas, options)


def _mean_errors(A: Matrix, moments: Moments) -> Array:
    """Return the means that rounding has left in the columns of a centred matrix."""
    if not moments.has_heavy_mean.any():
        return np.zeros(A.shape[1])
    ones = A.like(np.ones((A.shape[0], 1)))
    return np.asarray(-A.normal_product(None, ones)[0][:, 0] / moments.weight)


def _weight_norm(A: Matrix) -> float:
    if A.row_scale is None:
        return math.sqrt(A.shape[0])
    largest = float(A.row_scale.max())
    return largest**2 * math.sqrt(((A.row_scale / largest) ** 4).sum())
