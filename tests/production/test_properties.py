"""Seeded searches over shapes, dtypes, layouts and options, against dense references."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone

import skfastproj as sfp
from skfastproj._runtime import jit
from skfastproj._sketches import RECIPES

from ..models import PROJECTIONS, assert_close, fresh
from ..problems import dense, exact_regression
from ..sketches.definitions import definition
from ..sketches.variants import VARIANTS

LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "some columns": lambda X: np.pad(X, [(0, 0), (1, 2)], constant_values=99)[:, 1:-2],
    "some rows of Fortran": lambda X: np.pad(X.T, [(0, 0), (3, 1)], constant_values=99).T[3:-1],
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "CSR": sparse.csr_array,
    "CSC": sparse.csc_matrix,
    "COO": sparse.coo_array,
}
OPTIONS = PROJECTIONS + [v for v in VARIANTS.values() if not isinstance(v, str)]

seeds = st.integers(0, 2**32 - 1)
layouts = st.sampled_from(list(LAYOUTS))
dtypes = st.sampled_from(["float64", "float32", "int16"])
sketches = st.sampled_from(["auto", *RECIPES])


def sizes(low, high):
    """Draw any size, and often one at the edge of a vector or a block."""
    edges = {2**power + step for power in range(12) for step in (-1, 0, 1)}
    return st.integers(low, high) | st.sampled_from(sorted(edges & set(range(low, high + 1))))


def numbers(rng, shape, dtype, density=1.0):
    """Return columns of unequal sizes and means, some of them mostly zero."""
    X = (rng.normal(size=shape) + rng.normal(size=shape[1])) * rng.uniform(30, 300, shape[1])
    return (X * (rng.random(shape) < density)).astype(dtype)


@contextlib.contextmanager
def presented(X, layout, use_kernels):
    """Yield X in a layout, and check afterwards that it is unchanged."""
    A = LAYOUTS[layout](X.copy())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "MIN_COMPILED_SIZE", 0 if use_kernels else np.inf)
        yield A
    np.testing.assert_array_equal(dense(A), X)


def tolerance(dtype, for_float64):
    return 1e-4 if dtype == "float32" else for_float64


def assert_dtype_follows(result, dtype):
    assert result.dtype == (np.float32 if dtype == "float32" else np.float64)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
@pytest.mark.filterwarnings("ignore:With second_stage=None")
@settings(max_examples=300)
@given(st.data(), st.sampled_from(OPTIONS), dtypes, layouts, st.booleans(), seeds)
def test_projection_is_its_definition(data, model, dtype, layout, use_kernels, seed):
    n, d = data.draw(sizes(1, 70)), data.draw(sizes(1, 1100))
    k, density = data.draw(sizes(1, min(d + 2, 260))), data.draw(st.sampled_from([1, 0.3, 0.01]))
    X = numbers(np.random.default_rng(seed), (n, d), dtype, density)
    model = clone(model).set_params(n_components=k, random_state=seed)
    with presented(X, layout, use_kernels) as A:
        Z = model.fit_transform(A)
        back = model.operator_.rmatmat(Z.T).T

    S = definition(model._sketch)
    assert_dtype_follows(Z, dtype)
    for actual, left, right in (Z, dense(X), S.T), (back, dense(Z), S):
        # Terms may cancel, so their own size sets that of the rounding.
        atol = tolerance(dtype, 1e-11) / 10 * (np.abs(left) @ np.abs(right)).max(initial=0)
        np.testing.assert_allclose(actual, left @ right, rtol=0, atol=atol)


@settings(max_examples=100)
@given(st.data(), st.booleans(), dtypes, layouts, st.booleans(), seeds)
def test_decomposition_is_lapacks(data, centred, dtype, layout, use_kernels, seed):
    n, d = data.draw(sizes(3, 260)), data.draw(sizes(2, 130))
    k = data.draw(st.integers(1, min(n - 2, d - 1, 12)))
    solvers = ["auto", "krylov", "randomized", "single_pass", "full", "covariance_eigh", "arpack"]
    solver, options = data.draw(st.sampled_from(solvers)), {}
    if solver in ("auto", "krylov", "randomized"):
        options = {"sketch": data.draw(sketches)}
    X = numbers(np.random.default_rng(seed), (n, d), dtype, data.draw(st.sampled_from([1, 0.5])))
    if centred:
        model = fresh(sfp.SketchedPCA(k, svd_solver=solver), **options)
    else:
        model = fresh(sfp.SketchedTruncatedSVD(k, algorithm=solver), **options)
    with presented(X, layout, use_kernels) as A:
        Z = model.set_params(random_state=seed).fit_transform(A)

    C = dense(X) - centred * dense(X).mean(axis=0)
    squares, V = np.linalg.svd(C, compute_uv=False)[:k] ** 2, dense(model.components_)
    is_exact = model.svd_solver_ not in ("krylov", "randomized")
    close = {"rtol": tolerance(dtype, 1e-8) if is_exact else 1e-3, "atol": 1e-12 * squares[0]}
    np.testing.assert_allclose(dense(model.singular_values_) ** 2, squares, **close)
    # Close values leave the vectors open, but not the variance along them.
    np.testing.assert_allclose(np.sum((C @ V.T) ** 2, axis=0), squares, **close)
    assert_close(V @ V.T, np.eye(k), tolerance(dtype, 1e-8))
    assert_close(Z, C @ V.T, tolerance(dtype, 1e-10))
    assert_dtype_follows(Z, dtype)


@st.composite
def regressions(draw, n_samples, n_features):
    """Draw X, y, weights, and the parameters that define the problem."""
    rng, n, d = np.random.default_rng(draw(seeds)), draw(n_samples), draw(n_features)
    X = numbers(rng, (n, d), draw(dtypes), draw(st.sampled_from([1, 0.5])))
    targets = draw(st.sampled_from([(), (1,), (3,)]))
    y = X @ rng.normal(size=(d, *targets)) + rng.normal(50, 100, (n, *targets))
    weights = None
    if draw(st.booleans()):
        weights = np.append(1, rng.integers(0, 4, n - 1)) * 0.7
    problem = {"alpha": draw(st.sampled_from([0, 1e4])), "fit_intercept": draw(st.booleans())}
    return X, y, weights, problem


def regressor(alpha, **options):
    return sfp.SketchedRidge(alpha, **options) if alpha else sfp.SketchedLinearRegression(**options)


def assert_solution(model, coef, dtype):
    if isinstance(model, sfp.SketchedRidge) and coef.shape[:-1] == (1,):
        coef = coef[0]  # As in `Ridge`, a single column of targets gives a vector.
    assert_close(model.coef_, coef, tolerance(dtype, 1e-9))


@settings(max_examples=200)
@given(st.data(), regressions(sizes(4, 520), sizes(1, 65)), layouts, st.booleans(), seeds)
def test_regression_is_lapacks(data, regression, layout, use_kernels, seed):
    X, y, weights, problem = regression
    solver = data.draw(st.sampled_from(["auto", "precondition", "direct"]))
    sketch = "auto" if solver == "direct" else data.draw(sketches)
    model = regressor(**problem, solver=solver, sketch=sketch, random_state=seed)
    with presented(X, layout, use_kernels) as A:
        predictions = model.fit(A, y, weights).predict(A)

    coef, intercept = exact_regression(X, y, weights, **problem)
    assert_solution(model, coef, X.dtype)
    assert_close(predictions.reshape(y.shape), X @ coef.T + intercept, tolerance(X.dtype, 1e-9))
    assert_dtype_follows(predictions, X.dtype)


@settings(max_examples=60)
@given(st.data(), regressions(sizes(100, 520), sizes(1, 33)), layouts, st.booleans(), seeds)
def test_stream_solves_the_sketched_problem(data, regression, layout, use_kernels, seed):
    X, y, weights, problem = regression
    sketch = data.draw(st.sampled_from(["sparse_sign", "code", "gaussian", "rademacher"]))
    model = regressor(**problem, sketch=sketch, sketch_size=90, random_state=seed)
    cuts = data.draw(st.sets(st.integers(1, len(X) - 1), max_size=4))
    weights = np.ones(len(X)) if weights is None else weights
    for rows in np.split(np.arange(len(X)), sorted(cuts)):
        with presented(X[rows], layout, use_kernels) as A:
            model.partial_fit(A, y[rows], weights[rows])

    model._settle_stream()
    S = definition(model._stream.S.window(0, len(X))) * np.sqrt(weights)
    if problem["fit_intercept"]:
        ones = np.linalg.qr(S.sum(axis=1, keepdims=True))[0]
        S -= ones @ (ones.T @ S)
    expected, _ = exact_regression(S @ X, S @ y, alpha=problem["alpha"], fit_intercept=False)
    assert_solution(model, expected, X.dtype)
