"""The truncated singular value decomposition, also known as latent semantic analysis."""

from typing import Any, ClassVar

import numpy as np

from .._utils.constraints import AUTO, Constraint, integer
from .._utils.typing import Array, RandomStateLike
from ._base import SOLVER, SOLVER_OPTIONS, BaseDecomposition, Solution
from ._coordinates import Centring


class SketchedTruncatedSVD(BaseDecomposition):
    """The leading singular vectors of uncentred data, to a stated accuracy.

    It takes the place of `sklearn.decomposition.TruncatedSVD`, with the solvers
    of `SketchedPCA`.

    Parameters
    ----------
    n_components : int, default=2
        The number of components. Data with fewer rows gives as many as it has rows.
    algorithm : str, default="auto"
        The solver: any `svd_solver` of `SketchedPCA`.
    n_iter : int or "auto", default="auto"
        The iterations of the ``"randomized"`` solver. ``"auto"`` keeps all the
        iterates, and goes on until `tol` is met.
    n_oversamples : int, default=10
        How far the sketch of the ``"randomized"`` solver exceeds `n_components`, unless
        `sketch_size` is set.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        Accepted for compatibility. Iterates always get the most stable of these, QR.
    tol : float, default=0.0
        The relative error allowed in each squared singular value, as in
        `SketchedPCA`; 0 means 1e-3.
    sketch : str or projection, default="auto"
        The kind of sketch, as in `SketchedPCA`.
    sketch_size : int or "auto", default="auto"
        The number of vectors in the sketch.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the sketch. With None, ``"auto"`` and the exact solvers use a fixed seed.
    verbose : bool, default=False
        Whether to show the passes and the error estimate during `fit`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The right singular vectors, each with its largest loading positive.
    explained_variance_ : ndarray of shape (n_components,)
        The variance of the training data along each, which need not decrease.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        The same as shares of the total; zeros for constant data.
    singular_values_ : ndarray of shape (n_components,)
        The singular values, in decreasing order.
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
    SketchedPCA : The same on centred data, sparse or not.

    Examples
    --------
    >>> from scipy import sparse
    >>> from skfastproj import SketchedTruncatedSVD
    >>> X = sparse.diags_array([5.0, 1.0, 4.0, 2.0, 3.0]).tocsr()
    >>> SketchedTruncatedSVD(3, random_state=0).fit(X).singular_values_
    array([5., 4., 3.])
    """

    _constraints: ClassVar[dict[str, Constraint]] = BaseDecomposition._constraints | {
        **SOLVER_OPTIONS,
        "n_components": integer(1),
        "algorithm": SOLVER,
        "n_iter": AUTO | integer(0),
    }
    _centres = False
    _feature_prefix = "truncatedsvd"

    def __init__(
        self,
        n_components: int = 2,
        *,
        algorithm: str = "auto",
        n_iter: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        tol: float = 0.0,
        sketch: Any = "auto",
        sketch_size: int | str = "auto",
        random_state: RandomStateLike = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_components = n_components
        self.algorithm = algorithm
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.tol = tol
        self.sketch = sketch
        self.sketch_size = sketch_size
        self.random_state = random_state
        self.verbose = verbose

    def _method(self) -> tuple[str, int | str]:
        return self.algorithm, self.n_iter

    def _checked_request(self, n_samples: float, n_features: int) -> int:
        count, limit = int(self.n_components), int(min(n_samples, n_features))
        if count > n_features:
            raise ValueError(f"n_components({count}) must be <= n_features({n_features}).")
        if self.algorithm == "arpack" and count >= limit:
            raise ValueError(
                f"n_components={count} must be strictly less than "
                f"min(n_samples, n_features)={limit} with algorithm='arpack'"
            )
        return min(count, limit)

    def _store(self, solution: Solution) -> None:
        squares = solution.centred_squares(solution.spectrum)
        self._store_components(solution, squares, solution.features.moments.weight)

    def _affine_map(self, *, inverse: bool) -> tuple[Centring, Array]:
        return Centring(), np.asarray(self.components_)

    def _singular_values(self) -> Array:
        return np.asarray(getattr(self, "singular_values_", ()), float)[: len(self.components_)]
