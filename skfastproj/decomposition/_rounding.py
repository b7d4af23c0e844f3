"""Null components: those along which the training data has only rounding errors.

Their coordinates must be exact zeros. Whitening, a scaler or a regressor would each magnify
the noise, and fail on the first new row that has a real coordinate there.
"""

import numpy as np

from .._matrices import Moments
from .._utils.typing import Array
from ..linalg._svd.problem import NULL_LEVEL

# A combination of features that keeps this share of their spread has not cancelled.
_UNCANCELLED = 1e-3


def feature_rounding(moments: Moments, eps: Array | float, largest: float) -> Array:
    """Bound what rounding adds to the singular value along each feature.

    The features were stored to those precisions, and `largest` is the first singular value.
    """
    norms = moments.norms(centred=False)
    stored = 2 * (1 + np.sqrt(len(norms) / moments.count)) * eps * norms
    # The errors of a component let some of the first leak in. A feature that is small by
    # itself may be below that level, and still be real.
    ceilings = np.where(moments.spread > stored, _UNCANCELLED * moments.spread, np.inf)
    return np.asarray(stored + np.minimum(NULL_LEVEL * largest, ceilings))


def null_levels(components: Array, singular_values: Array, rounding: Array) -> Array:
    """Return the size of the errors along each null component, and 0 for the others."""
    levels, highest = np.zeros(len(components)), max(rounding.max(), np.finfo(float).tiny)
    doubtful = np.flatnonzero(singular_values <= highest)
    along = np.linalg.norm(components[doubtful] * (rounding / highest), axis=1)
    levels[doubtful] = highest * np.where(rounding.any(), along, 1)
    return levels * (singular_values <= levels)


def flush(coordinates: Array, levels: Array) -> Array:
    """Set to zero, in place, the coordinates that are below their `null_levels`."""
    if len(null := np.flatnonzero(levels)):
        coordinates[:, null] *= np.abs(coordinates[:, null]) > levels[null]
    return coordinates
