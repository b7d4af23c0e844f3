import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.random_projection import GaussianRandomProjection

from skfastproj import CodeMatrixProjection, LeanWalshProjection
from skfastproj.diagnostics import pseudonorm, pseudonorm_bound

from .matrices import KINDS, dense, lean_walsh, unit_columns

both = pytest.mark.parametrize("function", [pseudonorm, pseudonorm_bound])


def vectors(n_features):
    """Rows with no nonzeros, with few, and with many."""
    rng = np.random.default_rng(0)
    counts = np.array([0, 1, 2, 10, n_features // 4, n_features])
    X = rng.normal(size=(6, n_features)) * (np.arange(n_features) < counts[:, None])
    return np.vstack([rng.permuted(X, axis=1), np.ones(n_features)])


def brute_force(A, X):
    return np.array([linalg.norm(dense(A) @ np.diag(x), 2) for x in X])


@pytest.mark.parametrize("n_rows", [5, 81], ids=["direct", "lanczos"])
@pytest.mark.parametrize("kind", KINDS)
def test_equals_brute_force(kind, n_rows):
    A, X = unit_columns(n_rows, 256, kind), vectors(256)
    expected = brute_force(A, X)
    assert_allclose(pseudonorm(A, X), expected)
    assert_allclose(pseudonorm(aslinearoperator(A), sparse.csc_matrix(X)), expected)
    assert np.all(pseudonorm_bound(A, X) >= expected * (1 - 1e-9))


@pytest.mark.parametrize(
    "transformer",
    [
        LeanWalshProjection(second_stage=None, random_state=0),
        CodeMatrixProjection(60, random_state=0),
        GaussianRandomProjection(60, random_state=0),
        PCA(3),
    ],
    ids=lambda transformer: type(transformer).__name__,
)
def test_transformers_stand_for_their_matrix(transformer):
    X = vectors(256)
    expected = brute_force(transformer.fit(X).components_, X)
    assert_allclose(pseudonorm(transformer, X), expected)
    assert np.all(pseudonorm_bound(transformer, X) >= expected * (1 - 1e-9))


def test_a_transformer_that_ignores_the_vector():
    data = np.random.default_rng(0).normal(size=(10, 128))
    selector = SelectKBest(lambda X, y: np.arange(128), k=64).fit(data, np.arange(10) % 2)
    assert pseudonorm(selector, np.arange(128) < 64) == 0


@both
def test_flat_vectors_and_spikes_are_the_extremes(function):
    A, X = lean_walsh(4), np.vstack([np.ones(256), np.eye(1, 256)])
    assert_allclose(function(A, X, normalize=True), [81**-0.5, 1])


@pytest.mark.parametrize("p", [1, 1.5, 2, 7, np.inf])
def test_the_bound_is_lemma_3_1(p):
    X, skewness = vectors(256), np.log(3) / np.log(4)
    expected = linalg.norm(X, 2 * p, axis=1) * 256 ** ((1 - skewness) / 2 * (1 - 1 / p))
    assert_allclose(pseudonorm_bound(lean_walsh(4), X, p=p), expected)


def test_the_best_exponent_is_close_to_the_true_minimum():
    A, X = lean_walsh(4), vectors(256)[1:]
    spectral, exponents = linalg.norm(A, 2), [*np.geomspace(1, 100, 200), np.inf]
    bounds = [linalg.norm(X, 2 * p, axis=1) * spectral ** (1 - 1 / p) for p in exponents]
    least = np.min(bounds, axis=0)
    assert_allclose(pseudonorm_bound(A, X), least, rtol=0.01)


def test_it_bounds_the_variance_over_all_signs():
    # Var ‖A D x‖² is twice the off-diagonal mass of the Gram matrix of A diag(x).
    A, x = unit_columns(6, 12), vectors(12)[5]
    signs = np.array(list(itertools.product([1, -1], repeat=12)))
    squared = np.sum(((signs * x) @ A.T) ** 2, axis=1) / (x @ x)
    assert squared.mean() == pytest.approx(1)
    assert squared.var() <= 2 * pseudonorm(A, x, normalize=True) ** 2 < 1.5


@both
@pytest.mark.parametrize("scale", [1e-200, -3, 1e200])
def test_scaling(function, scale):
    A, X = lean_walsh(2), vectors(16)
    plain = function(A, X)
    assert_allclose(function(A, scale * X), abs(scale) * plain)
    lengths = np.maximum(linalg.norm(X, axis=1), 1e-300)
    assert_allclose(function(A, scale * X, normalize=True), plain / lengths)


@both
def test_one_vector_gives_a_float(function):
    A, x = lean_walsh(1), [-128, 3, 0, 1]
    result = function(A, np.array(x, np.int8))
    assert type(result) is float
    assert result == function(A.tolist(), x) == function(A, [x])[0] >= 128


@both
def test_repeated_sparse_entries_add_up_and_stay_in_place(function):
    X = sparse.csr_array(([1.0, 2.0, 3.0, -3.0], [2, 2, 0, 0], [0, 2, 4]), shape=(2, 4))
    assert_allclose(function(lean_walsh(1), X), [3, 0])
    assert_array_equal(X.data, [1, 2, 3, -3])


@both
@pytest.mark.parametrize(
    ("A", "X", "message"),
    [
        (lean_walsh(1) * [1, 1, 2, 1], np.ones(4), "column 2 has norm 2"),
        (aslinearoperator(lean_walsh(1) * [1, 0, 1, 1]), np.ones(4), "column 1 has norm 0"),
        (lean_walsh(1), np.ones(5), "5 features, but A has 4 columns"),
        (lean_walsh(1), [1, 2, 3, np.nan], "X contains NaN"),
        (lean_walsh(1) + np.inf, np.ones(4), "A contains inf"),
        (lean_walsh(1), np.ones((0, 4)), "0 sample"),
    ],
)
def test_bad_input(function, A, X, message):
    with pytest.raises(ValueError, match=message):
        function(A, X)


@pytest.mark.parametrize("p", [0.5, np.nan, "auto", None])
def test_bad_exponent(p):
    with pytest.raises(ValueError, match="'p' parameter"):
        pseudonorm_bound(lean_walsh(1), np.ones(4), p=p)
