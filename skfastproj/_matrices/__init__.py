"""Data as solvers see it: dense, sparse, an operator, a file or a Dask array."""

from .base import Matrix
from .dask import DaskMatrix
from .dense import DenseMatrix
from .file import FileMatrix
from .gram import rounding_error
from .in_memory import InMemoryMatrix, TriangularFactor
from .local import densified, local_matrix, plain_product, stacked
from .moments import Moments, is_in_range, safe_scale, unit_scale
from .operator import OperatorMatrix
from .parts import Part, Scatter, scatters, sums_over_rows
from .sparse import SparseMatrix

__all__ = [
    "DaskMatrix",
    "DenseMatrix",
    "FileMatrix",
    "InMemoryMatrix",
    "Matrix",
    "Moments",
    "OperatorMatrix",
    "Part",
    "Scatter",
    "SparseMatrix",
    "TriangularFactor",
    "densified",
    "is_in_range",
    "local_matrix",
    "plain_product",
    "rounding_error",
    "safe_scale",
    "scatters",
    "stacked",
    "sums_over_rows",
    "unit_scale",
]
