"""Projection by a Lean Walsh transform."""

import functools
from typing import Any

from .._sketches import SKETCH, Recipe, as_recipe, lean_walsh_seeds
from .._sketches.lean_walsh import make_lean_walsh
from .._utils.constraints import ARRAY_LIKE, AUTO, NONE, one_of
from .._utils.typing import Data, RandomStateLike
from ._base import BaseProjection
from ._size import warn_caller


class LeanWalshProjection(BaseProjection):
    """Reduce dimension in linear time with Kronecker powers of a small seed.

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
    seed_matrix : "auto", tuple or array-like of shape (r, c), default="auto"
        The seed: the papers' 3×4 one; ``("hadamard", r, c)`` or ``("fourier", r, c)``
        for r rows of that c×c matrix; or any matrix with r < c, unit columns and
        orthogonal rows of equal norm. Only the 3×4 seed has a compiled kernel.
    mixer : {"permutation", "hadamard"} or None, default="permutation"
        What precedes the transform. Neighbouring columns of a Kronecker power are
        correlated, so None, the papers' form, distorts rows whose neighbouring
        features are. ``"hadamard"`` also flattens spikes.
    second_stage : str, projection or None, default="code"
        The sketch that takes the transform's output down to `n_components`. With None
        the result is the bare transform, whose own size sets `n_components_`.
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
    seed_matrix_ : ndarray of shape (r, c)
        The seed.
    skewness_ : float
        ``log r / log c``: the bare transform takes d features to ``d**skewness_``.
    coherence_ : float
        The largest inner product between two columns of the seed.
    inverse_components_ : ndarray of shape (n_features_in_, n_components_)
        The map's pseudo-inverse, if `compute_inverse_components`; built when asked for.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    Notes
    -----
    The map is ``R · A_ℓ · D``, where A_ℓ is the ℓ-fold Kronecker power of the seed,
    from Liberty, Ailon and Singer, "Dense fast random projections and Lean Walsh
    transforms". Their guarantee covers rows that are flat enough; see
    `skfastproj.diagnostics.pseudonorm`.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import LeanWalshProjection
    >>> X = np.random.default_rng(0).normal(size=(20, 3000))
    >>> Z = LeanWalshProjection(500, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = BaseProjection._constraints | {
        "seed_matrix": AUTO | ARRAY_LIKE,
        "mixer": one_of("permutation", "hadamard") | NONE,
        "second_stage": SKETCH | NONE,
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        coverage: float = 0.99,
        seed_matrix: Any = "auto",
        mixer: str | None = "permutation",
        second_stage: Any = "code",
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.coverage = coverage
        self.seed_matrix = seed_matrix
        self.mixer = mixer
        self.second_stage = second_stage
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        return functools.partial(
            make_lean_walsh,
            matrix=lean_walsh_seeds.make_seed(self.seed_matrix),
            mixer=self.mixer,
            second_stage=None if self.second_stage is None else as_recipe(self.second_stage),
        )

    def _fit(self, X: Data) -> None:
        super()._fit(X)
        self.seed_matrix_ = lean_walsh_seeds.make_seed(self.seed_matrix)
        self.skewness_ = lean_walsh_seeds.skewness(self.seed_matrix_)
        self.coherence_ = lean_walsh_seeds.coherence(self.seed_matrix_)
        if self.second_stage is None and self.n_components not in ("auto", self.n_components_):
            warn_caller(
                f"With second_stage=None the transform sets the size, {self.n_components_}, "
                f"so n_components={self.n_components!r} has no effect.",
                UserWarning,
            )

    def _size(self, X: Data, recipe: Recipe, seed: int) -> int:
        # The bare transform ignores the size, as long as it is a reduction.
        return 1 if self.second_stage is None else super()._size(X, recipe, seed)

    def _as_recipe(self) -> Recipe:
        if self.second_stage is None:
            raise ValueError(
                "A LeanWalshProjection with second_stage=None cannot serve as a sketch, "
                "because its size cannot be set."
            )
        return super()._as_recipe()
