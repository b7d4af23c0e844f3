"""The output sizes that the theorems ask for."""

import math

from sklearn.random_projection import johnson_lindenstrauss_min_dim

from .._utils.constraints import NONE, check_parameters, integer, one_of, real

_CONSTRAINTS = {
    "n_samples": integer(1),
    "eps": real(0, 1),
    "bound": one_of("johnson_lindenstrauss", "lean_walsh", "srm", "subspace"),
    "n_features": integer(1) | NONE,
    "delta": real(0, 0.5, "(]") | NONE,
}


def min_components(
    n_samples: int,
    *,
    eps: float = 0.1,
    bound: str = "johnson_lindenstrauss",
    n_features: int | None = None,
    delta: float | None = None,
) -> int:
    """Return an output size at which a theorem keeps squared distances within `eps`.

    These sizes cover the worst pair of the worst data, and often exceed the number of
    features. ``n_components="calibrate"`` finds the size that given data needs.

    Parameters
    ----------
    n_samples : int
        The number of points. For ``"subspace"``, the dimension of the subspace.
    eps : float, default=0.1
        The relative error allowed in a squared distance, between 0 and 1.
    bound : {"johnson_lindenstrauss", "lean_walsh", "srm", "subspace"}, \
default="johnson_lindenstrauss"
        The theorem; see the Notes.
    n_features : int, default=None
        The input size. ``"srm"`` needs it, and no other bound depends on it.
    delta : float, default=None
        The chance allowed that any distance fails, at most 0.5. None means
        ``1 / max(n_samples, 2)``, except that ``"johnson_lindenstrauss"`` then gives
        scikit-learn's size, which shows only that a good map exists.

    Returns
    -------
    int
        The size, which is not capped at `n_features`.

    Notes
    -----
    With n points, ``m = n (n − 1) / 2`` pairs and d features:

    ``"johnson_lindenstrauss"``
        ``2 log(2m/δ) / (ε²/2 − ε³/3)``, for Gaussian and Rademacher maps.
    ``"lean_walsh"``
        ``32 log(16m/δ) / η²``, for any matrix with unit columns and random signs,
        provided that each difference x has ``pseudonorm(A, x) ≤ ‖x‖ / √size``. It is
        Lemma 2.3 of Liberty, Ailon and Singer, "Dense fast random projections and Lean
        Walsh transforms", over all pairs. They bound the error of a norm, not of its
        square, hence ``η = √(1 + ε) − 1``.
    ``"srm"``
        ``32 log(n/δ) log²(2dn²/δ) / ε²``, for the Hadamard basis; the DCT and FFT
        bases need four times as much. At ``δ = 1/n`` it is the size in the proof of
        Theorem 3.1 of Do, Gan, Chen, Nguyen and Tran, "Fast and efficient
        dimensionality reduction using structurally random matrices".
    ``"subspace"``
        ``(√n + √(2 log(2/δ)))² / η²``, for a Gaussian map and every vector of a
        subspace of dimension n. It follows from the concentration of a Gaussian
        matrix's extreme singular values.

    Examples
    --------
    >>> from skfastproj.diagnostics import min_components
    >>> min_components(1000, eps=0.2)
    1594
    >>> min_components(50, eps=0.5, bound="subspace", delta=0.01)
    2112
    """
    check_parameters("min_components", _CONSTRAINTS, locals())
    n, eps = int(n_samples), float(eps)
    if delta is None and bound == "johnson_lindenstrauss":
        return max(1, int(johnson_lindenstrauss_min_dim(n, eps=eps)))
    # Sums of logarithms, since the products in the formulas can overflow.
    log_odds = math.log(max(n, 2)) if delta is None else -math.log(delta)
    log_pairs = math.log(max(1, n * (n - 1) // 2))
    eta = eps / (math.sqrt(1 + eps) + 1)

    if bound == "johnson_lindenstrauss":
        size = 2 * (math.log(2) + log_pairs + log_odds) / (eps**2 / 2 - eps**3 / 3)
    elif bound == "lean_walsh":
        size = 32 * (math.log(16) + log_pairs + log_odds) / eta**2
    elif bound == "subspace":
        size = (math.sqrt(n) + math.sqrt(2 * (math.log(2) + log_odds))) ** 2 / eta**2
    elif n_features is None:
        raise ValueError("bound='srm' depends on the input size; pass n_features.")
    else:
        peak = math.log(2 * int(n_features) * n**2) + log_odds
        size = 32 * (math.log(n) + log_odds) * peak**2 / eps**2
    return math.ceil(size)
