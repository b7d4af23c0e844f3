"""Conjugate gradients, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from ..._utils.progress import Progress
from ..._utils.typing import Array
from .problem import column_norms, inner_products, ratio

# The next residual may shrink this many times less than the last direction did.
_SAFETY = 2


def conjugate_gradients(
    apply: Callable[[Array], Array],
    G: Array,
    targets: Array,
    *,
    max_steps: int,
    progress: Progress,
    scale: Array,
    contraction: float = 1.0,
) -> tuple[Array, Array]:
    """Solve ``H Z = G`` until each residual meets its target; return Z and their sizes.

    H is positive definite, and `apply` multiplies by it. Progress is relative to `scale`.
    `contraction` estimates ``‖I - H‖``. If that is small, the residual itself is a last step,
    which needs no product.
    """
    Z, residuals, directions = np.zeros_like(G), G.copy(), G.copy()
    sizes = column_norms(G)
    shares = np.full(len(sizes), min(contraction, 1.0))
    active = np.flatnonzero(shares * sizes > targets)
    for _ in range(max_steps):
        if not len(active):
            break
        P = directions[:, active]
        images = apply(P)
        lengths = ratio(sizes[active] ** 2, inner_products(P, images))
        Z[:, active] += lengths * P
        residuals[:, active] -= lengths * images
        previous, sizes = sizes, column_norms(residuals)
        directions[:, active] = residuals[:, active] + (sizes[active] / previous[active]) ** 2 * P
        if contraction < 1:
            seen = _SAFETY * ratio(column_norms(images - P), column_norms(P))
            shares[active] = np.minimum(seen, 1)
        active = active[(shares[active] * sizes[active] > targets[active]) & (lengths > 0)]
        progress.report(ratio(sizes, scale).max())
        progress.step()
    return Z + residuals * (shares < 1), shares * sizes
