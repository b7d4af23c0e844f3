"""The accurate solvers against Householder QR and certified values."""

import re

import numpy as np
import pytest
from scipy.io import mmread

from skfastproj import SketchedLinearRegression

from ..problems import householder, ill_conditioned

ACCURATE = {
    "auto": {},
    "direct": {"solver": "direct"},
    "precondition": {"solver": "precondition", "sketch": "sparse_sign"},
}
accurate = pytest.mark.parametrize("options", ACCURATE.values(), ids=ACCURATE)

# The correct digits of QR on scaled columns, in the worst coefficient.
NIST_DIGITS = {
    "Norris": 12.2,
    "Pontius": 12.2,
    "NoInt1": 14.7,
    "NoInt2": 15,
    "Longley": 10.9,
    "Filip": 7.4,
    "Wampler1": 9.3,
    "Wampler2": 12.5,
    "Wampler3": 9.8,
    "Wampler4": 7.8,
    "Wampler5": 5.8,
}
OPTIMAL_RESIDUALS = {
    "illc1033": 0.75215787,
    "well1033": 0.75215787,
    "illc1850": 1.27813935,
    "well1850": 1.27813935,
}


@accurate
@pytest.mark.parametrize("residual", [0, 1e-12, 1e-6, 1])
@pytest.mark.parametrize("condition", [1, 1e4, 1e7, 1e10])
def test_forward_error_is_that_of_qr(options, condition, residual, path):
    ours, theirs = [], []
    for seed in range(3):
        X, y, w = ill_conditioned(3000, 40, condition, residual, seed)
        model = SketchedLinearRegression(fit_intercept=False, random_state=seed, **options)
        ours.append(np.linalg.norm(model.fit(X, y).coef_ - w))
        theirs.append(np.linalg.norm(householder(X, y) - w))
        assert model.rank_ == 40
    assert max(ours) <= 10 * np.mean(theirs)


@accurate
@pytest.mark.parametrize("name", NIST_DIGITS)
def test_nist(name, options, data_folder):
    lines = (data_folder / "nist" / f"{name}.dat").read_text().splitlines()
    found = [re.match(r"\s*B(\d+)\s+(\S+)", line) for line in lines[:60]]
    certified = {int(match[1]): float(match[2]) for match in found if match}
    y, *columns = np.loadtxt(lines[60:]).T
    X = np.transpose(columns if len(columns) > 1 else [columns[0] ** k for k in certified if k])

    for seed in range(3):
        model = SketchedLinearRegression(fit_intercept=0 in certified, random_state=seed, **options)
        model.fit(X, y)
        estimates = np.append(model.intercept_, model.coef_)[list(certified)]
        worst = np.abs(estimates / list(certified.values()) - 1).max()
        assert worst <= 10.0 ** (1 - NIST_DIGITS[name])


@pytest.mark.parametrize("solver", ["auto", "precondition", "iterative"])
@pytest.mark.parametrize("name", OPTIMAL_RESIDUALS)
def test_harwell_boeing(name, solver, data_folder):
    X = mmread(data_folder / "least-squares" / f"{name}.mtx.gz").tocsr()
    y = np.ravel(mmread(data_folder / "least-squares" / f"{name}_b.mtx.gz"))
    sketch = "sparse_sign" if solver == "precondition" else "auto"
    model = SketchedLinearRegression(
        fit_intercept=False, solver=solver, sketch=sketch, random_state=0
    )
    residual = np.linalg.norm(model.fit(X, y).predict(X) - y)
    assert residual == pytest.approx(OPTIMAL_RESIDUALS[name], abs=1e-7)


@accurate
def test_float32_accumulates_in_float64(options, path):
    X, y, _ = ill_conditioned(5000, 30, 1e4, 0.1)
    X, y = X.astype("f4"), y.astype("f4")
    model = SketchedLinearRegression(fit_intercept=False, random_state=0, **options).fit(X, y)
    assert model.coef_.dtype == model.predict(X).dtype == np.float32
    np.testing.assert_allclose(
        model.coef_, householder(X.astype(float), y.astype(float)), rtol=2e-7
    )


@pytest.mark.parametrize("sketch", ["gaussian", "sparse_sign", "code"])
@pytest.mark.parametrize("size", [60, 120, 480])
def test_sketch_and_solve_follows_the_theory(sketch, size):
    X, y, _ = ill_conditioned(3000, 30, 1e3, residual=1)
    model = SketchedLinearRegression(
        solver="sketch", sketch=sketch, sketch_size=size, fit_intercept=False
    )
    excess = [
        np.sum((model.set_params(random_state=seed).fit(X, y).predict(X) - y) ** 2) - 1
        for seed in range(12)
    ]
    assert np.mean(excess) == pytest.approx(30 / (size - 30), rel=0.3)


@pytest.mark.parametrize("n_features", [1, 10, 150])
def test_default_sketch_is_within_five_percent(n_features):
    X, y, _ = ill_conditioned(8000, n_features, 1e3, residual=1)
    for seed in range(5):
        model = SketchedLinearRegression(solver="sketch", fit_intercept=False, random_state=seed)
        assert 1 < np.linalg.norm(model.fit(X, y).predict(X) - y) <= 1.05
        assert model.solver_ == "sketch"
