"""The low-rank functions, against LAPACK and against their definitions."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

from skfastproj import SRMProjection
from skfastproj._sketches import RECIPES
from skfastproj.linalg import interpolative_decomposition, range_finder, sketched_eigh, sketched_svd
from skfastproj.linalg._eigen import convergence

from ..problems import FORMS, SPECTRA, as_operator, with_spectrum

FUNCTIONS = range_finder, sketched_svd, sketched_eigh, interpolative_decomposition
SIGNS = {
    "positive": lambda i: 1,
    "negative": lambda i: -1,
    "alternating": lambda i: (-1) ** i,
    "one negative": lambda i: np.where(i == 5, -1, 1),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
shapes = pytest.mark.parametrize("shape", [(150, 90), (90, 150)], ids=["tall", "wide"])
functions = pytest.mark.parametrize("function", FUNCTIONS)


@functools.cache
def matrix(shape, spectrum):
    """Return a matrix, which no function may change, and its singular values."""
    A = with_spectrum(*shape, spectrum)
    A.flags.writeable = False
    return A, np.linalg.svd(A, compute_uv=False)


@functools.cache
def symmetric(spectrum="slow decay", signs="alternating", order=200):
    i = np.arange(1.0, order + 1)
    values = SPECTRA[spectrum](i) * SIGNS[signs](i)
    V = np.linalg.qr(np.random.default_rng(0).normal(size=(order, order)))[0]
    A = (V * values) @ V.T
    return (A + A.T) / 2, values


def assert_orthonormal(Q, atol=1e-12):
    assert_allclose(Q.T @ Q, np.eye(Q.shape[1]), atol=atol)


def projector(M):
    return M @ np.linalg.pinv(M)


@forms
@shapes
@pytest.mark.parametrize("n_iter", [0, 2])
def test_range_finder_spans_the_iterated_sketch(form, shape, n_iter):
    A, sketch = matrix(shape, "slow decay")[0], SRMProjection(12, random_state=3)
    Q = range_finder(form(A), 12, sketch=sketch, n_iter=n_iter)
    expected = np.linalg.matrix_power(A @ A.T, n_iter) @ A @ sketch.fit(A).components_.T
    assert_orthonormal(Q)
    assert_allclose(Q @ Q.T, projector(expected), atol=1e-10)


@forms
@pytest.mark.parametrize("sketch", ["auto", *RECIPES])
def test_range_finder_captures_a_low_rank_matrix(form, sketch):
    A = matrix((150, 90), "low rank")[0]
    Q = range_finder(form(A), 15, sketch=sketch, random_state=0)
    assert Q.shape == (150, 15)
    assert_allclose(Q @ (Q.T @ A), A, atol=1e-13)


@shapes
def test_range_finder_stops_at_the_shorter_side(shape):
    A = matrix(shape, "flat")[0]
    Q = range_finder(A, 1000, random_state=0)
    assert Q.shape == (shape[0], 90)
    assert_allclose(Q @ (Q.T @ A), A, atol=1e-12)


def test_iterations_do_not_lose_small_directions():
    A, values = matrix((150, 90), "steep")
    Q = range_finder(A, 50, n_iter=5, random_state=0)
    assert np.linalg.norm(A - Q @ (Q.T @ A), 2) < 1.5 * values[50]


@forms
@shapes
@pytest.mark.parametrize("options", [{}, {"sketch": "code"}], ids=["auto", "sketched"])
@pytest.mark.parametrize("spectrum", ["slow decay", "steep", "low rank", "huge then flat"])
def test_svd(form, shape, options, spectrum):
    A, values = matrix(shape, spectrum)
    U, s, Vt = sketched_svd(form(A), 30, random_state=0, **options)
    assert_allclose(s, values[:30], rtol=5e-4, atol=1e-14)
    assert_orthonormal(U)
    assert_orthonormal(Vt.T)
    assert_allclose(A @ Vt.T, U * s, atol=1e-13 * s[0])
    assert np.all(Vt.max(axis=1) > -Vt.min(axis=1))


@forms
@shapes
def test_svd_without_iterations_is_algorithm_one(form, shape):
    A = matrix(shape, "slow decay")[0]
    Q = range_finder(A, 15, random_state=0)
    left, values, right = np.linalg.svd(Q @ Q.T @ A)
    U, s, Vt = sketched_svd(form(A), 5, n_iter=0, random_state=0)
    assert_allclose((U * s) @ Vt, (left[:, :5] * values[:5]) @ right[:5], atol=1e-13)


@forms
@pytest.mark.parametrize("n_iter", ["auto", 1])
@pytest.mark.parametrize("sketch", ["auto", "sparse_sign"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (5, 8), (8, 5)])
def test_svd_with_all_components(form, n_iter, sketch, shape):
    A = np.random.default_rng(0).integers(1, 9, shape)
    U, s, Vt = sketched_svd(form(A), min(shape), n_iter=n_iter, sketch=sketch, random_state=0)
    assert_allclose((U * s) @ Vt, A)


@forms
def test_svd_checks_fixed_iterations_against_a_given_tol(form):
    A, values = matrix((150, 90), "slow decay")
    with pytest.warns(ConvergenceWarning, match="Allow more iterations"):
        sketched_svd(form(A), 5, n_iter=0, tol=1e-6, random_state=0)
    s = sketched_svd(form(A), 5, n_iter=12, tol=1e-6, random_state=0).s
    assert_allclose(s**2, values[:5] ** 2, rtol=1e-6)


@pytest.mark.parametrize("signs", SIGNS)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_eigh(spectrum, signs):
    A, expected = symmetric(spectrum, signs)
    for count in 1, 12:
        values, V = sketched_eigh(A, count, random_state=count)
        assert_allclose(np.abs(values), np.abs(expected[:count]), rtol=1e-3, atol=1e-14)
        assert_allclose(V.T @ A @ V, np.diag(values), atol=1e-13 * abs(values[0]))
        assert_orthonormal(V)


@forms
@pytest.mark.parametrize("sketch", ["auto", "code", "countsketch", SRMProjection(5)], ids=str)
def test_eigh_to_a_tight_tolerance(form, sketch):
    A, expected = symmetric()
    values, V = sketched_eigh(form(A), 6, sketch=sketch, tol=1e-12, random_state=0)
    assert_allclose(values, expected[:6], rtol=1e-12)
    assert_allclose(A @ V, V * values, atol=1e-6)
    assert np.all(V.max(axis=0) > -V.min(axis=0))


@forms
@pytest.mark.parametrize("order", [1, 2, 9])
def test_eigh_with_all_components(form, order):
    A = symmetric(order=order)[0]
    values, V = sketched_eigh(form(A), order, sketch="code", random_state=0)
    assert_allclose((V * values) @ V.T, A, atol=1e-14)


def test_eigh_of_a_bipartite_graph_finds_both_ends():
    B = sparse.random_array((300, 200), density=0.05, random_state=0)
    values = sketched_eigh(sparse.block_array([[None, B], [B.T, None]]), 6, random_state=0)[0]
    expected = np.linalg.svd(B.toarray(), compute_uv=False)[:3]
    assert_allclose(np.sort(values), [*-expected, *expected[::-1]], rtol=1e-3)


@forms
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("diagonal", [0, 1e4])
def test_eigh_refuses_an_asymmetric_matrix(form, dtype, diagonal):
    A = np.triu(symmetric()[0]).astype(dtype)
    A[0, 0] += diagonal
    with pytest.raises(ValueError, match="A must be symmetric"):
        sketched_eigh(form(A), 3, random_state=0)


@forms
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("spectrum", ["slow decay", "low rank"])
def test_eigh_accepts_the_asymmetry_of_rounding(form, dtype, spectrum):
    A, expected = symmetric(spectrum)
    A = (A * (1 + np.finfo(dtype).eps * np.tri(200))).astype(dtype)
    values = sketched_eigh(form(A), 10, random_state=0)[0]
    assert_allclose(np.abs(values), np.abs(expected[:10]), rtol=1e-3, atol=1e-6)


def test_eigh_warns_of_asymmetry_that_a_huge_eigenvalue_hides():
    A = np.triu(symmetric()[0])
    A[0, 0] = 1e9
    assert sketched_eigh(A, 1, random_state=0).eigenvalues == pytest.approx([1e9])
    with pytest.warns(ConvergenceWarning, match="A is symmetric only to within"):
        sketched_eigh(A, 3, random_state=0)


def test_eigh_warns_when_it_runs_out_of_steps(monkeypatch):
    monkeypatch.setattr(convergence, "MAX_STEPS", 4)
    with pytest.warns(ConvergenceWarning, match="did not reach its tolerance"):
        sketched_eigh(symmetric("flat", order=400)[0], 5, tol=1e-9, random_state=0)


@forms
@shapes
@pytest.mark.parametrize("n_iter", ["auto", 1])
@pytest.mark.parametrize("spectrum", ["slow decay", "steep", "low rank"])
def test_interpolative_decomposition(form, shape, n_iter, spectrum):
    A, values = matrix(shape, spectrum)
    rows, C = interpolative_decomposition(form(A), 12, n_iter=n_iter, random_state=0)
    assert_array_equal(C[rows], np.eye(12))
    assert np.abs(C).max() < 2
    bound = (1 + np.linalg.norm(C, 2)) * values[12]
    assert np.linalg.norm(A - C @ A[rows], 2) <= bound + 1e-13


def test_interpolative_decomposition_picks_the_rows_that_matter():
    A = np.ones((100, 40))
    A[17, 3], A[60, 8] = 2, 2
    rows, C = interpolative_decomposition(A, 3, sketch="gaussian", random_state=0)
    assert {17, 60} < set(rows)
    assert_allclose(C @ A[rows], A)


def approximation(function, A, dense, count, **options):
    """Return the matrix that a function's result stands for."""
    result = function(A, count, random_state=0, **options)
    if function is range_finder:
        return result @ (result.T @ dense)
    if function is sketched_svd:
        return (result.U * result.s) @ result.Vt
    if function is sketched_eigh:
        return (result.eigenvectors * result.eigenvalues) @ result.eigenvectors.T
    return result.coefficients @ dense[result.rows]


@functions
@forms
@pytest.mark.parametrize("sketch", ["auto", "gaussian"])
@pytest.mark.parametrize(
    ("dtype", "scale"),
    [("f8", 0), ("f8", 1e-200), ("f8", 1e200), ("f4", 1), ("f4", 1e-30), ("f4", 1e30)],
)
def test_any_magnitude_and_dtype(function, form, sketch, dtype, scale):
    A = (symmetric("low rank", order=60)[0] * scale).astype(dtype)
    found = approximation(function, form(A), A, 10, sketch=sketch)
    assert found.dtype == dtype
    assert_allclose(found, A, rtol=0, atol=scale * (1e-5 if dtype == "f4" else 1e-12))


@functions
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_the_kernels(function, form, compiled):
    A = symmetric("low rank")[0]
    assert_allclose(approximation(function, form(A), A, 10, sketch="code"), A, atol=1e-12)


@functions
def test_a_sketch_of_random_size_yields_every_component(function):
    A, options = symmetric()[0], {"sketch": SRMProjection(10, sampling="bernoulli")}
    options |= {} if function is sketched_eigh else {"n_iter": 0}
    for seed in range(8):
        result = function(A, 10, random_state=seed, **options)
        assert (result if function is range_finder else result[1]).shape[-1] == 10


@functions
def test_a_count_of_a_narrow_integer_type(function):
    A, options = symmetric()[0], {} if function is sketched_eigh else {"n_iter": 0}
    found = approximation(function, A, A, np.int8(125), **options)
    assert_array_equal(found, approximation(function, A, A, 125, **options))


@functions
def test_the_seed_decides_the_result(function):
    A = symmetric()[0]
    first, again, other = (function(A, 3, sketch="srm", random_state=s)[-1] for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("function", [sketched_svd, sketched_eigh])
def test_a_large_operator_takes_few_products(function):
    diagonal, count = 1 / np.arange(1.0, 20_001), 0

    def multiply(v):
        nonlocal count
        count += 1
        return diagonal * v.ravel()

    result = function(LinearOperator((20_000, 20_000), multiply, multiply), 4, random_state=0)
    assert_allclose(result[function is sketched_svd], diagonal[:4], rtol=1e-3)
    assert count < 300


@functions
def test_an_operator_may_return_its_argument(function):
    identity = LinearOperator((30, 30), *[lambda x: x] * 3, float, lambda x: x)
    assert_allclose(approximation(function, identity, np.eye(30), 30), np.eye(30), atol=1e-12)


@functions
def test_only_some_functions_need_an_adjoint(function):
    A = symmetric("low rank")[0]
    forward = LinearOperator(A.shape, lambda v: A @ v)
    if function in (range_finder, sketched_eigh):
        assert_allclose(approximation(function, forward, A, 10), A, atol=1e-12)
    else:
        with pytest.raises(TypeError, match="define rmatvec"):
            function(forward, 10)


@functions
@forms
@pytest.mark.parametrize(
    ("A", "message"),
    [
        (np.diag([1, np.nan, 1]), "NaN"),
        (np.diag([1, np.inf, 1]), "infinity"),
        (np.diag([1, 1j, 1]), "[Cc]omplex"),
        (np.empty((0, 0)), "empty|0 sample"),
    ],
    ids=["nan", "infinity", "complex", "empty"],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:tests")
def test_bad_matrices(function, form, A, message):
    with pytest.raises(ValueError, match=message):
        function(form(A), 1)


@pytest.mark.parametrize("function", [sketched_svd, sketched_eigh])
def test_values_beyond_float32_are_refused(function):
    with pytest.raises(ValueError, match="too large for float32"):
        function(np.full((20, 20), 1e38, "f4"), 1)


@pytest.mark.parametrize(
    ("function", "count", "options", "message"),
    [
        *[(function, 0, {}, "must be an int") for function in FUNCTIONS],
        *[(function, 2, {"sketch": "fast"}, "'sketch' parameter") for function in FUNCTIONS],
        *[(function, 9, {}, r"between 1 and min\(A.shape\)=8") for function in FUNCTIONS[1:]],
        (range_finder, 2, {"n_iter": "auto"}, "'n_iter' parameter of range_finder"),
        (sketched_svd, 2, {"tol": -1}, "'tol' parameter of sketched_svd"),
        (sketched_svd, 5, {"n_iter": 1, "sketch_size": 4}, "sketch_size=4 is too small"),
    ],
)
def test_bad_parameters(function, count, options, message):
    with pytest.raises(ValueError, match=message):
        function(np.eye(8), count, **options)


def test_eigh_refuses_a_rectangle():
    with pytest.raises(ValueError, match="A must be square"):
        sketched_eigh(as_operator(np.ones((4, 5))), 1)
