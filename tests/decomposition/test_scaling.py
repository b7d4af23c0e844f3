"""`scale`, `max_value` and `sample_weight`, against a dense scaler followed by `PCA`."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skfastproj import SketchedPCA, SketchedTruncatedSVD
from skfastproj._matrices import dense

from ..batches import MIXED, assert_close, assert_same_fit, feed

FORMS = {
    "C": np.asarray,
    "F": np.asfortranarray,
    "CSR": sparse.csr_array,
    "Dask": lambda X: da.from_array(X, (97, -1)),
    "sparse Dask": lambda X: da.from_array(X, (97, -1)).map_blocks(sparse.csr_matrix),
}


def counts(n_samples=300, n_features=40):
    """Return skewed columns in many units; one is constant, one empty, and one has a large mean."""
    rng = np.random.default_rng(0)
    rates = np.exp(
        rng.normal(size=(n_samples, 3)) * [0.8, 0.6, 0.4] @ rng.normal(size=(3, n_features))
    )
    X = rng.poisson(rates / 2) * np.logspace(-3, 3, n_features)
    X[:, 3], X[:, 4], X[:, 5] = 0.1, 0, X[:, 5] + 100
    return X, rng.integers(4, size=n_samples)


def reference(max_value, n_components=3, **options):
    limit = max_value or np.inf
    clip = FunctionTransformer(lambda Z: Z.clip(-limit, limit), check_inverse=False)
    return make_pipeline(StandardScaler(), clip, PCA(n_components, svd_solver="full", **options))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("max_value", [None, 0.4, 3])
@pytest.mark.parametrize("shape", [(300, 40), (30, 200)], ids=["tall", "wide"])
def test_equals_a_scaler_then_pca(form, max_value, shape):
    X, weights = counts(*shape)
    expected = reference(max_value, whiten=True).fit(X.repeat(weights, axis=0))
    model = SketchedPCA(3, whiten=True, scale=True, max_value=max_value, svd_solver="arpack")
    Z = np.asarray(model.fit_transform(FORMS[form](X), sample_weight=weights))
    assert_same_fit(model, expected[-1], 1e-8)
    assert_close(Z, expected.transform(X), 1e-8)
    assert_close(model.scale_ / expected[0].scale_, np.ones(shape[1]))
    assert_close(model.mean_, expected[0].mean_)
    assert_close(model.noise_variance_, expected[-1].noise_variance_)
    assert_close(model.inverse_transform(Z), expected.inverse_transform(Z), 1e-8)
    assert_close(np.asarray(model.score_samples(FORMS[form](X))), expected.score_samples(X), 1e-8)


@pytest.mark.parametrize("solver", ["auto", "krylov", "randomized", "covariance_eigh", "full"])
@pytest.mark.parametrize(("form", "dtype"), [("C", "f4"), ("F", "f8"), ("CSR", "f4")])
@pytest.mark.parametrize("shape", [(3000, 160), (90, 400)], ids=["tall", "wide"])
def test_every_solver_on_the_kernels(solver, form, dtype, shape, compiled, monkeypatch):
    monkeypatch.setattr(dense, "_LARGE", 0)
    X, weights = counts(*shape)
    X = X.astype(dtype)
    expected = reference(3).fit(X.astype(float).repeat(weights, axis=0))
    model = SketchedPCA(3, scale=True, max_value=3, svd_solver=solver, random_state=0)
    Z = model.fit_transform(FORMS[form](X), sample_weight=weights)
    assert Z.dtype == dtype
    assert model.explained_variance_ == pytest.approx(expected[-1].explained_variance_, rel=1e-3)
    assert_close(Z, expected.transform(X.astype(float)), 0.03)


@pytest.mark.parametrize("form", ["C", "CSR"])
@pytest.mark.parametrize(("dtype", "decades"), [("f8", 200), ("f4", 25)])
def test_the_units_do_not_matter(form, dtype, decades):
    X, _ = counts()
    model = SketchedPCA(3, scale=True, max_value=3, svd_solver="krylov", tol=1e-5, random_state=0)
    found = model.fit_transform(FORMS[form]((X * np.logspace(-decades, decades, 40)).astype(dtype)))
    assert_close(found, reference(3).fit_transform(X), 3e-3)


def test_streams_take_scale_and_weights():
    X, weights = counts()
    weights[0] = 0
    model = feed(SketchedPCA(3, scale=True), [1, 50, 7], X, weights, weights, formats=MIXED)
    expected = reference(None).fit(X.repeat(weights, axis=0))
    assert_same_fit(model, expected[-1])
    assert_close(model.transform(X), expected.transform(X))
    assert model.n_samples_ == weights.sum()


def test_a_stream_refuses_units_whose_squares_it_has_lost():
    model = SketchedPCA(3, scale=True).partial_fit(counts()[0] * np.logspace(-100, 100, 40))
    with pytest.raises(ValueError, match="differ too much in size"):
        model.transform(counts()[0])


def test_max_value_is_refused_by_name():
    X, _ = counts()
    with pytest.raises(ValueError, match=r"max_value .* needs scale=True"):
        SketchedPCA(3, max_value=3).fit(X)
    with pytest.raises(ValueError, match="max_value cannot serve"):
        SketchedPCA(3, scale=True, max_value=3, svd_solver="single_pass").fit(X)
    for model in SketchedPCA(3, scale=True), SketchedPCA(3, scale=True).partial_fit(X):
        with pytest.raises(ValueError, match="max_value cannot serve"):
            model.set_params(max_value=3).partial_fit(X)


@pytest.mark.parametrize("form", ["C", "CSR"])
def test_clipping_does_not_hide_an_infinity(form):
    X, _ = counts()
    model = SketchedPCA(3, scale=True, max_value=3).fit(X)
    X[7, 7] = np.inf
    for method in model.transform, model.fit, model.score:
        with pytest.raises(ValueError, match="infinity"):
            method(FORMS[form](X))


def test_a_refit_forgets_the_scaling():
    X, _ = counts()
    model = SketchedPCA(3, scale=True, max_value=3).fit(X).set_params(scale=False, max_value=None)
    assert_close(model.fit_transform(X), PCA(3).fit_transform(X))
    assert model.scale_ is None


@pytest.mark.parametrize("total", [1e-60, 1e-3, 1])
def test_weights_that_are_not_counts_give_the_weighted_variance(total):
    X, weights = counts()
    model = SketchedPCA(3).fit(X, sample_weight=weights * total / weights.sum())
    expected = np.linalg.eigvalsh(np.cov(X.T, aweights=weights, ddof=0))[:-4:-1]
    assert_close(model.explained_variance_, expected)


@pytest.mark.parametrize("model", [SketchedPCA(), SketchedPCA("mle"), SketchedTruncatedSVD(3)])
def test_a_weight_of_two_counts_a_row_twice(model):
    X, weights = counts(30, 36)
    weighted = sklearn.clone(model).fit(X, sample_weight=weights)
    repeated = sklearn.clone(model).fit(X.repeat(weights, axis=0))
    assert_close(weighted.explained_variance_, repeated.explained_variance_)


def test_routed_weights_go_only_where_they_are_asked_for():
    X, weights = counts()
    with sklearn.config_context(enable_metadata_routing=True):
        steps = SketchedPCA(3), Ridge().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(*steps).fit(X, X[:, 0], sample_weight=weights)
        assert pipeline[0].n_samples_ == len(X)
        steps[0].set_fit_request(sample_weight=True)
        assert pipeline.fit(X, X[:, 0], sample_weight=weights)[0].n_samples_ == weights.sum()


@pytest.mark.parametrize("is_sparse", [False, True])
def test_no_dense_copy(is_sparse):
    rng = np.random.default_rng(0)
    X = (rng.random((40_000, 400), np.float32) < np.linspace(0.002, 0.04, 400)).astype(np.float32)
    data, model = sparse.csr_array(X) if is_sparse else X, SketchedPCA(2, scale=True, max_value=5)
    model.fit_transform(data)
    tracemalloc.start()
    try:
        model.fit_transform(data)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 3
    finally:
        tracemalloc.stop()


def test_gene_counts(data_folder):
    X = sparse.load_npz(data_folder / "pbmc3k_counts.npz").tocsr().astype(np.float32).log1p()
    X = X[:, np.flatnonzero(np.bincount(X.indices) > 30)[::20]]
    expected = reference(10, 20).fit(X.toarray().astype(float))[-1]
    model = SketchedPCA(20, scale=True, max_value=10).fit(X)
    assert model.explained_variance_ == pytest.approx(expected.explained_variance_, rel=1e-3)
