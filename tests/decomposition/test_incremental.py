"""The default stream of PCA, and `SketchedIncrementalPCA` over it."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import PCA, IncrementalPCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from skfastproj import SketchedIncrementalPCA, SketchedPCA, SketchedTruncatedSVD
from skfastproj.linalg._svd import incremental, streams

from ..batches import DECOMPOSITIONS, MIXED, assert_close, assert_same_fit, decaying, feed
from ..problems import exact_pca, fashion, with_spectrum

X = decaying(600, 120)[0]
SIZES = [1, 1, 20, 250, 3]


@pytest.fixture
def _wide(monkeypatch):
    """Treat data of any width as too wide for its covariance."""
    monkeypatch.setattr(streams, "_EXACT_FEATURES", 0)
    monkeypatch.setattr(streams, "_EXACT_FEATURES_PER_DIRECTION", 0)


@pytest.fixture
def _narrow_stack(_wide, monkeypatch):
    monkeypatch.setattr(incremental, "_MIN_SPARE", 12)


def worst_error(model, exact):
    return np.abs(model.explained_variance_ / exact[: model.n_components_] - 1).max()


def test_two_thousand_features_are_exact():
    X = np.random.default_rng(0).normal(size=(300, 2000)) * np.arange(1, 2001) ** -0.25
    assert_same_fit(feed(SketchedPCA(3), [100], X), PCA(3, svd_solver="full").fit(X))


def test_one_feature_more_takes_the_incremental_svd():
    X = np.random.default_rng(0).normal(size=(600, 2001)) * np.arange(1, 2002) ** -0.5
    model = feed(SketchedPCA(3), [100], X)
    assert model.svd_solver_ == "incremental"
    assert (
        1e-9
        < worst_error(model, SketchedPCA(3, svd_solver="arpack").fit(X).explained_variance_)
        < 1e-3
    )


@pytest.mark.usefixtures("_narrow_stack")
def test_the_method_by_its_definition():
    kept, seen, stop = np.zeros((120, 120)), np.zeros((120, 120)), 60
    while stop <= len(X):  # The stack of 60 rows is cut to 15.
        scatter = np.cov(X[:stop].T) * (stop - 1)
        values, vectors = np.linalg.eigh(kept + scatter - seen)
        kept, seen, stop = vectors[:, -15:] * values[-15:] @ vectors[:, -15:].T, scatter, stop + 45
    values, vectors = np.linalg.eigh(kept + np.cov(X.T) * (len(X) - 1) - seen)
    model = feed(SketchedPCA(3), SIZES, X, formats=MIXED)
    assert model.svd_solver_ == "incremental"
    assert_close(model.singular_values_**2, values[:-4:-1])
    assert_close(np.abs(model.components_ @ vectors[:, :-4:-1]), np.eye(3), 1e-8)
    assert model.noise_variance_ == pytest.approx(PCA(3).fit(X).noise_variance_, rel=0.01)


@pytest.mark.usefixtures("_wide")
@pytest.mark.parametrize("spectrum", ["signal", 0.5, 0.25, "sorted", "images"])
def test_no_less_accurate_than_scikit_learn(spectrum, request):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 500))
    if spectrum == "images":
        images, labels = (part[:2000] for part in fashion(request.getfixturevalue("data_folder")))
        X = images[np.argsort(labels)] / 255
    elif spectrum == "signal":
        X[:, :10] *= np.linspace(6, 3, 10)
    elif spectrum == "sorted":
        X += np.repeat(0.2 * rng.normal(size=(20, 500)), 100, axis=0)
    else:
        X *= np.arange(1, 501) ** -spectrum
    exact = np.linalg.eigvalsh(np.cov(X.T))[::-1]
    ours, peer = (feed(model, [250], X) for model in (SketchedPCA(10, tol=0.2), IncrementalPCA(10)))
    assert worst_error(ours, exact) <= max(worst_error(peer, exact), 1e-3)
    assert np.all(ours.explained_variance_ <= exact[:10] * (1 + 1e-12))


@pytest.mark.usefixtures("_narrow_stack")
def test_pure_noise_warns():
    model = feed(SketchedPCA(5), [100], np.random.default_rng(0).normal(size=(600, 200)))
    with pytest.warns(ConvergenceWarning, match="'incremental'.*more components"):
        model.transform(np.zeros((1, 200)))


@pytest.mark.usefixtures("_narrow_stack")
@pytest.mark.parametrize("kind", DECOMPOSITIONS)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e150])
@pytest.mark.parametrize("n_components", [7, 10])
def test_low_rank_is_exact_and_silent(kind, scale, n_components):
    low = with_spectrum(300, 100, "low rank") + 3
    model = feed(kind(n_components), SIZES, low * scale, formats=MIXED)
    exact = np.linalg.svd(low - low.mean(axis=0) * (kind is SketchedPCA))[1]
    assert_close(model.singular_values_ / scale, exact[:n_components])
    assert_close(model.components_ @ model.components_.T, np.eye(n_components))


@pytest.mark.usefixtures("_narrow_stack")
@pytest.mark.parametrize("kind", DECOMPOSITIONS)
def test_one_row_has_no_variance(kind):
    model = kind(3).partial_fit(X[:1])
    assert not model.explained_variance_ratio_.any()
    assert_close(model.components_ @ model.components_.T, np.eye(3))


@pytest.mark.usefixtures("_narrow_stack")
@pytest.mark.parametrize("is_lazy", [False, True])
def test_weights_scaling_and_chunks(is_lazy):
    weights = np.random.default_rng(0).integers(3, size=len(X))
    weights[:70] = 0
    rows, model = X * np.logspace(-5, 5, 120), SketchedPCA(3, scale=True)
    if is_lazy:
        model.partial_fit(da.from_array(rows, (70, -1)), sample_weight=weights)
    else:
        feed(model, SIZES, rows, weights, weights, formats=MIXED)
    exact = SketchedPCA(3, scale=True, svd_solver="full").fit(rows.repeat(weights, axis=0))
    assert 0 < worst_error(model, exact.explained_variance_) < 2e-3
    assert_close(model.scale_ / exact.scale_, np.ones(120))


@pytest.mark.usefixtures("_wide")
def test_a_share_of_the_variance():
    assert feed(SketchedPCA(0.9), [100], X).n_components_ == PCA(0.9).fit(X).n_components_


@pytest.mark.usefixtures("_narrow_stack")
def test_truncated_svd_with_a_large_mean():
    model, exact = feed(SketchedTruncatedSVD(3), SIZES, X + 1e4), SketchedTruncatedSVD(3, tol=1e-9)
    assert_close(model.explained_variance_, exact.fit(X + 1e4).explained_variance_, 1e-3)


@pytest.mark.usefixtures("_narrow_stack")
def test_truncated_svd_warns_of_variance_lost_along_the_mean():
    model = SketchedTruncatedSVD(1).partial_fit(np.random.default_rng(0).random(X.shape))
    with pytest.warns(ConvergenceWarning):
        model.transform(X)


@pytest.mark.usefixtures("_narrow_stack")
def test_a_column_of_timestamps_does_not_drown_the_others():
    rows = np.c_[np.linspace(1.7e12, 1.73e12, len(X)), X]
    model, exact = feed(SketchedPCA(3), [100], rows), PCA(3, svd_solver="full").fit(rows)
    assert worst_error(model, exact.explained_variance_) < 1e-3
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_, rel=0.05)


@pytest.mark.parametrize("scale", [1, 1e170])
def test_a_first_batch_of_no_weight(scale):
    model = SketchedPCA(3, scale=True).partial_fit(scale * X[:200], sample_weight=0)
    assert_same_fit(model.partial_fit(scale * X), SketchedPCA(3, scale=True).partial_fit(X))
    model = SketchedIncrementalPCA().partial_fit(X[:200], sample_weight=0)
    assert model.partial_fit(X).n_components_ == 120


def test_the_class_passes_the_estimator_checks():
    check_estimator(SketchedIncrementalPCA(), on_skip=None)


@pytest.mark.parametrize("batch_size", [None, 50])
def test_the_attributes_of_incremental_pca(batch_size):
    ours = SketchedIncrementalPCA(batch_size=batch_size).fit(X[:400])
    with warnings.catch_warnings(action="error"):
        ours.partial_fit(sparse.csr_array(X[400:]), check_input=False)
    peer = IncrementalPCA(batch_size=batch_size).fit(X[:400]).partial_fit(X[400:])
    for name in "n_samples_seen_", "n_components_", "batch_size_", "mean_", "var_":
        assert getattr(ours, name) == pytest.approx(getattr(peer, name))
    assert_close(ours.explained_variance_, exact_pca(X)[0][: ours.n_components_])
    assert {name for name in dir(peer) if name[0] != "_"} <= set(dir(ours))
