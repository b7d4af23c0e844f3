"""Least-squares solvers, and the choice among them."""

from dataclasses import replace

from ..._matrices import Matrix
from ..._utils.constraints import one_of
from ..._utils.typing import Array
from .fit import Fit, fit_exactly
from .problem import Options
from .sketch_and_solve import fit_stream, sketch_and_solve, stream_sketch
from .stream import SketchedRows

__all__ = [
    "RANDOM_SOLVERS",
    "SOLVER",
    "Fit",
    "Options",
    "SketchedRows",
    "fit_stream",
    "solve",
    "stream_sketch",
]

SOLVER = one_of("auto", "precondition", "sketch", "direct", "iterative")
#: Those that draw a sketch even if the user has named none.
RANDOM_SOLVERS = "precondition", "sketch"


def solve(A: Matrix, B: Matrix, alphas: Array, options: Options) -> Fit:
    """Minimise ``‖A w + c - b‖² + α ‖w‖²`` for each column b of B and its α."""
    if options.solver == "sketch":
        if options.sketch.is_explicit or A.shape[0] > A.shape[1]:
            return sketch_and_solve(A, B, alphas, options)
        options = replace(options, solver="direct")  # The sketch would be larger than A.
    return fit_exactly(A, B, alphas, options)
