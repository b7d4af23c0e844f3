"""``Aᵀ link(A V)`` and the sums over chosen rows, against their dense definitions."""

import dask.array as da
import numpy as np
import pytest
from scipy import special

from skfastproj._kernels.links import CURVE, LOSS, WEIGH, Link
from skfastproj._matrices import Part, scatters, sums_over_rows
from skfastproj._runtime import jit, threads

from .test_contract import as_matrix, assert_close, build, counts, normal, weights_for

# Each layout and class of width compiles a kernel. Scaled columns take the one for copies.
COMPILED = [("C", "shift"), ("F", "shift"), ("C", "shift scale"), ("CSR", "shift scale")]
NUMPY = [(kind, "shift scale") for kind in ("C", "strided", "integer", "float32", "CSR", "Dask")]


def matrix(kind, features, X):
    if kind != "Dask":
        return build(kind, features, X)
    A, M = build("C", features, X)
    lazy = as_matrix(da.from_array(X, ((100, 0, 1, len(X) - 101), -1)))
    return lazy.centred(lazy.moments()).scaled(A.column_scale), M


@pytest.fixture(params=COMPILED + NUMPY, ids="-".join)
def pair(request, monkeypatch):
    is_compiled = request.param_index < len(COMPILED)
    monkeypatch.setattr(jit, "MIN_COMPILED_SIZE", 0 if is_compiled else np.inf)
    return matrix(*request.param, counts())


def definition(kind, Z, table, labels, weights):
    """Return the mapped scores, the loss and the table."""
    if kind == WEIGH:
        return table * Z, 0, table
    if kind == CURVE:
        rows = zip(weights, table, Z, strict=True)
        return np.array([w * (np.diag(p) - np.outer(p, p)) @ z for w, p, z in rows]), 0, table
    is_binary = Z.shape[1] == 1
    logs = special.log_softmax(np.c_[0 * Z, Z] if is_binary else Z, axis=1)
    P, hot = np.exp(logs), np.eye(logs.shape[1])[labels]
    R, loss = weights[:, None] * (P - hot), -weights @ np.sum(hot * logs, axis=1)
    return (R[:, 1:], loss, (weights * P.prod(axis=1))[:, None]) if is_binary else (R, loss, P)


def random_link(kind, n_rows, n_vectors):
    labels = np.random.default_rng(0).integers(max(2, n_vectors), size=n_rows, dtype=np.int32)
    table = special.softmax(normal(n_rows, n_vectors + (kind == WEIGH)), axis=1)[:, :n_vectors]
    return Link(kind, normal(n_vectors), table.copy(), labels, weights_for(table))


def check(A, M, kind, n_vectors, dtype=float, tol=1e-12, size=0.02):
    V, link = size * normal(M.shape[1], n_vectors), random_link(kind, len(M), n_vectors)
    R, loss, table = definition(kind, M @ V + link.offsets, link.table.copy(), *link[3:])
    total = A.linked_product(V, link, dtype)
    assert_close(total[:-2], M.T @ R, tol)
    assert_close(total[-2], R.sum(axis=0), tol)
    assert_close(link.table, table, tol)
    assert total[-1, 0] == pytest.approx(loss, rel=tol)


@pytest.mark.parametrize("n_vectors", [1, 2, 3, 11, 30])
def test_each_link(pair, n_vectors):
    for kind in [WEIGH, LOSS, CURVE][: 2 + (n_vectors > 1)]:
        check(*pair, kind, n_vectors)


@pytest.mark.parametrize("n_vectors", [1, 3])
def test_scores_whose_exponentials_overflow(pair, n_vectors):
    check(*pair, LOSS, n_vectors, size=30, tol=1e-10)


@pytest.mark.parametrize("kind", ["C", "F", "CSR"])
@pytest.mark.parametrize("shape", [(6, 1), (25, 17), (1700, 9), (13, 2500)])
def test_other_shapes_in_many_tasks(kind, shape, compiled, monkeypatch):
    A, M = build(kind, "shift", counts(shape))
    for step in shape[0], 23:
        monkeypatch.setattr(type(A), "_tasks", lambda _, step=step: threads.slices(len(M), step))
        check(A, M, LOSS, 1)
        check(A, M, LOSS, 4)


def test_float32_arithmetic(path):
    check(*build("C", "shift", counts()), CURVE, 7, np.float32, tol=1e-5)


@pytest.mark.parametrize("n_vectors", [1, 3])
def test_rows_that_are_nearly_certain_keep_their_digits(n_vectors, path):
    A, _ = build("C", "plain", np.ones((48, 16)))
    offsets = np.r_[-50.0] if n_vectors == 1 else np.r_[50.0, 0, -1e3]
    link = Link(LOSS, offsets, np.empty((48, n_vectors)), np.zeros(48, np.int32), np.ones(48))
    total = A.linked_product(np.zeros((16, n_vectors)), link) / (48 * np.exp(-50))
    assert_close(total[:-1], np.tile([1] if n_vectors == 1 else [-1, 1, 0], (17, 1)))
    assert total[-1, 0] == pytest.approx(1)


@pytest.mark.parametrize("kind", ["C", "CSR"])
def test_a_link_of_the_wrong_shape_reaches_no_kernel(kind, compiled, kernel_arguments):
    A, link = build(kind, "plain", counts())[0], random_link(LOSS, 413, 3)
    faults = [{name: getattr(link, name)[:-1]} for name in link._fields[1:]]
    kernel_arguments.clear()
    for fault in *faults, {"labels": link.labels + 1}, {"labels": link.labels - 1}:
        with pytest.raises(ValueError, match="does not fit"):
            A.linked_product(np.ones((59, 3)), link._replace(**fault))
    assert not kernel_arguments


PARTS = [np.arange(90, 140), np.arange(3, 413, 7), np.array([5, 5, 412])]


@pytest.mark.parametrize(("kind", "features"), NUMPY)
def test_scatters_of_parts_and_of_their_union(kind, features):
    (A, M), Y, scales = matrix(kind, features, counts()), normal(413, 2), 1 + normal(413) ** 2
    found = scatters(A, [Part(rows, scales[rows]) for rows in PARTS], Y)
    for rows, scatter in zip(
        [*PARTS, np.r_[*PARTS[:2]]], [*found, found[0] + found[1]], strict=True
    ):
        both = np.c_[M, Y][rows]
        for centred in False, True:
            B = scales[rows, None] * (both - centred * np.average(both, 0, scales[rows] ** 2))
            assert_close(scatter.about(centred=centred), B[:, :-2].T @ B)


@pytest.mark.parametrize(("kind", "features"), NUMPY)
def test_sums_over_rows_visit_each_in_order(kind, features):
    A, M = matrix(kind, features, counts())
    found = sums_over_rows(A, PARTS, lambda block, _, rows: [np.c_[block.toarray(), rows]], 16)
    for rows, blocks in zip(PARTS, found, strict=True):
        assert_close(np.vstack(blocks), np.c_[M[rows], rows])
