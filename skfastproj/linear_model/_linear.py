"""What all linear models share: their scores, and the predictions that follow from those."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import Estimator
from .._input import Input, admit_features, admit_targets, check_weights, gathered, kind_of
from .._matrices import Matrix, densified, plain_product
from .._matrices.finite import cast_result, check_finite, check_result
from .._utils.constraints import NONE, instance_of, one_of
from .._utils.typing import Array, Data, Sparse
from ..linalg import _lstsq

CLASS_WEIGHT = instance_of("a dict", dict) | one_of("balanced") | NONE


class LinearModel(Estimator):
    """An estimator with `coef_` and `intercept_`."""

    fit_intercept: bool
    #: Whether one column of targets gives a vector of coefficients, as in `Ridge`.
    _ravels: ClassVar[bool] = False

    def _admit(self, X: Data, y: Data, *, reset: bool) -> Input:
        if y is None:
            raise ValueError(
                f"This {type(self).__name__} estimator requires y to be passed, but the target y "
                "is None."
            )
        return admit_features(self, X, reset=reset).sized()

    def _store_fit(self, fit: _lstsq.Fit, target_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        coef = cast_result(fit.solution.coefficients.T, dtype, "A coefficient")
        intercept = cast_result(fit.intercepts, dtype, "The intercept")
        # A stream is solved with the parameters of its last batch, which may have been changed.
        has_intercept = self.fit_intercept or intercept.any()
        self.intercept_: Any = intercept.reshape(target_shape)[()] if has_intercept else 0.0
        is_vector = self._ravels and target_shape == (1,)
        self.coef_: Any = coef[0] if is_vector else coef.reshape(*target_shape, -1)

    def _map_scores(
        self,
        X: Data,
        finish: Callable[[Array], Array],
        row_shape: tuple[int, ...],
        dtype: DTypeLike | None = None,
    ) -> Data:
        """Apply a function to ``X @ coef_.T + intercept_``, lazily if X is lazy."""
        data, coef = admit_features(self, X, reset=False), self._coefficients()
        precision = np.result_type(data.dtype, coef.dtype)
        scores = functools.partial(_scores, coef, self.intercept_, precision, type(self).__name__)
        function = functools.partial(_composed, finish, scores)
        return data.map_rows(function, row_shape, precision if dtype is None else dtype)

    def _coefficients(self) -> Array:
        check_is_fitted(self)
        return densified(self.coef_) if hasattr(self.coef_, "toarray") else np.asarray(self.coef_)

    def __sklearn_is_fitted__(self) -> bool:
        return "coef_" in vars(self) or "_stream" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class LinearRegressor(MultiOutputMixin, RegressorMixin, LinearModel):
    """A linear model whose scores are its predictions."""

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
        return self._map_scores(X, np.asarray, self._coefficients().shape[:-1])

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

    def _check_data(
        self, X: Data, y: Data, weights: Data, *, reset: bool, is_batch: bool = False
    ) -> tuple[Matrix, Matrix, tuple[int, ...]]:
        data = self._admit(X, y, reset=reset)
        A = data.matrix(check_weights(weights, data, allow_all_zero=is_batch))
        return A, *admit_targets(y, A)


class LinearClassifier(ClassifierMixin, LinearModel):
    """A linear model that predicts the class with the highest score."""

    classes_: Array
    #: Whether it predicts every class with a positive score instead.
    _is_multilabel = False

    def decision_function(self, X: Data) -> Data:
        """Return the score of each class, ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to score.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,) or (n_samples, n_classes)
            With two classes, only the score of the second. Lazy for Dask input.
        """
        return self._map_scores(X, np.asarray, self._coefficients().shape[:-1])

    def predict(self, X: Data) -> Data:
        """Return the class with the highest score.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,) or (n_samples, n_labels)
            The labels, or the indicators of a multilabel model. Lazy for Dask input.
        """
        check_is_fitted(self)
        classes = np.asarray(self.classes_)
        decide = functools.partial(decided, classes, self._is_multilabel)
        row_shape = classes.shape if self._is_multilabel else ()
        return self._map_scores(X, decide, row_shape, classes.dtype)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return the share of the rows that are predicted correctly.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for.
        y : array-like of shape (n_samples,) or (n_samples, n_labels)
            Their true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Nonnegative weights.

        Returns
        -------
        float
            The accuracy. In a multilabel model, all of a row's labels must be right.
        """
        predicted = self.predict(X)
        y = gathered(y, predicted, "y")
        weights = gathered(sample_weight, predicted, "sample_weight")
        return float(accuracy_score(y, np.asarray(predicted), sample_weight=weights))

    def _coefficients(self) -> Array:
        coef = super()._coefficients()
        return coef[0] if coef.shape[:-1] == (1,) else coef


def decided(classes: Array, is_multilabel: bool, scores: Array) -> Array:
    """Return the labels that some rows of scores stand for."""
    if is_multilabel:
        return (scores > 0).astype(classes.dtype)
    return classes.take(scores > 0 if scores.ndim == 1 else scores.argmax(axis=1), mode="clip")


def _composed(outer: Callable[[Array], Array], inner: Callable[[Any], Array], X: Any) -> Array:
    return outer(inner(X))


def _squared_errors(
    coef: Array, intercept: Any, caller: str, A: Matrix, B: Matrix, _: int
) -> Array:
    errors = _scores(coef, intercept, np.dtype(float), caller, A.data) - B.data
    return np.asarray(np.sum((errors.T * (1 if A.row_scale is None else A.row_scale)) ** 2, axis=1))


def _scores(
    coef: Array, intercept: Any, dtype: np.dtype[Any], caller: str, X: Array | Sparse
) -> Array:
    if not coef.all():  # BLAS may skip a zero, and with it a NaN.
        check_finite(X, "X", caller)
    with np.errstate(all="ignore"):
        product = plain_product(X, coef.T, dtype)
        return check_result((product + intercept).astype(dtype, copy=False), X, caller)
