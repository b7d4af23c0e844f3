"""Sparse matrices in every state that SciPy allows, and some that it overlooks."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from skfastproj import linalg

from ..models import (
    DECOMPOSITIONS,
    ESTIMATORS,
    PROJECTIONS,
    REGRESSORS,
    STREAMS,
    assert_close,
    fitted,
    fresh,
    output,
    over,
    problem,
)

pytestmark = pytest.mark.usefixtures("many_tasks")

X, y, _ = problem()
X[np.abs(X) < 4] = 0


def untidy(A, kind, index_dtype):
    """Store each entry as two halves, in random order."""
    A, rng = sparse.coo_array(A), np.random.default_rng(0)
    order = rng.permutation(2 * A.nnz) % A.nnz
    data, row, column = A.data[order] / 2, A.row[order], A.col[order]
    if kind == "coo":
        return sparse.coo_array((data, (row.astype(index_dtype), column.astype(index_dtype))))
    major, minor = (row, column) if kind == "csr" else (column, row)
    order, result = np.argsort(major, kind="stable"), getattr(sparse, f"{kind}_array")(A.shape)
    result.data, result.indices = data[order], minor[order].astype(index_dtype)
    result.indptr = np.searchsorted(major[order], np.arange(len(result.indptr))).astype(index_dtype)
    return result


def arrays(A):
    return [A.data, A.row, A.col] if A.format == "coo" else [A.data, A.indices, A.indptr]


@over(ESTIMATORS)
@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
@pytest.mark.parametrize("index_dtype", [np.int32, np.int64])
def test_unsorted_and_duplicate_indices(model, kind, index_dtype):
    A = untidy(X, kind, index_dtype)
    before = [array.copy() for array in arrays(A)]
    assert_close(output(fitted(model, A, y), A), output(fitted(model, X, y), A.toarray()))
    for array, original in zip(arrays(A), before, strict=True):
        np.testing.assert_array_equal(array, original, strict=True)


@over(ESTIMATORS)
def test_read_only_untidy_integers(model):
    A = untidy(2 * X, "csr", np.int32)
    A.data = A.data.astype(np.int16)
    for array in arrays(A):
        array.flags.writeable = False
    assert_close(output(fitted(model, A, y), A), output(fitted(model, 2 * X, y), 2 * X))


@pytest.mark.parametrize("kind", ["bsr", "dok", "lil"])
def test_other_formats(kind):
    A = sparse.csr_matrix(X).asformat(kind)
    for model in ESTIMATORS:
        assert_close(output(fitted(model, A, y), A), output(fitted(model, X, y), X))


def corrupt_forms(dense):
    """Yield matrices whose index arrays were changed after SciPy had checked them."""
    for kind, array, position, value in [
        ("csr", "indices", -1, dense.shape[1]),
        ("csr", "indices", 0, -1),
        ("csr", "indices", 3, 2**31 - 1),
        ("csr", "indptr", -1, dense.size + 1),
        ("csr", "indptr", 1, 2**31 - 1),
        ("csr", "indptr", 0, -5),
        ("csc", "indices", -1, dense.shape[0]),
        ("bsr", "indices", -1, dense.shape[1]),
        ("coo", "row", 0, dense.shape[0]),
        ("coo", "col", 0, -1),
    ]:
        A = sparse.csr_matrix(dense).asformat(kind)
        getattr(A, array)[position] = value
        yield A
    for array in "data", "indices", "indptr":
        A = sparse.csr_matrix(dense)
        setattr(A, array, getattr(A, array)[:-1])
        yield A
    A = sparse.lil_matrix(dense)
    A.rows[0], A.data[0] = [dense.shape[1]], [1.0]
    yield A


def assert_refused(function, dense, kernel_arguments):
    for A in corrupt_forms(dense):
        kernel_arguments.clear()
        with pytest.raises(ValueError, match=r"Sparse input \w+ is corrupt"):
            function(A)
        assert not kernel_arguments


@over(ESTIMATORS)
def test_corrupt_X_reaches_no_kernel(model, kernel_arguments):
    model = fitted(model, X, y)
    assert_refused(lambda A: model.fit(A, y), X, kernel_arguments)
    assert_refused(lambda A: output(model, A), X, kernel_arguments)


@over(STREAMS)
def test_corrupt_batch_reaches_no_kernel(model, kernel_arguments):
    model = fresh(model).partial_fit(X, y)
    before = pickle.dumps(model)
    assert_refused(lambda A: model.partial_fit(A, y), X, kernel_arguments)
    assert pickle.dumps(model) == before


@over(PROJECTIONS + DECOMPOSITIONS)
def test_corrupt_input_to_the_inverse(model, kernel_arguments):
    model = fitted(model, X, y)
    assert_refused(model.inverse_transform, model.transform(X), kernel_arguments)


@over(REGRESSORS)
def test_sparse_targets(model, kernel_arguments):
    Y = X[:, :2]
    assert_close(fitted(model, X, sparse.csr_array(Y)).coef_, fitted(model, X, Y).coef_)
    assert_refused(lambda B: fitted(model, X, B), Y, kernel_arguments)


def test_corrupt_input_to_functions(kernel_arguments):
    assert_refused(lambda A: linalg.sketched_svd(A, 3), X, kernel_arguments)
    assert_refused(lambda A: linalg.range_finder(A, 3), X, kernel_arguments)
    assert_refused(lambda A: linalg.sketched_lstsq(A, y), X, kernel_arguments)
