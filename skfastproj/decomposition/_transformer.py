"""What a fitted decomposition does: from rows to their coordinates, and back."""

import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._base.output import keeps_output_lazy
from .._base.streaming import StreamingEstimator
from .._input import Input, admit_coordinates, admit_features
from .._matrices import Moments
from .._utils.typing import Array, Data, working_dtype
from ._coordinates import Centring, project, restore
from ._rounding import feature_rounding, null_levels


@keeps_output_lazy
class ComponentTransformer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, StreamingEstimator, ABC
):
    """A transformer onto `components_`."""

    #: What the class that this one replaces calls its outputs.
    _feature_prefix: ClassVar[str]

    components_: Array

    @abstractmethod
    def _affine_map(self, *, inverse: bool) -> tuple[Centring, Array]:
        """Return the data's centring, and the rows that `transform` or its inverse uses."""

    @abstractmethod
    def _singular_values(self) -> Array:
        """Return those of `components_` by the public attributes, which users may edit."""

    def transform(self, X: Data) -> Data:
        """Project X on the components.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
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
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_components)
            Projected data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
            The points in the span of the components that have those coordinates.
        """
        check_is_fitted(self)
        centring, rows = self._affine_map(inverse=True)
        Z = admit_coordinates(self, X, len(rows))
        dtype = np.result_type(Z.dtype, rows.dtype)
        function = functools.partial(restore, centring.origin, rows.astype(dtype, copy=False))
        return Z.map_rows(function, (rows.shape[1],), dtype)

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

    def _transform(self, X: Input) -> Data:
        centring, rows = self._affine_map(inverse=False)
        dtype = np.result_type(X.dtype, rows.dtype)
        levels, caller = self._null_levels(), type(self).__name__
        function = functools.partial(project, centring, rows, levels, dtype, caller)
        return X.map_rows(function, (len(rows),), dtype)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.array_api_support = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
