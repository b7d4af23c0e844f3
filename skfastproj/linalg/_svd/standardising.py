"""Features of unit variance, as `StandardScaler` makes them."""

import numpy as np

from ..._matrices import Moments
from ..._utils.typing import Array

# A column that varies by less than this share of its mean holds only rounding errors.
_CONSTANT = 16 * np.finfo(float).eps


def deviations(moments: Moments) -> Array:
    """Return the standard deviation of each column, which is 0 for a constant one."""
    values = moments.spread / np.sqrt(moments.weight or 1)
    return np.where(values > np.maximum(_CONSTANT * np.abs(moments.mean), 1e-300), values, 0)


def standardising_factors(moments: Moments) -> Array:
    """Return the inverses of the deviations, and 0 for a constant column."""
    values = deviations(moments)
    return np.divide(1, values, np.zeros(len(values)), where=values > 0)
