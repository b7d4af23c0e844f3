"""Parity with `PCA` and `TruncatedSVD`, the choice of solver, and bad parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks

from skfastproj import LeanWalshProjection, SketchedPCA, SketchedTruncatedSVD, SRMProjection

from ..problems import exact_pca, with_spectrum

SOLVERS = ["auto", "krylov", "randomized", "single_pass", "full", "covariance_eigh", "arpack"]
PAIRS = [(SketchedPCA, PCA), (SketchedTruncatedSVD, TruncatedSVD)]
both = pytest.mark.parametrize("kind", [SketchedPCA, SketchedTruncatedSVD])


def data(n_samples=120, n_features=30):
    X = with_spectrum(n_samples, n_features, lambda i: 50 / i)
    return X + np.linspace(-1, 3, n_features)


def assert_same_attributes(ours, theirs):
    names = [name for name in vars(theirs) if name.endswith("_") and name[0] != "_"]
    assert "components_" in names
    for name in names:
        found, expected = getattr(ours, name), getattr(theirs, name)
        assert np.shape(found) == np.shape(expected), name
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6, err_msg=name)


@both
def test_scikit_learn_checks(kind):
    check_estimator(kind(), on_skip=None)


@parametrize_with_checks(
    [
        SketchedPCA(svd_solver="krylov", sketch="code"),
        SketchedPCA(svd_solver="randomized", iterated_power=2, sketch=SRMProjection()),
        SketchedPCA(svd_solver="single_pass", whiten=True),
        SketchedTruncatedSVD(algorithm="randomized", sketch="sparse_sign"),
    ]
)
def test_scikit_learn_checks_with_a_sketch(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_every_parameter_is_accepted(ours, theirs):
    parameters = theirs().get_params()
    assert ours(**parameters).fit(data()).get_params().items() >= parameters.items()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("shape", [(120, 30), (30, 45)])
@pytest.mark.parametrize("convert", [np.array, sparse.csc_matrix])
def test_parity_with_pca(solver, whiten, shape, convert):
    X, new = data(*shape), np.random.default_rng(1).normal(size=(9, shape[1]))
    ours = SketchedPCA(6, svd_solver=solver, whiten=whiten, tol=1e-12, random_state=0)
    theirs = PCA(6, svd_solver="full", whiten=whiten).fit(X)
    assert_same_attributes(ours.fit(convert(X)), theirs)
    for method in "transform", "score_samples", "score":
        assert_allclose(getattr(ours, method)(convert(new)), getattr(theirs, method)(new), 1e-5)
    for method in "get_covariance", "get_precision":
        assert_allclose(getattr(ours, method)(), getattr(theirs, method)(), 1e-5, 1e-6)
    Z = new[:, :6]
    assert_allclose(ours.inverse_transform(convert(Z)), theirs.inverse_transform(Z), atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "full", "covariance_eigh", "single_pass"])
@pytest.mark.parametrize("n_components", [None, 0, 0.5, 0.97, np.int8(30), "mle"])
def test_each_form_of_n_components(n_components, solver):
    X = data()
    ours = SketchedPCA(n_components, svd_solver=solver, random_state=0).fit(X)
    theirs = PCA(n_components, svd_solver="full").fit(X)
    assert_same_attributes(ours, theirs)
    assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-6)
    assert ours.score(X) == pytest.approx(theirs.score(X))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(40, 12), (12, 40)])
def test_none_keeps_all_components(shape, solver):
    model = SketchedPCA(svd_solver=solver, random_state=0).fit(data(*shape))
    count = 11 if solver == "arpack" else 12
    assert_allclose(model.explained_variance_, exact_pca(data(*shape))[0][:count], atol=1e-9)
    assert_allclose(model.components_ @ model.components_.T, np.eye(count), atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"sketch": "code"}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("rank", [1, 4, 11])
def test_mle_finds_a_planted_rank(rank, noise, dtype, options):
    rng = np.random.default_rng(rank)
    X = rng.normal(size=(300, rank)) @ rng.normal(size=(rank, 20)) + 100
    X = (X + noise * rng.normal(size=X.shape)).astype(dtype)
    assert SketchedPCA("mle", random_state=0, **options).fit(X).n_components_ == rank


@pytest.mark.parametrize("seed", range(6))
def test_mle_agrees_with_pca_where_the_rank_is_unclear(seed):
    X = np.random.default_rng(seed).normal(size=(60, 15)) * 0.95 ** (seed * np.arange(15))
    assert SketchedPCA("mle").fit(X).n_components_ == PCA("mle").fit(X).n_components_


@pytest.mark.parametrize("algorithm", SOLVERS)
@pytest.mark.parametrize("convert", [np.array, sparse.csr_matrix])
def test_parity_with_truncated_svd(algorithm, convert):
    X = convert(data())
    ours = SketchedTruncatedSVD(6, algorithm=algorithm, tol=1e-12, random_state=0)
    theirs = TruncatedSVD(6, algorithm="arpack", random_state=0)
    Z = theirs.fit_transform(X)
    assert_allclose(ours.fit_transform(X), Z, atol=1e-5)
    assert_same_attributes(ours, theirs)
    assert_allclose(ours.inverse_transform(Z), theirs.inverse_transform(Z), atol=1e-5)


def test_truncated_svd_of_few_rows_has_as_many_components():
    X = data(4, 30)
    assert SketchedTruncatedSVD(6).fit_transform(X).shape == TruncatedSVD(6).fit_transform(X).shape


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_frames_get_the_same_names(ours, theirs):
    X = pd.DataFrame(data(), index=np.arange(120)[::-1]).add_prefix("x")
    found, expected = (
        kind(3, random_state=0).set_output(transform="pandas").fit_transform(X)
        for kind in (ours, theirs)
    )
    pd.testing.assert_frame_equal(found, expected, atol=1e-4)


@both
def test_the_seed_decides_the_result(kind):
    X = data(200, 150)
    first, again, other = (
        kind(3, sketch="code", random_state=seed).fit(X).components_ for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_size_of_a_projection_is_the_default_sketch_size():
    def components(**options):
        model = SketchedPCA(3, svd_solver="randomized", iterated_power=0, random_state=0)
        return model.set_params(**options).fit(data()).components_

    expected = components(sketch="srm", sketch_size=8)
    assert_array_equal(components(sketch=SRMProjection(8)), expected)
    assert_array_equal(components(sketch=SRMProjection(20), sketch_size=8), expected)
    assert not np.allclose(components(sketch="srm", sketch_size=9), expected)
    assert not np.allclose(components(sketch=SRMProjection(8, basis="dct")), expected)


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((100, 20), {}, "full"),
        ((100, 20), {"sketch": "srm"}, "krylov"),
        ((100, 20), {"sketch_size": 12}, "krylov"),
        ((20_000, 50), {}, "covariance_eigh"),
        ((50, 20_000), {}, "covariance_eigh"),
        ((1500, 1500), {}, "krylov"),
    ],
)
def test_automatic_choice(shape, options, expected):
    X = np.random.default_rng(0).normal(size=shape) / np.arange(1, shape[1] + 1)
    assert SketchedPCA(5, random_state=0, **options).fit(X).svd_solver_ == expected


@pytest.mark.parametrize(("n_components", "expected"), [(5, "krylov"), (400, "covariance_eigh")])
def test_automatic_choice_on_sparse_data(n_components, expected):
    X = sparse.random_array((2000, 1000), density=0.005, random_state=0)
    X = X @ sparse.diags_array(np.arange(1, 1001) ** -0.5)
    assert SketchedPCA(n_components, random_state=0).fit(X).svd_solver_ == expected


@pytest.mark.parametrize("solver", ["full", "covariance_eigh"])
def test_a_sketch_that_has_no_effect_is_reported(solver):
    with pytest.warns(UserWarning, match="sketch and sketch_size have no effect"):
        SketchedPCA(2, svd_solver=solver, sketch="srm").fit(data())


@both
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", -1),
        ("n_components", 1.0),
        ("n_components", "all"),
        ("tol", -1e-3),
        ("tol", np.nan),
        ("n_oversamples", 0),
        ("power_iteration_normalizer", "qr"),
        ("sketch", "hadamard"),
        ("sketch", SRMProjection),
        ("sketch", PCA()),
        ("sketch_size", 0),
        ("sketch_size", 2.5),
        ("random_state", "seed"),
    ],
)
def test_bad_parameters_are_named(kind, name, value):
    with pytest.raises(ValueError, match=f"The '{name}' parameter of {kind.__name__} must be"):
        kind(**{name: value}).fit(data())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SketchedPCA(svd_solver="lapack"), "'svd_solver' parameter"),
        (SketchedPCA(iterated_power=-1), "'iterated_power' parameter"),
        (SketchedPCA(sketch=SRMProjection(basis="haar")), "'basis' parameter"),
        (SketchedPCA(sketch=LeanWalshProjection(second_stage=None)), "size cannot be set"),
        (SketchedPCA(21), r"must be between 0 and min\(n_samples, n_features\)=20"),
        (SketchedPCA(0, svd_solver="krylov"), "must be between 1 and"),
        (SketchedPCA(20, svd_solver="arpack"), "must be strictly less than"),
        (SketchedPCA("mle"), "only supported if n_samples >= n_features"),
        (SketchedPCA("mle", svd_solver="randomized"), "cannot be a string"),
        (
            SketchedPCA(5, svd_solver="randomized", iterated_power=1, sketch_size=4),
            "sketch_size=4 is too small for 5 components",
        ),
        (SketchedTruncatedSVD(algorithm="lapack"), "'algorithm' parameter"),
        (SketchedTruncatedSVD(n_iter=-1), "'n_iter' parameter"),
        (SketchedTruncatedSVD(31), r"must be <= n_features\(30\)"),
        (SketchedTruncatedSVD(20, algorithm="arpack"), "must be strictly less than"),
    ],
)
def test_impossible_requests(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data(20, 30))


@both
def test_inverse_transform_checks_its_input(kind):
    model = kind(3).fit(data())
    with pytest.raises(ValueError, match="is expecting 3 components"):
        model.inverse_transform(np.ones((2, 4)))
    with pytest.raises(ValueError, match="contains NaN"):
        model.inverse_transform([[1, np.nan, 1]])


@pytest.mark.parametrize("method", ["transform", "inverse_transform", "score_samples", "score"])
def test_methods_need_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(SketchedPCA(), method)(data())
