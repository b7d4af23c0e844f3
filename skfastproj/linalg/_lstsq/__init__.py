"""Least-squares solvers, and the choice among them."""

from ..._constraints import one_of
from .drivers import Fit, fit, fit_stream, stream_sketch
from .problem import Options
from .stream import SketchedRows

__all__ = ["SOLVER", "Fit", "Options", "SketchedRows", "fit", "fit_stream", "stream_sketch"]

SOLVER = one_of("auto", "precondition", "sketch", "direct", "iterative")
