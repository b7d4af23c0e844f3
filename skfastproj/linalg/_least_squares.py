"""Least squares, as a function."""

from typing import Any

import numpy as np

from .._input import admit, admit_targets
from .._matrices.finite import cast_result
from .._runtime.jit import falls_back
from .._sketches import SKETCH
from .._sketches.request import SketchRequest
from .._utils.constraints import AUTO, NONE, RANDOM_STATE, check_parameters, integer, real
from .._utils.typing import Array, Data, RandomStateLike
from . import _lstsq

_CONSTRAINTS = {
    "alpha": real(0, ends="[)"),
    "solver": _lstsq.SOLVER,
    "sketch": AUTO | SKETCH,
    "sketch_size": AUTO | integer(1),
    "tol": real(0, ends="[)") | NONE,
    "max_iter": integer(1) | NONE,
    "random_state": RANDOM_STATE,
}


@falls_back
def sketched_lstsq(
    A: Data,
    b: Data,
    *,
    alpha: float = 0.0,
    solver: str = "auto",
    sketch: Any = "auto",
    sketch_size: int | str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    random_state: RandomStateLike = None,
) -> Array:
    """Return the shortest x that minimises ``‖A x - b‖² + alpha ‖x‖²``.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n_rows, n_columns)
        A real matrix of any shape and rank.
    b : array-like of shape (n_rows,) or (n_rows, n_targets)
        One right-hand side, or several that share a factorisation.
    alpha : float, default=0.0
        The ridge penalty.
    solver : {"auto", "precondition", "sketch", "direct", "iterative"}, default="auto"
        As in `skfastproj.SketchedLinearRegression`. Only ``"sketch"`` is
        approximate.
    sketch : str or projection, default="auto"
        The kind of sketch.
    sketch_size : int or "auto", default="auto"
        The number of its rows.
    tol : float, default=None
        The error allowed in ``A x``, beside the norm of b; None for working precision.
    max_iter : int, default=None
        The most passes over A; beyond them there is a `ConvergenceWarning`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.

    Returns
    -------
    ndarray of shape (n_columns,) or (n_columns, n_targets)
        The solution: float32 if A and b both are, and otherwise float64.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.linalg import sketched_lstsq
    >>> A = np.random.default_rng(0).normal(size=(1000, 3))
    >>> sketched_lstsq(A, A @ [1, 2, 3], solver="precondition", random_state=0)
    array([1., 2., 3.])
    """
    check_parameters("sketched_lstsq", _CONSTRAINTS, locals())
    M = admit(A, "A", operators=True).matrix()
    M.require_adjoint()
    B, target_shape = admit_targets(b, M, "b")
    is_random = solver in _lstsq.RANDOM_SOLVERS
    request = SketchRequest.of(sketch, sketch_size, random_state, min(M.shape), is_random=is_random)
    options = _lstsq.Options(solver=solver, sketch=request, tol=tol or 0.0, max_iter=max_iter)
    x = _lstsq.solve(M, B, np.full(B.shape[1], float(alpha)), options).solution.coefficients
    x = cast_result(x, np.result_type(M.dtype, B.dtype), "The solution")
    return x.reshape(len(x), *target_shape)
