"""Least squares with a penalty on the squared coefficients."""

from typing import Any, ClassVar

import numpy as np

from .._utils.constraints import ARRAY_LIKE, Constraint, one_of, real
from .._utils.typing import Array, Data, RandomStateLike
from ..linalg import _lstsq
from ._base import BaseLeastSquares, LeastSquaresRegressor

# They all solve one problem, so code that names one gets the fastest accurate solver.
_SOLVERS_OF_RIDGE = "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs"


class BaseRidge(BaseLeastSquares):
    """Least squares with a penalty `alpha`."""

    _constraints: ClassVar[dict[str, Constraint]] = BaseLeastSquares._constraints | {
        "alpha": real(0, ends="[)") | ARRAY_LIKE,
        "solver": _lstsq.SOLVER | one_of(*_SOLVERS_OF_RIDGE),
    }
    _ravels = True
    alpha: Data

    def _solver(self) -> str:
        return "auto" if self.solver in _SOLVERS_OF_RIDGE else self.solver

    def _alphas(self, n_targets: int) -> Array:
        alphas = np.asarray(self.alpha, float).ravel()
        if len(alphas) not in (1, n_targets):
            raise ValueError(
                "Number of targets and number of penalties do not correspond: "
                f"{len(alphas)} != {n_targets}"
            )
        if not np.all(np.isfinite(alphas) & (alphas >= 0)):
            raise ValueError(f"alpha must be finite and nonnegative; got {self.alpha!r}.")
        return np.resize(alphas, n_targets)


class SketchedRidge(BaseRidge, LeastSquaresRegressor):
    """Minimise ``‖y - X w - c‖² + alpha ‖w‖²`` with the solvers of least squares.

    It takes the place of `sklearn.linear_model.Ridge`. All parameters but the
    first mean what they do in `SketchedLinearRegression`.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1.0
        The penalty. Distinct values share the work on X.
    fit_intercept : bool, default=True
        Whether to fit a constant term, which has no penalty.
    copy_X : bool, default=True
        Accepted for compatibility. X is neither copied nor overwritten.
    tol : float, default=None
        The error allowed in the predictions; None or 0 asks for working precision.
    n_jobs : int, default=None
        Accepted for compatibility. The threads follow the limit of BLAS.
    positive : bool, default=False
        Whether to keep the coefficients nonnegative.
    solver : {"auto", "precondition", "sketch", "direct", "iterative"}, default="auto"
        The method. The names of `Ridge`'s own solvers mean ``"auto"``.
    sketch : str or projection, default="auto"
        The kind of sketch.
    sketch_size : int or "auto", default="auto"
        The number of its rows.
    max_iter : int, default=None
        The most passes over the data; beyond them there is a `ConvergenceWarning`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients. As in `Ridge`, a single column of targets gives a vector.
    intercept_ : float or ndarray of shape (n_targets,)
        The constant term; 0.0 without `fit_intercept`.
    solver_ : str
        The solver that gave the result.
    n_iter_ : int
        The number of its steps, each a pass over the data.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedLinearRegression : The same with no penalty.

    Examples
    --------
    >>> from skfastproj import SketchedRidge
    >>> SketchedRidge(alpha=2.0).fit([[-1.0], [1.0]], [-1.0, 1.0]).coef_
    array([0.5])
    """

    def __init__(
        self,
        alpha: Data = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        tol: float | None = None,
        n_jobs: int | None = None,
        positive: bool = False,
        solver: str = "auto",
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
        max_iter: int | None = None,
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        super().__init__(
            fit_intercept=fit_intercept,
            copy_X=copy_X,
            tol=tol,
            n_jobs=n_jobs,
            positive=positive,
            solver=solver,
            sketch=sketch,
            sketch_size=sketch_size,
            max_iter=max_iter,
            random_state=random_state,
            verbose=verbose,
        )
        self.alpha = alpha
