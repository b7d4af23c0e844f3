"""The public attributes are the model: users slice them, assign them and copy them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfastproj import SketchedPCA, SketchedRidge, SketchedTruncatedSVD

X = np.random.default_rng(0).normal(size=(300, 5)) * [1e4, 8, 4, 2, 1] + 7
#: The same with a dependent column and a constant one.
SINGULAR = np.c_[X, X[:, 0] + X[:, 1], np.zeros(300)]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_whitening_follows_a_slice_of_the_components(dtype, path):
    data = SINGULAR.astype(dtype)
    pca = SketchedPCA(whiten=True).fit(data)
    pca.components_, pca.explained_variance_ = pca.components_[1:], pca.explained_variance_[1:]
    assert_allclose(pca.transform(data).var(axis=0, ddof=1), [1, 1, 1, 1, 0, 0], rtol=1e-3)


@pytest.mark.parametrize("whiten", [False, True])
def test_a_model_rebuilt_from_its_attributes(whiten):
    fitted, rebuilt = SketchedPCA(whiten=whiten).fit(SINGULAR), SketchedPCA(whiten=whiten)
    for name in "components_", "explained_variance_", "mean_":
        setattr(rebuilt, name, getattr(fitted, name))
    Z = rebuilt.transform(SINGULAR)
    assert_allclose(Z, fitted.transform(SINGULAR))
    assert_allclose(rebuilt.inverse_transform(Z), SINGULAR, atol=1e-8)


def test_whitening_without_variances_says_so():
    pca = SketchedPCA(whiten=True).fit(X)
    pca.explained_variance_ = pca.explained_variance_[:2]
    with pytest.raises(ValueError, match="explained_variance_ for each component"):
        pca.transform(X)


@pytest.mark.parametrize("model", [SketchedPCA(), SketchedTruncatedSVD(7)], ids=repr)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_null_components_give_zeros_but_keep_real_coordinates(dtype, form, model, path):
    data = SINGULAR.astype(dtype)
    Z = model.fit_transform(form(data))
    assert Z[:, :5].all()
    assert not Z[:, 5:].any()
    new = data[:3] + np.array([0, 0, 0, 0, 0, 90, 70], dtype)
    assert_allclose(model.inverse_transform(model.transform(form(new))), new, atol=0.05)


@pytest.mark.parametrize("model", [SketchedPCA(), SketchedTruncatedSVD(3)], ids=repr)
def test_small_features_beside_a_timestamp_are_not_null(model):
    data = np.c_[1.7e18 + 1e12 * X[:, 0], X[:, 3:] - X[:, 3:].mean(axis=0)]
    assert_allclose(model.fit_transform(data)[:, 1:].std(axis=0), [2, 1], rtol=0.15)


@pytest.mark.parametrize(
    ("model", "name", "other"),
    [(SketchedPCA(2), "mean_", "components_"), (SketchedRidge(), "coef_", "intercept_")],
)
def test_a_value_assigned_after_partial_fit_holds_until_the_next(model, name, other):
    setattr(model.partial_fit(X, X[:, 1]), name, np.zeros(5))
    assert np.any(getattr(model, other))
    assert not getattr(model, name).any()
    assert getattr(model.partial_fit(X, X[:, 1]), name).all()
