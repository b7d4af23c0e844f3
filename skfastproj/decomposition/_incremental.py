"""Principal component analysis in one pass."""

from typing import Any, ClassVar, Self

from scipy import sparse
from sklearn.decomposition import IncrementalPCA

from .._base.estimator import fitting
from .._matrices import Matrix
from .._utils.constraints import BOOLEAN, NONE, Constraint, integer
from .._utils.typing import Data, RandomStateLike
from ._base import BaseDecomposition, Solution
from ._principal import PrincipalComponents


class SketchedIncrementalPCA(PrincipalComponents, IncrementalPCA):
    """PCA that sees each row once: exact up to 2000 features, and close beyond.

    It takes the place of `sklearn.decomposition.IncrementalPCA`, with the stream of
    `SketchedPCA`. The result does not depend on how the rows are batched.

    Parameters
    ----------
    n_components : int or None, default=None
        The number of components. None means as many as the first batch has rows or
        features, whichever is less.
    whiten : bool, default=False
        Whether `transform` scales each output to unit variance.
    copy : bool, default=True
        Accepted for compatibility. X is never overwritten.
    batch_size : int or None, default=None
        The rows that `fit` counts as its first batch, for ``n_components=None``; by default
        five times the features. `fit` works in small blocks whatever its value.
    tol : float, default=0.0
        The estimated relative error in a variance beyond which there is a
        `ConvergenceWarning`. 0 means 0.05.
    sketch : str or projection, default="auto"
        Setting it, or `sketch_size`, keeps a sketch of the covariance, as in `SketchedPCA`.
        That is less accurate, and far quicker on wide sparse data.
    sketch_size : int or "auto", default="auto"
        The number of vectors in that sketch.
    random_state : int, RandomState, Generator or None, default=None
        Seeds that sketch, and the estimate of the error.
    verbose : bool, default=False
        Whether to report the pass of `fit`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Orthonormal directions by decreasing variance.
    explained_variance_ : ndarray of shape (n_components_,)
        The variance along each.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        The same as shares of the total.
    singular_values_ : ndarray of shape (n_components_,)
        The singular values of the centred data.
    mean_ : ndarray of shape (n_features,)
        The mean of each feature.
    var_ : ndarray of shape (n_features,)
        Its variance, with no correction for the mean.
    noise_variance_ : float
        The mean of the variances that the components leave out, as in `PCA`.
    n_components_ : int
        The number of components.
    n_samples_seen_ : int
        The number of rows so far.
    batch_size_ : int
        The value that `fit` took for `batch_size`.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedPCA : Has the same `partial_fit`, and a quicker `fit` that may make several passes.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfastproj import SketchedIncrementalPCA
    >>> X = load_digits().data
    >>> pca = SketchedIncrementalPCA(3).fit(X[:1000]).partial_fit(X[1000:])
    >>> pca.n_samples_seen_, pca.explained_variance_ratio_.round(3)
    (1797, array([0.149, 0.136, 0.118]))
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseDecomposition._constraints | {
        "n_components": integer(1) | NONE,
        "whiten": BOOLEAN,
        "copy": BOOLEAN,
        "batch_size": integer(1) | NONE,
    }
    _results = PrincipalComponents._results | {"var_", "n_samples_seen_"}
    _feature_prefix = "incrementalpca"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        whiten: bool = False,
        copy: bool = True,
        batch_size: int | None = None,
        tol: float = 0.0,
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.copy = copy
        self.batch_size = batch_size
        self.tol = tol
        self.sketch = sketch
        self.sketch_size = sketch_size
        self.random_state = random_state
        self.verbose = verbose

    @fitting
    def partial_fit(
        self, X: Data, y: Data = None, check_input: bool = True, *, sample_weight: Data = None
    ) -> Self:
        """Add a batch of rows to those of `fit` and of earlier calls.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            Any number of rows, but at least `n_components` at the first call.
        y : Ignored
            Present for the sake of pipelines.
        check_input : bool, default=True
            Whether to refuse a sparse batch, as `IncrementalPCA` does. All other checks are
            always made.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Nonnegative weights; a weight of 2 counts a row twice.

        Returns
        -------
        object
            The estimator.
        """
        if check_input and sparse.issparse(X):
            raise TypeError(
                "SketchedIncrementalPCA.partial_fit does not support sparse input. Either convert "
                "data to dense or use IncrementalPCA.fit to do so in batches. Here you may also "
                "pass check_input=False, which takes sparse batches."
            )
        if "_stream" in vars(self) and self.n_components not in (None, self._stream_request[0]):
            raise ValueError(
                f"n_components has changed from {self._stream_request[0]} to {self.n_components} "
                "between calls to partial_fit. Call fit, or a new estimator, to start anew."
            )
        self._add_batch(X, sample_weight)
        return self

    def _method(self) -> tuple[str, int | str]:
        return "incremental", "auto"

    def _fit(self, A: Matrix) -> None:
        self.batch_size_ = self.batch_size or 5 * A.shape[1]
        super()._fit(A)

    def _start_stream(self, A: Matrix, n_samples: int, *, is_all: bool) -> None:
        n_samples = max(n_samples, A.shape[0])  # Later batches may bring the weight.
        if is_all and self.n_components is None:
            n_samples = min(n_samples, self.batch_size_)
        super()._start_stream(A, n_samples, is_all=True)

    def _checked_request(self, n_samples: float, n_features: int) -> int:
        count = int(self.n_components or min(n_samples, n_features))
        if count > n_features:
            raise ValueError(
                f"n_components={count} invalid for n_features={n_features}, need more rows than "
                "columns for IncrementalPCA processing"
            )
        if count > n_samples:
            raise ValueError(
                f"n_components={count} must be less or equal to the batch number of samples "
                f"{n_samples} for the first partial_fit call."
            )
        return count

    def _store(self, solution: Solution) -> None:
        super()._store(solution)
        moments = solution.features.moments
        self.var_ = self._cast((moments.spread / moments.weight**0.5) ** 2)
        self.n_samples_seen_ = self.n_samples_
