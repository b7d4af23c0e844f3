"""Principal component analysis."""

import functools
import numbers
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.decomposition import PCA
from sklearn.utils.validation import check_is_fitted

from .._input import admit_features
from .._matrices.finite import cast_result
from .._utils.constraints import AUTO, BOOLEAN, NONE, Constraint, integer, one_of, real
from .._utils.typing import Array, Data, RandomStateLike, working_dtype
from ..linalg._svd.sides import orthonormalized
from ._base import SOLVER, SOLVER_OPTIONS, BaseDecomposition, Solution
from ._coordinates import Centring
from ._gaussian import Gaussian
from ._mle import most_likely_dimension
from ._principal import PrincipalComponents

_TRUNCATED_SOLVERS = "krylov", "randomized", "arpack"


class SketchedPCA(PrincipalComponents, PCA):
    """Principal component analysis, to a stated accuracy and with no copy of the data.

    It takes the place of `sklearn.decomposition.PCA`. Dense and sparse data, in memory, in
    files or in Dask, is centred and scaled implicitly.

    Parameters
    ----------
    n_components : int, float, "mle" or None, default=None
        The number of components; a share of the variance, for the fewest components
        that exceed it; ``"mle"`` for Minka's estimate; or None for all.
    copy : bool, default=True
        Accepted for compatibility. X is neither copied nor overwritten.
    whiten : bool, default=False
        Whether `transform` scales each output to unit variance. Components that hold
        only rounding errors give zeros.
    scale : bool, default=False
        Whether to divide each centred feature by its standard deviation, as `StandardScaler`
        does. Constant features stay at zero. The components, the variances and `score` are
        then those of the standardised data.
    max_value : float, default=None
        With `scale`, clips the standardised values to ±`max_value`, in `transform` too. Streams
        cannot do that.
    svd_solver : str, default="auto"
        One of:

        - ``"auto"``: the fastest of those below that is accurate.
        - ``"krylov"``: block Lanczos from a sketch, until `tol` is met.
        - ``"randomized"``: a sketch, then `iterated_power` subspace iterations.
        - ``"single_pass"``: one pass, with a sketch of the covariance. Approximate.
        - ``"full"``, ``"covariance_eigh"``, ``"arpack"``: exact to working precision.
    tol : float, default=0.0
        The relative error allowed in each component's variance; beyond it there is a
        `ConvergenceWarning`. 0 means 1e-3, but 0.05 for one pass, and no check
        for a fixed `iterated_power`. For ``"arpack"`` it is squared, as in scikit-learn.
    iterated_power : int or "auto", default="auto"
        The iterations of the ``"randomized"`` solver. ``"auto"`` keeps all the
        iterates, and goes on until `tol` is met.
    n_oversamples : int, default=10
        How far the sketch of the ``"randomized"`` solver exceeds `n_components`, unless
        `sketch_size` is set.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        Accepted for compatibility. Iterates always get the most stable of these, QR.
    sketch : str or projection, default="auto"
        ``"sparse_sign"``, ``"countsketch"``, ``"code"``, ``"srm"``, ``"lean_walsh"``,
        ``"fjlt"``, ``"gaussian"``, ``"rademacher"``, or an unfitted projection. Setting
        it, or `sketch_size`, makes the ``"auto"`` solver use a sketch.
    sketch_size : int or "auto", default="auto"
        The number of vectors in the sketch. Where the solver iterates until `tol` is
        met, it changes only the time.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Orthonormal directions by decreasing variance, each with its largest loading
        positive.
    explained_variance_ : ndarray of shape (n_components_,)
        The variance along each, with ``n_samples - 1`` degrees of freedom.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        The same as shares of the total; zeros for constant data.
    singular_values_ : ndarray of shape (n_components_,)
        The singular values of the centred data.
    mean_ : ndarray of shape (n_features,)
        The mean of each feature, before any clipping.
    scale_ : ndarray of shape (n_features,) or None
        With `scale`, its standard deviation, or 1 if it is constant.
    noise_variance_ : float
        The mean of the variances that the components leave out. Where those are lost in
        the rounding of the total, it is estimated from 64 random directions.
    n_components_ : int
        The number of components.
    n_samples_ : int
        The number of rows seen, each as often as its weight says.
    svd_solver_ : str
        The solver that gave the result.
    n_iter_ : int
        The number of its steps, each a pass over the data.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    See Also
    --------
    SketchedIncrementalPCA : The same in one pass, with the interface of `IncrementalPCA`.
    SketchedTruncatedSVD : The same without centring.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfastproj import SketchedPCA
    >>> X = load_digits().data
    >>> pca = SketchedPCA(0.9, svd_solver="krylov", random_state=0).fit(X)
    >>> pca.n_components_
    21
    >>> pca.explained_variance_ratio_[:3].round(3)
    array([0.149, 0.136, 0.118])
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseDecomposition._constraints | {
        **SOLVER_OPTIONS,
        "scale": BOOLEAN,
        "max_value": real(0) | NONE,
        "n_components": integer(0) | real(0, 1) | one_of("mle") | NONE,
        "copy": BOOLEAN,
        "whiten": BOOLEAN,
        "svd_solver": SOLVER,
        "iterated_power": AUTO | integer(0),
    }
    _results = PrincipalComponents._results | {"scale_", "_bounds", "_clipped_mean"}
    _feature_prefix = "pca"

    def __init__(
        self,
        n_components: int | float | str | None = None,
        *,
        copy: bool = True,
        whiten: bool = False,
        scale: bool = False,
        max_value: float | None = None,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_components = n_components
        self.copy = copy
        self.whiten = whiten
        self.scale = scale
        self.max_value = max_value
        self.svd_solver = svd_solver
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.sketch = sketch
        self.sketch_size = sketch_size
        self.random_state = random_state
        self.verbose = verbose

    def score_samples(self, X: Data) -> Data:
        """Return the log-likelihood of each row under probabilistic PCA.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to score.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,)
            The log-density of the Gaussian with `get_covariance`, at the centred rows.
        """
        check_is_fitted(self)
        data = admit_features(self, X, reset=False)
        dtype = np.result_type(data.dtype, self.components_.dtype)
        explained, noise = self.explained_variance_.astype(float), float(self.noise_variance_)
        # With whitening, `get_covariance` scales the components as scikit-learn's does.
        variances = noise + np.maximum(explained - noise, 0) * (explained if self.whiten else 1)
        axes, scales = orthonormalized(self.components_.T), getattr(self, "scale_", None)
        factors = np.ones(len(axes)) if scales is None else 1 / scales
        model = Gaussian(self._centring(), factors, axes, variances, noise)
        return data.map_rows(functools.partial(model.log_density, dtype=dtype), (), dtype)

    def score(self, X: Data, y: Data = None) -> float:
        """Return the mean of `score_samples`.

        Parameters
        ----------
        X : {array-like, sparse matrix, file, Dask array} of shape (n_samples, n_features)
            The rows to score.
        y : Ignored
            Present for the sake of pipelines.

        Returns
        -------
        float
            The average log-likelihood.
        """
        return float(self.score_samples(X).mean())

    def _method(self) -> tuple[str, int | str]:
        return self.svd_solver, self.iterated_power

    def _checked_request(self, n_samples: float, n_features: int) -> int | float:
        wanted, solver, limit = self.n_components, self.svd_solver, int(min(n_samples, n_features))
        if wanted is None:
            wanted = limit - (solver == "arpack")
        if wanted == "mle":
            if solver in _TRUNCATED_SOLVERS:
                raise ValueError(f"n_components='mle' cannot be a string with {_with(solver)}")
            if n_samples < n_features:
                raise ValueError("n_components='mle' is only supported if n_samples >= n_features")
            return limit
        if not isinstance(wanted, numbers.Integral):
            return float(wanted)
        lowest, count = int(solver in _TRUNCATED_SOLVERS), int(wanted)
        bound = f"min(n_samples, n_features)={limit} with {_with(solver)}"
        if not lowest <= count <= limit:
            raise ValueError(f"n_components={count} must be between {lowest} and {bound}")
        if solver == "arpack" and count == limit:
            raise ValueError(f"n_components={count} must be strictly less than {bound}")
        return max(count, 1)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.max_value is not None and not self.scale:
            raise ValueError("max_value clips standardised values, so it needs scale=True.")

    def _scaling(self) -> tuple[bool, float | None]:
        return bool(self.scale), self.max_value

    def _store(self, solution: Solution) -> None:
        spectrum, features = solution.spectrum, solution.features
        n, eps = self._n_samples(features.moments.weight), np.finfo(self._dtype).eps
        if self.n_components == "mle":
            rank = most_likely_dimension(spectrum.values**2, n, max(1e-15, 4 * float(eps) ** 2))
            spectrum = spectrum.leading(rank)
        elif self.n_components is None or self.n_components == 0:
            spectrum = spectrum.leading(n if self.n_components is None else 0)
        super()._store(replace(solution, spectrum=spectrum))
        self.scale_ = features.scales if features.is_standardised else None
        self._bounds, self._clipped_mean = features.bounds, features.clipped_mean

    def _centring(self) -> Centring:
        if (bounds := getattr(self, "_bounds", None)) is None:
            return Centring(np.asarray(self.mean_))
        return Centring(self._clipped_mean, bounds)

    def _affine_map(self, *, inverse: bool) -> tuple[Centring, Array]:
        _, rows = super()._affine_map(inverse=inverse)
        if (scales := getattr(self, "scale_", None)) is not None:
            scaled = rows * scales if inverse else rows / scales
            rows = cast_result(scaled, working_dtype(rows.dtype), "A component over its scale")
        return self._centring(), rows

    def _migrate(self, version: int) -> None:
        self.__dict__.pop("_is_null", None)
        if version < 2:
            self.scale, self.max_value = False, None
            if "components_" in vars(self):
                self.scale_ = self._bounds = self._clipped_mean = None
        super()._migrate(version)


def _with(solver: str) -> str:
    # scikit-learn's message names the solver that "auto" turns to for too many components.
    return f"svd_solver={'full' if solver == 'auto' else solver!r}"
