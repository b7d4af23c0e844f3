"""Dask arrays on the default scheduler."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skfastproj import (
    CodeMatrixProjection,
    SketchedLinearRegression,
    SketchedPCA,
    SketchedRidge,
    SketchedTruncatedSVD,
)
from skfastproj._input import admit
from skfastproj.linalg import sketched_lstsq, sketched_svd

from ..batches import (
    DECOMPOSITIONS,
    PROJECTIONS,
    REGRESSORS,
    STREAMABLE,
    assert_close,
    assert_same_fit,
    decaying,
    decomposition,
)
from ..problems import exact_pca, exact_regression, householder, ill_conditioned, with_spectrum

X, y = decaying(600, 30)
WEIGHTS = np.r_[np.zeros(250), np.random.default_rng(0).random(350)]
UNEVEN = (0, 250, 1, 0, 9, 340, 0)


def lazy(values, rows=200, columns=-1):
    return da.from_array(values, (rows, columns)[: values.ndim])


def of_unknown_size(values, columns=-1):
    """Return the values, selected from twice as many rows. The last chunks are empty."""
    doubled = lazy(np.concatenate([values, values]), 400, columns)
    return doubled[da.arange(len(doubled), chunks=400) < len(values)]


LAYOUTS = {
    "one chunk": lambda values: lazy(values, -1),
    "uneven and empty": lambda values: lazy(values, UNEVEN),
    "many chunks": lambda values: lazy(values, 60),
    "chunked columns": lambda values: lazy(values, 250, 7),
    "unknown sizes": of_unknown_size,
    "unknown sizes, chunked columns": lambda values: of_unknown_size(values, 7),
    "sparse chunks": lambda values: (
        lazy(values).map_blocks(sparse.csr_array) if values.shape == X.shape else lazy(values)
    ),
}


class Counted:
    """A source of rows that counts how often they are read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.ndim = values, values.shape, values.dtype, 2
        self.reads = []
        self.array = da.from_array(self, (len(values) // 3, -1), name=False, meta=values[:0])

    def __getitem__(self, index):
        self.reads.append(len(self.values[index]))
        return self.values[index]

    @property
    def passes(self):
        return sum(self.reads) / len(self.values)


@pytest.fixture(params=LAYOUTS)
def layout(request):
    return LAYOUTS[request.param]


def test_any_layout_fits_a_regression(layout):
    for solver in "auto", "sketch":
        model = SketchedLinearRegression(solver=solver, random_state=0)
        expected = clone(model).fit(X, y, WEIGHTS)
        assert_same_fit(model.fit(layout(X), layout(y), layout(WEIGHTS)), expected)
    assert_close(model.predict(layout(X)).compute(), expected.predict(X))


def test_any_layout_fits_a_pca(layout):
    model, expected = SketchedPCA(3).fit(layout(X)), SketchedPCA(3).fit(X)
    assert_same_fit(model, expected)
    Z = model.transform(layout(X))
    assert_close(Z.compute(), expected.transform(X))
    assert_close(model.inverse_transform(Z).compute(), expected.inverse_transform(Z.compute()))
    assert model.score(layout(X)) == pytest.approx(expected.score(X))


def test_any_layout_is_projected(layout):
    model = CodeMatrixProjection(8, random_state=0)
    assert_close(model.fit_transform(layout(X)).compute(), model.transform(X))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("kind", [*PROJECTIONS, *DECOMPOSITIONS, *REGRESSORS])
def test_outputs_are_lazy_and_say_what_they_hold(kind, dtype):
    source = Counted((100 * X).astype(dtype))
    model = (kind() if kind in REGRESSORS else kind(5)).fit(source.values, y)
    method = model.predict if kind in REGRESSORS else model.transform
    result, expected = method(source.array), method(source.values)
    assert isinstance(result, da.Array)
    assert (source.passes, result.shape, result.dtype) == (0, expected.shape, expected.dtype)
    assert_close(result.compute(), expected, 1e-5)
    assert source.passes == 1


def test_lazy_outputs_keep_the_fit_that_made_them():
    model = SketchedRidge().fit(X, np.c_[y, -y])
    first, expected = model.predict(lazy(X)), model.predict(X)
    second = model.fit(X, np.c_[-y, y]).predict(lazy(X))
    assert_close((first - second).compute(), 2 * expected)


@pytest.mark.parametrize("kind", DECOMPOSITIONS)
@pytest.mark.parametrize(
    "solver", ["auto", "krylov", "randomized", "single_pass", "full", "covariance_eigh", "arpack"]
)
def test_each_svd_solver(kind, solver):
    model = decomposition(kind, 3, solver).fit(lazy(X, UNEVEN))
    assert_same_fit(model, decomposition(kind, 3, "full").fit(X), 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"svd_solver": "randomized", "iterated_power": 0, "sketch": "lean_walsh"},
        {"svd_solver": "randomized", "iterated_power": 2},
        {"svd_solver": "single_pass", "sketch_size": 25},
    ],
    ids=str,
)
def test_approximate_svd_solvers_give_what_they_give_in_memory(options):
    model = SketchedPCA(2, random_state=0, **options)
    assert_same_fit(clone(model).fit(lazy(X, UNEVEN)), model.fit(X))


@pytest.mark.parametrize("spectrum", ["slow decay", "steep", "cluster"])
def test_krylov_reaches_its_tolerance(spectrum):
    hard = with_spectrum(600, 300, spectrum)
    model = SketchedPCA(25, svd_solver="krylov", random_state=0).fit(lazy(hard, 300))
    np.testing.assert_allclose(model.explained_variance_, exact_pca(hard)[0][:25], rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "alpha", "solver"),
    [
        *((SketchedLinearRegression, 0, s) for s in ["direct", "precondition", "iterative"]),
        (SketchedRidge, 1, "auto"),
        (SketchedRidge, 1, "precondition"),
    ],
)
def test_each_accurate_regression_solver(kind, alpha, solver):
    narrow, Y = X[:, :6], np.c_[y, X[:, 7]]
    model = kind(solver=solver, random_state=0).fit(lazy(narrow, 300), lazy(Y, 77, 1), WEIGHTS)
    coef, intercept = exact_regression(narrow, Y, WEIGHTS, alpha)
    assert_close(model.coef_, coef)
    assert_close(model.intercept_, intercept)


@pytest.mark.parametrize("sketch", STREAMABLE)
def test_each_streamable_sketch(sketch):
    model = SketchedLinearRegression(
        solver="sketch", sketch=sketch, sketch_size=200, random_state=0
    )
    assert_same_fit(clone(model).fit(lazy(X, UNEVEN), y), model.fit(X, y))


def test_a_sketch_that_needs_all_rows_is_refused():
    with pytest.raises(ValueError, match="cannot serve a stream or a Dask array"):
        SketchedLinearRegression(sketch="lean_walsh").fit(lazy(X), y)


def test_positive_coefficients():
    model = SketchedLinearRegression(positive=True)
    assert_same_fit(clone(model).fit(lazy(X), y), model.fit(X, y))


def test_ill_conditioning_costs_no_more_than_in_householder_qr():
    A, b, w = ill_conditioned(600, 12, 1e10, 1e-6)
    model = SketchedLinearRegression(fit_intercept=False, random_state=0).fit(lazy(A), lazy(b))
    assert np.linalg.norm(model.coef_ - w) < 10 * np.linalg.norm(householder(A, b) - w)


def test_wide_data():
    wide = lazy(X[:12], 5)
    assert_close(
        SketchedLinearRegression().fit(wide, y[:12]).coef_, exact_regression(wide, y[:12])[0]
    )
    assert_close(SketchedPCA().fit(wide).explained_variance_, exact_pca(X[:12])[0])


def test_float32_with_large_means():
    rows = (np.random.default_rng(0).normal(size=(2000, 3)) * [3, 2, 1] + 1e4).astype("f4")
    variances = SketchedPCA(svd_solver="covariance_eigh").fit(lazy(rows, 700)).explained_variance_
    assert variances.dtype == "f4"
    assert_close(variances, exact_pca(rows)[0], 1e-5)


@pytest.mark.parametrize("model", [SketchedRidge(random_state=0), SketchedTruncatedSVD()], ids=repr)
def test_dask_batches_join_a_stream(model):
    streamed = clone(model).partial_fit(X[:5], y[:5]).partial_fit(X[5:9], y[5:9])
    streamed.partial_fit(lazy(X[9:]), lazy(y[9:]))
    assert_same_fit(streamed, clone(model).partial_fit(X, y))


def test_a_pipeline_stays_lazy():
    model = make_pipeline(CodeMatrixProjection(20, random_state=0), SketchedPCA(5), SketchedRidge())
    predictions = clone(model).fit(lazy(X), lazy(y)).predict(lazy(X))
    assert_close(predictions.compute(), model.fit(X, y).predict(X))


def test_the_functions_take_dask_arrays():
    assert_close(sketched_lstsq(lazy(X), lazy(y)), np.linalg.lstsq(X, y, rcond=None)[0])
    assert_close(sketched_svd(lazy(X), 3)[1], np.linalg.svd(X, compute_uv=False)[:3], 1e-3)


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (CodeMatrixProjection(5), 0),
        (SketchedPCA(3), 2),
        (SketchedTruncatedSVD(3), 3),
        (SketchedPCA(3, svd_solver="single_pass"), 1),
        (SketchedTruncatedSVD(3, algorithm="single_pass"), 1),
        (SketchedPCA(3, svd_solver="randomized", iterated_power=2), 5),
        (SketchedLinearRegression(), 4),
        (SketchedLinearRegression(solver="sketch"), 1),
    ],
    ids=repr,
)
def test_passes(model, most):
    rows, targets = decaying(3000, 100)
    source = Counted(rows)
    clone(model).set_params(random_state=0).fit(source.array, targets)
    assert min(most, 1) <= source.passes <= most


def test_krylov_makes_one_pass_a_step():
    source = Counted(decaying(900, 400)[0])
    model = SketchedPCA(5, svd_solver="krylov", random_state=0).fit(source.array)
    assert source.passes == 1 + model.n_iter_ <= 6


def test_only_chunks_in_memory_make_passes_cheap():
    assert admit((lazy(X) + 1).persist()).matrix().passes_are_cheap
    assert not admit(lazy(X) + 1).matrix().passes_are_cheap
    assert not admit(Counted(X).array).matrix().passes_are_cheap
    assert not admit(da.ones((6, 2))).matrix().passes_are_cheap


def test_targets_from_the_same_source_share_its_passes():
    source = Counted(np.c_[X, y])
    SketchedLinearRegression(solver="sketch").fit(source.array[:, :-1], source.array[:, -1])
    assert source.passes == 2  # The other checks that the targets are finite.


@pytest.mark.parametrize(
    "model",
    [
        SketchedPCA(2),
        SketchedPCA(2, svd_solver="single_pass"),
        SketchedRidge(),
        SketchedRidge(solver="sketch"),
    ],
    ids=repr,
)
def test_nan_is_named_and_the_earlier_fit_kept(model):
    bad, model = X.copy(), clone(model).set_params(random_state=0).fit(X, y)
    bad[-1, -1] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        model.fit(lazy(bad), y)
    assert_same_fit(model, clone(model).fit(X, y))
    result = (model.predict if hasattr(model, "predict") else model.transform)(lazy(bad))
    with pytest.raises(ValueError, match="X contains NaN"):
        result.compute()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lazy(y), y), "Expected 2D"),
        ((lazy(X + 0j), y), "real numbers"),
        ((lazy(X)[:0], y[:0]), "0 sample"),
        ((lazy(X)[lazy(y) > 1e9], y[:0]), "0 sample"),
        ((lazy(X), lazy(y)[1:]), "inconsistent numbers of samples"),
        ((lazy(X), lazy(y * np.nan)), "y contains NaN"),
        ((lazy(X), y, lazy(-WEIGHTS)), "Negative"),
        ((lazy(X), y, lazy(WEIGHTS * np.nan)), "sample_weight contains NaN"),
        ((lazy(X), y, lazy(0 * WEIGHTS)), "non-zero"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        SketchedLinearRegression().fit(*arguments)


@pytest.mark.subprocess
def test_dask_and_tqdm_are_imported_only_when_needed():
    code = (
        "import sys, skfastproj;"
        "skfastproj.SketchedRidge().fit([[0], [1]], [0, 1]).predict([[2]]);"
        "assert not {'dask', 'distributed', 'tqdm'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
