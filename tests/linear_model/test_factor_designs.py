"""One-hot designs, which are singular and badly scaled, against dense LAPACK."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder

from skfastproj import SketchedLinearRegression, SketchedRidge
from skfastproj.linalg._lstsq import dependencies, iterative, preconditioners

from ..problems import exact_regression, factor_design

pytestmark = pytest.mark.filterwarnings("error")

N_DESIGNS = 25
#: The settings that send the iterative solver down each of its routes.
ROUTES = {
    "scaled": [(iterative, "blocks_to_eliminate", lambda problem: None)],
    "eliminated": [(preconditioners, "_PASSES_WORTH_ELIMINATING", 1e6)],
    "partly eliminated": [
        (preconditioners, "_PASSES_WORTH_ELIMINATING", 1e6),
        (preconditioners, "_PARTIAL_ENTRIES_PER_NONZERO", 1e6),
        (preconditioners, "_SPARE_ENTRIES", -1e9),
    ],
    "from a few rows": [(dependencies, "_ROWS_PER_COLUMN", 1)],
    "dependencies unknown": [(iterative, "find_dependencies", lambda problem: None)],
}


def check_design(seed, finds_rank=True, **options):
    rng = np.random.default_rng(seed)
    X, fit_intercept = factor_design(rng), bool(rng.random() < 0.8)
    (n, d), n_targets = X.shape, rng.choice([1, 1, 2, 3])
    y = X @ rng.normal(size=(d, n_targets)) / 10 + rng.normal(size=(n, n_targets))
    weights = [None, None, rng.integers(4, size=n), rng.uniform(0.1, 10, n)][rng.integers(4)]
    alpha = rng.choice([0, 0, 0, 1e-3, 1])
    options |= {"fit_intercept": fit_intercept, "random_state": seed}
    model = SketchedRidge(alpha, **options) if alpha else SketchedLinearRegression(**options)
    model.fit(X, y, weights)

    coef, intercept = exact_regression(X, y, weights, alpha, fit_intercept)
    roots = np.sqrt(np.ones(n) if weights is None else weights)[:, None]
    ours = np.linalg.norm(roots * (model.predict(X).reshape(y.shape) - y), axis=0)
    least = np.linalg.norm(roots * (X @ coef.T + intercept - y), axis=0)
    assert_allclose(ours, least, rtol=1e-9, atol=1e-9 * np.linalg.norm(y))
    assert_allclose(model.coef_.reshape(coef.shape), coef, atol=1e-6 * np.abs(coef).max())
    if not alpha:
        centred = X.toarray() - fit_intercept * np.average(X.toarray(), 0, weights)
        rank = np.linalg.matrix_rank(roots * centred, 1e-7)
        assert model.rank_ == rank if finds_rank else model.rank_ >= rank


@pytest.mark.parametrize("seed", range(N_DESIGNS))
@pytest.mark.parametrize("solver", ["auto", "direct", "precondition", "iterative"])
def test_each_solver_finds_the_shortest_best_fit(solver, seed, path):
    sketch = "sparse_sign" if solver == "precondition" else "auto"
    check_design(seed, solver != "iterative", solver=solver, sketch=sketch)


@pytest.mark.parametrize("seed", range(N_DESIGNS, 2 * N_DESIGNS))
@pytest.mark.parametrize("route", ROUTES)
def test_each_route_of_the_iteration_does(route, seed, compiled, monkeypatch):
    monkeypatch.setattr(dependencies, "_CANDIDATES_PER_RATIO", 1000)
    for setting in ROUTES[route]:
        monkeypatch.setattr(*setting)
    check_design(seed, route != "dependencies unknown", solver="iterative")


def test_more_iterations_never_fit_worse():
    rng = np.random.default_rng(0)
    first = rng.integers(300, size=3000)
    X = OneHotEncoder().fit_transform(np.c_[first, first + rng.integers(3, size=3000)])
    y, residuals = X @ rng.normal(size=X.shape[1]) + rng.normal(size=3000), []
    for max_iter in 3, 4, 6, 10, 30, 60:
        with pytest.warns(ConvergenceWarning, match=f"in {max_iter} iterations"):
            model = SketchedLinearRegression(solver="iterative", max_iter=max_iter).fit(X, y)
        residuals.append(np.linalg.norm(model.predict(X) - y))
    assert np.all(np.diff([np.linalg.norm(y - y.mean()), *residuals]) < 0)


def two_factors():
    rng, n = np.random.default_rng(0), 20_000
    first, second = np.sort(rng.integers(300, size=n)), rng.integers(30, size=n)
    X = OneHotEncoder().fit_transform(np.c_[first, second])
    return X, np.sin(first) + 0.1 * rng.normal(size=n), rng


@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_tol_holds_along_a_weak_direction(solver):
    X, y, rng = two_factors()
    year = rng.integers(2000, 2021, (len(y), 1)).astype(float)
    X, y = sparse.hstack([X, year ** [1, 2, 3]], "csr"), y + ((year[:, 0] - 2010) / 10) ** 3
    model = SketchedLinearRegression(tol=1e-3, solver=solver, random_state=0).fit(X, y)
    assert np.std(model.predict(X) - y) < 0.101


def test_nearly_dependent_columns_are_factored_or_else_reported():
    X, y, rng = two_factors()
    a, b = rng.normal(size=(2, len(y)))
    X, y = sparse.hstack([X, np.c_[a, a + 3e-12 * b]], "csr"), y + 0.1 * b
    assert np.std(SketchedLinearRegression(random_state=0).fit(X, y).predict(X) - y) < 0.101
    with pytest.warns(ConvergenceWarning, match="nearly dependent"):
        SketchedLinearRegression(solver="iterative", random_state=0).fit(X, y)


def test_empty_columns_cost_nothing():
    rng = np.random.default_rng(0)
    X, y = factor_design(rng, 300), rng.normal(size=300)
    hashed = sparse.csr_array((X.data, 1000 * X.indices, X.indptr), shape=(300, 1000 * X.shape[1]))
    coef = SketchedLinearRegression(solver="direct").fit(hashed, y).coef_
    assert_allclose(coef[::1000], exact_regression(X, y)[0], atol=1e-9)
    assert np.count_nonzero(coef) == np.count_nonzero(coef[::1000])


@pytest.fixture(scope="module")
def flights(data_folder):
    table = pd.read_csv(data_folder / "flights.csv.gz")

    def encoded(*factors):
        levels = [table.groupby(factor.split()).ngroup() for factor in factors]
        return OneHotEncoder().fit_transform(np.transpose(levels))

    narrow = encoded("carrier", "origin", "dest", "hour", "month day", "tailnum")
    narrow = sparse.hstack([narrow, table[["dep_delay", "distance"]].to_numpy(float)])
    wide = sparse.hstack([narrow, encoded("carrier flight", "origin month day")])
    return {"narrow": narrow.tocsr(), "wide": wide.tocsr()}, table["arr_delay"].to_numpy(float)


@pytest.mark.parametrize("solver", ["auto", "iterative"])
@pytest.mark.parametrize(
    ("design", "least", "precision", "most_steps"),
    [("narrow", 16.146440285, 1e-9, 10), ("wide", 15.292520, 1e-6, 200)],
)
def test_flights(design, least, precision, most_steps, solver, flights):
    X, y = flights[0][design], flights[1]
    model = SketchedLinearRegression(solver=solver, random_state=0).fit(X, y)
    assert np.sqrt(np.mean((model.predict(X) - y) ** 2)) == pytest.approx(least, abs=precision)
    assert model.n_iter_ <= most_steps
    # The 16 carriers make a null vector, along which the shortest solution has no part.
    assert model.coef_[:16].sum() == pytest.approx(0, abs=1e-7)
