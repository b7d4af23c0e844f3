"""Any fitted transformer, seen from outside: only `transform` is called."""

from typing import Any

import numpy as np
from scipy import sparse

from .._input import (
    check_matrix,
)
from .._matrices import densified
from .._matrices.finite import check_finite
from .._random import Draws
from .._utils.constraints import Constraint
from .._utils.typing import Array, Data, Sparse

TRANSFORMER = Constraint(
    "a fitted transformer",
    lambda value: (
        hasattr(value, "transform") and hasattr(value, "fit") and not isinstance(value, type)
    ),
)

# Wide enough for a transformer that computes in float32.
_LINEARITY_TOLERANCE = 1e-4
_OUTPUT = "transformer.transform(X)"


def images(transformer: Any, X: Data) -> Array | Sparse:
    """Return the transformer's output as float64, in a dense array or a CSR matrix."""
    Y = check_matrix(transformer.transform(X), _OUTPUT)
    check_finite(Y, _OUTPUT)
    if Y.shape[0] != X.shape[0]:
        raise ValueError(f"The transformer turned {X.shape[0]} rows into {Y.shape[0]}.")
    return (sparse.csr_array(Y) if sparse.issparse(Y) else Y).astype(float, copy=False)


def linear_images(transformer: Any, V: Array | Sparse, like: Data = None) -> Array:
    """Apply the linear part of an affine transformer to the rows of V.

    The rows are passed as a frame with the columns of `like`, if that is a frame.
    """
    # Two more rows: the origin, and a combination whose image the others predict.
    weights = Draws(0, "linearity").normal(np.arange(V.shape[0]))
    weights[0] = -1 - abs(weights[0])  # Some maps are linear for positive weights only.
    extra = np.vstack([np.zeros(V.shape[1]), weights @ V])
    if sparse.issparse(V):
        probes = sparse.csr_array(sparse.vstack([V, sparse.csr_array(extra)]))
    else:
        probes = np.vstack([V, extra])
    Y = densified(images(transformer, _framed(probes, like)))
    result, combined = Y[:-2] - Y[-2], Y[-1] - Y[-2]

    rounding = np.finfo(float).eps * max(V.shape) * max(np.abs(Y[-2]).max(), abs(V).max())
    allowed = _LINEARITY_TOLERANCE * (np.abs(weights) @ np.abs(result)).max() + rounding
    if np.abs(weights @ result - combined).max() > allowed:
        raise ValueError(
            f"{type(transformer).__name__} is not a linear or affine map, so it has no "
            "matrix to measure. pairwise_distortion takes any transformer."
        )
    return np.asarray(result)


def _framed(V: Array | Sparse, like: Data) -> Data:
    if not hasattr(like, "columns"):
        return V
    V = densified(V)
    if hasattr(like, "iloc"):
        return type(like)(V, columns=like.columns)
    return type(like)(dict(zip(like.columns, V.T, strict=True)))
