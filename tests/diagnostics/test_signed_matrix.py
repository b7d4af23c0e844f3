import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from skfastproj import LeanWalshProjection, SketchedLinearRegression, SketchedPCA, SketchedRidge
from skfastproj.diagnostics import SignedMatrixProjection
from skfastproj.linalg import range_finder

from .matrices import KINDS, dense, lean_walsh, unit_columns

X = np.random.default_rng(0).poisson(0.5, (25, 70)).astype(float)


def signs_of(projection, A):
    """Recover D from the inner products of the map's columns with those of A."""
    signs = np.sum(projection.components_ * A, axis=0)
    assert_allclose(np.abs(signs), 1)
    return np.rint(signs)


@pytest.mark.parametrize("n_features", [70, 41, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_map_is_the_matrix_times_signs(kind, n_features, path):
    A, data = unit_columns(12, 70, kind), X[:, :n_features]
    projection = SignedMatrixProjection(A, random_state=0).fit(data)
    A = dense(A)[:, :n_features]
    A = np.vstack([A.real, A.imag]) if "complex" in kind else A
    S = A * signs_of(projection, A)

    assert projection.n_components == projection.n_components_ == len(S)
    assert_allclose(projection.transform(data), data @ S.T, atol=1e-12)
    assert_allclose(projection.transform(sparse.csc_array(data)), data @ S.T, atol=1e-12)
    assert_allclose(projection.operator_.rmatmat(np.eye(len(S))), S.T, atol=1e-12)
    single = projection.transform(data.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, data @ S.T, atol=1e-5)


def test_norms_are_kept_in_expectation():
    # Without the signs, this matrix sends the constant vector to zero.
    A, x = lean_walsh(3), np.ones((1, 64)) / 8
    images = [SignedMatrixProjection(A, random_state=s).fit_transform(x) for s in range(200)]
    squared = np.sum(np.square(images), axis=(1, 2))
    assert abs(squared.mean() - 1) < 4 * squared.std() / np.sqrt(200) < 0.1


def test_inverse_transform():
    projection = SignedMatrixProjection(unit_columns(12, 70), random_state=0).fit(X)
    Z = projection.transform(X)
    assert_allclose(projection.inverse_transform(Z), Z @ np.linalg.pinv(projection.components_).T)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_a_fit_is_its_own_and_can_be_stored(kind):
    A = unit_columns(12, 70, kind)
    projection = SignedMatrixProjection(A, random_state=0).fit(X)
    expected = clone(projection).fit_transform(X)
    A *= 2
    assert_array_equal(projection.transform(X), expected)
    with pytest.raises(ValueError, match="unit norm"):
        projection.fit(X[:, :5])
    assert_array_equal(pickle.loads(pickle.dumps(projection)).transform(X), expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    results = check_estimator(SignedMatrixProjection(unit_columns(2, 40)), on_fail=None)
    failures = {str(result["exception"]) for result in results if result["status"] == "failed"}
    # A few checks assign to n_components, which here only reports the matrix's size.
    assert all("'n_components'" in message and "no setter" in message for message in failures)
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((4, 70)), "column 0 has norm 2"),
        (unit_columns(12, 69), "69 columns, but the axis to be reduced has length 70"),
        (np.eye(70), "fewer rows than columns"),
        (unit_columns(40, 70, "complex"), "70 features to 80 components"),
        (np.full((4, 70), np.nan), "matrix contains NaN"),
        (np.ones(70), "Expected 2D"),
        ("hadamard", "'matrix' parameter"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        SignedMatrixProjection(matrix).fit(X)


@pytest.fixture(params=["dense", "sparse"])
def sketch(request):
    return SignedMatrixProjection(unit_columns(40, 300, request.param), random_state=0)


@pytest.fixture(scope="module")
def tall():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 60)) * 0.7 ** np.arange(60)
    return data, data[:, :4].sum(axis=1) + rng.normal(size=300)


def test_as_the_sketch_of_a_range_finder(sketch):
    data = np.random.default_rng(0).normal(size=(50, 200))
    Q, Y = range_finder(data, 40, sketch=sketch), clone(sketch).fit_transform(data)
    assert linalg.subspace_angles(Q, Y).max() < 1e-8


@pytest.mark.parametrize(
    "convert", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, chunks=(70, -1))]
)
def test_as_the_sketch_of_a_regression(sketch, tall, convert, path):
    data, y = tall[0][:, :4], tall[1]
    S = clone(sketch).fit(data.T).components_
    expected = linalg.lstsq(S @ data, S @ y)[0]
    model = SketchedLinearRegression(solver="sketch", sketch=sketch, fit_intercept=False)
    assert_allclose(model.fit(convert(data), y).coef_, expected)

    model.set_params(solver="precondition").fit(convert(data), y)
    assert_allclose(model.coef_, linalg.lstsq(data, y)[0])


def test_as_the_sketch_of_a_stream(sketch, tall):
    data, y = tall[0][:, :4], tall[1]
    model = SketchedRidge(solver="sketch", sketch=sketch)
    expected = clone(model).fit(data, y).coef_
    for rows in np.array_split(np.arange(300), 7):
        model = pickle.loads(pickle.dumps(model.partial_fit(data[rows], y[rows])))
    assert_allclose(model.coef_, expected)


@pytest.mark.parametrize("n_more", [3000, 5])
def test_rows_beyond_the_matrix_are_refused(sketch, tall, n_more):
    data, y = tall[0][:, :4], tall[1]
    model = SketchedRidge(solver="sketch", sketch=sketch).partial_fit(data, y)
    expected, rows = model.coef_, np.arange(n_more) % 300
    with pytest.raises(ValueError, match="300 columns, but the axis to be reduced has length"):
        model.partial_fit(data[rows], y[rows])
    assert_allclose(model.coef_, expected)


@pytest.mark.parametrize("solver", ["auto", "krylov", "randomized", "single_pass"])
def test_as_the_sketch_of_pca(sketch, tall, solver):
    pca = SketchedPCA(3, svd_solver=solver, sketch=sketch, random_state=0).fit(tall[0])
    exact = linalg.eigvalsh(np.cov(tall[0].T))[::-1]
    assert_allclose(pca.explained_variance_, exact[:3], rtol=1e-3)


def test_as_a_second_stage(sketch):
    assert LeanWalshProjection(40, second_stage=sketch).fit_transform(X).shape == (25, 40)


def test_the_matrix_fixes_the_size(sketch, tall):
    with pytest.raises(ValueError, match="fixes the size at 40"):
        SketchedLinearRegression(sketch=sketch, sketch_size=50).fit(tall[0][:, :4], tall[1])
