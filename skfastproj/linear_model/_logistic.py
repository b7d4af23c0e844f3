"""Logistic regression."""

import math
import warnings
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse, special
from sklearn.utils.validation import check_is_fitted

from .._base.callbacks import CallbackSupportMixin, reported_steps, with_callbacks
from .._base.estimator import fitting
from .._input import admit_labels, check_some_weight, class_weight_roots
from .._matrices.finite import cast_result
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
    one_of,
    real,
)
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike
from ..linalg import _logistic
from ._linear import CLASS_WEIGHT, LinearClassifier

# They all solve one problem, so code that names one gets ours.
_SOLVERS = [
    "lbfgs",
    "liblinear",
    "newton-cd",
    "newton-cd-gram",
    "newton-cg",
    "newton-cholesky",
    "sag",
    "saga",
]
# In float32, scores whose terms are larger and cancel, as with timestamps, would err by over 1e-4.
_MAX_SINGLE_TERMS = 1e3
_DEPRECATED = one_of("deprecated")


class SketchedLogisticRegression(CallbackSupportMixin, LinearClassifier):
    """Minimise the logistic loss plus ``‖w‖² / 2C``, to within a millionth of its least value.

    It takes the place of `sklearn.linear_model.LogisticRegression`, with an L2 penalty or none.
    It runs Newton's method, with a sample of the rows as its preconditioner. Columns need no
    scaling.

    Parameters
    ----------
    penalty : {"l2", None}, default="l2"
        None is the same as ``C=np.inf``. For ``"l1"`` or ``"elasticnet"``, use scikit-learn.
    C : float, default=1.0
        The inverse strength of the penalty.
    alpha : float, default=1.0
        The strength of the penalty, ``1 / C``. Set only one of the two.
    l1_ratio : float or None, default=0.0
        Must be 0 or None.
    dual : bool, default=False
        Accepted for compatibility. The dual problem has the same solution.
    tol : float, default=1e-4
        The largest entry allowed in the gradient of the mean loss. The objective must also be
        within ``tol / 100``, relative, of its least value.
    fit_intercept : bool, default=True
        Whether to fit a constant term, which has no penalty.
    intercept_scaling : float, default=1
        Accepted for compatibility. It weakens a penalty on the intercept, and there is none.
    class_weight : dict or "balanced", default=None
        A weight for each label, or weights that make all classes count alike.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sample. With None the seed is fixed, unless you ask for a sketch.
    solver : str, default="auto"
        The names of scikit-learn's solvers all mean ``"auto"``.
    max_iter : int, default=100
        The most Newton steps; beyond them there is a `ConvergenceWarning`.
    multi_class : {"auto", "multinomial", "ovr"}, default="auto"
        As in scikit-learn 1.6. It must agree with ``"auto"``: multinomial from three classes on.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.
    warm_start : bool, default=False
        Whether to start from the last fit.
    n_jobs : int, default=None
        Accepted for compatibility. The threads follow the limit of BLAS.
    sketch : str or projection, default="auto"
        A sketch that mixes the rows, to take the place of the first sample.
    sketch_size : int or "auto", default="auto"
        The number of rows in the first sample or sketch. A poor one costs only time.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients. With two classes, only those of the second. They have the precision of X,
        unless float32 would spoil the scores, as it does for columns with large offsets.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The constant terms; zeros without `fit_intercept`.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    n_iter_ : ndarray of shape (1,)
        The number of Newton steps.
    solver_ : str
        Always ``"newton-cg"``.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedRidgeClassifier : A faster linear classifier, with no probabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skfastproj import SketchedLogisticRegression
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> SketchedLogisticRegression().fit(X, y).predict_proba(X[19:20]).round(3)
    array([[0.014, 0.986]])
    """

    _constraints: ClassVar[dict[str, Constraint]] = {
        "penalty": one_of("l2", "l1", "elasticnet") | _DEPRECATED | NONE,
        "C": real(0, ends="(]") | _DEPRECATED,
        "alpha": real(0, ends="[)"),
        "l1_ratio": real(0, 1, ends="[]") | NONE,
        "dual": BOOLEAN | _DEPRECATED,
        "tol": real(0, ends="[)"),
        "fit_intercept": BOOLEAN,
        "intercept_scaling": real(0) | _DEPRECATED,
        "class_weight": CLASS_WEIGHT,
        "random_state": RANDOM_STATE,
        "solver": one_of("auto", *_SOLVERS),
        "max_iter": integer(0),
        "multi_class": one_of("auto", "multinomial", "ovr") | _DEPRECATED,
        "verbose": VERBOSE,
        "warm_start": BOOLEAN,
        "n_jobs": integer() | NONE,
        "sketch": AUTO | SKETCH,
        "sketch_size": AUTO | integer(1),
    }

    def __init__(
        self,
        penalty: str | None = "l2",
        *,
        C: float = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float = 1e-4,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: RandomStateLike = None,
        solver: str = "auto",
        max_iter: int = 100,
        multi_class: str = "auto",
        verbose: bool | int = False,
        warm_start: bool = False,
        n_jobs: int | None = None,
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.multi_class = multi_class
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.sketch = sketch
        self.sketch_size = sketch_size

    @fitting
    @with_callbacks
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Find the coefficients.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : array-like of shape (n_samples,)
            The labels. They are loaded into memory.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The fitted estimator.
        """
        alpha, data = self._alpha(), self._admit(X, y, reset=True)
        labels = admit_labels(y, data)
        scales = class_weight_roots(
            labels, self.class_weight, sample_weight, data, balances_weights=True
        )
        check_some_weight(scales)
        weights = None if scales is None else scales**2
        self._check_classes(labels.classes, np.bincount(labels.codes, weights))
        start = self._start(labels.classes, data.shape[1])
        self.classes_, self.solver_ = labels.classes, "newton-cg"

        def attributes(fit: _logistic.Fit) -> dict[str, Any]:
            dtype = data.dtype if fit.term_size <= _MAX_SINGLE_TERMS else np.dtype(float)
            return {
                "coef_": cast_result(fit.coefficients, dtype, "A coefficient"),
                "intercept_": cast_result(fit.intercepts, dtype, "The intercept"),
            }

        metadata = None if sample_weight is None else {"sample_weight": sample_weight}
        with (
            reported_steps(self, self.max_iter, X=X, y=y, metadata=metadata) as report,
            Progress(type(self).__name__, self.verbose) as progress,
        ):
            choices = self.sketch, self.sketch_size, self.random_state
            options = _logistic.Options(
                alpha=alpha,
                centred=bool(self.fit_intercept),
                tol=self.tol,
                max_iter=self.max_iter,
                sketch=SketchRequest.of(*choices, data.shape[1], is_random=False),
                progress=progress,
                start=start,
                on_step=lambda iterate: report(lambda: attributes(iterate())),
            )
            fit = _logistic.solve(
                data.matrix(), labels.codes, len(labels.classes), weights, options
            )
            self.__dict__.update(attributes(fit), n_iter_=np.array([fit.n_steps], np.int32))
        return self

    def predict_proba(self, X: Data) -> Data:
        """Return the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_classes)
            In the order of `classes_`. Lazy for Dask input.
        """
        check_is_fitted(self)
        return self._map_scores(X, _probabilities, (len(self.classes_),))

    def predict_log_proba(self, X: Data) -> Data:
        """Return the logarithms of the probabilities, which stay finite where those underflow.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to predict for.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_classes)
            In the order of `classes_`. Lazy for Dask input.
        """
        check_is_fitted(self)
        return self._map_scores(X, _log_probabilities, (len(self.classes_),))

    def sparsify(self) -> Self:
        """Store `coef_` as a sparse matrix, which saves memory only if most of it is zero.

        Returns
        -------
        object
            The estimator.
        """
        check_is_fitted(self)
        self.coef_ = sparse.csr_array(self.coef_)
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array again.

        Returns
        -------
        object
            The estimator.
        """
        self.coef_ = np.atleast_2d(self._coefficients())
        return self

    def _alpha(self) -> float:
        """Return the strength of the L2 penalty."""
        has_C = self.C not in (1, "deprecated")
        if has_C and self.alpha != 1:
            raise ValueError("You must set either 'alpha' or 'C', but not both.")
        alpha = 0.0 if self.penalty is None else 1 / float(self.C) if has_C else float(self.alpha)
        if alpha and (self.penalty in ("l1", "elasticnet") or self.l1_ratio):
            raise ValueError(
                f"{type(self).__name__} has only an L2 penalty, or none; got penalty="
                f"{self.penalty!r} and l1_ratio={self.l1_ratio}. For an L1 or elastic-net penalty, "
                "use sklearn.linear_model.LogisticRegression."
            )
        if self.penalty is None and ((has_C and math.inf > self.C) or self.alpha not in (0, 1)):
            message = "Setting penalty=None will ignore the C and alpha parameters."
            warnings.warn(message, UserWarning, stacklevel=2)
        return alpha

    def _check_classes(self, classes: Array, counts: Array) -> None:
        if np.count_nonzero(counts) < 2:
            raise ValueError(
                "This solver needs samples of at least 2 classes in the data, but the data "
                f"contains only one class with any weight: {classes.tolist()[np.argmax(counts)]!r}"
            )
        if self.multi_class == "ovr" and len(classes) > 2:
            raise ValueError("For multi_class='ovr', use sklearn.multiclass.OneVsRestClassifier.")
        if self.multi_class == "multinomial" and len(classes) == 2:
            raise ValueError(
                "With two classes, multi_class='multinomial' has the probabilities of twice the "
                "C. Leave multi_class out, and double C."
            )

    def _start(self, classes: Array, n_features: int) -> _logistic.Fit | None:
        if not (self.warm_start and "coef_" in vars(self)):
            return None
        coef = np.atleast_2d(self._coefficients()).astype(float)
        if coef.shape != (shape := (1 if len(classes) == 2 else len(classes), n_features)):
            raise ValueError(
                f"warm_start needs a coef_ of shape {shape} for this data, but the last fit has "
                f"{coef.shape}. Set warm_start=False."
            )
        intercepts = np.broadcast_to(getattr(self, "intercept_", 0.0), len(coef))
        return _logistic.Fit(coef, intercepts.astype(float))


def _probabilities(scores: Array) -> Array:
    if scores.ndim == 1:
        return np.asarray(special.expit(np.stack([-scores, scores], axis=1)))
    return np.asarray(special.softmax(scores, axis=1))


def _log_probabilities(scores: Array) -> Array:
    if scores.ndim == 1:
        return np.asarray(special.log_expit(np.stack([-scores, scores], axis=1)))
    return np.asarray(special.log_softmax(scores, axis=1))
