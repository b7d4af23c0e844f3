"""The fast Walsh-Hadamard transform of an array."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._input import loaded
from .._kernels import hadamard, panels
from .._runtime import jit, threads
from .._sketches.kronecker import hadamard_middle
from .._utils.typing import Array, working_dtype


def fwht(x: ArrayLike, axis: int = -1, *, normalize: bool = False, inplace: bool = False) -> Array:
    """Apply the fast Walsh-Hadamard transform along an axis.

    The result is the product with ``scipy.linalg.hadamard(n)``, in O(n log n) steps.
    NaN and infinity propagate as they would in that product.

    Parameters
    ----------
    x : array-like
        Real or complex numbers. The length of `axis` must be a power of two.
    axis : int, default=-1
        The axis to transform.
    normalize : bool, default=False
        Divide by √n, which makes the transform orthogonal and its own inverse.
    inplace : bool, default=False
        Overwrite `x`, which must then be a writable array of single or double
        precision.

    Returns
    -------
    ndarray
        The transform, with the shape of `x`; in single precision if `x` is.

    Examples
    --------
    >>> from skfastproj.linalg import fwht
    >>> fwht([1, 0, 1, 0])
    array([2., 2., 0., 0.])
    """
    if sparse.issparse(x):
        raise TypeError("fwht needs a dense array; call toarray() first.")
    if np.ma.is_masked(x):
        raise ValueError("x contains masked values, which are missing values.")
    array = np.asarray(loaded(x, "x"))
    if array.dtype.kind not in "biufc":
        raise ValueError(f"x must hold numbers; it has dtype {array.dtype}.")
    length = np.moveaxis(array, axis, -1).shape[-1]
    if length < 1 or length & (length - 1):
        raise ValueError(f"The length of axis {axis} must be a power of two; got {length}.")
    dtype = working_dtype(array.real.dtype)
    if array.dtype.kind == "c":
        dtype = np.result_type(dtype, np.complex64)
    if inplace and not (isinstance(x, np.ndarray) and x.dtype == dtype and x.flags.writeable):
        raise ValueError("inplace=True needs a writable NumPy array of float32 or float64.")

    scale = length**-0.5 if normalize else 1.0
    if array.dtype != dtype or not (array.flags.forc and array.flags.aligned):
        source = target = np.array(array, dtype, order="C")
    else:
        source, target = array, array if inplace else np.empty_like(array)
    if array.size:
        _transform(_as_three_axes(source, axis), scale, _as_three_axes(target, axis))
    if not inplace:
        return target
    if target is not array:
        array[...] = target
    return x  # type: ignore[return-value]


def _as_three_axes(x: Array, axis: int) -> Array:
    """View a contiguous array as real and row-major, with `axis` in the middle."""
    axis %= x.ndim
    if not x.flags.c_contiguous:
        x, axis = x.T, x.ndim - 1 - axis
    return x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1).view(x.real.dtype)


@jit.falls_back
def _transform(source: Array, scale: float, target: Array) -> None:
    n_outer, length, n_inner = source.shape
    lanes = jit.vector_lanes(source.dtype)
    is_large = jit.is_worth_compiling(source.size)
    if is_large and n_inner == 1 and length >= hadamard.SWEEP_VECTORS * lanes:
        X, out = source[:, :, 0], target[:, :, 0]
        count = hadamard.first_pass_vectors(length, lanes)
        threads.run(
            lambda rows: hadamard.transform_rows(X[rows], scale, out[rows], count, lanes),
            threads.tasks(n_outer, X[0].nbytes),
        )
    elif jit.is_worth_compiling(source[0].size) and n_inner >= lanes:
        for matrix, result in zip(source, target, strict=True):
            _transform_columns(matrix, scale, result)
    else:

        def task(part: slice) -> None:
            with np.errstate(all="ignore"):
                np.multiply(hadamard_middle(source[part]), scale, out=target[part])

        threads.run(task, threads.slices(n_outer, (1 << 18) // source[0].nbytes))


def _transform_columns(source: Array, scale: float, target: Array) -> None:
    length = len(source)
    lanes = panels.panel_lanes(source.dtype)
    scales, slots = (np.full(length, scale, source.dtype), np.arange(length, dtype=np.int32))

    def task(columns: slice) -> None:
        X, out = source[:, columns].T, target[:, columns].T
        work = panels.allocate(X, length, lanes)
        hadamard.transform_panels(X, scales, slots, out, work, lanes)

    threads.run(task, threads.tasks(source.shape[1], length * source.itemsize, 8 * lanes))
