"""A stream's covariance: the whole of it, or a Nyström sketch.

See Tropp, Yurtsever, Udell and Cevher, "Fixed-rank approximation of a
positive-semidefinite matrix from streaming data".
"""

from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix, Moments, safe_scale
from ..._sketches import RECIPES, Sketch, make_sketch
from ..._sketches.request import SketchRequest
from ..._utils.memory import check_memory
from ..._utils.records import Record
from ..._utils.typing import Array
from .subspace import check_size

# Where σ_i ∝ 1/i, this size keeps the error of the last variance near 3%.
_SIZE_PER_COMPONENT, _EXTRA_SIZE = 8, 30
_COMPONENTS_FOR_SHARE = 64
# Up to this many features for each column of the sketch, the whole covariance is cheaper.
_FEATURES_PER_COLUMN = 4
# The kernels for the moments start at batches of this many numbers.
_EFFICIENT_ENTRIES = 1 << 21
# On data of exactly low rank, rounding alone missed up to a tenth of this share.
_ROUNDING_SHARE = 1e-13
# The squares of smaller columns lose digits to underflow.
_LEAST_NORM = 1e-145


def covariance_sketch(
    n_features: int, n_components: int | float, request: SketchRequest
) -> Sketch | None:
    """Return the sketch for a stream, or None if it should keep the whole covariance."""
    count = 0 if n_components < 1 else int(n_components)
    size = request.size or _SIZE_PER_COMPONENT * (count or _COMPONENTS_FOR_SHARE) + _EXTRA_SIZE
    check_size(size, count)
    if n_features <= (size if request.is_explicit else _FEATURES_PER_COLUMN * size):
        size = n_features
    what = f"A covariance sketch of {n_features:,} × {size:,} numbers"
    check_memory(32 * n_features * size, what, "Ask for fewer components.")
    if size == n_features:
        return None
    return make_sketch(request.recipe or RECIPES["sparse_sign"], n_features, size, request.seed)


@dataclass(frozen=True, eq=False)
class CovarianceStream(Record, kind="covariance_stream"):
    """What is kept of some rows: their moments, and ``AᵀA Sᵀ`` for the centred rows A.

    The sum of two is that of all their rows. A is scaled by `scale`.
    """

    S: Sketch | None
    moments: Moments
    sketched: Array

    @classmethod
    def of(cls, A: Matrix, S: Sketch | None) -> "CovarianceStream":
        """Summarise a matrix in one pass."""
        return A.reduce(lambda rows, *_: cls._of_block(rows, S))

    @classmethod
    def _of_block(cls, A: Matrix, S: Sketch | None) -> "CovarianceStream":
        moments = A.moments()
        A = A.centred(moments).scaled(safe_scale(moments.spread.max()))
        return cls(S, moments, A.gram() if S is None else A.sketched_gram(S))

    @property
    def scale(self) -> float:
        """The factor that keeps the squares of the data in range."""
        return safe_scale(self.moments.spread.max())

    @property
    def efficient_rows(self) -> int:
        """The number of rows whose work outweighs that of making a new record."""
        n_features, size = self.sketched.shape
        return int(np.clip(_EFFICIENT_ENTRIES // n_features + 1, size, 8 * size))

    def check_room(self, n_rows: int) -> None:
        """Accept any number of rows, since the sketch is one of the features."""

    def extended(self, A: Matrix) -> "CovarianceStream":
        """Return the summary of these rows and some more."""
        return self + CovarianceStream.of(A, self.S)

    def __add__(self, other: "CovarianceStream") -> "CovarianceStream":
        moments = self.moments + other.moments
        scale = safe_scale(moments.spread.max())
        step = scale * self.moments.step_to(other.moments)
        sketched = np.outer(step, step if self.S is None else self.S.apply(step[None]))
        for part in self, other:
            ratio = scale / part.scale
            sketched += part.sketched if ratio == 1 else part.sketched * ratio * ratio
        return CovarianceStream(self.S, moments, sketched)

    def check_range(self, factors: Array) -> None:
        """Raise if the features, times factors, depend on squares that have underflowed."""
        spread = self.moments.spread
        is_lost = spread * self.scale < _LEAST_NORM
        if np.any(is_lost & (spread * factors > _ROUNDING_SHARE * np.max(spread * factors))):
            raise ValueError(
                "The features differ too much in size to be standardised in one pass. Rescale "
                "them, or use another solver."
            )

    def factor(self) -> Array:
        """Return F such that ``FᵀF`` is the Nyström approximation of ``AᵀA``, unscaled."""
        Y = self.sketched
        core = Y if self.S is None else self.S.apply(Y.T)
        # On a unit diagonal, features with small units keep their digits.
        norms = np.sqrt(np.maximum(np.diag(core), 0))
        inverse = np.divide(1, norms, np.zeros(len(norms)), where=norms > 0)
        values, vectors = np.linalg.eigh((core + core.T) / 2 * inverse * inverse[:, None])
        is_kept = values > np.sqrt(len(core)) * 4 * np.finfo(float).eps * values[-1]
        weights = np.divide(1, np.sqrt(np.abs(values)), np.zeros(len(core)), where=is_kept)
        if self.S is None:
            return np.asarray((vectors * values * weights).T * norms / self.scale)
        return np.asarray((Y @ (inverse[:, None] * vectors * weights)).T / self.scale)


def nystrom_error(F: Array, moments: Moments, least: float) -> tuple[float, float]:
    """Return the trace that a factor misses, and the relative error of the eigenvalue `least`."""
    # What the approximation lacks is positive semidefinite, and its diagonal is known.
    diagonal = moments.spread**2
    lacking = diagonal - np.einsum("ij,ij->j", F, F)
    missed = max(float(lacking.sum()), 0)
    if missed <= _ROUNDING_SHARE * diagonal.sum():
        return missed, 0.0
    # A sound sketch lowers each large eigenvalue by about the same amount. One that confuses two
    # features loses more, and that shows in their entries.
    shortfall = max(missed / len(F), lacking.max())
    return missed, float(shortfall / (least + shortfall))
