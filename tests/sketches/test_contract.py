"""What every sketch must do. A new name in `RECIPES` is tested here by itself."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse

from skfastproj._sketches import make_endless, make_for_samples
from skfastproj._sketches.inverse import preimage

from .definitions import definition
from .variants import VARIANTS, assert_close, recipe_of, sketch_of

pytestmark = pytest.mark.parametrize("name", VARIANTS)

# Less than a block; whole blocks; one feature more; several ragged blocks.
SHAPES = [(45, 7), (256, 64), (257, 65), (1101, 37)]


@functools.cache
def matrix_of(name, d, k):
    return definition(sketch_of(name, d, k))


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dense_rows_meet_the_definition(name, dtype, path):
    for d, k in SHAPES:
        S, X = sketch_of(name, d, k), normal(43, d).astype(dtype)
        for order in "CF":
            result = S.apply(np.asarray(X, order=order))
            assert result.dtype == dtype
            assert_close(result, X @ matrix_of(name, d, k).T)


def test_sparse_rows_meet_the_definition(name, path):
    # Few rows or many, short or full: each takes its own route.
    for (d, k), n, density in (SHAPES[3], 5, 0.02), (SHAPES[0], 150, 0.1), (SHAPES[2], 9, 0.9):
        X = sparse.random(n, d, density, "csr", random_state=0)
        assert_close(sketch_of(name, d, k).apply(X), X @ matrix_of(name, d, k).T)


def test_dense_form_and_adjoint(name):
    for d, k in SHAPES:
        S, matrix = sketch_of(name, d, k), matrix_of(name, d, k)
        X, Y = normal(3, d), normal(3, S.n_outputs)
        assert_close(S.to_dense(np.dtype(float)), matrix)
        assert_close(S.adjoint(Y.astype(np.float32)), Y @ matrix)
        assert S.matmat(X.T.astype(np.float32)).dtype == np.float32
        assert S.rmatmat(Y.T.astype(np.float32)).dtype == np.float32
        assert np.vdot(S.matmat(X.T), Y.T) == pytest.approx(np.vdot(X, S.adjoint(Y)), abs=1e-10)


def test_norms_are_kept_in_expectation(name):
    d, k, n_seeds = 150, 24, 80
    vectors = np.stack([np.eye(d)[-1], np.eye(d)[0] - np.eye(d)[1], normal(d), np.arange(d)], 1)
    vectors /= np.linalg.norm(vectors, axis=0)
    images = [sketch_of(name, d, k, seed).matmat(vectors) for seed in range(n_seeds)]
    norms = np.array([np.sum(image**2, axis=0) for image in images])
    standard_error = norms.std(axis=0) / np.sqrt(n_seeds)
    assert np.all(np.abs(norms.mean(axis=0) - 1) <= 4 * standard_error + 1e-12)


def test_samples_add_to_a_total(name, path):
    n, k = SHAPES[2]
    S, X = sketch_of(name, n, k), normal(n, 19)
    for samples in X, np.asfortranarray(X), sparse.csr_array(X):
        total = np.ones((S.n_outputs, 19))
        S.add_samples(samples, total)
        assert_close(total, 1 + matrix_of(name, n, k) @ X)


def test_windows_of_a_stream_add_up(name, path):
    n, k = 400, 37
    whole, endless = make_for_samples(recipe_of(name), n, k, 0), make_endless(recipe_of(name), k, 0)
    assert whole.streams == (endless is not None)
    X, total = normal(n, 11), np.zeros((whole.n_outputs, 11))
    if endless is None:
        whole.add_samples(X, total)
    else:
        for start, stop in (0, 1), (1, 64), (64, 192), (192, 333), (333, n):
            endless.window(start, stop).add_samples(X[start:stop], total)
    assert_close(total, definition(whole) @ X)


def test_nan_reaches_the_output_where_promised(name, path):
    d, k = SHAPES[2]
    S = sketch_of(name, d, k)
    with np.errstate(all="ignore"):
        reached = np.isnan(S.apply(np.diag(np.full(d, np.nan)))).any(axis=1)
    assert reached.all() or not S.reads_every_input


def test_preimage_is_the_pseudoinverse(name):
    d, k = SHAPES[2]
    S = sketch_of(name, d, k)
    Y = normal(4, S.n_outputs)
    expected = Y @ np.linalg.pinv(matrix_of(name, d, k), rcond=1e-7).T
    np.testing.assert_allclose(preimage(S, Y), expected, atol=1e-9)


def test_seed_alone_decides_the_map(name):
    d, k = SHAPES[2]
    S, Z = sketch_of(name, d, k), normal(d, 2)
    stored = pickle.dumps(S)
    result = S.matmat(Z)
    assert len(pickle.dumps(S)) == len(stored)
    np.testing.assert_array_equal(pickle.loads(stored).matmat(Z), result)
    assert not np.array_equal(sketch_of(name, d, k, seed=1).matmat(Z), result)


def test_wrong_shapes_never_reach_a_kernel(name, compiled):
    S = sketch_of(name, 45, 7)
    with pytest.raises(ValueError, match="Expected 45 columns"):
        S.apply(np.ones((2, 46)))
    with pytest.raises(ValueError, match=f"Expected {S.n_outputs} columns"):
        S.adjoint(np.ones((2, 46)))
    with pytest.raises(ValueError, match=r"Expected 45 columns|Cannot add"):
        S.add_samples(np.ones((46, 3)), np.zeros((S.n_outputs, 3)))
