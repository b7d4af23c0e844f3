"""`fwht`, against products with Hadamard matrices."""

import numpy as np
import pytest
from scipy import linalg, sparse

from skfastproj.linalg import fwht

from ..sketches.variants import assert_close


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def by_definition(x, axis=-1):
    """Multiply by ``H_a ⊗ H_b``, which is the Hadamard matrix of order a·b."""
    x = np.moveaxis(x, axis, -1)
    a = 1 << x.shape[-1].bit_length() // 2
    b = x.shape[-1] // a
    product = linalg.hadamard(a, float) @ x.reshape(-1, a, b) @ linalg.hadamard(b, float)
    return np.moveaxis(product.reshape(x.shape), -1, axis)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_length(dtype, path):
    for q in range(20):
        x = normal(3 if q < 16 else 1, 2**q).astype(dtype)
        result = fwht(x)
        assert result.dtype == dtype
        assert_close(result, by_definition(x))


@pytest.mark.parametrize("axis", [0, 1, 2, -2])
@pytest.mark.parametrize("layout", ["C", "F", "strided"])
@pytest.mark.parametrize("inplace", [False, True])
def test_axes_and_layouts(axis, layout, inplace, path):
    shape = [3, 7, 19]
    shape[axis] = 128
    original = normal(*shape)
    x = np.repeat(original, 2, 0)[::2] if layout == "strided" else original.copy(layout)
    result = fwht(x, axis, inplace=inplace)
    assert_close(result, by_definition(original, axis))
    if inplace:
        assert result is x
    else:
        np.testing.assert_array_equal(x, original)


@pytest.mark.parametrize("axis", [0, 1])
def test_normalized_transform_is_its_own_inverse(axis, path):
    x = normal(1024, 512)
    y = fwht(x, axis, normalize=True)
    assert_close(y, by_definition(x, axis) / np.sqrt(x.shape[axis]))
    assert_close(fwht(y, axis, normalize=True), x)


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [(bool, "f8"), ("i1", "f8"), ("f2", "f8"), (">f4", "f4"), ("c8", "c8"), ("c16", "c16")],
)
def test_dtypes(dtype, expected, path):
    x = np.round(30 * normal(4, 128))
    x = (x + 1j * x[::-1] if np.dtype(dtype).kind == "c" else x).astype(dtype)
    assert fwht(x).dtype == expected
    assert_close(fwht(x), by_definition(x))


def test_nan_stays_in_its_row(path):
    x = normal(3, 256)
    x[1, 100] = np.nan
    assert np.isnan(fwht(x)).sum(axis=1).tolist() == [0, 256, 0]


def test_empty_batch():
    assert fwht(np.ones((0, 8))).shape == (0, 8)


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (np.ones(12), {}, ValueError, "power of two; got 12"),
        (np.ones(0), {}, ValueError, "power of two; got 0"),
        (np.ones(4), {"axis": 1}, ValueError, "out of bounds"),
        (["a", "b"], {}, ValueError, "must hold numbers"),
        (sparse.eye(4), {}, TypeError, "dense array"),
        (np.ma.masked_equal([1.0, 2.0], 2), {}, ValueError, "masked"),
        ([1.0, 2.0], {"inplace": True}, ValueError, "writable NumPy array"),
        (np.ones(4, int), {"inplace": True}, ValueError, "writable NumPy array"),
        (np.broadcast_to(1.0, 4), {"inplace": True}, ValueError, "writable NumPy array"),
    ],
)
def test_errors(x, options, error, message):
    with pytest.raises(error, match=message):
        fwht(x, **options)
