"""Projection by a structurally random matrix."""

import functools

from .._sketches import Recipe
from .._sketches.srm import make_srm
from .._utils.constraints import one_of
from .._utils.typing import RandomStateLike
from ._base import BaseProjection


class SRMProjection(BaseProjection):
    """Reduce dimension by randomizing, transforming and sampling.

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
    basis : {"hadamard", "dct", "fft"}, default="hadamard"
        The orthonormal transform. ``"fft"`` is the DFT's real form, the Hartley
        transform. ``"hadamard"`` is several times faster than the others.
    randomizer : {"local", "global", "both"}, default="local"
        Flip the features' signs, permute them, or both. ``"global"`` alone sends a
        constant row to a few coefficients, so it suits only rows of mean zero.
    sampling : {"exact", "bernoulli"}, default="exact"
        Keep exactly `n_components` coefficients, or each with the probability that
        gives this many on average, which makes `n_components_` random.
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
    The map is ``√(d/k) · sample · F · D``, from Do, Gan, Chen, Nguyen and Tran, "Fast
    and efficient dimensionality reduction using structurally random matrices". A row
    costs O(d log k) with the Hadamard basis and O(d log d) with the others.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import SRMProjection
    >>> X = np.random.default_rng(0).normal(size=(20, 3000))
    >>> Z = SRMProjection(500, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = BaseProjection._constraints | {
        "basis": one_of("hadamard", "dct", "fft"),
        "randomizer": one_of("local", "global", "both"),
        "sampling": one_of("exact", "bernoulli"),
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        coverage: float = 0.99,
        basis: str = "hadamard",
        randomizer: str = "local",
        sampling: str = "exact",
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.coverage = coverage
        self.basis = basis
        self.randomizer = randomizer
        self.sampling = sampling
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        return functools.partial(
            make_srm, basis=self.basis, randomizer=self.randomizer, sampling=self.sampling
        )
