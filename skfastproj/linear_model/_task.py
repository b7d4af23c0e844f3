"""The training data of a search, both as the user gave it and as it was checked."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.utils import _safe_indexing

from .._input import Input, Labels, admit
from .._matrices import Matrix
from .._utils.memory import memory_limit
from .._utils.typing import Array, Data


@dataclass(frozen=True)
class Task:
    """Checked training data."""

    #: X and y as the user gave them.
    X: Data
    given: Data
    data: Input
    #: The true values as scorers take them, their labels if any, and the columns to regress on.
    y: Array
    labels: Labels | None
    Y: Array
    #: The roots of the weights.
    scales: Array | None

    @property
    def weights(self) -> Array | None:
        """The weights, if there are any."""
        return None if self.scales is None else self.scales**2

    def matrix(self) -> Matrix:
        """Return the weighted X. Wide data is loaded if it fits, being smaller than ``XᵀX``."""
        data, (n_rows, n_columns) = self.data, self.data.shape
        is_worth_loading = n_rows <= n_columns and 8 * n_rows * n_columns < memory_limit() / 4
        if data.is_in_memory or not is_worth_loading:
            return data.matrix(self.scales)
        A = admit(data.take_rows(np.arange(n_rows))).matrix(self.scales)
        return replace(A, stored_eps=data.matrix().eps)

    def take(self, rows: Array) -> Data:
        """Return some rows of X, in the user's own form if that is in memory."""
        is_indexable = self.data.is_in_memory and not hasattr(self.X, "tocsr")
        return _safe_indexing(self.X, rows) if is_indexable else self.data.take_rows(rows)
