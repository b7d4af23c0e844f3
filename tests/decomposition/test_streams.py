"""The one-pass solver of `SketchedPCA` and `SketchedTruncatedSVD`."""

import numpy as np
import pytest
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import ConvergenceWarning

from skfastproj import SketchedPCA, SketchedTruncatedSVD
from skfastproj._sketches import RECIPES

from ..batches import (
    DECOMPOSITIONS,
    MIXED,
    assert_close,
    assert_same_fit,
    decaying,
    decomposition,
    feed,
)
from ..problems import exact_pca, with_spectrum

X = decaying(800, 100)[0]
SIZES = [1, 1, 20, 450, 3]
ROUTES = pytest.mark.parametrize("size", [40, "auto"], ids=["sketch", "whole covariance"])


def one_pass(kind=SketchedPCA, n_components=3, **options):
    return decomposition(kind, n_components, "single_pass", **options)


@pytest.mark.parametrize("sketch", RECIPES)
def test_each_sketch_gives_the_nystrom_approximation(sketch):
    model = feed(one_pass(sketch=sketch, sketch_size=40, tol=0.5), SIZES, X, formats=MIXED)
    S, C = model._stream.S.to_dense(np.dtype(float)), np.cov(X.T)
    values, vectors = np.linalg.eigh(C @ S.T @ np.linalg.pinv(S @ C @ S.T, 1e-12) @ S @ C)
    assert_close(model.explained_variance_, values[:-4:-1])
    assert_close(np.abs(model.components_ @ vectors[:, :-4:-1]), np.eye(3), 1e-8)


def test_the_kernels_give_the_same(request):
    expected = one_pass(sketch_size=40).fit(X)
    request.getfixturevalue("compiled")
    assert_same_fit(feed(one_pass(sketch_size=40), SIZES, X, formats=MIXED), expected)


@pytest.mark.parametrize("n_components", [4, 0.9, None, "mle"])
def test_few_features_give_the_exact_pca(n_components):
    drifting = X[:, :12] + np.linspace(0, 5, len(X))[:, None]
    model = feed(SketchedPCA(n_components, whiten=True), SIZES, drifting, formats=MIXED)
    exact = PCA(n_components, whiten=True, svd_solver="full").fit(drifting)
    assert_same_fit(model, exact)
    assert_close(model.transform(drifting), exact.transform(drifting), 1e-8)
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_)
    assert (model.n_samples_, model.svd_solver_) == (len(X), "single_pass")


def test_few_features_give_the_exact_truncated_svd():
    model = feed(SketchedTruncatedSVD(3), SIZES, X, formats=MIXED)
    assert_same_fit(model, TruncatedSVD(3, algorithm="arpack").fit(X))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_rotated", [True, False])
def test_the_default_size_is_within_five_percent_and_never_above(seed, is_rotated):
    wide = np.random.default_rng(seed).normal(size=(500, 400)) / np.arange(1, 401)
    wide = decaying(500, 400, seed)[0] if is_rotated else wide
    model = feed(SketchedPCA(6, svd_solver="single_pass", random_state=seed), [100], wide)
    ratios = model.explained_variance_ / exact_pca(wide)[0][:6]
    assert 0.95 < ratios.min() < 0.999
    assert ratios.max() <= 1
    assert_close(model.components_ @ model.components_.T, np.eye(6))


@pytest.mark.parametrize("spectrum", ["slow decay", "flat", "huge then flat"])
def test_a_spectrum_that_one_pass_cannot_resolve_warns(spectrum):
    model = one_pass(n_components=5, sketch_size=30)
    with pytest.warns(ConvergenceWarning, match="single_pass.*Raise sketch_size"):
        model.fit(with_spectrum(300, 200, spectrum))


def test_a_huge_mean_does_not_hide_the_warning():
    with pytest.warns(ConvergenceWarning):
        one_pass(SketchedTruncatedSVD, sketch_size=30).fit(with_spectrum(300, 200, "flat") + 1e6)


def test_a_sketch_that_confuses_two_features_warns():
    model = one_pass(n_components=2, sketch="countsketch", sketch_size=40, tol=0.05)
    S = model.set_params(tol=0.9).fit(X)._stream.S.to_dense(np.dtype(float))
    crowded = np.argmax(np.count_nonzero(S, axis=1))
    scales = np.zeros(100)
    scales[np.flatnonzero(S[crowded])[:2]], scales[np.argmax(S[crowded] == 0)] = 1, 0.8
    with pytest.warns(ConvergenceWarning):
        model.set_params(tol=0.05).fit(np.random.default_rng(0).normal(size=(800, 100)) * scales)


def test_a_share_beyond_the_sketch_warns():
    with pytest.warns(ConvergenceWarning):
        one_pass(n_components=0.999, sketch_size=10).fit(X)


@ROUTES
@pytest.mark.parametrize("n_components", [7, 10])
def test_low_rank_is_exact_and_silent(size, n_components):
    low = with_spectrum(300, 100, "low rank") + 3
    model = feed(one_pass(n_components=n_components, sketch_size=size), SIZES, low)
    assert_close(model.explained_variance_, exact_pca(low)[0][:n_components])


@ROUTES
def test_huge_means(size):
    exact = np.round(X * 1024) / 1024  # These survive the offset without rounding.
    model = feed(one_pass(sketch_size=size), SIZES, exact + 2.0**30, formats=MIXED)
    assert_same_fit(model, one_pass(sketch_size=size).fit(exact), 1e-5)


@ROUTES
@pytest.mark.parametrize("kind", DECOMPOSITIONS)
@pytest.mark.parametrize("scale", [1e-200, 1e150])
def test_extreme_magnitudes(kind, scale, size):
    model = feed(one_pass(kind, sketch_size=size), SIZES, X * scale, formats=MIXED)
    expected = one_pass(kind, sketch_size=size).fit(X)
    assert_close(model.singular_values_ / scale, expected.singular_values_)
    assert_close(model.components_, expected.components_)


@ROUTES
def test_magnitudes_that_change_along_the_stream(size):
    growing = X * np.repeat([1e-150, 1, 1e120, 1e120], 200)[:, None]
    streamed = feed(one_pass(sketch_size=size), [200], growing)
    assert_same_fit(streamed, one_pass(sketch_size=size).fit(growing))


@ROUTES
@pytest.mark.parametrize("kind", DECOMPOSITIONS)
def test_one_row_has_no_variance(kind, size):
    model = one_pass(kind, sketch_size=size).partial_fit(X[:1])
    assert not model.explained_variance_ratio_.any()
    assert_close(model.components_ @ model.components_.T, np.eye(3))


def test_float32_batches_with_large_means():
    rows = (np.random.default_rng(0).normal(size=(2000, 3)) * [3, 2, 1] + 1e4).astype("f4")
    variances = feed(SketchedPCA(), [9], rows).explained_variance_
    assert variances.dtype == "f4"
    assert_close(variances, exact_pca(rows)[0], 1e-6)
