"""Projection by a sparse matrix of signs."""

import functools

from .._sketches import Recipe
from .._sketches.sparse_sign import make_sparse_sign
from .._utils.constraints import AUTO, BOOLEAN, integer, real
from .._utils.typing import RandomStateLike
from ._base import BaseProjection


class SparseSignProjection(BaseProjection):
    """Reduce dimension by adding each feature to a few outputs, with random signs.

    This is the fastest projection for sparse data.

    Parameters
    ----------
    n_components : int, "auto" or "calibrate", default="auto"
        The output size. ``"auto"`` is the Johnson-Lindenstrauss bound for `eps`.
        ``"calibrate"`` finds by trial the size at which `coverage` of the training
        pairs keep their squared distance within `eps`. A size that reaches the number
        of features keeps every distance exactly.
    eps : float, default=0.1
        The relative error allowed in a squared distance, where the size is chosen.
    coverage : float, default=0.99
        The share of pairs that ``"calibrate"`` keeps within `eps`.
    n_nonzero : int, default=8
        The outputs that each feature reaches, or all if there are fewer. 1 is
        CountSketch.
    density : float or "auto", default="auto"
        The share of nonzeros in the map, as in scikit-learn. A number takes the place of
        `n_nonzero`, which is then ``density * n_components``, rounded, and at least 1.
    dense_output : bool, default=True
        Accepted for compatibility. The output is always dense, so False is an error.
    compute_inverse_components : bool, default=False
        Whether to offer `inverse_components_`. `inverse_transform` does not need it.
    random_state : int, RandomState instance, Generator or None, default=None
        One integer gives one map, on any machine and for any type of input.

    Attributes
    ----------
    n_components_ : int
        The output size.
    operator_ : LinearOperator of shape (n_components_, n_features_in_)
        The map, with a fast adjoint.
    components_ : ndarray of shape (n_components_, n_features_in_)
        The map as a dense array, built only when asked for.
    inverse_components_ : ndarray of shape (n_features_in_, n_components_)
        The map's pseudo-inverse, if `compute_inverse_components`; built when asked for.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    Notes
    -----
    The outputs form `n_nonzero` groups, and each feature has one entry in each, as in
    Kane and Nelson, "Sparser Johnson-Lindenstrauss transforms". So every column has
    norm 1, and each nonzero of X costs `n_nonzero` additions.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import SparseSignProjection
    >>> X = np.random.default_rng(0).normal(size=(20, 3000))
    >>> Z = SparseSignProjection(500, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = BaseProjection._constraints | {
        "n_nonzero": integer(1),
        "density": AUTO | real(0, 1, "(]"),
        "dense_output": BOOLEAN,
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        coverage: float = 0.99,
        n_nonzero: int = 8,
        density: float | str = "auto",
        dense_output: bool = True,
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.coverage = coverage
        self.n_nonzero = n_nonzero
        self.density = density
        self.dense_output = dense_output
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        if not self.dense_output:
            raise ValueError(
                "dense_output=False is not supported: SparseSignProjection always gives a dense "
                "array. Remove the argument, or use scikit-learn's SparseRandomProjection."
            )
        if isinstance(density := self.density, str):
            return functools.partial(make_sparse_sign, n_nonzero=self.n_nonzero)
        return lambda d, k, seed: make_sparse_sign(d, k, seed, n_nonzero=max(1, round(density * k)))

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2:
            self.density, self.dense_output = "auto", True
