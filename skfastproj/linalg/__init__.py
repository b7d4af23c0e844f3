"""Fast transforms and sketched solvers, as functions of arrays."""

from ._hadamard import fwht

__all__ = ["fwht"]
