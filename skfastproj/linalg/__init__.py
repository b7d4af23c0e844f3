"""Fast transforms and sketched solvers, as functions of arrays."""

from ._hadamard import fwht
from ._least_squares import sketched_lstsq
from ._low_rank import interpolative_decomposition, range_finder, sketched_eigh, sketched_svd

__all__ = [
    "fwht",
    "interpolative_decomposition",
    "range_finder",
    "sketched_eigh",
    "sketched_lstsq",
    "sketched_svd",
]
