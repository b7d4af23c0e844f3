"""Ridge regression and classification, with the penalty chosen by cross-validation."""

import warnings
from typing import Any, ClassVar, Self

from scipy import sparse

from .._base.estimator import fitting
from .._input import (
    admit_labels,
    check_some_weight,
    class_weight_roots,
    target_array,
    weight_roots,
)
from .._utils.constraints import BOOLEAN, NONE, Constraint, one_of
from .._utils.typing import Data, RandomStateLike
from ._linear import CLASS_WEIGHT, LinearClassifier, LinearRegressor
from ._search import BaseRidgeCV
from ._task import Task


class SketchedRidgeCV(LinearRegressor, BaseRidgeCV):
    """`SketchedRidge`, with the best of some penalties, for little more than the price of one.

    It takes the place of `sklearn.linear_model.RidgeCV`.

    Parameters
    ----------
    alphas : float or array-like of shape (n_alphas,), default=(0.1, 1.0, 10.0)
        The penalties to try. Leave-one-out needs them positive.
    fit_intercept : bool, default=True
        Whether to fit a constant term, which has no penalty.
    scoring : str or callable, default=None
        A scorer. None means the negative mean squared error for leave-one-out, and else R².
    cv : int, splitter or iterable of splits, default=None
        The folds. None means exact leave-one-out, which needs a dense matrix as large as the
        smaller of ``XᵀX`` and ``X Xᵀ``. For large sparse data, give a number of folds.
    gcv_mode : {"auto", "svd", "eigen"}, default=None
        How leave-one-out factors X. ``"svd"``, for dense X, never forms a Gram matrix. The others
        do where that is accurate, which is faster.
    store_cv_results : bool, default=False
        Whether to keep `cv_results_`. Only for leave-one-out.
    alpha_per_target : bool, default=False
        Whether each target gets its own penalty.
    store_cv_values : bool, default="deprecated"
        The name of `store_cv_results` in scikit-learn 1.6.
    random_state : int, RandomState, Generator or None, default=None
        Seeds any sketch of the final fit. With None the seed is fixed.
    verbose : bool, default=False
        Whether to show the passes during `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients, fitted on all the rows.
    intercept_ : float or ndarray of shape (n_targets,)
        The constant term; 0.0 without `fit_intercept`.
    alpha_ : float or ndarray of shape (n_targets,)
        The chosen penalty; of several with equal scores, the first.
    best_score_ : float or ndarray of shape (n_targets,)
        Its score.
    cv_results_ : ndarray of shape (n_samples, n_alphas) or (n_samples, n_targets, n_alphas)
        Each row's weighted squared error or, with `scoring`, its prediction, when it is left out.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedRidgeClassifierCV : The same for labels.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skfastproj import SketchedRidgeCV
    >>> SketchedRidgeCV([0.001, 0.01, 0.1, 1]).fit(*load_diabetes(return_X_y=True)).alpha_
    0.01
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseRidgeCV._constraints | {
        "gcv_mode": one_of("auto", "svd", "eigen") | NONE,
        "alpha_per_target": BOOLEAN,
    }

    def __init__(
        self,
        alphas: Data = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        scoring: Any = None,
        cv: Any = None,
        gcv_mode: str | None = None,
        store_cv_results: bool | None = False,
        alpha_per_target: bool = False,
        store_cv_values: bool | str = "deprecated",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.scoring = scoring
        self.cv = cv
        self.gcv_mode = gcv_mode
        self.store_cv_results = store_cv_results
        self.alpha_per_target = alpha_per_target
        self.store_cv_values = store_cv_values
        self.random_state = random_state
        self.verbose = verbose

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None, **params: Any) -> Self:
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. They are loaded into memory.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights, for the fits and for the scores.
        **params : dict
            `groups` for the splitter. With metadata routing, whatever it or the scorer requests.

        Returns
        -------
        object
            The fitted estimator.
        """
        data = self._admit(X, y, reset=True)
        scales, values = weight_roots(sample_weight, data), target_array(y, data)
        task = Task(X, y, data, values, None, values.reshape(len(values), -1), scales)
        may_square = self._may_square(X)
        return self._search(task, params, per_target=self.alpha_per_target, may_square=may_square)

    def _may_square(self, X: Data) -> bool:
        if self.gcv_mode != "svd" or self.cv is not None:
            return True
        # Householder's method gains nothing from zeros, as a Gram matrix does.
        if is_sparse := sparse.issparse(X):
            warnings.warn(
                "The 'svd' mode is not supported for sparse X, so gcv_mode='auto' is used. "
                "scikit-learn has deprecated this combination too: leave gcv_mode out.",
                FutureWarning,
                stacklevel=2,
            )
        return bool(is_sparse)


class SketchedRidgeClassifierCV(LinearClassifier, BaseRidgeCV):
    """`SketchedRidgeClassifier`, with the best of some penalties.

    It takes the place of `sklearn.linear_model.RidgeClassifierCV`.

    Parameters
    ----------
    alphas : float or array-like of shape (n_alphas,), default=(0.1, 1.0, 10.0)
        The penalties to try. Leave-one-out needs them positive.
    fit_intercept : bool, default=True
        Whether to fit a constant term, which has no penalty.
    scoring : str or callable, default=None
        A scorer. None means the negative mean squared error on the targets of ±1 for
        leave-one-out, and else the accuracy.
    cv : int, splitter or iterable of splits, default=None
        The folds; a number gives stratified ones. None means exact leave-one-out, which needs a
        dense matrix as large as the smaller of ``XᵀX`` and ``X Xᵀ``. For large sparse data, give
        a number of folds.
    class_weight : dict or "balanced", default=None
        A weight for each label, or weights that make all classes count alike.
    store_cv_results : bool, default=False
        Whether to keep `cv_results_`. Only for leave-one-out.
    store_cv_values : bool, default="deprecated"
        The name of `store_cv_results` in scikit-learn 1.6.
    random_state : int, RandomState, Generator or None, default=None
        Seeds any sketch of the final fit. With None the seed is fixed.
    verbose : bool, default=False
        Whether to show the passes during `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The coefficients, fitted on all the rows. With two classes, only those of the second.
    intercept_ : float or ndarray of shape (1,) or (n_classes,)
        The constant terms; 0.0 without `fit_intercept`.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    alpha_ : float
        The chosen penalty; of several with equal scores, the first.
    best_score_ : float
        Its score.
    cv_results_ : ndarray of shape (n_samples, n_targets, n_alphas)
        Each row's weighted squared errors or, with `scoring`, its scores, when it is left out.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedRidgeCV : The same for numeric targets.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfastproj import SketchedRidgeClassifierCV
    >>> X, y = load_digits(return_X_y=True)
    >>> SketchedRidgeClassifierCV([1, 100, 10_000]).fit(X, y).alpha_
    100.0
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseRidgeCV._constraints | {
        "class_weight": CLASS_WEIGHT
    }

    def __init__(
        self,
        alphas: Data = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        scoring: Any = None,
        cv: Any = None,
        class_weight: Any = None,
        store_cv_results: bool | None = False,
        store_cv_values: bool | str = "deprecated",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.scoring = scoring
        self.cv = cv
        self.class_weight = class_weight
        self.store_cv_results = store_cv_results
        self.store_cv_values = store_cv_values
        self.random_state = random_state
        self.verbose = verbose

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None, **params: Any) -> Self:
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : array-like of shape (n_samples,) or (n_samples, n_labels)
            The labels, or a matrix of indicators. They are loaded into memory.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights, for the fits and for the scores.
        **params : dict
            `groups` for the splitter. With metadata routing, whatever it or the scorer requests.

        Returns
        -------
        object
            The fitted estimator.
        """
        data = self._admit(X, y, reset=True)
        labels = admit_labels(y, data, multilabel=True)
        scales = check_some_weight(
            class_weight_roots(labels, self.class_weight, sample_weight, data)
        )
        self.classes_, self._is_multilabel = labels.classes, labels.is_multilabel
        task = Task(X, y, data, labels.values, labels, labels.signs(), scales)
        return self._search(task, params, per_target=False, may_square=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
