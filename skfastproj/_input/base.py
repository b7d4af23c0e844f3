"""The interface through which estimators see the data that has passed the door."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from .._matrices import Matrix
from .._runtime.jit import falls_back
from .._utils.typing import Array, Data, Sparse, working_dtype
from .screening import column_precisions

#: Takes an array or a sparse matrix of some rows to an array with a row for each.
RowFunction = Callable[[Any], Array]


@dataclass(frozen=True)
class Input(ABC):
    """Checked data, still in the form that the user gave it."""

    data: Any
    #: The dtypes of the columns, if it was a frame.
    column_dtypes: Any = None
    #: Whether `data` is an array or a sparse matrix, and so can be read at no great cost.
    is_in_memory: ClassVar[bool] = False
    #: Whether `map_rows` returns a recipe, and not an array.
    is_lazy: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def recognises(X: Data) -> bool:
        """Tell whether X is of this kind."""

    @classmethod
    @abstractmethod
    def checked(cls, X: Data, name: str, estimator: Any, min_samples: int) -> Self:
        """Raise unless X is a matrix of real numbers."""

    @abstractmethod
    def _matrix(self, row_scale: Any) -> Matrix:
        """Wrap the data in its kind of `Matrix`."""

    @staticmethod
    def header(X: Data) -> Data:
        """Return a frame in memory with the columns of a frame of this kind."""
        return X

    @staticmethod
    def framed(transform: RowFunction, X: Data, container: str, columns: list[str]) -> Data:
        """Transform X lazily, into the container that `set_output` asks for."""
        raise ValueError(
            f"set_output(transform={container!r}) would load the whole result into memory. "
            "Use transform='default', or pass X in memory."
        )

    def matrix(self, row_scale: Any = None) -> Matrix:
        """Return the data as solvers see it."""
        A = self._matrix(row_scale)
        if self.column_dtypes is None:
            return A
        return replace(A, stored_eps=column_precisions(self.column_dtypes))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns. The first may be NaN, unless this is `sized`."""
        return self.data.shape[0], self.data.shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        """float32 if the data is, and otherwise float64."""
        return working_dtype(self.data.dtype)

    @property
    def row_bytes(self) -> int:
        """The memory that `take_rows` needs for a row."""
        return 8 * self.shape[1]

    def sized(self) -> Self:
        """Return the same with its rows counted, which may take a pass."""
        return self

    def map_rows(self, function: RowFunction, row_shape: tuple[int, ...], dtype: DTypeLike) -> Data:
        """Apply a function to all the rows, given the shape and dtype of its result for one."""
        return falls_back(function)(self.data)

    def take_rows(self, rows: Array) -> Array | Sparse:
        """Return a float64 copy of some rows, dense or CSR."""
        return self.data[rows].astype(float)
