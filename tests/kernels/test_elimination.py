"""The kernels of sparse elimination, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from skfastproj._kernels import elimination

from ..problems import factor_design


@pytest.fixture(params=range(8))
def X(request, path):
    X = factor_design(np.random.default_rng(request.param))
    X.sort_indices()
    return X


def test_substitution_solves_the_pivot_rows_and_spans_the_null_space(X):
    order, pivots = elimination.triangulate(X)
    assert sorted(order) == list(range(X.shape[1]))
    is_free = pivots == elimination.FREE
    parts = elimination.substitute(X, order, pivots, X.shape[1] * (X.shape[1] + 1))
    Z = np.zeros((X.shape[1], is_free.sum() + 1))
    Z[order] = sparse.csr_array(parts, shape=Z.shape).toarray()

    assert_allclose(Z[order[is_free]], np.eye(is_free.sum(), Z.shape[1]))
    images = X[pivots[~is_free]] @ Z
    assert_allclose(images, np.broadcast_to(np.eye(Z.shape[1])[-1], images.shape), atol=1e-8)
    null = linalg.null_space(X.toarray(), 1e-11)
    assert_allclose(Z[:, :-1] @ null[order[is_free]], null, atol=1e-7)


def test_substitution_stays_within_its_capacity(X):
    order, pivots = elimination.triangulate(X)
    assert elimination.substitute(X, order, pivots, 1) is None


def test_covering_rows(X):
    is_stored = X.toarray() != 0
    expected = np.flatnonzero((is_stored & (is_stored.cumsum(axis=0) <= 2)).any(axis=1))
    assert list(elimination.covering_rows(X, 2)) == list(expected)


def test_runs_are_disjoint_and_cannot_grow(X):
    runs, is_stored = elimination.disjoint_runs(X), X.toarray() != 0
    assert list(np.r_[*runs]) == list(range(X.shape[1]))
    assert all(is_stored[:, run].sum(axis=1).max() == 1 for run in runs)
    assert all(is_stored[:, run.start : run.stop + 1].sum(axis=1).max() == 2 for run in runs[:-1])


@pytest.mark.parametrize("step", [1, 3])
def test_gram_beside(X, step):
    run, weights = elimination.disjoint_runs(X)[-1], np.linspace(0, 2, X.shape[0])
    columns, gram = np.arange(0, run.start, step), (X.toarray().T * weights) @ X.toarray()
    expected = gram[np.r_[columns, run]][:, columns]
    assert_allclose(elimination.gram_beside(X, weights, run, columns), expected)
