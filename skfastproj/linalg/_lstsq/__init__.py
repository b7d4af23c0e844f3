"""Least-squares solvers, and the choice among them."""

from dataclasses import replace

from ..._matrices import Matrix
from ..._sketches.request import SketchRequest
from ..._utils.constraints import one_of
from ..._utils.typing import Array
from .exact_stream import ExactRows, fit_exact_rows
from .fit import Fit, fit_exactly, used_columns
from .problem import Options
from .sketch_and_solve import fit_sketched_rows, sketch_and_solve, stream_sketch
from .stream import SketchedRows

__all__ = [
    "RANDOM_SOLVERS",
    "SOLVER",
    "Fit",
    "Options",
    "fit_exactly",
    "fit_stream",
    "solve",
    "solver_of",
    "start_stream",
    "used_columns",
]

Stream = ExactRows | SketchedRows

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


def start_stream(A: Matrix, B: Matrix, solver: str, sketch: SketchRequest) -> Stream:
    """Summarise the first rows: exactly, unless the user has asked for a sketch."""
    if solver == "auto" and not sketch.is_explicit:
        return ExactRows.of(A, B)
    return SketchedRows.of(A, B, stream_sketch(A.shape[1], sketch, None))


def solver_of(stream: Stream) -> str:
    """Return the name under which estimators report a stream."""
    return "direct" if isinstance(stream, ExactRows) else "sketch"


def fit_stream(stream: Stream, eps: Array, alphas: Array, options: Options) -> Fit:
    """Solve for the rows of a stream, whose columns were stored to some precisions."""
    if isinstance(stream, ExactRows):
        return fit_exact_rows(stream, eps, alphas, options)
    return fit_sketched_rows(stream, eps, alphas, options)
