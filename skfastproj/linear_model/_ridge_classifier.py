"""Classification by ridge regression on targets of ±1."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._base.estimator import fitting
from .._input import admit_classes, admit_labels, check_some_weight, class_weight_roots
from .._matrices import Matrix
from .._utils.constraints import Constraint
from .._utils.typing import Data, RandomStateLike
from ._base import can_stream
from ._linear import CLASS_WEIGHT, LinearClassifier
from ._ridge import BaseRidge


class SketchedRidgeClassifier(LinearClassifier, BaseRidge):
    """Fit each class against the rest with `SketchedRidge`, on targets of ±1.

    It takes the place of `sklearn.linear_model.RidgeClassifier`. All the classes share the
    work on X.

    Parameters
    ----------
    alpha : float or array-like of shape (n_classes,), default=1.0
        The penalty on the squared coefficients.
    fit_intercept : bool, default=True
        Whether to fit a constant term, which has no penalty.
    copy_X : bool, default=True
        Accepted for compatibility. X is neither copied nor overwritten.
    max_iter : int, default=None
        The most passes over the data; beyond them there is a `ConvergenceWarning`.
    tol : float, default=None
        The error allowed in the scores; None or 0 asks for working precision.
    class_weight : dict or "balanced", default=None
        A weight for each label, or weights that make all classes count alike.
    solver : {"auto", "precondition", "sketch", "direct", "iterative"}, default="auto"
        The method, as in `SketchedLinearRegression`. scikit-learn's names mean ``"auto"``.
    positive : bool, default=False
        Whether to keep the coefficients nonnegative.
    sketch : str or projection, default="auto"
        The kind of sketch.
    sketch_size : int or "auto", default="auto"
        The number of its rows.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The coefficients. With two classes, only those of the second.
    intercept_ : float or ndarray of shape (1,) or (n_classes,)
        The constant terms; 0.0 without `fit_intercept`.
    classes_ : ndarray of shape (n_classes,)
        The labels.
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
    SketchedRidgeClassifierCV : The same, with `alpha` chosen by cross-validation.

    Examples
    --------
    >>> from skfastproj import SketchedRidgeClassifier
    >>> model = SketchedRidgeClassifier().fit([[0], [1], [8], [9]], ["low", "low", "high", "high"])
    >>> model.predict([[2], [7]]).tolist()
    ['low', 'high']
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseRidge._constraints | {
        "class_weight": CLASS_WEIGHT
    }

    def __init__(
        self,
        alpha: Data = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        class_weight: Any = None,
        solver: str = "auto",
        positive: bool = False,
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.class_weight = class_weight
        self.solver = solver
        self.positive = positive
        self.sketch = sketch
        self.sketch_size = sketch_size
        self.random_state = random_state
        self.verbose = verbose

    @fitting
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Find the coefficients.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : array-like of shape (n_samples,) or (n_samples, n_labels)
            The labels, or a matrix of indicators.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The fitted estimator.
        """
        return self._fit(*self._check_labels(X, y, sample_weight, None, reset=True))

    @available_if(can_stream)
    @fitting
    def partial_fit(
        self, X: Data, y: Data, classes: Data = None, sample_weight: Data = None
    ) -> Self:
        """Add a batch of rows. The result is that of `fit` on all the rows so far.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Any number of rows.
        y : array-like of shape (n_samples,) or (n_samples, n_labels)
            Their labels, or a matrix of indicators.
        classes : array-like of shape (n_classes,), default=None
            Every label that any batch will have. The first call needs it.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights.

        Returns
        -------
        object
            The estimator.
        """
        if self.class_weight == "balanced":
            raise ValueError(
                "class_weight='balanced' needs all the labels, which partial_fit does not see. "
                "Pass a dict, such as one from sklearn.utils.compute_class_weight."
            )
        known = vars(self).get("classes_")
        if classes is None and known is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        classes = known if classes is None else admit_classes(classes)
        if known is not None and not np.array_equal(classes, known):
            raise ValueError(f"classes={classes} is not the same as on the last call: {known}.")
        checked = self._check_labels(X, y, sample_weight, classes, reset=known is None)
        return self._add_batch(*checked)

    def _check_labels(
        self, X: Data, y: Data, weights: Data, classes: Data, *, reset: bool
    ) -> tuple[Matrix, Matrix, tuple[int, ...]]:
        data = self._admit(X, y, reset=reset)
        labels = admit_labels(y, data, multilabel=True)
        labels = labels if classes is None else labels.among(classes)
        if not reset and labels.is_multilabel != self._is_multilabel:
            raise ValueError("y must hold indicators in every batch, or in none.")
        scales = class_weight_roots(labels, self.class_weight, weights, data)
        if classes is None:
            check_some_weight(scales)
        self.classes_, self._is_multilabel = labels.classes, labels.is_multilabel
        A, signs = data.matrix(scales), labels.signs()
        return A, A.like(signs), signs.shape[1:]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
