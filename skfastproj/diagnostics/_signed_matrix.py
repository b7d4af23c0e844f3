"""Projection by a user's own matrix."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .._input import Input
from .._random import as_seed
from .._sketches import Recipe
from .._sketches.signed_matrix import make_signed_matrix
from .._utils.constraints import ARRAY_LIKE, RANDOM_STATE
from .._utils.typing import Array, Data, RandomStateLike, Sparse
from ..projection._base import BaseProjection
from ._maps import as_numbers, check_unit_columns, column_norms


class SignedMatrixProjection(BaseProjection):
    """Reduce dimension with a matrix of your own, after random changes of sign.

    Any matrix with unit columns keeps squared norms in expectation this way, and keeps
    them closely for vectors of small `pseudonorm`. Like the other projections, it can
    be the `sketch` of an estimator; the matrix then sets the size of the sketch.

    Parameters
    ----------
    matrix : {array-like, sparse matrix} of shape (n_rows, n_columns)
        A matrix with columns of unit norm, and fewer rows than columns. Shorter input
        is padded with zeros, so it meets the leading columns. A complex matrix gives
        twice as many components: the real parts, then the imaginary ones.
    random_state : int, RandomState instance, Generator or None, default=None
        Chooses the signs.

    Attributes
    ----------
    n_components_ : int
        The output size.
    operator_ : LinearOperator of shape (n_components_, n_features_in_)
        The map, with its adjoint.
    components_ : ndarray of shape (n_components_, n_features_in_)
        The map as a dense array, built only when asked for.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    pseudonorm : Tells which vectors the matrix suits.

    Notes
    -----
    The map is ``A · D``, from Liberty, Ailon and Singer, "Dense fast random projections
    and Lean Walsh transforms". It costs a plain product with A.

    Examples
    --------
    >>> import numpy as np
    >>> from skfastproj.diagnostics import SignedMatrixProjection
    >>> folding = np.tile(np.eye(500), 6)
    >>> X = np.ones((20, 3000))
    >>> Z = SignedMatrixProjection(folding, random_state=0).fit_transform(X)
    >>> Z.shape
    (20, 500)
    >>> round(float(np.linalg.norm(Z) / np.linalg.norm(X)), 1)
    1.0
    """

    _constraints = {"matrix": ARRAY_LIKE, "random_state": RANDOM_STATE}  # noqa: RUF012

    def __init__(self, matrix: Any, *, random_state: RandomStateLike = None) -> None:
        self.matrix = matrix
        self.random_state = random_state

    @property
    def n_components(self) -> int:  # type: ignore[override]
        """The output size, which the matrix sets."""
        n_rows = np.shape(self.matrix)[0] if np.ndim(self.matrix) else 0
        return int(n_rows) * (2 if np.iscomplexobj(self.matrix) else 1)

    def _recipe(self) -> Recipe:
        return functools.partial(make_signed_matrix, matrix=_real_form(self.matrix))

    def _fit(self, X: Input) -> None:
        # The base class would replace the matrix by the identity on narrow input.
        self._sketch = self._recipe()(X.shape[1], self.n_components, as_seed(self.random_state))
        self._dtype = X.dtype.name
        self.n_components_ = self._sketch.n_outputs


def _real_form(matrix: Data) -> Array | Sparse:
    """Check the matrix, and return a real copy that the user cannot change."""
    A = as_numbers(matrix, "matrix")
    check_unit_columns(column_norms(A), "matrix")
    parts = [A.real, A.imag] if np.iscomplexobj(A) else [A]
    A = sparse.vstack(parts, format="csc") if sparse.issparse(A) else np.vstack(parts)
    if A.shape[0] >= A.shape[1]:
        raise ValueError(
            f"matrix must have fewer rows than columns, but it would take {A.shape[1]} "
            f"features to {A.shape[0]} components."
        )
    return A
