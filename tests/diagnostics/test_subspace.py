import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from sklearn.decomposition import PCA
from sklearn.kernel_approximation import RBFSampler
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skfastproj import CodeMatrixProjection, SparseSignProjection
from skfastproj.diagnostics import _subspace, subspace_distortion

from .matrices import dense

rng = np.random.default_rng(0)
X = rng.poisson(0.3, (8, 100)).astype(float)


def brute_force(transformer, X):
    return linalg.svdvals(dense(transformer.components_) @ linalg.orth(X.T))


@pytest.fixture(scope="module")
def projection():
    return CodeMatrixProjection(30, random_state=0).fit(X)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize(
    "kind", [CodeMatrixProjection, GaussianRandomProjection, SparseRandomProjection]
)
def test_equals_brute_force(kind, convert):
    transformer = kind(30, random_state=0).fit(X)
    result, expected = subspace_distortion(transformer, convert(X)), brute_force(transformer, X)
    assert_allclose(result.singular_values, expected)
    assert (result.dimension, result.rank) == (8, 8)
    assert result.condition_number == pytest.approx(expected[0] / expected[-1])


def test_worst_is_the_extreme_of_the_rayleigh_quotient(projection):
    Y = projection.transform(X)
    ratios = linalg.eigvalsh(Y @ Y.T, X @ X.T)
    assert subspace_distortion(projection, X).worst == pytest.approx(np.abs(ratios - 1).max())


@pytest.mark.parametrize(
    "spanning",
    [
        np.vstack([X, X[:3], 0 * X[:1]]),
        rng.normal(size=(500, 8)) @ X,
        (rng.normal(size=(50, 8)) @ X).astype(np.float32),
        X * np.logspace(-150, 150, 8)[:, None],
        X.astype(np.uint8),
    ],
    ids=["repeats", "tall", "float32", "scaled", "integers"],
)
def test_only_the_span_matters(projection, spanning, monkeypatch):
    monkeypatch.setattr(_subspace, "BLOCK_ENTRIES", 1)
    found = subspace_distortion(projection, spanning).singular_values
    assert_allclose(found, brute_force(projection, X), rtol=1e-5)


def test_a_faint_direction_counts(projection):
    nearly_parallel = np.array([X[0], X[0] + 1e-9 * X[1]])
    found = subspace_distortion(projection, nearly_parallel).singular_values
    assert_allclose(found, brute_force(projection, X[:2]), rtol=1e-5)


def test_an_offset_is_left_out():
    data = rng.normal(size=(40, 100)) + 1e6
    pca = PCA(20, svd_solver="full").fit(data)
    assert_allclose(subspace_distortion(pca, X).singular_values, brute_force(pca, X), rtol=1e-6)
    on_its_own_axes = subspace_distortion(pca, pca.components_)
    assert on_its_own_axes.worst < 1e-6


def test_lost_rank():
    too_small = subspace_distortion(CodeMatrixProjection(5, random_state=0).fit(X), X)
    assert (too_small.rank, too_small.dimension, too_small.condition_number) == (5, 8, np.inf)
    assert "rank 5 of 8" in repr(too_small)

    hashing = SparseSignProjection(30, n_nonzero=1, random_state=0).fit(X)
    n_buckets = np.count_nonzero(hashing.components_[:, :20].any(axis=1))
    assert subspace_distortion(hashing, np.eye(20, 100)).rank == n_buckets < 20

    blind = subspace_distortion(FunctionTransformer(lambda X: X[:, 50:]), np.eye(3, 100))
    assert (blind.rank, blind.worst) == (0, 1)


def test_wide_sparse_input_stays_sparse():
    def first_columns(V):
        assert V.nnz <= 22 * 20
        return V[:, :100]

    wide = sparse.eye(20, 10**6, k=90, format="csr")
    found = subspace_distortion(FunctionTransformer(first_columns), wide).singular_values
    assert_allclose(found, np.repeat([1, 0], 10), atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames(frame):
    data = frame({f"x{i}": column for i, column in enumerate(X.T)})
    transformer = CodeMatrixProjection(30, random_state=0).set_output(transform="pandas").fit(data)
    assert_allclose(
        subspace_distortion(transformer, data).singular_values, brute_force(transformer, X)
    )


@pytest.mark.parametrize("n_rows", [1, 8])
@pytest.mark.parametrize(
    "transformer", [Normalizer(), RBFSampler(random_state=0), FunctionTransformer(np.abs)]
)
def test_nonlinear_transformers_are_refused(transformer, n_rows):
    with pytest.raises(ValueError, match="not a linear or affine map"):
        subspace_distortion(transformer.fit(X), X[:n_rows])


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (0 * X, ValueError, "all zeros"),
        (sparse.csr_array(X.shape), ValueError, "all zeros"),
        (X + np.nan, ValueError, "NaN"),
        (X[:, 1:], ValueError, "99 features"),
        (da.from_array(X), TypeError, "in memory"),
        (sparse.eye(10**6, format="csr"), MemoryError, "A basis for 1,000,000 rows"),
    ],
)
def test_bad_input(projection, data, error, message):
    with pytest.raises(error, match=message):
        subspace_distortion(projection, data)
