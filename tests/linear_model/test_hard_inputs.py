"""Problems on which least-squares solvers are known to fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder

from skfastproj import SketchedLinearRegression, SketchedRidge
from skfastproj._matrices import DenseMatrix
from skfastproj._sketches import RECIPES

from ..problems import exact_regression, ill_conditioned

EXACT = {
    "auto": {},
    "precondition": {"solver": "precondition", "sketch": "sparse_sign"},
    "iterative": {"solver": "iterative"},
}
# Where the data can be fitted exactly, sketch-and-solve is exact too.
ALL = EXACT | {"sketch": {"solver": "sketch"}}
exact_solvers = pytest.mark.parametrize("options", EXACT.values(), ids=EXACT)
all_solvers = pytest.mark.parametrize("options", ALL.values(), ids=ALL)


def fit(X, y, options, weights=None, **more):
    return SketchedLinearRegression(random_state=0, **options, **more).fit(X, y, weights)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@all_solvers
@pytest.mark.parametrize("units", [[1e7, 1], [1e150, 1e-150], [1e-200, 1e-200], [1e200, 1]])
def test_units_do_not_matter(options, units, rng, path):
    Z = rng.normal(size=(1000, 2))
    model = fit(Z * units, Z.sum(axis=1), options)
    assert_allclose(model.coef_ * units, 1, rtol=1e-10)
    assert model.rank_ == 2


@all_solvers
@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_units_of_the_targets_do_not_matter(options, scale, rng):
    X = rng.normal(size=(300, 3))
    assert_allclose(fit(X, X.sum(axis=1) * scale, options).coef_, scale, rtol=1e-10)


@all_solvers
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_offsets_do_not_matter(options, convert, rng, path):
    Z, y = rng.integers(-1000, 1000, size=(500, 4)) / 1024, rng.normal(size=500)
    shifted = convert(Z + np.array([1e9, 0, -1e6, 3]))
    assert_allclose(fit(shifted, y, options).coef_, fit(Z, y, options).coef_, rtol=1e-8)


@all_solvers
def test_badly_scaled_sparse_columns(options, rng, path):
    X = sparse.random_array((300, 30), density=0.2, random_state=rng).tocsr()
    y, X = X.sum(axis=1), X @ sparse.diags_array(np.logspace(0, 4, 30))
    assert_allclose(fit(X, y, options).predict(X), y, atol=1e-10)


@all_solvers
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_collinear_after_centring(options, dtype, rng, path):
    a, b = rng.normal(size=(2, 400))
    X = np.column_stack([a, b, a + 5]).astype(dtype)
    model = fit(X, X[:, 0], options)
    assert_allclose(model.coef_, [0.5, 0, 0.5], atol=1e4 * np.finfo(dtype).eps)
    assert model.rank_ == 2


@all_solvers
def test_minimum_norm_is_in_the_users_units(options, rng):
    a, b = rng.normal(size=(2, 400))
    model = fit(np.column_stack([1e7 * a, 1e-7 * b, 2e7 * a]), a + b, options)
    assert_allclose(model.coef_, [0.2e-7, 1e7, 0.4e-7], rtol=1e-6)


@all_solvers
def test_constant_columns_get_no_weight(options, rng, path):
    X = rng.normal(size=(300, 4))
    X[:, 1], X[:, 3] = 0.1, 0.3 + 1e-16 * rng.normal(size=300)
    model = fit(X, X[:, 0] + rng.normal(size=300), options)
    assert model.coef_[1] == model.coef_[3] == 0
    assert model.rank_ == 2


@all_solvers
def test_constant_data_predicts_the_mean(options, rng):
    y = rng.normal(size=50)
    model = fit(np.full((50, 3), 0.1), y, options)
    assert_allclose(model.predict(rng.normal(size=(2, 3))), y.mean())
    assert model.rank_ == 0


@exact_solvers
@pytest.mark.parametrize("shape", [(400, 40), (40, 400), (60, 60)])
@pytest.mark.parametrize("rank", [3, 35, None])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_minimum_norm(options, shape, rank, fit_intercept, rng):
    X = rng.normal(size=shape) * rng.uniform(0.5, 5, shape[1])
    X = X if rank is None else X[:, :rank] @ rng.normal(size=(rank, shape[1]))
    y, weights = rng.normal(size=(len(X), 2)), rng.integers(0, 4, len(X))
    model = fit(X, y, options, weights, fit_intercept=fit_intercept)
    coef, intercept = exact_regression(X, y, weights, fit_intercept=fit_intercept)
    assert_allclose(model.coef_, coef, atol=1e-8 * np.abs(coef).max())
    assert_allclose(model.intercept_, intercept, atol=1e-8)


@pytest.mark.parametrize("options", [EXACT["auto"], EXACT["precondition"]])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_wide_data_with_one_huge_column_is_interpolated(options, dtype, rng):
    X, y = rng.normal(size=(30, 500)).astype(dtype), rng.normal(size=30)
    X[:, 0] *= 1e7
    assert_allclose(fit(X, y, options).predict(X), y, atol=1e-4 if dtype == "f4" else 1e-7)


@exact_solvers
def test_sparse_weights_are_repeated_rows(options, rng, path):
    X = sparse.csr_array(rng.poisson(rng.uniform(0.1, 30, 12), (200, 12)))
    y, weights = rng.normal(size=200), rng.integers(0, 4, 200)
    coef, intercept = exact_regression(X.toarray().repeat(weights, axis=0), y.repeat(weights))
    model = fit(X, y, options, weights)
    assert_allclose(model.coef_, coef, rtol=1e-9)
    assert model.intercept_ == pytest.approx(intercept, rel=1e-9)


@all_solvers
@pytest.mark.parametrize("targets", [(), (1,), (3,)])
def test_shapes_follow_the_targets(options, targets, rng):
    X, y = rng.normal(size=(50, 4)), rng.normal(size=(50, *targets))
    model = fit(X, y, options)
    assert model.coef_.shape == (*targets, 4)
    assert np.shape(model.intercept_) == targets
    assert model.predict(X).shape == y.shape


def test_one_factorisation_serves_all_targets(rng, monkeypatch):
    calls, gram = [], DenseMatrix.gram
    monkeypatch.setattr(DenseMatrix, "gram", lambda *args: calls.append(1) or gram(*args))
    fit(rng.normal(size=(50, 4)), rng.normal(size=(50, 3)), {})
    assert len(calls) == 1


def coherent_problems(rng):
    dummies = np.hstack([rng.normal(size=(2000, 5)), np.eye(2000)[:, rng.permutation(2000)[:60]]])
    return np.eye(2000, 64), dummies


@pytest.mark.parametrize("sketch", RECIPES)
@pytest.mark.parametrize("size", [70, "auto"])
def test_a_sketch_that_loses_rank_is_repaired(sketch, size, rng):
    for X in coherent_problems(rng):
        y = rng.normal(size=len(X))
        model = fit(X, y, {"solver": "precondition"}, sketch=sketch, sketch_size=size)
        assert_allclose(model.coef_, exact_regression(X, y)[0], atol=1e-11)
        assert (model.rank_, model.solver_) == (X.shape[1], "precondition")


@pytest.mark.parametrize("sketch", ["countsketch", "srm", "lean_walsh"])
def test_sketch_and_solve_repairs_a_lost_direction(sketch, rng):
    for X in coherent_problems(rng):
        w = rng.normal(size=X.shape[1])
        model = fit(X, X @ w, {"solver": "sketch"}, sketch=sketch, sketch_size=130)
        assert_allclose(model.coef_, w, atol=1e-9)


@pytest.mark.parametrize("solver", ["precondition", "iterative"])
def test_failure_to_converge_warns(solver):
    X, y, _ = ill_conditioned(2000, 30, 1e6, 1)
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 iterations"):
        fit(X, y, {"solver": solver}, max_iter=3)


@pytest.mark.parametrize("solver", ["auto", "precondition", "sketch"])
def test_a_sketch_too_small_names_a_size_that_works(solver, rng):
    X, y = rng.normal(size=(3000, 20)), rng.normal(size=3000)
    with pytest.raises(
        ValueError, match=r"sketch_size=10 is too small.* \d+ would serve"
    ) as caught:
        fit(X, y, {"solver": solver}, sketch_size=10)
    size = int(str(caught.value).split()[-4])
    assert fit(X, y, {"solver": solver}, sketch_size=size).rank_ == 20


@pytest.mark.parametrize("n_variables", [2, 25])
def test_fifty_thousand_one_hot_columns(n_variables, rng):
    levels = rng.integers(50_000 // n_variables, size=(800_000 // n_variables, n_variables))
    X = OneHotEncoder().fit_transform(levels)
    # Coefficients in the span of the centred rows are the shortest that fit.
    u = rng.normal(size=X.shape[0])
    w = X.T @ (u - u.mean())
    model = fit(X, X @ w + 3, {})
    assert model.solver_ == "iterative"
    assert_allclose(model.coef_, w, atol=1e-7)
    assert not hasattr(model, "singular_")


@exact_solvers
@pytest.mark.parametrize("shape", [(300, 20), (20, 300)])
@pytest.mark.parametrize("alpha", [1e-6, 1.0, 1e6])
def test_ridge(options, shape, alpha, rng):
    X, y = rng.normal(size=shape) + 3, rng.normal(size=shape[0])
    X[:, 1] = X[:, 0]
    weights = rng.uniform(0, 2, len(X))
    model = SketchedRidge(alpha, random_state=0, **options).fit(X, y, weights)
    coef, intercept = exact_regression(X, y, weights, alpha)
    assert_allclose(model.coef_, coef, atol=1e-7 * np.abs(coef).max())
    assert model.intercept_ == pytest.approx(intercept, abs=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("solver", ["auto", "precondition"])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1e15), (1.7e18, 1e15), (1e18, 0)])
def test_one_huge_column_does_not_drown_a_wide_problem(offset, unit, solver, form):
    rng = np.random.default_rng(0)
    Z, y = rng.normal(size=(30, 900)), rng.normal(size=30)
    X = np.column_stack([offset + unit * Z[:, 0], Z[:, 1:]])
    model = SketchedLinearRegression(solver=solver, random_state=0).fit(form(X), y)

    # The huge column costs no norm, so the others fit what it and the intercept leave.
    free = np.linalg.qr(np.column_stack([np.ones(30), Z[:, :1]])[:, : 1 + bool(unit)])[0]
    leave = np.eye(30) - free @ free.T
    expected = np.linalg.pinv(leave @ Z[:, 1:], 1e-10) @ y
    assert model.rank_ == 29
    assert_allclose(model.coef_[1:], expected, atol=1e-9)
    assert_allclose(model.predict(X), y, atol=1e-7)
    if unit:
        assert model.singular_[0] == pytest.approx(unit * np.sqrt(30) * Z[:, 0].std())


def test_one_huge_row_does_not_drown_a_wide_problem(rng):
    X, y = rng.normal(size=(30, 900)).astype(np.float32), rng.normal(size=30)
    X[0] *= 1e9
    model = SketchedLinearRegression(fit_intercept=False).fit(X, y)
    assert model.rank_ == 30
    assert_allclose(model.predict(X[1:]), y[1:], atol=1e-4)


def test_nearly_constant_float32_columns_are_named_and_spoil_no_others(rng):
    Z = rng.normal(size=(200, 300))
    X = np.hstack([Z[:, :100], 1e7 + Z[:, 100:].round()]).astype(np.float32)
    y = Z[:, :5].sum(axis=1)
    assert SketchedLinearRegression().fit(X[:30], y[:30]).rank_ == 29

    with pytest.warns(UserWarning, match="Column 100 of X, and 1 more.*convert X to float64"):
        model = SketchedLinearRegression().fit(X[:, :102], y)
    assert_allclose(model.coef_, np.arange(102) < 5, atol=1e-5)


def test_many_dependencies_among_rare_categories(rng):
    # Rare levels that occur only together make a null vector of each such pair.
    levels = np.column_stack([rng.zipf(1.6, 1500) % 300, rng.zipf(1.6, 1500) % 300])
    levels[:60] = 1000 + np.arange(60)[:, None] // 2
    income = 5e3 + 1e3 * rng.normal(size=(1500, 1))
    X = sparse.hstack([OneHotEncoder().fit_transform(levels), income], format="csr")
    y = X @ rng.normal(size=X.shape[1]) / 100 + rng.normal(size=1500)
    model = fit(X, y, {"solver": "iterative"})
    assert_allclose(model.coef_, exact_regression(X, y)[0], atol=1e-7)
    assert model.n_iter_ < 400
