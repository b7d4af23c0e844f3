"""The interface through which solvers see data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from .._kernels.links import Link
from .._sketches import Sketch
from .._utils.typing import Array, Sparse, working_dtype
from .moments import Moments

Sum = TypeVar("Sum")


@dataclass(frozen=True, eq=False)
class Matrix(ABC):
    """``A = diag(row_scale) (data - shift) diag(column_scale)``, never formed as a whole.

    `shift` is a row or a column that broadcasts against the data. The weights of the
    samples are the squares of `row_scale`. Results are float64 and small: they grow
    with the rows only in `product`, `project` and `toarray`.

    Where a method takes `dtype`, that is the precision of its arithmetic.
    """

    data: Any
    shift: Array | None = None
    row_scale: Any = None
    column_scale: Array | None = None
    #: The precision of each column as the user held it, where that differs among them.
    stored_eps: Array | None = None
    #: The two rows, or columns, between which the data is `clipped`.
    bounds: Array | None = None
    #: Whether the shift is so small beside the spread that it can be subtracted from products.
    has_light_shift: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return int(self.data.shape[0]), int(self.data.shape[1])

    @property
    def dtype(self) -> np.dtype[Any]:
        """float32 if the data is, and otherwise float64."""
        return working_dtype(np.dtype(self.data.dtype))

    @property
    def eps(self) -> Array:
        """The relative precision to which the columns were stored: of each, or one for all."""
        return (
            np.array([np.finfo(self.dtype).eps], float)
            if self.stored_eps is None
            else self.stored_eps
        )

    @property
    def arithmetic(self) -> np.dtype[Any]:
        """The lowest precision in which passes are usefully faster."""
        return self.dtype

    @property
    def roughest(self) -> np.dtype[Any]:
        """The same for `gram`, where int16 stands for the data rounded to 16 bits."""
        return self.arithmetic

    @property
    def is_local(self) -> bool:
        """Whether it has a transpose, and arrays with a row for each sample are cheap."""
        return True

    @property
    def passes_are_cheap(self) -> bool:
        """Whether a pass only has to read memory."""
        return True

    @property
    def can_sample(self) -> bool:
        """Whether it has `sample_gram` and `gram_product_and_distances`."""
        return False

    @property
    def is_compact(self) -> bool:
        """Whether it may be far smaller than a dense factor of it."""
        return False

    @property
    def vectors_per_line(self) -> int:
        """The number of float32 vectors that a pass takes at the price of one."""
        return 8

    @property
    def vectors_per_pass(self) -> int:
        """The number of vectors beyond which sharing a pass saves little."""
        return 64

    @property
    def nonzeros(self) -> Sparse | None:
        """The data in CSR form, if A is that with its columns shifted and its rows scaled."""
        return None

    @property
    def T(self) -> "Matrix":
        """The transpose, of a local matrix."""
        return replace(
            self,
            data=self.data.T,
            shift=None if self.shift is None else self.shift.T,
            row_scale=self.column_scale,
            column_scale=self.row_scale,
            stored_eps=None,
            bounds=None if self.bounds is None else self.bounds.swapaxes(1, 2),
        )

    def clipped(self, bounds: Array) -> Self:
        """Replace the data x by ``clip(x) - clip(0)``, which keeps its zeros, before any shift.

        `bounds` has a row of lower limits, and one of upper limits.
        """
        return replace(self, bounds=bounds[:, None])

    def centred(self, moments: Moments, shift: Array | None = None) -> Self:
        """Subtract the means of the columns, or a `shift` that is near them."""
        is_light = shift is None and not moments.has_heavy_mean.any()
        shift = moments.mean if shift is None else shift
        return replace(self, shift=shift[None], has_light_shift=is_light)

    def about_means(self) -> tuple[Self, Moments]:
        """Centre anew, in one pass. Return also the moments of the columns, shifted and scaled."""
        moments = self.moments()
        own = moments if self.shift is None else replace(moments, mean=moments.mean - self.shift[0])
        return self.centred(moments), own if self.column_scale is None else own.scaled(
            self.column_scale
        )

    def reweighted(self, row_scale: Array | None) -> Self:
        """Replace the scales of the rows."""
        return replace(self, row_scale=row_scale)

    def shifted(self, shift: Array | None) -> Self:
        """Subtract a row from each row, with no care for cancellation in sparse data."""
        return replace(self, shift=None if shift is None else shift[None], has_light_shift=False)

    def scaled(self, factors: Array | float | None) -> Self:
        """Multiply the columns by factors, after any centring. Passes become slower."""
        if factors is None or np.all(factors == 1):
            return self
        return self._scaled(np.broadcast_to(factors, self.shape[1]))

    def standardised(self, factors: Array) -> Self:
        """Do as `scaled`, for a caller that has no use for `nonzeros`, which saves a copy."""
        return self.scaled(factors)

    def _scaled(self, column_scale: Array) -> Self:
        earlier = 1 if self.column_scale is None else self.column_scale
        return replace(self, column_scale=earlier * column_scale)

    def columns(self, indices: Array) -> Self:
        """Return some of the columns, of a matrix with no bounds whose shift is a row."""
        return replace(
            self,
            data=self.data[:, indices],
            shift=None if self.shift is None else self.shift[:, indices],
            column_scale=None if self.column_scale is None else self.column_scale[indices],
            stored_eps=np.broadcast_to(self.eps, self.shape[1])[indices],
        )

    def as_part_of(self, n_rows: int) -> Self:
        """Note that so many rows get the same work, which may make kernels worth compiling."""
        return self

    def require_adjoint(self) -> None:  # noqa: B027
        """Raise if `adjoint_product` cannot work."""

    def rough_magnitude(self) -> float | None:
        """Estimate the largest norm of a row, if `moments` would cost as much as a solver."""
        return None

    def largest_entry(self) -> float:
        """Bound the data and the row scales. Give infinity for NaN, or if they are not at hand."""
        return np.inf

    def iterating(self) -> AbstractContextManager[None]:
        """Return the context for a loop of passes with small dense steps between them."""
        return nullcontext()

    def reduce(
        self, function: Callable[["Matrix", Any, int], Sum], B: "Matrix | None" = None
    ) -> Sum:
        """Add up ``function(rows of A, rows of B, first row)`` over blocks, in one pass."""
        return function(self, B, 0)

    @abstractmethod
    def like(self, targets: Any) -> "Matrix":
        """Wrap targets as a matrix with the same rows and weights."""

    @abstractmethod
    def moments(self) -> Moments:
        """Return the moments of the data's columns; raise for NaN and infinity."""

    @abstractmethod
    def normal_product(
        self, V: Array | None, B: "Matrix | None" = None, dtype: DTypeLike = float
    ) -> tuple[Array, Array]:
        """Return ``Aᵀ R`` and the norms of R's columns, for ``R = A V - B``, in one pass."""

    @abstractmethod
    def gram(self, V: Array | None = None, dtype: DTypeLike = float) -> Array:
        """Return ``Aᵀ A``, or the same of ``A V``."""

    @abstractmethod
    def triangular_factor(self, B: "Matrix | None" = None) -> Array:
        """Return the R of a Householder factorisation ``[A B] = Q R``."""

    @abstractmethod
    def sketch(self, S: Sketch) -> Array:
        """Return ``S A``."""

    @abstractmethod
    def product(self, V: Array, dtype: DTypeLike = float) -> Array:
        """Return ``A V``, in `dtype`."""

    @abstractmethod
    def adjoint_product(self, U: Array, dtype: DTypeLike = float) -> Array:
        """Return ``Aᵀ U``."""

    @abstractmethod
    def toarray(self) -> Array:
        """Return A."""

    @abstractmethod
    def pass_seconds(self, n_vectors: int, dtype: DTypeLike = float) -> float:
        """Estimate the time of `normal_product`; see `costs`."""

    @abstractmethod
    def gram_seconds(self, dtype: DTypeLike = float, *, transposed: bool = False) -> float:
        """Estimate the time of `gram`, or of that of the transpose."""

    def gram_product(self, V: Array, dtype: DTypeLike = float) -> Array:
        """Return ``Aᵀ A V``, in one pass."""
        return self.normal_product(V, dtype=dtype)[0]

    def gram_product_and_distances(self, V: Array, dtype: DTypeLike = float) -> tuple[Array, Array]:
        """Return also each row's squared distance from the span of orthonormal columns V."""
        raise NotImplementedError(f"A {type(self).__name__} gives no access to single rows.")

    def sample_gram(self, rows: Array, dtype: DTypeLike = float) -> Array:
        """Return the Gram matrix of some rows."""
        raise NotImplementedError(f"A {type(self).__name__} gives no access to single rows.")

    def take(self, rows: slice | Array) -> "Matrix":
        """Return some rows, of a matrix that `reduce` has handed out."""
        raise NotImplementedError(f"A {type(self).__name__} gives no access to single rows.")

    def linked_product(self, V: Array, link: Link, dtype: DTypeLike = float) -> Array:
        """Return ``Aᵀ link(A V)`` on top of the link's two rows of sums, in one pass.

        A has no `row_scale` and no bounds, and any shift is a row.
        """
        raise NotImplementedError(f"A {type(self).__name__} gives no access to single rows.")

    def gram_and_cross(self, B: "Matrix", dtype: DTypeLike = float) -> tuple[Array, Array]:
        """Return ``Aᵀ A`` and ``Aᵀ B``."""
        return self.gram(dtype=dtype), -self.normal_product(None, B, dtype)[0]

    def residual_product(self, V: Array | None, R: Array, factors: Array) -> tuple[Array, Array]:
        """Set ``R = A V - R diag(factors)``; return ``Aᵀ R`` and the norms of R's columns."""
        R *= -factors
        if V is not None:
            R += self.product(V)
        return self.adjoint_product(R), np.linalg.norm(R, axis=0)

    def sketched_gram(self, S: Sketch) -> Array:
        """Return ``AᵀA Sᵀ``."""
        return self.normal_product(S.to_dense(np.dtype(float)).T)[0]

    def project(self, S: Sketch, dtype: DTypeLike = float) -> Array:
        """Return ``A Sᵀ``, in `dtype`."""
        return self.product(S.to_dense(np.dtype(dtype)).T, dtype)


def of_rows(terms: Array | None, rows: slice | Array) -> Array | None:
    """Return the part of a shift, or of bounds, that applies to some rows."""
    return terms if terms is None or terms.shape[-2] == 1 else terms[..., rows, :]


def clip(values: Array, low: Array, high: Array) -> Array:
    """Return ``clip(values) - clip(0)`` as a new array."""
    dtype = working_dtype(values.dtype)
    with np.errstate(over="ignore"):  # A bound beyond float32 becomes infinite.
        low, high = low.astype(dtype, copy=False), high.astype(dtype, copy=False)
        out = np.maximum(values, low, dtype=dtype)
        np.minimum(out, high, out=out)
        if (floor := np.clip(0, low, high)).any():
            out -= floor
    return out


def stacked_factor(*blocks: Array) -> Array:
    """Return the triangular factor of some blocks of rows, one on top of the other."""
    stacked = np.empty((sum(map(len, blocks)), blocks[0].shape[1]), order="F")
    np.concatenate(blocks, out=stacked)
    if not stacked.size:
        return stacked
    # The recursive form keeps to matrix products even on narrow blocks.
    block_size = min(32 if stacked.shape[1] < 1000 else 96, *stacked.shape)
    packed = linalg.lapack.dgeqrt(block_size, stacked, overwrite_a=True)[0]
    return np.triu(packed[: stacked.shape[1]])
