"""What the decompositions share: the way from X through a solver to the components."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._base.estimator import fitting
from .._base.output import keeps_output_lazy
from .._input import Input, admit_features, check_weights
from .._matrices import Matrix
from .._matrices.finite import cast_result
from .._sketches import SKETCH
from .._sketches.request import SketchRequest
from .._utils.constraints import AUTO, RANDOM_STATE, VERBOSE, Constraint, integer, one_of, real
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike
from ..linalg import _svd
from ._features import Features
from ._rounding import feature_rounding
from ._transformer import ComponentTransformer

SOLVER = one_of("auto", "krylov", "randomized", "single_pass", "full", "covariance_eigh", "arpack")
#: The parameters of the classes that have a choice of solvers.
SOLVER_OPTIONS = {
    "n_oversamples": integer(1),
    "power_iteration_normalizer": one_of("auto", "QR", "LU", "none"),
}
_RANDOM_SOLVERS = "krylov", "randomized", "single_pass"
_STREAMING_SOLVERS = "single_pass", "incremental"


@dataclass(frozen=True)
class Solution:
    """The components of the prepared features times `scale`, and the means to learn more."""

    spectrum: _svd.Spectrum
    features: Features
    scale: float
    #: Returns the sum of the squared singular values that a spectrum leaves out.
    remainder: Callable[[_svd.Spectrum], float]
    #: Returns the squared norms of the centred data along the vectors of an uncentred spectrum.
    centred_squares: Callable[[_svd.Spectrum], Array]


@keeps_output_lazy
class BaseDecomposition(ComponentTransformer, ABC):
    """Finds the leading singular vectors, from all the data or from a stream."""

    _constraints: ClassVar[dict[str, Constraint]] = {
        "tol": real(0, ends="[)"),
        "sketch": AUTO | SKETCH,
        "sketch_size": AUTO | integer(1),
        "random_state": RANDOM_STATE,
        "verbose": VERBOSE,
    }
    _results = frozenset(
        {
            "components_",
            "explained_variance_",
            "explained_variance_ratio_",
            "singular_values_",
            "_rounding",
        }
    )
    _centres: ClassVar[bool]
    # With metadata routing, weights that a pipeline has for a later step pass these by.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": False}

    n_components: Any
    tol: float
    n_oversamples: int
    sketch: Any
    sketch_size: int | str
    random_state: RandomStateLike
    verbose: bool | int
    #: The rows so far that have a weight.
    _n_rows: int

    @abstractmethod
    def _method(self) -> tuple[str, int | str]:
        """Return the solver's name, and the iterations of ``"randomized"``."""

    @abstractmethod
    def _checked_request(self, n_samples: float, n_features: int) -> int | float:
        """Return the count or share of components to solve for. A stream has no end."""

    @abstractmethod
    def _store(self, solution: Solution) -> None:
        """Set the fitted attributes."""

    @fitting
    def fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Find the components of X.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : Ignored
            Present for the sake of pipelines.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The fitted estimator.
        """
        self._fit(_weighted(admit_features(self, X, reset=True), sample_weight))
        return self

    @fitting
    def fit_transform(self, X: Data, y: Data = None, sample_weight: Data = None) -> Data:
        """Find the components of X, and project it on them.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : Ignored
            Present for the sake of pipelines.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The same as `transform` gives.
        """
        data = admit_features(self, X, reset=True)
        self._fit(_weighted(data, sample_weight))
        return self._transform(data)

    @available_if(lambda self: self._method()[0] in ("auto", *_STREAMING_SOLVERS))
    @fitting
    def partial_fit(self, X: Data, y: Data = None, sample_weight: Data = None) -> Self:
        """Add a batch of rows.

        Up to 2000 features the result is exact, unless a sketch has been asked for.
        A call costs what its batch costs: the components are found when first read.
        The parameters at the first call hold for the whole stream.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Any number of rows.
        y : Ignored
            Present for the sake of pipelines.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The estimator.
        """
        self._add_batch(X, sample_weight)
        return self

    def _scaling(self) -> tuple[bool, float | None]:
        """Return whether to standardise the features, and where to clip them."""
        return False, None

    def _n_samples(self, weight: float) -> int:
        """Return the number of rows so far, each as often as its weight says."""
        return max(self._n_rows, int(weight * (1 + 1e-12)))

    def _fit(self, A: Matrix) -> None:
        solver, n_iter = self._method()
        self._note_precision(A)
        self._n_rows, weight = _count_rows(A)
        self._clear_results()
        with Progress(type(self).__name__, self.verbose) as progress:
            if solver in _STREAMING_SOLVERS:
                self._start_stream(A, self._n_samples(weight), is_all=True)
                progress.step()
                self._solve_stream()
            else:
                wanted = self._checked_request(self._n_samples(weight), A.shape[1])
                self._store(self._solve(A, wanted, solver, n_iter, progress))
        self.n_iter_ = progress.n_steps

    def _solve(
        self, A: Matrix, wanted: int | float, solver: str, n_iter: int | str, progress: Progress
    ) -> Solution:
        sketch, (standardises, max_value) = self._sketch_request(A, solver), self._scaling()
        features = Features(A.moments(), standardises)
        if max_value is not None:
            A, features = features.clip(A, max_value)
        problem = _svd.Problem.of(
            A,
            features.clipped or features.moments,
            centred=self._centres,
            factors=features.factors,
            n_components=min(wanted, *A.shape),
            tol=self.tol,
            n_oversamples=self.n_oversamples,
            sketch=sketch,
            progress=progress,
        )
        spectrum = _svd.solve(problem, solver, n_iter)
        if wanted > len(spectrum.values):  # Repeated rows would have added only null components.
            spectrum = _svd.completed(spectrum, int(wanted))
        self._stream, self.svd_solver_ = None, spectrum.solver
        squares = functools.partial(_svd.centred_squares, A, features.moments, problem.scale)
        remainder = functools.partial(_svd.remainder, problem)
        return Solution(spectrum, features, problem.scale, remainder, squares)

    def _add_batch(self, X: Data, weights: Data) -> None:
        data = admit_features(self, X, reset=not hasattr(self, "n_features_in_"))
        A = _weighted(data, weights, allow_all_zero=True)
        n_rows, weight = _count_rows(A)
        if (stream := self._continued_stream()) is None:
            self._n_rows = n_rows
            self._start_stream(A, self._n_samples(weight), is_all=False)
        else:
            self._refuse_clipping()
            self._n_rows += n_rows
            self._extend_stream(A)
        self._note_precision(A, is_continued=stream is not None)
        self.n_iter_ = 1
        self._clear_results()

    def _start_stream(self, A: Matrix, n_samples: int, *, is_all: bool) -> None:
        self._refuse_clipping()
        wanted = self._checked_request(n_samples if is_all else np.inf, A.shape[1])
        (solver, _), (standardises, _) = self._method(), self._scaling()
        sketch = self._sketch_request(A, solver)
        self._stream = _svd.start_stream(A, wanted, sketch, solver, standardises=standardises)
        self._stream_request = wanted, self.tol, standardises
        self.svd_solver_ = _svd.solver_of(self._stream)

    def _refuse_clipping(self) -> None:
        if self._scaling()[1] is not None:
            raise ValueError(
                "max_value cannot serve partial_fit or the 'single_pass' solver, since clipping "
                "needs the final means and deviations. Set it to None, or fit in several passes."
            )

    def _solve_stream(self) -> None:
        wanted, tol, standardises = self._stream_request
        features = Features(self._stream.moments, standardises)
        result = _svd.stream_svd(self._stream, wanted, tol, features.factors, centred=self._centres)
        self._store(
            Solution(
                result.spectrum,
                features,
                result.scale,
                remainder=lambda spectrum: spectrum.remainder or 0.0,
                centred_squares=lambda spectrum: result.centred_squares(spectrum.vectors),
            )
        )

    def _sketch_request(self, A: Matrix, solver: str) -> SketchRequest:
        choices = self.sketch, self.sketch_size, self.random_state
        return SketchRequest.of(*choices, A.shape[1], is_random=solver in _RANDOM_SOLVERS)

    def _store_components(self, solution: Solution, squares: Array, n_degrees: float) -> None:
        """Set the shared attributes, given the squared norms that the components explain."""
        spectrum, moments, scale = solution.spectrum, solution.features.prepared, solution.scale
        total = np.sum((scale * moments.spread) ** 2)
        self.explained_variance_ = self._cast(squares / n_degrees, scale, power=2)
        self.explained_variance_ratio_ = self._cast(squares / total if total else 0 * squares)
        self.singular_values_ = self._cast(spectrum.values, scale)
        self.components_ = self._cast(_svd.with_signs_fixed(spectrum.vectors))
        largest = float(self.singular_values_.max(initial=0))
        self._rounding = feature_rounding(moments, self._eps, largest)

    def _cast(self, values: Any, scale: float = 1.0, power: int = 1) -> Array:
        """Undo a scale, and convert to the dtype of the data."""
        with np.errstate(over="ignore"):
            for _ in range(power):
                values = values / np.float64(scale)
        return cast_result(values, self._dtype, "The variance of X")

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2 and vars(self).get("_stream") is not None:
            self._n_rows = self._stream.moments.count
            self._stream_request = (*self._stream_request[:2], False)


def _weighted(X: Input, weights: Data, *, allow_all_zero: bool = False) -> Matrix:
    X = X.sized()
    return X.matrix(check_weights(weights, X, allow_all_zero=allow_all_zero))


def _count_rows(A: Matrix) -> tuple[int, float]:
    """Return the number of rows that have a weight, and the sum of the weights."""
    if A.row_scale is None:
        return A.shape[0], A.shape[0]
    return int((A.row_scale > 0).sum()), float((A.row_scale**2).sum())
