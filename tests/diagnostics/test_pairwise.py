import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer, StandardScaler
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skfastproj import CodeMatrixProjection
from skfastproj.diagnostics import PairwiseDistortion, pairwise_distortion

from .matrices import dense

X = np.random.default_rng(0).poisson(0.5, (30, 60)).astype(float)
DOUBLE = FunctionTransformer(lambda X: 2 * X)


def brute_force(transformer, X):
    return pdist(dense(transformer.transform(X)), "sqeuclidean") / pdist(X, "sqeuclidean") - 1


@pytest.fixture(scope="module")
def projection():
    return CodeMatrixProjection(20, random_state=0).fit(X)


@pytest.mark.parametrize(
    "transformer",
    [
        CodeMatrixProjection(20, random_state=0),
        GaussianRandomProjection(20, random_state=0),
        PCA(5),
        make_pipeline(StandardScaler(), PCA(5)),
        Normalizer(),
    ],
    ids=lambda transformer: type(transformer).__name__,
)
def test_few_rows_give_every_pair(transformer):
    result = pairwise_distortion(transformer.fit(X), X)
    assert_allclose(result.errors, brute_force(transformer, X), atol=1e-12)
    assert_array_equal(result.pairs.T, np.triu_indices(len(X), 1))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        lambda X: X.astype(np.uint8),
        lambda X: X.astype(np.float32),
        lambda X: X * 1e150,
        lambda X: X * 1e-170,
        lambda X: da.from_array(X, chunks=(7, 25)),
    ],
)
def test_the_form_of_the_data_does_not_matter(projection, convert):
    errors = pairwise_distortion(projection, convert(X)).errors
    assert_allclose(errors, brute_force(projection, X), atol=1e-5)


def test_sparse_output():
    transformer = SparseRandomProjection(20, random_state=0).fit(X)
    errors = pairwise_distortion(transformer, sparse.csr_matrix(X)).errors
    assert_allclose(errors, brute_force(transformer, X), atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_keep_their_column_names(frame):
    data = frame({f"x{i}": column for i, column in enumerate(X.T)})
    transformer = make_column_transformer(("passthrough", ["x3", "x7"])).fit(data)
    expected = pdist(X[:, [3, 7]], "sqeuclidean") / pdist(X, "sqeuclidean") - 1
    assert_allclose(pairwise_distortion(transformer, data).errors, expected)


def test_float32_rounding_is_part_of_the_error():
    shift = FunctionTransformer(lambda X: X + 3e7)
    assert pairwise_distortion(shift, X).worst < 1e-6
    assert pairwise_distortion(shift, X.astype(np.float32)).worst > 0.1


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_equal_rows_are_left_out(convert):
    result = pairwise_distortion(DOUBLE, convert(X[[0, 1, 0, 1]]))
    assert result.pairs.tolist() == [[0, 1], [0, 3], [1, 2], [2, 3]]
    assert_allclose(result.errors, 3)
    with pytest.raises(ValueError, match="two equal rows"):
        pairwise_distortion(DOUBLE, convert(X[[0, 0, 0]]))


def test_sampled_pairs_point_into_the_whole_data():
    data = np.random.default_rng(0).normal(size=(50_000, 6))
    pca = PCA(3).fit(data)
    result = pairwise_distortion(pca, data, n_pairs=500, random_state=0)
    differences = data[result.pairs[:, 0]] - data[result.pairs[:, 1]]
    kept = np.sum((differences @ pca.components_.T) ** 2, axis=1)
    assert_allclose(result.errors, kept / np.sum(differences**2, axis=1) - 1)
    assert len(result.errors) == 500
    assert result.pairs.min() < 1000 < 49_000 < result.pairs.max()

    again, other = (pairwise_distortion(pca, data, n_pairs=500, random_state=s) for s in (0, 1))
    assert_array_equal(again.pairs, result.pairs)
    assert not np.array_equal(other.pairs, result.pairs)


def test_memory_does_not_grow_with_the_rows():
    data = np.lib.stride_tricks.sliding_window_view(np.arange(2_000_000.0), 100)
    tracemalloc.start()
    try:
        result = pairwise_distortion(DOUBLE, data, random_state=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(result.errors, 3)
    assert peak < data.nbytes / 40


def test_summaries():
    result = PairwiseDistortion(np.array([0.1, -0.4, 0.2, -0.3]), np.zeros((4, 2), int))
    assert_allclose([result.mean, result.rms, result.worst], [-0.1, 0.075**0.5, 0.4])
    assert [result.coverage(eps) for eps in (0, 0.2, 0.35, 1)] == [0, 0.5, 0.75, 1]
    assert [result.eps(share) for share in (0.1, 0.5, 0.51, 1)] == [0.1, 0.2, 0.3, 0.4]
    assert repr(result) == "<PairwiseDistortion of 4 pairs: mean=-0.1, rms=0.274, worst=0.4>"
    with pytest.raises(ValueError, match="'coverage' parameter"):
        result.eps(99)
    with pytest.raises(ValueError, match="'eps' parameter"):
        result.coverage(-0.1)


@pytest.mark.parametrize(
    ("transformer", "data", "options", "message"),
    [
        (DOUBLE, X[:1], {}, "minimum of 2"),
        (DOUBLE, X[0], {}, "Expected 2D"),
        (DOUBLE, np.where(X > 2, np.nan, X), {}, "X contains NaN"),
        (DOUBLE, X, {"n_pairs": 0}, "'n_pairs' parameter"),
        (X, DOUBLE, {}, "a fitted transformer"),
        (PCA, X, {}, "a fitted transformer"),
        (FunctionTransformer(lambda X: X[1:]), X, {}, "30 rows into 29"),
        (FunctionTransformer(lambda X: X + np.inf), X, {}, r"transform\(X\) contains inf"),
        (PCA(2).fit(X[:, :9]), X, {}, "60 features"),
    ],
)
def test_bad_input(transformer, data, options, message):
    with pytest.raises(ValueError, match=message):
        pairwise_distortion(transformer, data, **options)


def test_unfitted():
    with pytest.raises(NotFittedError):
        pairwise_distortion(CodeMatrixProjection(5), X)


def test_a_transformer_that_works_in_place_leaves_the_data_alone():
    data = X.copy()
    errors = pairwise_distortion(StandardScaler(copy=False).fit(X), data).errors
    assert_array_equal(data, X)
    assert_allclose(errors, brute_force(StandardScaler().fit(X), X))
