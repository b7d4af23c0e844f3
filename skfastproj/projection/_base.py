"""The estimator interface of all projections."""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator, fitting
from .._base.output import keeps_output_lazy
from .._input import (
    Input,
    admit_coordinates,
    admit_features,
    check_matrix,
)
from .._matrices import densified
from .._matrices.finite import check_finite, check_result
from .._random import as_seed
from .._sketches import Recipe, Sketch, make_sketch
from .._sketches.inverse import inverse_matrix, preimage
from .._utils.constraints import BOOLEAN, RANDOM_STATE, Constraint, integer, one_of, real
from .._utils.typing import Array, Data, RandomStateLike, Sparse
from ._size import calibrated_size, checked_size, size_from_bound


@keeps_output_lazy
class BaseProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, ABC):
    """A transformer around a sketch. A subclass supplies `_recipe`."""

    _constraints: ClassVar[dict[str, Constraint]] = {
        "n_components": integer(1) | one_of("auto", "calibrate"),
        "eps": real(0),
        "coverage": real(0, 1, "(]"),
        "compute_inverse_components": BOOLEAN,
        "random_state": RANDOM_STATE,
    }
    _costly_attributes = frozenset({"components_", "inverse_components_"})

    n_components: int | str
    eps: float
    coverage: float
    compute_inverse_components: bool = False
    random_state: RandomStateLike

    @abstractmethod
    def _recipe(self) -> Recipe:
        """Check the subclass's own parameters, and bind them to its kind of sketch."""

    @fitting
    def fit(self, X: Data, y: Data = None) -> Self:
        """Choose the size and draw the map.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. Only its shape matters, unless `n_components` is
            ``"calibrate"``.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        object
            The fitted projection.
        """
        data = admit_features(self, X, reset=True)
        if data.is_in_memory:
            check_finite(data.data, "X", type(self).__name__)
        self._fit(data)
        return self

    @fitting
    def fit_transform(self, X: Data, y: Data = None) -> Data:
        """Fit, then project X, reading it only once.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
            The same as `transform` gives.
        """
        data = admit_features(self, X, reset=True)
        self._fit(data)
        return self._transform(data)

    def transform(self, X: Data) -> Data:
        """Project the rows of X.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Data to project.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
            Dense; float32 for float32 input, otherwise float64. Lazy for Dask input.
        """
        check_is_fitted(self)
        return self._transform(admit_features(self, X, reset=False))

    def inverse_transform(self, X: Data) -> Data:
        """Return the shortest rows that `transform` takes to X.

        The first call factors a square matrix of order `n_components_`.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_components_)
            Projected data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
            The minimum-norm preimage.
        """
        check_is_fitted(self)
        Y = admit_coordinates(self, X, self.n_components_)
        restore = functools.partial(_restore, self._sketch)
        return Y.map_rows(restore, (self.n_features_in_,), Y.dtype)

    @property
    def operator_(self) -> LinearOperator:
        """The map as a linear operator with a fast adjoint."""
        check_is_fitted(self)
        return _SketchOperator(self._sketch, self._dtype)

    @property
    def components_(self) -> Array:
        """The map as a read-only dense array, built when first asked for."""
        check_is_fitted(self)
        return self._sketch.to_dense(np.dtype(self._dtype))

    @property
    def inverse_components_(self) -> Array:
        """The pseudo-inverse of `components_`, built when first asked for."""
        check_is_fitted(self)
        if not self.compute_inverse_components:
            raise AttributeError("inverse_components_ needs compute_inverse_components=True.")
        return inverse_matrix(self._sketch, self._dtype)

    def _migrate(self, version: int) -> None:
        if version < 2:
            self.__dict__.setdefault("compute_inverse_components", False)

    def _fit(self, X: Input) -> None:
        recipe, seed = self._recipe(), as_seed(self.random_state)
        self._sketch = make_sketch(recipe, X.shape[1], self._size(X, recipe, seed), seed)
        self._dtype = X.dtype.name
        self.n_components_ = self._sketch.n_outputs

    def _size(self, X: Input, recipe: Recipe, seed: int) -> int:
        if not isinstance(self.n_components, str):
            return checked_size(self.n_components, X.shape[1])
        X = X.sized()
        if self.n_components == "auto":
            return size_from_bound(X.shape[0], X.shape[1], self.eps)
        return calibrated_size(X, recipe, seed, self.eps, self.coverage)

    def _transform(self, X: Input) -> Data:
        project = functools.partial(_project, self._sketch, type(self).__name__)
        return X.map_rows(project, (self.n_components_,), X.dtype)

    def _as_recipe(self) -> Recipe:
        """Return the recipe for use inside another estimator, which sets the size."""
        self._check_parameters()
        recipe = self._recipe()
        if self.random_state is None:
            return recipe
        seed = as_seed(self.random_state)
        return lambda n_inputs, n_outputs, _: recipe(n_inputs, n_outputs, seed)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _project(sketch: Sketch, caller: str, X: Array | Sparse) -> Array:
    # NaN and infinity propagate, so the small result tells what a pass over X would.
    if not sketch.reads_every_input:
        check_finite(X, "X", caller)
    with np.errstate(all="ignore"):
        return check_result(sketch.apply(X), X, caller)


def _restore(sketch: Sketch, Y: Array | Sparse) -> Array:
    check_finite(Y)
    return preimage(sketch, densified(Y))


class _SketchOperator(LinearOperator):
    def __init__(self, sketch: Sketch, dtype: str) -> None:
        super().__init__(np.dtype(dtype), (sketch.n_outputs, sketch.n_inputs))
        self._sketch = sketch

    # SciPy's own state differs among its versions.
    def __getstate__(self) -> dict[str, Any]:
        return {"_sketch": self._sketch, "dtype": self.dtype}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _SketchOperator.__init__(self, state["_sketch"], state["dtype"])

    def _matmat(self, Z: Array | Sparse) -> Array:
        if np.iscomplexobj(Z):
            return self._matmat(Z.real) + 1j * self._matmat(Z.imag)
        return self._sketch.apply(check_matrix(Z).T).T

    def _rmatmat(self, Z: Array | Sparse) -> Array:
        if np.iscomplexobj(Z):
            return self._rmatmat(Z.real) + 1j * self._rmatmat(Z.imag)
        Z = check_matrix(Z)
        return self._sketch.adjoint(densified(Z.T)).T

    def _rmatvec(self, z: Array) -> Array:
        return self._rmatmat(z.reshape(-1, 1))
