"""What the estimators around the least-squares solvers share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._base.estimator import fitting
from .._base.streaming import StreamingEstimator
from .._matrices import Matrix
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
from .._utils.typing import Array, Data, RandomStateLike
from ..linalg import _lstsq
from ._linear import LinearModel, LinearRegressor


class BaseLeastSquares(LinearModel, StreamingEstimator, ABC):
    """A model that is fitted by least squares, at once or from a stream."""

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

    def _fit(self, A: Matrix, B: Matrix, target_shape: tuple[int, ...]) -> Self:
        self._target_shape = target_shape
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

    def _add_batch(self, A: Matrix, B: Matrix, target_shape: tuple[int, ...]) -> Self:
        alphas = self._alphas(B.shape[1])
        if (stream := self._continued_stream(stacklevel=5)) is None:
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

    def _solver(self) -> str:
        return self.solver

    def _sketch_request(self, width: int, solver: str) -> SketchRequest:
        choices = self.sketch, self.sketch_size, self.random_state
        return SketchRequest.of(*choices, width, is_random=solver in _lstsq.RANDOM_SOLVERS)

    def _solve_stream(self) -> None:
        alphas, centred, positive = self._stream_request
        options = _lstsq.Options(sketch=SketchRequest(0), centred=centred, positive=positive)
        self._store(_lstsq.fit_stream(self._stream, self._eps, alphas, options))

    def _store(self, fit: _lstsq.Fit) -> None:
        self._store_fit(fit, self._target_shape, self._dtype)


def can_stream(model: BaseLeastSquares) -> bool:
    """Tell whether a model's solver has `partial_fit`."""
    return model.solver in ("auto", "sketch")


class LeastSquaresRegressor(LinearRegressor, BaseLeastSquares):
    """The same for numeric targets."""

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
        return self._fit(*self._check_data(X, y, sample_weight, reset=True))

    @available_if(can_stream)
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
        return self._add_batch(*self._check_data(X, y, sample_weight, reset=reset, is_batch=True))
