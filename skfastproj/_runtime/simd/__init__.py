"""Explicit vectors for numba.

A `Tile` is a small matrix held in registers, one LLVM vector to a row. LLVM lowers
vectors of any width on any CPU, so nothing here names an instruction set. Tiles add,
subtract and multiply with NumPy's broadcasting: against a tile of the same shape, a
tile of one row, or a scalar.

Loads and stores walk along the last axis of an array, which must have unit stride.
With ``NUMBA_BOUNDSCHECK=1`` they check that, and both ends of every vector.
"""

from .arithmetic import absolute, convert, outer, outer_zeros, sum_rows, zeros
from .integers import add_pair_products, rounded_pairs
from .loops import lesser, span
from .memory import (
    add_vectors,
    column,
    elements,
    flat,
    gather,
    load,
    prefetch,
    scatter,
    store,
    store_sums,
    vector,
    vectors,
)
from .shuffles import hadamard_lanes, hadamard_rows, row, transpose
from .tile import Tile

__all__ = [
    "Tile",
    "absolute",
    "add_pair_products",
    "add_vectors",
    "column",
    "convert",
    "elements",
    "flat",
    "gather",
    "hadamard_lanes",
    "hadamard_rows",
    "lesser",
    "load",
    "outer",
    "outer_zeros",
    "prefetch",
    "rounded_pairs",
    "row",
    "scatter",
    "span",
    "store",
    "store_sums",
    "sum_rows",
    "transpose",
    "vector",
    "vectors",
    "zeros",
]
