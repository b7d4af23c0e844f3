"""What `SketchedPCA` and `SketchedTruncatedSVD` share."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import fitting
from .._base.output import keeps_output_lazy
from .._base.streaming import StreamingEstimator
from .._input import (
    Input,
    admit_coordinates,
    admit_features,
)
from .._matrices import Matrix, Moments, local_matrix, safe_scale
from .._matrices.finite import cast_result, check_finite, check_result
from .._sketches import SKETCH
from .._sketches.request import SketchRequest
from .._utils.constraints import AUTO, RANDOM_STATE, VERBOSE, Constraint, integer, one_of, real
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike, Sparse, working_dtype
from ..linalg import _svd
from ..linalg._svd.nystrom import CovarianceStream, covariance_sketch, nystrom_svd
from ._rounding import feature_rounding, flush, null_levels

SOLVER = one_of("auto", "krylov", "randomized", "single_pass", "full", "covariance_eigh", "arpack")
_RANDOM_SOLVERS = "krylov", "randomized", "single_pass"


@dataclass(frozen=True)
class Solution:
    """The components of the data times `scale`, and the means to learn more of it."""

    spectrum: _svd.Spectrum
    moments: Moments
    scale: float
    #: Returns the sum of the squared singular values that a spectrum leaves out.
    remainder: Callable[[_svd.Spectrum], float]
    #: Returns the squared norms of the centred data along the vectors of an uncentred spectrum.
    centred_squares: Callable[[_svd.Spectrum], Array]


@keeps_output_lazy
class BaseDecomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, StreamingEstimator, ABC):
    """A transformer onto leading singular vectors."""

    _constraints: ClassVar[dict[str, Constraint]] = {
        "tol": real(0, ends="[)"),
        "n_oversamples": integer(1),
        "power_iteration_normalizer": one_of("auto", "QR", "LU", "none"),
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
    #: What the class that this one replaces calls its outputs.
    _feature_prefix: ClassVar[str]

    n_components: Any
    tol: float
    n_oversamples: int
    sketch: Any
    sketch_size: int | str
    random_state: RandomStateLike
    verbose: bool | int
    components_: Array

    @abstractmethod
    def _method(self) -> tuple[str, int | str]:
        """Return the solver's name, and the iterations of ``"randomized"``."""

    @abstractmethod
    def _checked_request(self, n_samples: float, n_features: int) -> int | float:
        """Return the count or share of components to solve for. A stream has no end."""

    @abstractmethod
    def _store(self, solution: Solution) -> None:
        """Set the fitted attributes."""

    @abstractmethod
    def _affine_map(self, *, inverse: bool) -> tuple[Array | None, Array]:
        """Return the data's origin, and the rows that `transform` or its inverse uses."""

    @abstractmethod
    def _singular_values(self) -> Array:
        """Return those of `components_` by the public attributes, which users may edit."""

    @fitting
    def fit(self, X: Data, y: Data = None) -> Self:
        """Find the components of X.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        object
            The fitted estimator.
        """
        self._fit(admit_features(self, X, reset=True).matrix())
        return self

    @fitting
    def fit_transform(self, X: Data, y: Data = None) -> Data:
        """Find the components of X, and project it on them.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The same as `transform` gives.
        """
        data = admit_features(self, X, reset=True)
        self._fit(data.matrix())
        return self._transform(data)

    @available_if(lambda self: self._method()[0] in ("auto", "single_pass"))
    @fitting
    def partial_fit(self, X: Data, y: Data = None) -> Self:
        """Add a batch of rows, for the approximate ``"single_pass"`` solver.

        A call costs what its batch costs: the components are found when first read.
        The parameters at the first call hold for the whole stream.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Any number of rows.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        object
            The estimator.
        """
        A = admit_features(self, X, reset=not hasattr(self, "n_features_in_")).matrix()
        if (stream := self._continued_stream()) is None:
            self._start_stream(A, np.inf)
        else:
            self._extend_stream(A)
        self._note_precision(A, is_continued=stream is not None)
        self.n_iter_ = 1
        self._clear_results()
        return self

    def transform(self, X: Data) -> Data:
        """Project X on the components.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Data to project.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components)
            The coordinates of each row. Lazy for Dask input.
        """
        check_is_fitted(self)
        return self._transform(admit_features(self, X, reset=False))

    def inverse_transform(self, X: Data) -> Data:
        """Map coordinates back to the space of the features.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_components)
            Projected data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
            The points in the span of the components that have those coordinates.
        """
        check_is_fitted(self)
        origin, rows = self._affine_map(inverse=True)
        Z = admit_coordinates(self, X, len(rows))
        dtype = np.result_type(Z.dtype, rows.dtype)
        restore = functools.partial(_restore, origin, rows.astype(dtype, copy=False))
        return Z.map_rows(restore, (rows.shape[1],), dtype)

    def get_feature_names_out(self, input_features: Data = None) -> Array:
        """Return the names that scikit-learn's own class gives to the outputs.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in `fit`.

        Returns
        -------
        ndarray of str objects
            ``"pca0"``, ``"pca1"``, ... or ``"truncatedsvd0"``, ...
        """
        count = len(super().get_feature_names_out(input_features))
        return np.array([f"{self._feature_prefix}{i}" for i in range(count)], object)

    def _fit(self, A: Matrix) -> None:
        solver, n_iter = self._method()
        self._note_precision(A)
        with Progress(type(self).__name__, self.verbose) as progress:
            if solver == "single_pass":
                self._start_stream(A, A.shape[0])
                progress.step()
                self._solve_stream()
            else:
                self._solve(A, solver, n_iter, progress)
        self.n_iter_ = progress.n_steps

    def _solve(self, A: Matrix, solver: str, n_iter: int | str, progress: Progress) -> None:
        wanted, sketch = self._checked_request(*A.shape), self._sketch_request(A, solver)
        moments = A.moments()
        problem = _svd.Problem.of(
            A,
            moments,
            centred=self._centres,
            n_components=wanted,
            tol=self.tol,
            n_oversamples=self.n_oversamples,
            sketch=sketch,
            progress=progress,
        )
        spectrum = _svd.solve(problem, solver, n_iter)

        centred_squares = functools.partial(_svd.centred_squares, A, moments, problem.scale)
        self._stream, self.svd_solver_ = None, spectrum.solver
        remainder = functools.partial(_svd.remainder, problem)
        self._store(Solution(spectrum, moments, problem.scale, remainder, centred_squares))

    def _start_stream(self, A: Matrix, n_samples: float) -> None:
        wanted = self._checked_request(n_samples, A.shape[1])
        S = covariance_sketch(A.shape[1], wanted, self._sketch_request(A, "single_pass"))
        self._stream, self._stream_request = CovarianceStream.of(A, S), (wanted, self.tol)
        self.svd_solver_ = "single_pass"

    def _solve_stream(self) -> None:
        stream, factor = self._stream, self._stream.factor()
        spectrum = nystrom_svd(stream, factor, *self._stream_request, centred=self._centres)
        scale = safe_scale(stream.moments.norms(centred=self._centres).max())
        self._store(
            Solution(
                spectrum,
                stream.moments,
                scale,
                remainder=lambda spectrum: spectrum.remainder or 0.0,
                centred_squares=lambda found: np.sum(
                    (scale * factor @ found.vectors.T) ** 2, axis=0
                ),
            )
        )

    def _sketch_request(self, A: Matrix, solver: str) -> SketchRequest:
        choices = self.sketch, self.sketch_size, self.random_state
        return SketchRequest.of(*choices, A.shape[1], is_random=solver in _RANDOM_SOLVERS)

    def _store_components(self, solution: Solution, squares: Array, n_degrees: int) -> None:
        """Set the shared attributes, given the squared norms that the components explain."""
        spectrum, moments, scale = solution.spectrum, solution.moments, solution.scale
        total = np.sum((scale * moments.spread) ** 2)
        self.explained_variance_ = self._cast(squares / n_degrees, scale, power=2)
        self.explained_variance_ratio_ = self._cast(squares / total if total else 0 * squares)
        self.singular_values_ = self._cast(spectrum.values, scale)
        self.components_ = self._cast(_svd.with_signs_fixed(spectrum.vectors))
        largest = float(self.singular_values_.max(initial=0))
        self._rounding = feature_rounding(moments, self._eps, largest)

    def _null_levels(self) -> Array:
        components, values = np.asarray(self.components_), self._singular_values()
        if len(values) < len(components):
            return np.zeros(len(components))
        if len(rounding := getattr(self, "_rounding", ())) != components.shape[1]:
            rounding = self._implied_rounding(components, values)
        return null_levels(components, values, np.asarray(rounding))

    def _implied_rounding(self, components: Array, values: Array) -> Array:
        """Stand in for `_rounding` in a model of format 1, or one built from attributes."""
        n_samples: int = vars(self).get("n_samples_", components.shape[1])
        mean = np.asarray(getattr(self, "mean_", 0), float)
        largest = values.max(initial=np.finfo(float).tiny)
        spreads = largest * np.sqrt((values / largest) ** 2 @ components**2)
        eps = float(np.finfo(working_dtype(components.dtype)).eps)
        return feature_rounding(Moments(n_samples, n_samples, mean, spreads), eps, largest)

    def _cast(self, values: Any, scale: float = 1.0, power: int = 1) -> Array:
        """Undo a scale, and convert to the dtype of the data."""
        with np.errstate(over="ignore"):
            for _ in range(power):
                values = values / np.float64(scale)
        return cast_result(values, self._dtype, "The variance of X")

    def _transform(self, X: Input) -> Data:
        origin, rows = self._affine_map(inverse=False)
        dtype = np.result_type(X.dtype, rows.dtype)
        levels, caller = self._null_levels(), type(self).__name__
        project = functools.partial(_project, origin, rows, levels, dtype, caller)
        return X.map_rows(project, (len(rows),), dtype)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.array_api_support = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _project(
    origin: Array | None,
    rows: Array,
    levels: Array,
    dtype: np.dtype[Any],
    caller: str,
    X: Array | Sparse,
) -> Array:
    if not len(rows):
        check_finite(X, "X", caller)
        return np.empty((X.shape[0], 0), dtype)
    with np.errstate(all="ignore"):
        Z = check_result(local_matrix(X).shifted(origin).product(rows.T, dtype), X, caller)
        return flush(Z, levels)


def _restore(origin: Array | None, rows: Array, Z: Array | Sparse) -> Array:
    check_finite(Z)
    X = np.asarray(Z.astype(rows.dtype, copy=False) @ rows)
    if origin is not None:
        X += origin
    return X
