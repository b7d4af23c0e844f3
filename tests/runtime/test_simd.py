"""The vector intrinsics, against NumPy. Few kernels hold them all, to compile quickly."""

import numba
import numpy as np
import pytest
from scipy import linalg

from skfastproj._runtime import simd


@numba.njit
def tile_operations(A, out):
    tile = simd.load(A, (1, 3), 2, 4, 4)
    first = simd.vector(A, (0, 1), 4)
    simd.prefetch(A, (10**9, -(10**9)))
    simd.store(out[0], (0, 0), 1, tile)
    simd.store(out[1], (0, 0), 1, simd.transpose(tile))
    simd.store(out[2], (0, 0), 1, simd.hadamard_rows(tile))
    simd.store(out[3], (0, 0), 1, simd.hadamard_lanes(tile))
    simd.store(out[4], (0, 0), 1, (tile + first) * tile - 3)
    simd.store(out[5], (0, 0), 1, simd.absolute(tile) * 0.5)
    simd.store(out[6], (0, 0), 1, simd.zeros(A, 4, 4) + simd.sum_rows(tile) - simd.row(tile, 2))
    simd.store(out[7], (0, 0), 1, simd.convert(simd.column(A, (2, 5), 4, 4), out))


@numba.njit
def indexed_operations(A, slots, scattered, vectors, sums):
    simd.scatter(scattered, slots, 1, simd.gather(simd.flat(A), 0, 0, slots, 0, 3, 4))
    a, b = simd.load(A, (0, 0), 1, 2, 4), simd.load(A, (2, 0), 1, 3, 4)
    products = simd.outer_zeros(A, 2, 3, 4) + simd.outer(a, b)
    simd.add_vectors(vectors, (0, 0), products, 3)
    simd.store_sums(sums, (0, 0), products, 3)


def integers(*shape):
    return np.random.default_rng(0).integers(-9, 10, shape).astype(float)


@pytest.mark.parametrize(("source", "target"), [("f4", "f8"), ("f8", "f4")])
def test_tile_operations(source, target):
    A, out, H = (
        integers(8, 18).astype(source)[:, :9],
        np.ones((8, 4, 4), target),
        linalg.hadamard(4),
    )
    tile_operations(A, out)
    tile = A[1::2, 3:7]
    expected = [tile, tile.T, H @ tile, tile @ H, (tile + A[0, 1:5]) * tile - 3, abs(tile) / 2]
    expected += [np.tile(tile.sum(0) - tile[2], (4, 1)), np.tile(A[2:6, 5:6], 4)]
    np.testing.assert_array_equal(out, expected)


def test_arithmetic_keeps_nan():
    A, out = integers(8, 18).astype("f4")[:, :9], np.ones((8, 4, 4))
    A[3, 4] = np.nan
    tile_operations(A, out)
    assert np.isnan(out).sum(axis=(1, 2)).tolist() == [1, 1, 4, 4, 1, 1, 4, 0]


def test_indexed_operations():
    A, slots = integers(5, 4), np.array([5, 0, 3, 2], np.int32)
    scattered, vectors, sums = np.zeros((4, 4)), np.ones((2, 12)), np.ones((2, 3))
    indexed_operations(A, slots, scattered, vectors, sums)
    np.testing.assert_array_equal(scattered[slots[1:]], A.ravel()[slots[:3, None] + np.arange(4)])
    assert not scattered[1].any()
    np.testing.assert_array_equal(vectors, 1 + (A[:2, None] * A[2:]).reshape(2, 12))
    np.testing.assert_array_equal(sums, A[:2] @ A[2:].T)


def test_bounds_checks_cover_the_whole_vector(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)

    @numba.njit("void(float64[:, :], intp, intp)")
    def double(A, i, j):
        simd.store(A, (i, j), 1, simd.load(A, (i, j), 1, 2, 4) * 2)

    # A view, so that a check that failed to fire would do no harm.
    A = np.ones((9, 30))[3:6, 10:16]
    double(A, 1, 2)
    assert A.sum() == A.size + 8
    for arguments in (A, 1, 3), (A, 2, 0), (A, 0, -1), (A.base[:, ::2], 0, 0):
        with pytest.raises(IndexError, match="out of bounds"):
            double(*arguments)
