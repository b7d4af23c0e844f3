"""Conjugate gradients, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from ..._utils.progress import Progress
from ..._utils.typing import Array
from .problem import column_norms, inner_products, ratio


def conjugate_gradients(
    apply: Callable[[Array], Array],
    G: Array,
    targets: Array,
    *,
    max_steps: int,
    progress: Progress,
    scale: Array,
) -> tuple[Array, Array]:
    """Solve ``H Z = G`` until each residual meets its target; return Z and their sizes.

    H is positive definite, and `apply` multiplies by it. Progress is relative to `scale`.
    """
    Z, residuals, directions = np.zeros_like(G), G.copy(), G.copy()
    sizes = column_norms(G)
    active = np.flatnonzero(sizes > targets)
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
        active = active[(sizes[active] > targets[active]) & (lengths > 0)]
        progress.report(ratio(sizes, scale).max())
        progress.step()
    return Z, sizes
