"""Projection by the codewords of an error-correcting code."""

import functools
from typing import Any

from .._sketches import Recipe
from .._sketches.code import make_code
from .._sketches.generators import as_code
from .._utils.constraints import ARRAY_LIKE, integer, one_of
from .._utils.typing import RandomStateLike
from ._base import BaseProjection


class CodeMatrixProjection(BaseProjection):
    """Reduce dimension with a matrix whose columns are codewords.

    This is the one to try first: it is as fast as any here, and the closest to a
    Gaussian map.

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
    code : {"dual_bch", "hadamard", "random_linear"} or array-like, default="dual_bch"
        The code, by name or as a binary generator matrix with at least `n_components`
        columns and at least as many codewords as there are features.
    dual_distance : int, default=5
        A lower bound on the dual distance of ``"dual_bch"`` and ``"random_linear"``:
        any ``dual_distance - 1`` entries of a column are independent. The code grows
        when it has too few codewords. Other codes have a dual distance of their own.
    codewords : {"cosets", "random", "cyclic"}, default="cosets"
        Give the features whole cosets, applied by Hadamard transforms; a uniform
        sample, applied as a dense matrix; or the cyclic shifts of a few codewords,
        applied by FFT. ``"cyclic"`` needs ``"dual_bch"`` or ``"hadamard"``.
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
    Each column is a distinct codeword with a random sign, scaled to entries of ±1/√k,
    after Ubaru, Mazumdar and Saad, "Low rank approximation and decomposition of large
    matrices using error correcting codes". With cosets, a row costs O(d log k).

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import CodeMatrixProjection
    >>> X = np.random.default_rng(0).normal(size=(20, 3000))
    >>> Z = CodeMatrixProjection(500, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = BaseProjection._constraints | {
        "code": one_of("dual_bch", "hadamard", "random_linear") | ARRAY_LIKE,
        "dual_distance": integer(2),
        "codewords": one_of("cosets", "random", "cyclic"),
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        coverage: float = 0.99,
        code: Any = "dual_bch",
        dual_distance: int = 5,
        codewords: str = "cosets",
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.coverage = coverage
        self.code = code
        self.dual_distance = dual_distance
        self.codewords = codewords
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        code = as_code(self.code, int(self.dual_distance), cyclic=self.codewords == "cyclic")
        return functools.partial(make_code, code=code, codewords=self.codewords)
