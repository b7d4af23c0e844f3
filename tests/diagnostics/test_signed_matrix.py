import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from skfastproj.diagnostics import SignedMatrixProjection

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
