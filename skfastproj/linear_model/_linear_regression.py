"""Ordinary least squares."""

from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression

from .._utils.typing import Array, Data
from ..linalg import _lstsq
from ._base import LeastSquaresRegressor

# Storing a model finds the singular values that an iteration has left, if that takes seconds.
_MAX_STORED_ORDER = 3000


# Tools such as `RANSACRegressor` ask whether their estimator is scikit-learn's.
@LinearRegression.register
class SketchedLinearRegression(LeastSquaresRegressor):
    """Least squares with LAPACK's accuracy, in less time and with no copy of the data.

    It takes the place of `sklearn.linear_model.LinearRegression`. Where several
    solutions fit equally well, it gives the one of least norm.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether to fit a constant term.
    copy_X : bool, default=True
        Accepted for compatibility. X is neither copied nor overwritten.
    tol : float, default=None
        The error allowed in the predictions, beside the norm of the centred targets.
        None or 0 asks for working precision. It is never a rank cut-off.
    n_jobs : int, default=None
        Accepted for compatibility. The threads follow the limit of BLAS.
    positive : bool, default=False
        Whether to keep the coefficients nonnegative.
    solver : str, default="auto"
        One of:

        - ``"auto"``: the fastest of the accurate ones.
        - ``"precondition"``: sketch, factor the sketch, iterate. Accurate.
        - ``"sketch"``: solve the sketched problem. One pass, approximate.
        - ``"direct"``: factor the data itself, and refine. Accurate.
        - ``"iterative"``: preconditioned LSQR, with no dense factor of X. Accurate; for
          sparse data with many features.
    sketch : str or projection, default="auto"
        ``"sparse_sign"``, ``"countsketch"``, ``"code"``, ``"srm"``, ``"lean_walsh"``,
        ``"fjlt"``, ``"gaussian"``, ``"rademacher"``, or an unfitted projection. Setting
        it, or `sketch_size`, makes the ``"auto"`` solver use a sketch.
    sketch_size : int or "auto", default="auto"
        The rows m of the sketch. With ``"precondition"`` it changes only the time. With
        ``"sketch"`` and d features, the residual is about ``√(1 + d / (m - d))`` times
        the least, and ``"auto"`` keeps that under 1.05.
    max_iter : int, default=None
        The most passes over the data; beyond them there is a `ConvergenceWarning`.
        None allows 1,000, or 20,000 for ``"iterative"``.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The constant term; 0.0 without `fit_intercept`.
    rank_ : int
        The rank of the centred data, up to its rounding errors. Where ``"iterative"``
        cannot find the dependencies, as in text, it is an upper bound.
    singular_ : ndarray of shape (min(n_samples, n_features),)
        The singular values of the centred data, computed when first read. Where the
        solver used a sketch they are the sketch's: estimates, within a factor of about
        ``1 ± √(d / m)``. Where ``"auto"`` chose ``"precondition"`` they may be those of X
        rounded to four digits. ``"iterative"`` has none, unless ``"auto"`` chose it over a
        factor; then, if there are over 3,000, read them before you store the model.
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
    SketchedRidge : The same with a penalty on the coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import SketchedLinearRegression
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> model = SketchedLinearRegression().fit(X, X @ [2, -1] + 5)
    >>> model.coef_, round(float(model.intercept_), 9)
    (array([ 2., -1.]), 5.0)
    """

    _results = LeastSquaresRegressor._results | {"rank_", "_summary", "_singular"}
    _costly_attributes = frozenset({"singular_"})
    _transient = frozenset({"_summary"})

    @property
    def singular_(self) -> Array:
        """The singular values of the centred data; estimates if the solver used a sketch."""
        if self._singular is None:
            raise AttributeError(
                "The 'iterative' solver does not find singular values. Use solver='direct'. If "
                "'auto' chose that solver, they may be available until the model is stored."
            )
        self._finish_singular_values()
        return self._singular

    def _alphas(self, n_targets: int) -> Array:
        return np.zeros(n_targets)

    def _check_data(self, X: Data, *args: Any, **kwargs: Any) -> Any:
        checked = super()._check_data(X, *args, **kwargs)
        if self.positive and checked[0].nonzeros is not None:
            raise TypeError(
                "Sparse data was passed for X, but dense data is required. With positive=True, "
                "use '.toarray()', or SketchedRidge(alpha=0)."
            )
        return checked

    def _store(self, fit: _lstsq.Fit) -> None:
        self.rank_, self._summary = fit.solution.rank, fit.solution.summary
        self._singular = None if self._summary is None else np.zeros(min(fit.shape), self._dtype)
        super()._store(fit)

    def _finish_singular_values(self) -> None:
        # This SVD can take longer than the fit, so it waits until it is needed.
        if (summary := vars(self).get("_summary")) is not None and self._singular is not None:
            summary = summary() if callable(summary) else summary
            values = np.linalg.svd(summary, compute_uv=False)[: len(self._singular)]
            self._singular[: len(values)], self._summary = values, None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not self.positive
        return tags

    def __getstate__(self) -> dict[str, Any]:
        if (
            callable(vars(self).get("_summary"))
            and len(vars(self)["_singular"]) > _MAX_STORED_ORDER
        ):
            return super().__getstate__() | {"_singular": None}
        self._finish_singular_values()
        return super().__getstate__()
