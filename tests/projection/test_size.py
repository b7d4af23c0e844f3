"""`n_components="auto"` and `"calibrate"`."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skfastproj import CodeMatrixProjection
from skfastproj._input import admit
from skfastproj.projection import _pairs

from . import PROJECTIONS


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def covered(model, X):
    ratios = pdist(model.transform(X), "sqeuclidean") / pdist(X, "sqeuclidean")
    return np.mean(np.abs(ratios - 1) <= model.eps)


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_auto_is_the_johnson_lindenstrauss_bound(kind):
    X = normal(50, 2000)
    model = kind(eps=0.4, random_state=0).fit(X)
    assert model.n_components_ == johnson_lindenstrauss_min_dim(50, eps=0.4)
    assert covered(model, X) == 1


def test_auto_names_an_eps_that_would_reduce(recwarn):
    X = normal(50, 500)
    with pytest.warns(DataDimensionalityWarning, match="would reduce") as caught:
        np.testing.assert_array_equal(CodeMatrixProjection().fit_transform(X), X)
    eps = float(re.search(r"eps=([\d.]+) would", str(caught[0].message))[1])
    assert CodeMatrixProjection(eps=eps).fit(X).n_components_ < 500
    assert not recwarn
    with pytest.warns(DataDimensionalityWarning, match="No eps"):
        assert CodeMatrixProjection().fit(X[:, :20]).n_components_ == 20


@pytest.mark.parametrize("method", ["fit", "fit_transform"])
@pytest.mark.parametrize("n_components", ["auto", "calibrate", 30])
@pytest.mark.parametrize("kind", PROJECTIONS)
def test_warning_points_at_the_caller(kind, n_components, method):
    with pytest.warns(DataDimensionalityWarning) as caught:
        getattr(kind(n_components, eps=0.01), method)(normal(9, 20))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("n_components", ["auto", "calibrate"])
@pytest.mark.parametrize("eps", [1e-10, 1e-200])
def test_tiny_eps_keeps_every_feature(n_components, eps):
    with pytest.warns(DataDimensionalityWarning):
        assert CodeMatrixProjection(n_components, eps=eps).fit(normal(9, 20)).n_components_ == 20


@pytest.mark.parametrize("kind", PROJECTIONS)
@pytest.mark.parametrize("coverage", [0.9, 0.99])
def test_calibrated_coverage_holds_on_unseen_rows(kind, coverage):
    X = normal(1000, 400) * np.arange(1, 401) ** -0.25
    model = kind("calibrate", eps=0.3, coverage=coverage, random_state=0).fit(X[:500])
    assert covered(model, X[500:]) == pytest.approx(coverage, abs=0.01)
    smaller = kind(model.n_components_ * 3 // 4, eps=0.3, random_state=0).fit(X)
    assert covered(smaller, X[:500]) < coverage


def test_calibration_sees_only_differences():
    X = np.round(normal(60, 300)) * (normal(300, 60).T > 0)

    def size(X):
        return CodeMatrixProjection("calibrate", eps=0.4, random_state=0).fit(X).n_components_

    expected = size(X + np.pi * X**3)
    for change in sparse.csc_array, lambda X: X + 1e7, lambda X: X * 1e150, lambda X: X * 1e-170:
        assert size(change(X + np.pi * X**3)) == expected


def test_calibration_needs_two_distinct_finite_rows():
    with pytest.raises(ValueError, match="two distinct rows"):
        CodeMatrixProjection("calibrate").fit(np.ones((5, 100)))
    with pytest.raises(ValueError, match="two distinct rows"):
        CodeMatrixProjection("calibrate").fit(normal(1, 100))
    with pytest.raises(ValueError, match="NaN"):
        CodeMatrixProjection("calibrate").fit_transform(np.full((5, 100), np.nan))


@pytest.mark.parametrize("n_pairs", [50, 10_000])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_pairs_leave_out_equal_rows(n_pairs, convert):
    X = np.tile(normal(10, 6), (3, 1))
    pairs = _pairs.Pairs.of(convert(X), n_pairs, seed=0)
    assert 0.8 * min(n_pairs, 405) < len(pairs.first) <= min(n_pairs, 405)
    expected = np.sum((X[pairs.first] - X[pairs.second]) ** 2, axis=1)
    np.testing.assert_allclose(pairs.squared_distances * pairs.scale**2, expected)
    np.testing.assert_allclose(pairs.distortions(2 * X), 3)


def test_sampled_rows_span_the_data():
    rows = _pairs.sample_rows(admit(np.broadcast_to(0.0, (10**9, 3))), seed=0)
    assert np.all(np.diff(rows) > 0)
    assert len(set(np.bincount(rows // 10**8))) == 1
