"""Signs that a loss with no penalty has no minimum, since coefficients can grow for ever.

See Albert and Anderson, "On the existence of maximum likelihood estimates in logistic regression
models".
"""

import math

import numpy as np

from .objective import Objective, Point

# A row with less curvature than this, beside its weight, has been decided.
_DECIDED = 1e-8
# Separable data is fitted until its loss is this share of the loss with no features.
_SMALL_LOSS = 1e-6


def is_complete(point: Point, null_loss: float) -> bool:
    """Tell whether the loss is so small that every row must be on the right side."""
    if point.loss > _SMALL_LOSS * null_loss:
        return False
    return bool(point.loss < math.log(2) * point.weights[point.weights > 0].min())


def is_partial(objective: Objective, point: Point) -> bool:
    """Tell whether some column varies only among rows that have been decided for a class.

    That is the usual case: a rare level, none of whose rows is in the class.
    """
    for column in range(objective.n_columns):
        is_open = point.curvatures(column) > _DECIDED * objective.weights
        if np.count_nonzero(is_open) == np.count_nonzero(objective.weights):
            continue
        if not is_open.any():
            return True
        moments = objective.A.reweighted(1.0 * is_open).moments()
        if np.any(objective.is_free[:-1] & (moments.norms(centred=objective.has_intercept) == 0)):
            return True
    return False
