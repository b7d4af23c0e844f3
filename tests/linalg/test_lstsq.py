"""`sketched_lstsq` on each kind of matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

from skfastproj._sketches import RECIPES
from skfastproj.linalg import sketched_lstsq

from ..problems import FORMS, as_operator, exact_regression, householder, ill_conditioned

EXACT = {
    "auto": {},
    "direct": {"solver": "direct"},
    "precondition": {"solver": "precondition", "sketch": "sparse_sign"},
    "iterative": {"solver": "iterative"},
}
ALL = EXACT | {"sketch": {"solver": "sketch"}}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
all_solvers = pytest.mark.parametrize("options", ALL.values(), ids=ALL)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@forms
@pytest.mark.parametrize("options", EXACT.values(), ids=EXACT)
@pytest.mark.parametrize("shape", [(200, 20), (20, 200), (200, 80)])
@pytest.mark.parametrize(("rank", "alpha"), [(None, 0), (7, 0), (None, 2.5)])
def test_the_shortest_minimiser(form, options, shape, rank, alpha, rng):
    A, b = rng.normal(size=shape) + 1, rng.normal(size=(shape[0], 2))
    A = A if rank is None else A[:, :rank] @ rng.normal(size=(rank, shape[1]))
    expected = exact_regression(A, b, alpha=alpha, fit_intercept=False)[0].T
    x = sketched_lstsq(form(A), b, alpha=alpha, random_state=0, **options)
    assert_allclose(x, expected, atol=1e-9 * np.abs(expected).max())


@forms
@pytest.mark.parametrize("solver", ["auto", "direct", "precondition"])
@pytest.mark.parametrize("n_columns", [20, 70])
def test_ill_conditioning_costs_no_more_than_in_qr(form, solver, n_columns):
    A, b, x = ill_conditioned(1000, n_columns, 1e9, 1e-6)
    found = sketched_lstsq(form(A), b, random_state=0, **EXACT[solver])
    assert np.linalg.norm(found - x) <= 10 * np.linalg.norm(householder(A, b) - x)


@forms
@pytest.mark.parametrize("sketch", RECIPES)
def test_each_sketch(form, sketch):
    A, b, x = ill_conditioned(1000, 8, 100, 1)
    options = {"sketch": sketch, "sketch_size": 200, "random_state": 0}
    assert_allclose(sketched_lstsq(form(A), b, **options), x, atol=1e-10)
    approximate = sketched_lstsq(form(A), b, solver="sketch", **options)
    assert 1.001 < np.linalg.norm(A @ approximate - b) < 1.1
    assert_allclose(approximate, sketched_lstsq(A, b, solver="sketch", **options))


@forms
@all_solvers
@pytest.mark.parametrize("n_columns", [4, 70])
def test_a_column_of_ones_and_one_with_a_large_mean(form, options, n_columns, rng):
    A, x = rng.normal(size=(300, n_columns)), rng.normal(size=n_columns)
    A[:, 0], A[:, 1] = 1, A[:, 1] + 20
    assert_allclose(sketched_lstsq(form(A), A @ x, random_state=0, **options), x, atol=1e-8)


@forms
@all_solvers
@pytest.mark.parametrize("n_columns", [3, 70])
def test_extreme_units(form, options, n_columns, rng):
    Z, units = rng.normal(size=(300, n_columns)), np.geomspace(1e-180, 1e180, n_columns)
    x = sketched_lstsq(form(Z * units), Z.sum(axis=1), random_state=0, **options)
    assert_allclose(x * units, 1, rtol=1e-9)


@forms
@all_solvers
def test_zeros_give_zeros(form, options):
    assert not sketched_lstsq(form(np.zeros((30, 3))), np.ones(30), **options).any()
    assert not sketched_lstsq(form(np.eye(30, 3)), np.zeros(30), **options).any()


@forms
@pytest.mark.parametrize("targets", [(), (1,), (3,)])
@pytest.mark.parametrize("dtypes", ["fff", "fdd", "dfd", "lld"])
def test_shapes_and_dtypes(form, targets, dtypes, rng):
    A, x = rng.integers(9, size=(30, 4)), rng.integers(1, 9, size=(4, *targets))
    found = sketched_lstsq(form(A.astype(dtypes[0])), (A @ x).astype(dtypes[1]))
    assert (found.shape, found.dtype.char) == (x.shape, dtypes[2])
    assert_allclose(found, x, rtol=1e-6)


def test_a_large_operator_takes_few_products(rng):
    A = sparse.diags_array([1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(12_000, 12_000)).tocsr()
    x, calls = rng.normal(size=12_000), []
    counted = LinearOperator(A.shape, lambda v: calls.append(1) or A @ v, lambda u: A.T @ u)
    assert_allclose(sketched_lstsq(counted, A @ x, random_state=0), x, atol=1e-10)
    assert len(calls) < 200


@forms
@pytest.mark.parametrize("solver", ["precondition", "iterative"])
def test_failure_to_converge_warns(form, solver):
    A, b, _ = ill_conditioned(1000, 20, 1e4, 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        sketched_lstsq(form(A), b, max_iter=2, random_state=0, **EXACT[solver])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": np.ones(7)}, "inconsistent numbers of samples"),
        ({"b": np.full(8, np.nan)}, "Input b contains NaN"),
        ({"b": np.ones((8, 2, 2))}, "dim 3"),
        ({"A": np.full((8, 3), np.nan)}, "contains NaN"),
        ({"A": as_operator(np.full((8, 3), np.nan))}, "returned NaN"),
        ({"A": as_operator(np.ones((8, 0)))}, "must not be empty"),
        ({"A": np.ones(8)}, "Expected 2D array"),
        ({"alpha": -1}, "'alpha' parameter of sketched_lstsq"),
        ({"solver": "qr"}, "'solver' parameter of sketched_lstsq"),
        ({"sketch_size": 2}, "sketch_size=2 is too small"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        sketched_lstsq(**{"A": np.eye(8, 3), "b": np.ones(8)} | arguments)


def test_an_operator_needs_an_adjoint():
    with pytest.raises(TypeError, match="define rmatvec"):
        sketched_lstsq(LinearOperator((8, 8), lambda v: 2 * v), np.ones(8))
