"""What a transformer does to the distances between rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import (
    admit,
)
from .._matrices.finite import check_finite
from .._random import as_seed
from .._utils.constraints import RANDOM_STATE, check_parameters, integer, real
from .._utils.typing import Array, Data, RandomStateLike
from ..projection._pairs import Pairs, sample_rows
from ._transformers import TRANSFORMER, images


@dataclass(frozen=True, eq=False, repr=False)
class PairwiseDistortion:
    """The errors in the squared distances between pairs of rows.

    Parameters
    ----------
    errors : ndarray of shape (n_pairs,)
        ``‖f(x) − f(y)‖² / ‖x − y‖² − 1`` for each pair: 0 is exact, and −1 means that
        the two rows became one.
    pairs : ndarray of shape (n_pairs, 2)
        The positions in X of each pair's rows.

    See Also
    --------
    pairwise_distortion : Returns this object.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.diagnostics import PairwiseDistortion
    >>> result = PairwiseDistortion(np.array([0.05, -0.2]), np.array([[0, 1], [0, 2]]))
    >>> result.worst, result.coverage(0.1), result.eps(0.5)
    (0.2, 0.5, 0.05)
    """

    errors: Array
    pairs: Array

    @property
    def mean(self) -> float:
        """The mean error: near 0 for a random projection, and negative for PCA."""
        return float(np.mean(self.errors))

    @property
    def rms(self) -> float:
        """The root mean square error; about ``√(2 / n_components)`` for a Gaussian map."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def worst(self) -> float:
        """The largest absolute error among the measured pairs."""
        return float(np.max(np.abs(self.errors)))

    def coverage(self, eps: float) -> float:
        """Return the share of the pairs whose error is within `eps`.

        Parameters
        ----------
        eps : float
            The relative error allowed in a squared distance.

        Returns
        -------
        float
            A share between 0 and 1.
        """
        check_parameters("coverage", {"eps": real(0, ends="[]")}, {"eps": eps})
        return float(np.mean(np.abs(self.errors) <= eps))

    def eps(self, coverage: float = 0.99) -> float:
        """Return the smallest error that a given share of the pairs stay within.

        Parameters
        ----------
        coverage : float, default=0.99
            The share, above 0 and at most 1.

        Returns
        -------
        float
            A relative error in a squared distance.
        """
        check_parameters("eps", {"coverage": real(0, 1, "(]")}, {"coverage": coverage})
        return float(np.quantile(np.abs(self.errors), coverage, method="inverted_cdf"))

    def __repr__(self) -> str:
        return (
            f"<PairwiseDistortion of {len(self.errors)} pairs: mean={self.mean:.3g}, "
            f"rms={self.rms:.3g}, worst={self.worst:.3g}>"
        )


def pairwise_distortion(
    transformer: Any, X: Data, *, n_pairs: int = 20_000, random_state: RandomStateLike = None
) -> PairwiseDistortion:
    """Measure how much a transformer changes the squared distances between rows.

    Parameters
    ----------
    transformer : fitted transformer
        Any transformer or pipeline with numeric input and output, linear or not.
    X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
        The data. To bound the memory, at most 4000 random rows are read, and fewer if
        those would take more than about 256 MB.
    n_pairs : int, default=20_000
        The number of pairs to draw from those rows, with replacement. Where there are
        no more pairs than this, each is measured once. Pairs of equal rows have no
        relative error, and are left out.
    random_state : int, RandomState instance, Generator or None, default=None
        Chooses the rows and the pairs. Pass an integer to compare several transformers
        on the same pairs.

    Returns
    -------
    PairwiseDistortion
        The error of each pair, and summaries of them.

    See Also
    --------
    DistortionDisplay : Plots the errors.
    subspace_distortion : The worst error over all combinations of the rows.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import CodeMatrixProjection
    >>> from skfastproj.diagnostics import pairwise_distortion
    >>> X = np.random.default_rng(0).normal(size=(50, 4000))
    >>> projection = CodeMatrixProjection(500, random_state=0).fit(X)
    >>> result = pairwise_distortion(projection, X)
    >>> round(result.rms, 2), round(result.coverage(0.2), 2)
    (0.06, 1.0)
    """
    check_parameters(
        "pairwise_distortion",
        {"transformer": TRANSFORMER, "n_pairs": integer(1), "random_state": RANDOM_STATE},
        locals(),
    )
    seed = as_seed(random_state)
    data = admit(X, min_samples=2).sized()
    rows = sample_rows(data, seed)
    sample = data.take_rows(rows)
    check_finite(sample)
    pairs = Pairs.of(sample, int(n_pairs), seed)
    if not len(pairs.first):
        raise ValueError(
            "Every pair that was drawn from X has two equal rows, so there is no distance "
            "to distort. If X has distinct rows, drop its duplicates."
        )

    # The transformer sees the user's column names and precision, as it would in use.
    if hasattr(X, "columns"):
        sample = X.iloc[rows] if hasattr(X, "iloc") else X[rows]
    elif data.dtype == np.float32:
        sample = sample.astype(np.float32)
    errors = pairs.distortions(images(transformer, sample))
    return PairwiseDistortion(errors, np.column_stack([rows[pairs.first], rows[pairs.second]]))
