"""What `SketchedLinearRegression` and `SketchedRidge` share."""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import fitting
from .._base.streaming import StreamingEstimator
from .._input import (
    admit_features,
    admit_targets,
    check_weights,
    kind_of,
)
from .._matrices import Matrix, plain_product
from .._matrices.finite import cast_result, check_finite, check_result
from .._sketches import SKETCH
from .._sketches.request import SketchRequest
from .._utils.constraints import (
    AUTO,
    BOOLEAN,
    NONE,
    RANDOM_STATE,
    VERBOSE,
    Constraint,
    integer,
    real,
)
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike, Sparse
from ..linalg import _lstsq


class BaseLinearModel(MultiOutputMixin, RegressorMixin, StreamingEstimator, ABC):
    """A regressor around the least-squares solvers."""

    _constraints: ClassVar[dict[str, Constraint]] = {
        "fit_intercept": BOOLEAN,
        "copy_X": BOOLEAN,
        "tol": real(0, ends="[)") | NONE,
        "n_jobs": integer() | NONE,
        "positive": BOOLEAN,
        "solver": _lstsq.SOLVER,
        "sketch": AUTO | SKETCH,
        "sketch_size": AUTO | integer(1),
        "max_iter": integer(1) | NONE,
        "random_state": RANDOM_STATE,
        "verbose": VERBOSE,
    }
    _results = frozenset({"coef_", "intercept_"})

    def __init__(
        self,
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
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.tol = tol
        self.n_jobs = n_jobs
        self.positive = positive
        self.solver = solver
        self.sketch = sketch
        self.sketch_size = sketch_size
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    @abstractmethod
    def _alphas(self, n_targets: int) -> Array:
        """Return the penalty for each target."""

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Find the coefficients.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets, which share one factorisation.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The fitted estimator.
        """
        A, B, self._target_shape = self._check_data(X, y, sample_weight, reset=True)
        self._note_precision(A)
        with Progress(type(self).__name__, self.verbose) as progress:
            options = _lstsq.Options(
                solver=self._solver(),
                sketch=self._sketch_request(min(A.shape), self._solver()),
                centred=bool(self.fit_intercept),
                positive=self.positive,
                tol=self.tol or 0.0,
                precision=float(np.finfo(self._dtype).eps),
                max_iter=self.max_iter,
                wants_summary="_summary" in self._results,
                progress=progress,
            )
            fit = _lstsq.solve(A, B, self._alphas(B.shape[1]), options)
        self._stream, self.solver_, self.n_iter_ = fit.stream, fit.solution.solver, progress.n_steps
        self._clear_results()
        self._store(fit)
        return self

    @available_if(lambda self: self.solver in ("auto", "sketch"))
    @fitting
    def partial_fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Add a batch of rows.

        The result is that of `fit` on all the rows so far. It is approximate only with
        ``solver="sketch"``, a `sketch` or a `sketch_size`, as set at the first call. A call
        costs what its batch costs: the coefficients are found when first read.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Any number of rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights.

        Returns
        -------
        object
            The estimator.
        """
        reset = not hasattr(self, "n_features_in_")
        A, B, target_shape = self._check_data(X, y, sample_weight, reset=reset, is_batch=True)
        alphas = self._alphas(B.shape[1])
        if (stream := self._continued_stream()) is None:
            sketch = self._sketch_request(A.shape[1], self.solver)
            self._stream = _lstsq.start_stream(A, B, self.solver, sketch)
            self._target_shape, self.solver_ = target_shape, _lstsq.solver_of(self._stream)
        elif B.shape[1] != (n_targets := len(stream.target_moments.mean)):
            raise ValueError(f"y has {B.shape[1]} targets, but earlier batches had {n_targets}.")
        else:
            self._extend_stream(A, B)
        self._note_precision(A, is_continued=stream is not None)
        self._stream_request = alphas, bool(self.fit_intercept), self.positive
        self.n_iter_ = 1
        self._clear_results()
        return self

    def predict(self, X: Data) -> Data:
        """Return ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,) or (n_samples, n_targets)
            The predictions. Lazy for Dask input.
        """
        check_is_fitted(self)
        data, coef = admit_features(self, X, reset=False), np.asarray(self.coef_)
        dtype = np.result_type(data.dtype, coef.dtype)
        predict = functools.partial(_predict, coef, self.intercept_, dtype, type(self).__name__)
        return data.map_rows(predict, coef.shape[:-1], dtype)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return the coefficient of determination R², averaged over the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for. If they are lazy, only sums are gathered.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights.

        Returns
        -------
        float
            1 for a perfect fit, and 0 for one as good as the mean of y.
        """
        if not kind_of(X).is_lazy:
            return float(super().score(X, y, sample_weight))
        check_is_fitted(self)
        A, B, _ = self._check_data(X, y, sample_weight, reset=False)
        coef = np.atleast_2d(self.coef_)
        if B.shape[1] != len(coef):
            raise ValueError(f"y has {B.shape[1]} targets, but the model has {len(coef)}.")
        squares = functools.partial(_squared_errors, coef, self.intercept_, type(self).__name__)
        errors, totals = A.reduce(squares, B), B.moments().spread ** 2
        # Constant targets score 1 if they are met exactly and else 0, as in `r2_score`.
        return float(1 - np.divide(errors, totals, 1.0 * (errors > 0), where=totals > 0).mean())

    def _solver(self) -> str:
        return self.solver

    def _check_data(
        self, X: Data, y: Data, weights: Data, *, reset: bool, is_batch: bool = False
    ) -> tuple[Matrix, Matrix, tuple[int, ...]]:
        if y is None:
            raise ValueError(
                f"This {type(self).__name__} estimator requires y to be passed, but the target y "
                "is None."
            )
        data = admit_features(self, X, reset=reset).sized()
        A = data.matrix(check_weights(weights, data, allow_all_zero=is_batch))
        return A, *admit_targets(y, A)

    def _sketch_request(self, width: int, solver: str) -> SketchRequest:
        choices = self.sketch, self.sketch_size, self.random_state
        return SketchRequest.of(*choices, width, is_random=solver in _lstsq.RANDOM_SOLVERS)

    def _solve_stream(self) -> None:
        alphas, centred, positive = self._stream_request
        options = _lstsq.Options(sketch=SketchRequest(0), centred=centred, positive=positive)
        self._store(_lstsq.fit_stream(self._stream, self._eps, alphas, options))

    def _store(self, fit: _lstsq.Fit) -> None:
        coef = cast_result(fit.solution.coefficients.T, self._dtype, "A coefficient")
        intercept = cast_result(fit.intercepts, self._dtype, "The intercept")
        # A stream is solved with the parameters of its last batch, which may have been changed.
        has_intercept = self.fit_intercept or intercept.any()
        self.intercept_ = intercept.reshape(self._target_shape)[()] if has_intercept else 0.0
        self.coef_ = coef.reshape(*self._target_shape, -1)

    def __sklearn_is_fitted__(self) -> bool:
        return "coef_" in vars(self) or "_stream" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _squared_errors(
    coef: Array, intercept: Any, caller: str, A: Matrix, B: Matrix, _: int
) -> Array:
    errors = _predict(coef, intercept, np.dtype(float), caller, A.data) - B.data
    return np.asarray(np.sum((errors.T * (1 if A.row_scale is None else A.row_scale)) ** 2, axis=1))


def _predict(
    coef: Array, intercept: Any, dtype: np.dtype[Any], caller: str, X: Array | Sparse
) -> Array:
    if not coef.all():  # BLAS may skip a zero, and with it a NaN.
        check_finite(X, "X", caller)
    with np.errstate(all="ignore"):
        product = plain_product(X, coef.T, dtype)
        return check_result((product + intercept).astype(dtype, copy=False), X, caller)
