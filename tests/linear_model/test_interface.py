"""Parity with `LinearRegression` and `Ridge`, the choice of solver, and bad parameters."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.linear_model import LinearRegression, RANSACRegressor, Ridge
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks

from skfastproj import LeanWalshProjection, SketchedLinearRegression, SketchedRidge, SRMProjection

from ..problems import exact_regression, ill_conditioned

EXACT = {
    "auto": {},
    "direct": {"solver": "direct"},
    "precondition": {"solver": "precondition", "sketch": "sparse_sign"},
    "iterative": {"solver": "iterative"},
}
PAIRS = [(SketchedLinearRegression, LinearRegression), (SketchedRidge, Ridge)]
exact_solvers = pytest.mark.parametrize("options", EXACT.values(), ids=EXACT)
both = pytest.mark.parametrize("kind", [SketchedLinearRegression, SketchedRidge])


def data(n_samples=300, n_features=12, targets=()):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_samples, n_features)) * rng.uniform(0.5, 3, n_features) + 1
    y = X @ rng.normal(size=(n_features, *targets)) + rng.normal(size=(n_samples, *targets)) + 4
    return X, y, rng.uniform(0, 2, n_samples)


def assert_same(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


@both
def test_scikit_learn_checks(kind):
    check_estimator(kind(), on_skip=None)


@parametrize_with_checks(
    [
        SketchedLinearRegression(solver="precondition", sketch="code"),
        SketchedLinearRegression(solver="sketch", sketch="sparse_sign"),
        SketchedLinearRegression(solver="iterative"),
        SketchedLinearRegression(positive=True),
        SketchedRidge(solver="precondition", sketch="sparse_sign"),
    ],
)
def test_scikit_learn_checks_with_each_solver(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_every_parameter_is_accepted(ours, theirs):
    parameters = theirs().get_params()
    assert ours(**parameters).fit(*data()).get_params().items() >= parameters.items()


@exact_solvers
@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("targets", [(), (3,)])
@pytest.mark.parametrize("convert", [np.asfortranarray, sparse.csc_matrix])
def test_parity(options, ours, theirs, fit_intercept, targets, convert):
    X, y, weights = data(targets=targets)
    model = ours(fit_intercept=fit_intercept, random_state=0, **options).fit(convert(X), y, weights)
    reference = theirs(fit_intercept=fit_intercept).fit(X, y, weights)
    assert_same(model.coef_, reference.coef_)
    assert_same(model.intercept_, reference.intercept_)
    assert_same(model.predict(convert(X)), reference.predict(X))
    assert_same(model.score(convert(X), y), reference.score(X, y))
    assert model.solver_ == options.get("solver", "direct")


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_a_column_of_targets_gives_the_same_shapes(ours, theirs):
    X, y, _ = data(targets=(1,))
    model, reference = ours().fit(X, y), theirs().fit(X, y)
    assert_same(model.coef_, reference.coef_)
    assert_same(model.intercept_, reference.intercept_)
    assert_same(model.predict(X), reference.predict(X))


@exact_solvers
@pytest.mark.parametrize("shape", [(300, 12), (12, 40)])
def test_a_penalty_for_each_target(options, shape):
    X, y, _ = data(*shape, targets=(4,))
    model = SketchedRidge([30, 0, 0.1, 30], random_state=0, **options).fit(X, y)
    for target, alpha in enumerate(model.alpha):
        coef, intercept = exact_regression(X, y[:, target], alpha=alpha)
        assert_same(model.coef_[target], coef)
        assert_same(model.intercept_[target], intercept)


@pytest.mark.parametrize("solver", ["svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs"])
def test_the_solvers_of_ridge_mean_auto(solver):
    X, y, _ = data()
    assert_array_equal(
        SketchedRidge(solver=solver).fit(X, y).coef_, SketchedRidge().fit(X, y).coef_
    )


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("targets", [(), (3,)])
def test_positive(fit_intercept, targets):
    model, reference = (
        kind(positive=True, fit_intercept=fit_intercept).fit(*data(targets=targets))
        for kind in PAIRS[0]
    )
    assert model.coef_.min() == 0
    assert_same(model.coef_, reference.coef_)
    assert_same(model.intercept_, reference.intercept_)
    assert model.rank_ == 12


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", [(300, 12), (12, 40)])
def test_positive_ridge(shape, convert):
    X, y, _ = data(*shape)
    stacked = np.vstack([X - X.mean(axis=0), 3 * np.eye(shape[1])])
    expected = nnls(stacked, np.pad(y - y.mean(), (0, shape[1])))[0]
    assert_same(SketchedRidge(9, positive=True).fit(convert(X), y).coef_, expected)


def test_positive_sketch_and_solve():
    X, y, _ = data(3000)
    model = SketchedLinearRegression(positive=True, solver="sketch", random_state=0).fit(X, y)
    least = np.linalg.norm(LinearRegression(positive=True).fit(X, y).predict(X) - y)
    assert model.coef_.min() == 0
    assert least < np.linalg.norm(model.predict(X) - y) < 1.05 * least


def test_positive_needs_dense_data():
    X, y, _ = data()
    with pytest.raises(TypeError, match="dense data is required"):
        SketchedLinearRegression(positive=True).fit(sparse.csr_array(X), y)


@pytest.mark.parametrize("options", [{}, {"positive": True}], ids=["auto", "positive"])
@pytest.mark.parametrize("shape", [(300, 12), (12, 40)])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("scale", [1, 1e120])
def test_rank_and_singular_values(options, shape, fit_intercept, scale):
    X, y, weights = data(*shape)
    X[:, 1] = X[:, 0] - X[:, 2]
    A = np.sqrt(weights)[:, None] * (X - fit_intercept * np.average(X, 0, weights))
    model = SketchedLinearRegression(fit_intercept=fit_intercept, **options)
    model.fit(X * scale, y, weights)
    assert model.rank_ == np.linalg.matrix_rank(A)
    assert_same(model.singular_ / scale, np.linalg.svd(A, compute_uv=False))


@pytest.mark.parametrize("condition", [1e3, 1e6, 1e10])
def test_small_singular_values_survive(condition):
    X, y, _ = ill_conditioned(500, 10, condition, 1)
    model = SketchedLinearRegression(fit_intercept=False, solver="direct").fit(X, y)
    assert_allclose(model.singular_, np.geomspace(1, 1 / condition, 10), rtol=1e-3)


@pytest.mark.parametrize("solver", ["precondition", "sketch"])
def test_a_sketch_estimates_the_singular_values(solver):
    X, y, _ = ill_conditioned(4000, 20, 1e5, 1)
    model = SketchedLinearRegression(
        fit_intercept=False, solver=solver, sketch_size=500, random_state=0
    )
    assert_allclose(model.fit(X, y).singular_, np.geomspace(1, 1e-5, 20), rtol=np.sqrt(20 / 500))


def test_singular_values_follow_the_latest_fit_and_survive_a_pickle():
    X, y, _ = data()
    model = SketchedLinearRegression().fit(X, y)
    first = model.singular_
    assert_allclose(pickle.loads(pickle.dumps(model.fit(2 * X, y))).singular_, 2 * first)
    assert not hasattr(model.set_params(solver="iterative").fit(X, y), "singular_")


@pytest.mark.parametrize("solver", ["precondition", "iterative"])
def test_tol_trades_passes_for_accuracy(solver):
    X, y, w = ill_conditioned(3000, 40, 30, 1)
    sketch_size, n_passes = 160 if solver == "precondition" else "auto", []
    for tol in 1e-2, 1e-6, None:
        model = SketchedLinearRegression(
            fit_intercept=False, solver=solver, sketch_size=sketch_size, tol=tol, random_state=0
        ).fit(X, y)
        assert np.linalg.norm(X @ (model.coef_ - w)) <= (tol or 1e-11) * np.linalg.norm(y)
        n_passes.append(model.n_iter_)
    assert n_passes[0] < n_passes[1] < n_passes[2]


def test_a_larger_preconditioner_changes_only_the_passes():
    X, y, _ = data(3000)
    small, large = (
        SketchedLinearRegression(sketch_size=size, random_state=0).fit(X, y) for size in (30, 1500)
    )
    assert small.solver_ == large.solver_ == "precondition"
    assert small.n_iter_ > large.n_iter_
    assert_same(small.coef_, large.coef_)


@pytest.mark.parametrize(
    "sketch",
    [
        SRMProjection(basis="fft"),
        SRMProjection(100, sampling="bernoulli"),
        LeanWalshProjection(mixer=None),
    ],
    ids=str,
)
@pytest.mark.parametrize("solver", ["auto", "sketch"])
def test_a_projection_as_the_sketch(sketch, solver):
    X, y, _ = data(2000)
    model = SketchedLinearRegression(solver=solver, sketch=sketch, random_state=0).fit(X, y)
    least = np.linalg.norm(LinearRegression().fit(X, y).predict(X) - y)
    assert np.linalg.norm(model.predict(X) - y) / least < (1 + 1e-12 if solver == "auto" else 1.2)
    assert model.solver_ == ("precondition" if solver == "auto" else "sketch")
    assert not hasattr(sketch, "n_features_in_")


def test_many_sparse_features_take_the_iterative_path():
    rng = np.random.default_rng(0)
    X = sparse.random_array((12_000, 3000), density=0.002, random_state=rng).tocsr()
    y = rng.normal(size=12_000)
    model = SketchedRidge(2.0, random_state=0).fit(X, y)
    residuals = y - model.predict(X)
    assert model.solver_ == "iterative"
    assert_allclose(X.T @ residuals, 2 * model.coef_, atol=1e-9)
    assert abs(residuals.mean()) < 1e-12


@pytest.mark.parametrize(
    "options", [{"solver": "direct"}, {"solver": "iterative"}, {"positive": True}], ids=str
)
def test_a_sketch_that_has_no_effect_is_reported(options):
    with pytest.warns(UserWarning, match="sketch and sketch_size have no effect"):
        SketchedLinearRegression(sketch_size=100, **options).fit(*data())


@both
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fit_intercept", "yes"),
        ("positive", None),
        ("tol", -1.0),
        ("solver", "qr"),
        ("sketch", "hadamard"),
        ("sketch_size", 0),
        ("max_iter", 0),
        ("n_jobs", 1.5),
        ("random_state", "seed"),
    ],
)
def test_bad_parameters_are_named(kind, name, value):
    with pytest.raises(ValueError, match=f"The '{name}' parameter of {kind.__name__} must be"):
        kind(**{name: value}).fit(*data())


@pytest.mark.parametrize(
    ("alpha", "message"),
    [
        (-1, "'alpha' parameter"),
        (np.inf, "'alpha' parameter"),
        ([1, -1], "alpha must be finite and nonnegative"),
        ([1, np.nan], "alpha must be finite and nonnegative"),
        ([1, 2, 3], "number of penalties do not correspond: 3 != 2"),
    ],
)
def test_bad_penalties(alpha, message):
    with pytest.raises(ValueError, match=message):
        SketchedRidge(alpha).fit(*data(targets=(2,)))


def test_ransac_takes_the_regression_for_scikit_learns():
    X = np.random.default_rng(0).normal(size=(200, 3))
    y = X @ [1, 2, 3] + 100 * (np.arange(200) % 10 == 0)
    model = RANSACRegressor(SketchedLinearRegression(), random_state=0).fit(X, y)
    np.testing.assert_allclose(model.estimator_.coef_, [1, 2, 3])
