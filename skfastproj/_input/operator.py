"""SciPy's linear operators, which only the functions of `linalg` take."""

from typing import Any, Self

from scipy.sparse.linalg import LinearOperator

from .._matrices import Matrix, OperatorMatrix
from .._utils.typing import Data
from .base import Input


class OperatorInput(Input):
    """An operator. Its products are checked as they are made."""

    @staticmethod
    def recognises(X: Data) -> bool:
        return isinstance(X, LinearOperator)

    @classmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        if 0 in X.shape:
            raise ValueError(f"{name} must not be empty; it has shape {X.shape}.")
        return cls(X)

    def _matrix(self, row_scale: Any) -> Matrix:
        return OperatorMatrix(self.data, row_scale=row_scale)
