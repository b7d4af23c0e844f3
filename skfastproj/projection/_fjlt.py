"""The fast Johnson-Lindenstrauss transform as a projection."""

import functools

from .._sketches import Recipe
from .._sketches.fjlt import make_fjlt
from .._utils.constraints import AUTO, NONE, one_of, real
from .._utils.typing import RandomStateLike
from ._base import BaseProjection


class FJLTProjection(BaseProjection):
    """Reduce dimension with a Hadamard transform followed by a sparse matrix.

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
    density : float or "auto", default="auto"
        The share of nonzeros in the sparse matrix. ``"auto"`` gives each of its rows
        log₂²(d) / 2 of them, and at least 64; without a mixer, each column at least 8.
    entries : {"gaussian", "sign"}, default="gaussian"
        The distribution of the nonzeros.
    mixer : "hadamard" or None, default="hadamard"
        None leaves out the signs and the Hadamard transform. That is Matoušek's form,
        whose guarantee covers only rows without large spikes.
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
    The map is ``P · H · D``, from Ailon and Chazelle, "The fast Johnson-Lindenstrauss
    transform and approximate nearest neighbors". A row costs O(d log d).

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import FJLTProjection
    >>> X = np.random.default_rng(0).normal(size=(20, 3000))
    >>> Z = FJLTProjection(500, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = BaseProjection._constraints | {
        "density": real(0, 1, "(]") | AUTO,
        "entries": one_of("gaussian", "sign"),
        "mixer": one_of("hadamard") | NONE,
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        coverage: float = 0.99,
        density: float | str = "auto",
        entries: str = "gaussian",
        mixer: str | None = "hadamard",
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.coverage = coverage
        self.density = density
        self.entries = entries
        self.mixer = mixer
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        return functools.partial(
            make_fjlt, density=self.density, entries=self.entries, mixer=self.mixer
        )
