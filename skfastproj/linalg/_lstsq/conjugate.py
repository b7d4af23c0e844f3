"""Conjugate gradients, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from ..._progress import Progress
from ..._typing import Array
from .problem import column_norms, ratio


def conjugate_gradients(
    apply: Callable[[Array], Array],
    G: Array,
    targets: Callable[[], Array],
    *,
    max_steps: int,
    progress: Progress,
    scale: Array,
    measure: Callable[[Array], Array] = column_norms,
) -> tuple[Array, Array]:
    """Solve ``H Z = G`` until each residual meets its target; return Z and their sizes.

    H is positive semidefinite, and `apply` multiplies by it. The targets may change as
    the steps reveal H. Progress is reported relative to `scale`.
    """
    Z, residuals, directions = np.zeros_like(G), G.copy(), G.copy()
    squares, sizes = column_norms(G) ** 2, measure(G)
    active = np.flatnonzero(sizes > targets())
    for _ in range(max_steps):
        if not len(active):
            break
        P = directions[:, active]
        images = apply(P)
        lengths = ratio(squares[active], np.einsum("ij,ij->j", P, images))
        Z[:, active] += lengths * P
        residuals[:, active] -= lengths * images
        previous, squares, sizes = squares, column_norms(residuals) ** 2, measure(residuals)
        directions[:, active] = residuals[:, active] + squares[active] / previous[active] * P
        active = active[(sizes[active] > targets()[active]) & (lengths > 0)]
        progress.report(ratio(sizes, scale).max())
        progress.step()
    return Z, sizes
