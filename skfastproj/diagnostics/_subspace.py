"""What a transformer does to every vector of a subspace."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._input import (
    admit,
)
from .._matrices import densified
from .._matrices.finite import check_finite
from .._runtime import threads
from .._utils.constraints import check_parameters
from .._utils.memory import check_memory
from .._utils.typing import Array, Data, Sparse, working_dtype
from ._maps import BLOCK_ENTRIES
from ._transformers import TRANSFORMER, linear_images

# A direction that shrinks by more than this is lost, even in float32.
_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class SubspaceDistortion:
    """How much a linear map stretches the directions of a subspace.

    Parameters
    ----------
    singular_values : ndarray of shape (dimension,)
        Those of the map on the subspace, largest first. All are 1 for an isometry.

    See Also
    --------
    subspace_distortion : Returns this object.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.diagnostics import SubspaceDistortion
    >>> result = SubspaceDistortion(np.array([1.0, 0.5]))
    >>> result.worst, result.condition_number, result.rank
    (0.75, 2.0, 2)
    """

    singular_values: Array

    @property
    def dimension(self) -> int:
        """The dimension of the subspace."""
        return len(self.singular_values)

    @property
    def rank(self) -> int:
        """The number of directions that keep more than a millionth of their length."""
        return int(np.sum(self.singular_values > _RANK_TOLERANCE))

    @property
    def worst(self) -> float:
        """The largest relative error in the squared norm of any vector of the subspace."""
        return float(np.max(np.abs(self.singular_values**2 - 1)))

    @property
    def condition_number(self) -> float:
        """The largest singular value over the smallest; infinite if rank is lost."""
        if self.rank < self.dimension:
            return math.inf
        return float(self.singular_values[0] / self.singular_values[-1])

    def __repr__(self) -> str:
        return (
            f"<SubspaceDistortion: rank {self.rank} of {self.dimension}, "
            f"worst={self.worst:.3g}, condition_number={self.condition_number:.3g}>"
        )


def subspace_distortion(transformer: Any, X: Data) -> SubspaceDistortion:
    """Measure how much a transformer distorts the span of some rows.

    This is what sketched solvers depend on. They sketch the samples, so to judge a
    sketch for regression on X, fit it on ``X.T`` and pass ``X.T`` here.

    Parameters
    ----------
    transformer : fitted transformer
        Any linear or affine transformer. Its offset, such as PCA's mean, is left out.
    X : {array-like, sparse matrix} of shape (n_vectors, n_features)
        Rows that span the subspace. They need be neither orthogonal nor independent.

    Returns
    -------
    SubspaceDistortion
        The singular values of the map on that span, and summaries of them.

    See Also
    --------
    min_components : With ``bound="subspace"``, the size that a Gaussian map needs.

    Notes
    -----
    The result is exact. It takes an orthonormal basis of the span, which is dense in
    the columns where X has nonzeros.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj import CodeMatrixProjection
    >>> from skfastproj.diagnostics import subspace_distortion
    >>> X = np.eye(32, 2000)
    >>> projection = CodeMatrixProjection(300, random_state=0).fit(X)
    >>> result = subspace_distortion(projection, X)
    >>> result.rank, result.condition_number < 3
    (32, True)
    """
    check_parameters("subspace_distortion", {"transformer": TRANSFORMER}, locals())
    if (data := admit(X)).is_lazy:
        raise TypeError("subspace_distortion needs X in memory; pass X.compute().")
    numbers = data.data if data.is_in_memory else data.take_rows(np.arange(data.shape[0]))
    check_finite(numbers)
    if sparse.issparse(numbers):
        numbers = sparse.csr_array(numbers, copy=True)
        numbers.sum_duplicates()
    scale = max(float(numbers.max()), -float(numbers.min()))
    if not scale:
        raise ValueError("X is all zeros, so its rows span no subspace to measure.")
    basis = _sparse_basis(numbers) if sparse.issparse(numbers) else _basis(numbers)

    # Vectors as long as the data's are not lost in an offset as large as its mean.
    scale = max(scale, 1.0)
    found = linalg.svdvals(linear_images(transformer, basis * scale, like=X) / scale)
    return SubspaceDistortion(np.pad(found, (0, basis.shape[0] - len(found))))


def _basis(X: Array | Sparse) -> Array:
    """Return orthonormal rows with the span of those of X."""
    n_rows, n_columns = X.shape
    step = max(n_columns, BLOCK_ENTRIES // n_columns)
    check_memory(
        4 * 8 * min(n_rows, step + n_columns) * n_columns,
        f"A basis for {n_rows:,} rows of length {n_columns:,}",
        "Pass fewer rows, or use pairwise_distortion.",
    )
    R = np.empty((0, n_columns))
    for rows in threads.slices(n_rows, step):
        block = densified(X[rows]).astype(float)
        # A short row spans as much as a long one.
        peaks = np.abs(block).max(axis=1, keepdims=True)
        R = np.vstack([R, block / np.where(peaks, peaks, 1)])
        if len(R) > n_columns:
            R = linalg.qr(R, mode="r")[0][:n_columns]
    _, values, Vt = linalg.svd(R, full_matrices=False)
    # The rounding of the entries of X, and that of the factorisation.
    noise = float(np.finfo(working_dtype(X.dtype)).eps) * linalg.norm(values)
    noise += np.finfo(float).eps * max(X.shape) * values[0]
    return np.asarray(Vt[values > noise])


def _sparse_basis(X: Sparse) -> Sparse:
    used = np.unique(X.indices)
    basis = sparse.csr_array(_basis(X[:, used]))
    parts = basis.data, used[basis.indices], basis.indptr
    return sparse.csr_array(parts, shape=(basis.shape[0], X.shape[1]))
