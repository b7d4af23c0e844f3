"""The routes that only large inputs take, reached by size or by lowering a threshold."""

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from skfastproj._sketches import (
    STREAM_CAPACITY,
    blocked_hadamard,
    entrywise,
    fjlt,
    make_endless,
    sparse_sign,
)
from skfastproj._sketches.lean_walsh import make_lean_walsh

from .definitions import definition
from .variants import assert_close, recipe_of, sketch_of


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("name", ["code", "srm", "lean_walsh", "sparse_sign", "fjlt"])
@pytest.mark.parametrize(("n", "d", "k"), [(700, 1500, 130), (11, 140_001, 9000)])
def test_kernels_agree_with_numpy_on_large_input(name, n, d, k):
    S, X = sketch_of(name, d, k), normal(n, d)
    expected = S.matmat(X.T).T
    assert_close(S.apply(X), expected)
    assert_close(S.apply(np.asfortranarray(X)), expected)


def test_rows_share_large_tables(compiled, monkeypatch):
    monkeypatch.setattr(blocked_hadamard, "_CACHED_TABLE_BYTES", 0)
    S, X = sketch_of("code", 700, 100), normal(11, 700)
    assert_close(S.apply(X), X @ definition(S).T)


def test_fjlt_draws_its_matrix_in_parts(monkeypatch):
    monkeypatch.setattr(fjlt, "_DRAWN_AT_ONCE", 50)
    S = sketch_of("fjlt", 200, 30)
    assert_close(S.to_dense(np.dtype(float)), definition(S))


@pytest.mark.parametrize("name", ["gaussian", "rademacher", "code-random"])
def test_dense_maps_too_large_to_keep(name, compiled, monkeypatch):
    monkeypatch.setattr(entrywise, "_KEPT_ENTRIES", 500)
    monkeypatch.setattr(entrywise, "_BLOCK_ENTRIES", 700)
    S, X, Y = sketch_of(name, 130, 20), normal(9, 130), normal(9, 20)
    assert_close(S.apply(X), X @ definition(S).T)
    assert_close(S.apply(sparse.csr_array(X)), X @ definition(S).T)
    assert_close(S.adjoint(Y), Y @ definition(S))


@pytest.mark.parametrize("d", [5, 17, 255, 256, 257, 1023, 1025, 1300])
def test_lean_walsh_pads_each_level(d, path):
    S, X = make_lean_walsh(d, 1, 0, second_stage=None), normal(13, d)
    assert_close(S.apply(X), X @ definition(S).T)


@pytest.mark.parametrize("name", ["sparse_sign", "code", "srm", "gaussian"])
def test_last_window_of_a_stream(name, path):
    endless, X = make_endless(recipe_of(name), 20, 0), normal(150, 9)
    S = endless.window(STREAM_CAPACITY - 150, STREAM_CAPACITY)
    total, parts = np.zeros((20, 9)), np.zeros((20, 9))
    S.add_samples(X, total)
    S.window(0, 70).add_samples(X[:70], parts)
    S.window(70, 150).add_samples(X[70:], parts)
    assert_close(parts, total)
    assert_close(total, S.to_dense(np.dtype(float)) @ X)
    with pytest.raises(ValueError, match="no columns"):
        S.window(0, 151)


LAYOUTS = {
    "rows": lambda X: X,
    "columns": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "float32": lambda X: X.astype(np.float32),
    "integers": lambda X: X.astype(np.int16),
    "big-endian": lambda X: X.astype(">f8"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["sparse_sign", "sparse_sign-3", "countsketch"])
def test_sparse_sign_centres_and_weights_samples(name, layout, path):
    S = make_endless(recipe_of(name), 50, 0).window(7, 610)
    X, shift, scale = np.round(9 * normal(603, 301)), normal(301), normal(603)
    total = np.ones((50, 301))
    S.add_dense_samples(LAYOUTS[layout](X), total, shift, scale)
    assert_close(total, 1 + definition(S) @ ((X - shift) * scale[:, None]))


def test_sparse_sign_reads_samples_in_order_of_target(compiled, monkeypatch):
    monkeypatch.setattr(sparse_sign, "_TOTAL_BYTES", 0)
    monkeypatch.setattr(sparse_sign, "_MIN_SORTED_ROW_BYTES", 0)
    S = make_endless(recipe_of("sparse_sign-3"), 50, 0).window(7, 210)
    X, scale, total = normal(203, 21), normal(203), np.zeros((50, 21))
    S.add_dense_samples(X, total, row_scale=scale)
    assert_close(total, definition(S) @ (X * scale[:, None]))


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_sparse_sign_adds_to_a_total_of_any_layout(convert, compiled):
    S, X = sketch_of("sparse_sign", 90, 20), normal(90, 17)
    for total in np.zeros((20, 17), order="F"), np.zeros((20, 34))[:, ::2]:
        S.add_samples(convert(X), total)
        assert_close(total, definition(S) @ X)


@pytest.mark.parametrize("name", ["sparse_sign", "countsketch"])
@pytest.mark.parametrize("order", "CF")
def test_sketched_samples_are_the_same_at_any_thread_count(name, order):
    S, X = sketch_of(name, 1000, 60), np.asarray(normal(1000, 301), order=order)
    totals = np.zeros((3, 60, 301))
    for total, n_threads in zip(totals, [1, 2, 5], strict=True):
        with threadpool_limits(n_threads):
            S.add_samples(X, total)
        np.testing.assert_array_equal(total, totals[0])
