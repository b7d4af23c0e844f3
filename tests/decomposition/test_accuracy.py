"""The promise: every variance is within `tol` of the exact one, or there is a warning.

Any `ConvergenceWarning` that a test does not expect fails it.
"""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skfastproj import (
    CodeMatrixProjection,
    LeanWalshProjection,
    SketchedPCA,
    SketchedTruncatedSVD,
    SparseSignProjection,
    SRMProjection,
)
from skfastproj._matrices import DenseMatrix, dense
from skfastproj._sketches import RECIPES
from skfastproj.linalg._eigen import convergence

from ..problems import SPECTRA, exact_pca, with_spectrum

SHAPES = {"tall": (700, 300), "wide": (300, 700)}
ITERATIVE = ["krylov", "randomized"]
SKETCHES = [
    *RECIPES,
    SRMProjection(basis="dct"),
    SRMProjection(sampling="bernoulli"),
    LeanWalshProjection(mixer="hadamard"),
    CodeMatrixProjection(codewords="cyclic"),
    SparseSignProjection(30, n_nonzero=2),
]


@functools.cache
def problem(spectrum, shape="tall", dtype="f8", mean=0.0):
    """Return data, which no fit may change, and its exact variances."""
    X = with_spectrum(*SHAPES[shape], spectrum) + mean * np.linspace(-1, 1, SHAPES[shape][1])
    X = X.astype(dtype)
    X.flags.writeable = False
    return X, exact_pca(X)[0]


def assert_accurate(model, X, variances, tol=1e-3, floor=1e-24):
    """Check the variances that are reported, and those that the components really have."""
    V = model.components_.astype(float)
    wanted = variances[: len(V)]
    for found in model.explained_variance_, (X @ V.T).var(axis=0, ddof=1):
        assert_allclose(found, wanted, rtol=tol, atol=floor * variances[0])
    assert_allclose(V @ V.T, np.eye(len(V)), atol=1e-5 if X.dtype == "f4" else 1e-10)


@pytest.mark.parametrize("solver", ["auto", *ITERATIVE])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_default_accuracy(spectrum, shape, solver):
    X, variances = problem(spectrum, shape)
    for count in 1, 10, 36:
        model = SketchedPCA(count, svd_solver=solver, random_state=count).fit(X)
        assert_accurate(model, X, variances)


@pytest.mark.parametrize("solver", ["full", "covariance_eigh", "arpack"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_exact_solvers(spectrum, shape, solver):
    X, variances = problem(spectrum, shape)
    model = SketchedPCA(20, svd_solver=solver, random_state=0).fit(X)
    assert_accurate(model, X, variances, tol=1e-7)
    assert model.svd_solver_ == solver


@pytest.mark.parametrize("solver", ["auto", "krylov"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_float32_with_large_means(spectrum, shape, solver):
    X, variances = problem(spectrum, shape, "f4", mean=30.0)
    model = SketchedPCA(10, svd_solver=solver, random_state=0).fit(X)
    assert model.components_.dtype == model.explained_variance_.dtype == np.float32
    # Components that are stored in float32 let in a little of the largest variance.
    assert_accurate(model, X, variances, floor=1e-14)
    assert_allclose(model.explained_variance_, variances[:10], rtol=1e-3)


@pytest.mark.parametrize("solver", ["krylov", "covariance_eigh"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_float32_arithmetic_on_large_float64_data(spectrum, shape, solver, monkeypatch):
    monkeypatch.setattr(dense, "_LARGE", 0)
    monkeypatch.setattr(dense, "_MIN_ROUNDED_COLUMNS", 0)
    X, variances = problem(spectrum, shape)
    model = SketchedPCA(20, svd_solver=solver, random_state=0).fit(X)
    assert model.components_.dtype == np.float64
    assert_accurate(model, X, variances)


@pytest.mark.parametrize(
    ("mean", "scale", "tol", "expected"),
    [(0, 1, 0, "f4"), (1e4, 1, 0, "f8"), (0, 1e-30, 0, "f8"), (0, 1, 1e-8, "f8")],
    ids=["ordinary", "large means", "tiny", "tight tolerance"],
)
def test_float32_arithmetic_is_used_only_where_it_is_safe(
    mean, scale, tol, expected, monkeypatch, compiled
):
    used, normal_product = set(), DenseMatrix.normal_product

    def spy(self, V, B=None, dtype=float):
        used.add(np.dtype(dtype))
        return normal_product(self, V, B, dtype)

    monkeypatch.setattr(dense, "_LARGE", 0)
    monkeypatch.setattr(dense, "_MIN_ROUNDED_COLUMNS", 0)
    monkeypatch.setattr(DenseMatrix, "normal_product", spy)
    X, variances = problem("slow decay", mean=mean)
    model = SketchedPCA(10, svd_solver="krylov", tol=tol, random_state=0).fit(X * scale)
    assert used == {np.dtype(expected)}
    assert_accurate(model, X * scale, variances * scale**2, tol or 1e-3)


@pytest.mark.parametrize("solver", ["auto", *ITERATIVE, "arpack"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_sparse_data(dtype, shape, solver, path):
    X = sparse.random_array(SHAPES[shape], density=0.05, dtype=dtype, random_state=0).tocsr()
    model = SketchedPCA(10, svd_solver=solver, random_state=0).fit(X)
    assert_accurate(model, X, exact_pca(X)[0])


@pytest.mark.parametrize("solver", ITERATIVE)
@pytest.mark.parametrize("spectrum", ["slow decay", "flat", "cluster"])
def test_tol_trades_passes_for_accuracy(spectrum, solver):
    (X, variances), n_passes = problem(spectrum), []
    for tol in 1e-1, 1e-5, 1e-10:
        model = SketchedPCA(5, svd_solver=solver, tol=tol, random_state=0).fit(X)
        assert_accurate(model, X, variances, tol)
        n_passes.append(model.n_iter_)
    assert n_passes == sorted(n_passes)
    assert n_passes[0] < n_passes[-1]


def test_running_out_of_steps_warns(monkeypatch):
    monkeypatch.setattr(convergence, "MAX_STEPS", 4)
    with pytest.warns(ConvergenceWarning, match="did not reach its tolerance of 1.0e-03"):
        SketchedPCA(10, svd_solver="krylov", random_state=0).fit(problem("flat")[0])


def test_fixed_iterations_are_checked_against_a_given_tol():
    X, variances = problem("slow decay")
    model = SketchedPCA(5, svd_solver="randomized", iterated_power=1, random_state=0).fit(X)
    assert not np.allclose(model.explained_variance_, variances[:5], rtol=1e-4, atol=0)
    with pytest.warns(ConvergenceWarning, match="Allow more iterations"):
        model.set_params(tol=1e-4).fit(X)
    assert_accurate(model.set_params(iterated_power=12).fit(X), X, variances, 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sketch", SKETCHES, ids=str)
def test_each_sketch(sketch, shape):
    X, variances = problem("slow decay", shape)
    for options in {}, {"svd_solver": "randomized", "iterated_power": 15}:
        model = SketchedPCA(6, sketch=sketch, random_state=0, **options).fit(X)
        assert_accurate(model, X, variances)
    assert not hasattr(sketch, "n_features_in_")


@pytest.mark.parametrize("sketch", RECIPES)
def test_a_sketch_that_misses_a_direction_costs_no_accuracy(sketch):
    X = np.eye(400, 128) * np.linspace(2, 1, 128) ** 4
    model = SketchedPCA(12, sketch=sketch, sketch_size=4, random_state=0).fit(X)
    assert_accurate(model, X, exact_pca(X)[0])


@pytest.mark.parametrize("sketch", SKETCHES, ids=str)
def test_no_iterations_recover_low_rank_data(sketch):
    X, variances = problem("low rank")
    model = SketchedPCA(7, svd_solver="randomized", iterated_power=0, sketch=sketch, random_state=0)
    assert_accurate(model.fit(X), X, variances, tol=1e-10)
    assert model.n_iter_ == 1


def test_a_sketch_of_random_size_yields_every_component():
    X, sketch = problem("slow decay")[0], SRMProjection(10, sampling="bernoulli")
    for seed in range(12):
        model = SketchedPCA(10, svd_solver="randomized", iterated_power=1, sketch=sketch)
        assert model.set_params(random_state=seed).fit(X).components_.shape == (10, 300)


@pytest.mark.parametrize("solver", ["auto", *ITERATIVE, "full"])
@pytest.mark.parametrize("spectrum", ["slow decay", "steep", "huge then flat"])
def test_noise_variance_is_the_mean_of_the_rest(spectrum, solver):
    X, variances = problem(spectrum)
    model = SketchedPCA(30, svd_solver=solver, random_state=0).fit(X)
    # Where subtraction from the total would leave no digits, random probes estimate it.
    is_probed = spectrum != "slow decay" and solver != "full"
    assert_allclose(model.noise_variance_, variances[30:].mean(), rtol=0.3 if is_probed else 1e-3)


@pytest.mark.parametrize("algorithm", ["auto", *ITERATIVE, "full", "covariance_eigh", "arpack"])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", SHAPES)
def test_truncated_svd_beside_a_dominant_mean(shape, convert, algorithm):
    X = problem("slow decay", shape, mean=1e3)[0]
    model = SketchedTruncatedSVD(8, algorithm=algorithm, random_state=0).fit(convert(X))
    assert_allclose(model.singular_values_**2, np.linalg.svd(X, False, False)[:8] ** 2, rtol=1e-3)
    Z = X @ model.components_.T
    assert_allclose(np.linalg.norm(Z, axis=0), model.singular_values_, rtol=1e-3)
    assert_allclose(model.explained_variance_, Z.var(axis=0), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_dominant_feature_leaves_the_rest_accurate_after_float32(seed):
    X = np.random.default_rng(seed).normal(size=(1000, 500)) / np.arange(1, 501) ** 0.5
    X = (X * np.r_[100, np.ones(499)]).astype(np.float32)
    model = SketchedPCA(20, svd_solver="krylov", random_state=seed).fit(X)
    assert_allclose(model.explained_variance_, exact_pca(X)[0][:20], rtol=1e-3)
