"""Data on which implementations of PCA are known to fail."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skfastproj import SketchedPCA
from skfastproj.linalg import _svd

from ..problems import exact_pca, with_spectrum

SOLVERS = {
    "auto": {},
    "krylov": {"svd_solver": "krylov"},
    "randomized": {"svd_solver": "randomized"},
    "sketched": {"sketch": "code"},
    "covariance_eigh": {"svd_solver": "covariance_eigh"},
}
FIXED = {"svd_solver": "randomized", "iterated_power": 4}
ALL = SOLVERS | {"four iterations": FIXED}
accurate_solvers = pytest.mark.parametrize("options", SOLVERS.values(), ids=SOLVERS)
all_solvers = pytest.mark.parametrize("options", ALL.values(), ids=ALL)


def pca(n_components, options, **more):
    return SketchedPCA(n_components, **{"random_state": 0} | options | more)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@all_solvers
@pytest.mark.parametrize("whiten", [False, True])
def test_fit_transform_is_fit_then_transform(options, whiten, rng):
    X, model = rng.normal(size=(600, 100)), pca(5, options, whiten=whiten)
    Z = model.fit_transform(X)
    assert_array_equal(Z, model.fit(X).transform(X))
    assert_allclose(Z.var(axis=0, ddof=1), 1 if whiten else model.explained_variance_, rtol=1e-10)


@accurate_solvers
def test_pure_noise(options, rng, path):
    X = rng.normal(size=(600, 100))
    assert_allclose(pca(5, options).fit(X).explained_variance_, exact_pca(X)[0][:5], rtol=1e-3)


@all_solvers
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_float32_with_large_means(options, convert, rng, path):
    X = (rng.normal(size=(2000, 3)) * [3, 2, 1] + 1e4).astype("f4")
    model = pca(3, options).fit(convert(X))
    assert_allclose(model.explained_variance_, [9, 4, 1], rtol=0.1)
    assert_allclose(model.explained_variance_, exact_pca(X)[0], rtol=1e-4)
    assert_allclose(model.transform(convert(X)).var(axis=0, ddof=1), exact_pca(X)[0], rtol=1e-4)


@all_solvers
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("mean", [0, 100])
def test_whitening_zeroes_the_null_directions(options, dtype, mean, rng):
    X = (rng.normal(size=(500, 3)) @ rng.normal(size=(3, 8)) + mean).astype(dtype)
    Z = pca(None, options, whiten=True).fit(X).transform(X + 1e-3 * rng.normal(size=X.shape))
    assert_allclose(Z[:, :3].std(axis=0, ddof=1), 1, rtol=1e-3)
    assert_array_equal(Z[:, 3:], np.zeros((500, 5)))


@all_solvers
def test_whitening_keeps_small_directions_that_are_real(options, rng):
    X = rng.normal(size=(500, 3)) * [1e4, 1, 1e-5]
    assert_allclose(pca(3, options, whiten=True).fit_transform(X).std(axis=0, ddof=1), 1, rtol=1e-3)


@all_solvers
@pytest.mark.parametrize("n_components", [2, 0.9])
@pytest.mark.parametrize("shape", [(50, 20), (20, 50)])
@pytest.mark.parametrize("X", [0.0, 0.1], ids=["zeros", "constant"])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_constant_data(options, n_components, shape, X, convert):
    X = convert(np.full(shape, X))
    model = pca(n_components, options, whiten=True).fit(X)
    count = 2 if n_components == 2 else 1
    assert_array_equal(model.explained_variance_ratio_, np.zeros(count))
    assert_array_equal(model.transform(X), np.zeros((shape[0], count)))
    assert_allclose(model.components_ @ model.components_.T, np.eye(count), atol=1e-12)
    assert model.noise_variance_ == 0


@all_solvers
@pytest.mark.parametrize("shape", [(300, 40), (40, 300)])
def test_sparse_counts_are_centred(options, shape, rng, path):
    counts = rng.poisson(np.geomspace(0.05, 40, shape[1]), shape)
    options = options if options is FIXED else options | {"tol": 1e-12}
    model, reference = (pca(4, options).fit(X) for X in (sparse.csr_array(counts), counts))
    assert_allclose(model.components_, reference.components_, atol=1e-5)
    assert_allclose(model.mean_, counts.mean(axis=0))
    assert_allclose(model.transform(sparse.csr_array(counts)), model.transform(counts), atol=1e-10)


@pytest.mark.parametrize("options", [{}, SOLVERS["randomized"], SOLVERS["sketched"], FIXED])
def test_sparse_data_gets_no_dense_copy(options, rng):
    X = sparse.random_array((6000, 5000), density=0.002, random_state=rng)
    X = (X @ sparse.diags_array(1 / np.arange(1, 5001))).tocsr()
    tracemalloc.start()
    try:
        pca(5, options).fit_transform(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 6000 * 5000 / 8


@all_solvers
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", [(400, 150), (150, 400)])
@pytest.mark.parametrize("share", [0.1, 0.9, 0.99])
def test_a_share_gets_the_fewest_components(options, convert, shape, share):
    X = with_spectrum(*shape, lambda i: i**-0.8) + 0.01
    variances = exact_pca(X)[0]
    model = pca(share, options).fit(convert(X))
    assert model.n_components_ == np.argmax(np.cumsum(variances) > share * variances.sum()) + 1
    assert model.explained_variance_ratio_.sum() > share


@all_solvers
@pytest.mark.parametrize("shape", [(200, 60), (60, 200)])
def test_signs_depend_on_nothing_but_the_data(options, shape, rng):
    X = with_spectrum(*shape, lambda i: 0.6**i)
    for seed in range(3):
        model = pca(5, options, random_state=seed).fit(rng.permutation(X))
        assert_allclose(model.components_, exact_pca(X)[1][:5], atol=1e-4)


@all_solvers
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 5), (5, 1), (3, 3)])
def test_the_smallest_shapes(options, shape, rng):
    X = rng.normal(size=shape)
    model = pca(None, options).fit(X)
    assert model.n_components_ == min(shape)
    assert model.explained_variance_.sum() * (len(X) - 1) == pytest.approx(
        len(X) * X.var(axis=0).sum()
    )
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-12)


def test_a_tie_for_the_largest_loading_goes_to_the_first():
    vectors = np.array([[-1, 1 + 1e-15], [1, -1 - 1e-15]])
    assert_array_equal(_svd.signs(vectors), [-1, 1])


@pytest.mark.parametrize("n_components", [50, 60])
def test_float32_score_with_unlike_units(n_components):
    X = np.random.default_rng(0).normal(size=(500, 60)) * np.logspace(3, -2, 60)
    model = SketchedPCA(n_components)
    expected = model.fit(X).score(X)
    X = X.astype(np.float32)
    assert model.fit(X).score(X) == pytest.approx(expected, rel=1e-4)
