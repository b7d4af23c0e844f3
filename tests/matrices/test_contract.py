"""Every operation of every kind of `Matrix`, against the dense array that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skfastproj._input import admit
from skfastproj._matrices import dense, in_memory
from skfastproj._runtime import jit, threads
from skfastproj._sketches import RECIPES, make_for_samples, make_sketch

# Both sides leave a remainder after every tile and vector that a kernel may use.
SHAPE = 413, 59
KINDS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "padded rows": lambda X: np.pad(X, 3, constant_values=np.nan)[3:-3, 3:-3],
    "strided": lambda X: X.repeat(2, axis=0).repeat(2, axis=1)[::2, ::2],
    "integer": lambda X: X.astype(np.int16),
    "float32": lambda X: X.astype(np.float32),
    "CSR": sparse.csr_array,
    "operator": aslinearoperator,
}
FEATURES = "plain", "shift", "shift weights", "shift weights scale", "shift weights transposed"
# Each kernel compiles once for each dtype, layout, direction of the shift and class of width.
COMPILED = [
    *[(kind, features) for kind in ("C", "F", "CSR") for features in FEATURES[2:]],
    ("padded rows", "shift"),
    ("CSR", "plain"),
]
CASES = [
    *[(kind, features, "numpy") for kind in KINDS for features in FEATURES],
    *[(kind, features, "compiled") for kind, features in COMPILED],
]


def as_matrix(X, row_scale=None):
    return admit(X, operators=True).matrix(row_scale)


def counts(shape=SHAPE):
    """Return small integers, with empty rows and columns, and a column with a heavy mean."""
    rng = np.random.default_rng(0)
    X = rng.integers(-9, 10, shape) * (rng.random(shape) < 0.3)
    X[:, 0], X[5], X[:, 7:8] = X[:, 0] + 100, 0, 0
    return X.astype(float)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def weights_for(X):
    return np.random.default_rng(1).integers(0, 4, len(X)) / 2


def build(kind, features, X):
    """Return a matrix, and the same as an array."""
    weights = weights_for(X) if "weights" in features else np.ones(len(X))
    A = as_matrix(KINDS[kind](X), np.sqrt(weights) if "weights" in features else None)
    if "shift" in features:
        A, X = A.centred(A.moments()), X - np.average(X, axis=0, weights=weights)
    X = np.sqrt(weights)[:, None] * X
    if "scale" in features:
        factors = np.geomspace(0.1, 10, X.shape[1])
        A, X = A.scaled(factors), X * factors
    return (A.T, X.T) if "transposed" in features else (A, X)


def assert_close(found, expected, tol=1e-12):
    assert found.shape == expected.shape
    assert_allclose(found, expected, rtol=0, atol=tol * max(np.abs(expected).max(), 1))


@pytest.fixture(params=CASES, ids="-".join)
def pair(request, monkeypatch):
    kind, features, path = request.param
    monkeypatch.setattr(jit, "MIN_COMPILED_SIZE", 0 if path == "compiled" else np.inf)
    return build(kind, features, counts())


def check_passes(A, M, n_vectors, dtype=float, tol=1e-12):
    V, U = normal(M.shape[1], n_vectors), normal(M.shape[0], n_vectors)
    B, weighted = A.like(U), U if A.row_scale is None else U * A.row_scale[:, None]
    assert A.product(V, dtype).dtype == dtype
    assert_close(A.product(V, dtype), M @ V, tol)
    assert_close(A.adjoint_product(U, dtype), M.T @ U, tol)
    assert_close(A.gram(V, dtype), (M @ V).T @ (M @ V), tol)
    for operands, R in [((V, None), M @ V), ((None, B), -weighted), ((V, B), M @ V - weighted)]:
        gradient, norms = A.normal_product(*operands, dtype)
        assert_close(gradient, M.T @ R, tol)
        assert_close(norms, np.linalg.norm(R, axis=0), tol)
    factors = np.arange(n_vectors) - 0.5
    for operand, expected in [(V, M @ V - U * factors), (None, -U * factors)]:
        gradient, norms = A.residual_product(operand, R := U.copy(), factors)
        assert_close(R, expected)
        assert_close(gradient, M.T @ expected)
        assert_close(norms, np.linalg.norm(expected, axis=0))
    assert_close(V, normal(*V.shape), 0)
    assert_close(U, normal(*U.shape), 0)


@pytest.mark.parametrize("n_vectors", [3, 11, 70])
def test_passes(pair, n_vectors):
    check_passes(*pair, n_vectors)


@pytest.mark.parametrize("kind", ["C", "F", "CSR", "operator"])
@pytest.mark.parametrize("n_vectors", [1, 2])
def test_narrow_passes(kind, n_vectors, path):
    check_passes(*build(kind, "shift weights", counts()), n_vectors)


@pytest.mark.parametrize("features", FEATURES)
def test_a_sparse_pass_with_one_vector_on_several_threads(features, compiled, monkeypatch):
    A, M = build("CSR", features, counts())
    monkeypatch.setattr("skfastproj._matrices.sparse._MIN_SHARED_NONZEROS", -np.inf)
    monkeypatch.setattr(type(A), "_tasks", lambda self: threads.slices(self.shape[0], 25))
    check_passes(A, M, 1)


@pytest.mark.parametrize("kind", ["C", "CSR"])
def test_some_of_the_columns(kind):
    A, M = build(kind, "shift weights scale", counts())
    assert_close(A.columns(np.array([9, 0, 30])).toarray(), M[:, [9, 0, 30]])


@pytest.mark.parametrize("kind", ["C", "F", "CSR", "operator"])
@pytest.mark.parametrize("shape", [(6, 1), (7, 2), (25, 17), (800, 9), (13, 2500)])
@pytest.mark.parametrize("features", ["shift weights", "shift weights transposed"])
def test_passes_at_other_shapes(kind, shape, features, path):
    check_passes(*build(kind, features, counts(shape)), 5)


@pytest.mark.parametrize("kind", ["C", "float32"])
def test_float32_arithmetic(kind, path):
    A, M = build(kind, "shift weights", counts())
    check_passes(A, M, 11, np.float32, tol=1e-5)
    assert_close(A.gram(dtype=np.float32), M.T @ M, tol=1e-5)


@pytest.mark.parametrize("features", FEATURES[3:])
@pytest.mark.parametrize(("n_vectors", "dtype"), [(20, "f8"), (37, "f4")])
def test_sparse_products_with_whole_lines_of_vectors(features, n_vectors, dtype, compiled):
    A, M = build("CSR", features, counts())
    V, tol = normal(M.shape[1], n_vectors), 1e-5 if dtype == "f4" else 1e-12
    assert_close(A.product(V, dtype), M @ V, tol)
    assert_close(A.gram_product(V, dtype), M.T @ (M @ V), tol)


@pytest.mark.parametrize("kind", ["C", "F", "strided", "integer"])
@pytest.mark.parametrize("features", FEATURES[3:])
def test_what_samples_of_rows_need(kind, features, path):
    A, M = build(kind, features, counts())
    rows, Q = np.array([0, 5, 6, 40, 58]), np.linalg.qr(normal(M.shape[1], 9))[0]
    assert_close(A.sample_gram(rows), M[rows].T @ M[rows])
    images, distances = A.gram_product_and_distances(Q)
    assert_close(images, M.T @ (M @ Q))
    assert_close(distances, np.sum((M - M @ Q @ Q.T) ** 2, axis=1), tol=1e-10)


def test_gram_matrix_with_targets(pair):
    A, M = pair
    B = A.like(normal(len(M), 3))
    gram, cross = A.gram_and_cross(B)
    assert_close(gram, M.T @ M)
    assert_close(cross, M.T @ B.toarray())


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("n_vectors", [1, 30])
def test_passes_that_leave_a_light_shift_to_the_end(order, n_vectors):
    X = np.asarray(normal(413, 300) + 0.5, order=order)
    A, M = build(order, "shift weights", X)
    assert A.has_light_shift
    check_passes(A, M, n_vectors)
    check_passes(A.T, M.T, n_vectors)


def test_costs_fall_with_the_threads_and_arithmetic_the_most(monkeypatch):
    A, seconds = as_matrix(np.ones((20_000, 500))), {}
    for count in 1, 32:
        monkeypatch.setattr(threads, "count", lambda count=count: count)
        seconds[count] = np.array([A.pass_seconds(1), A.gram_seconds()])
    reading, computing = seconds[1] / seconds[32]
    assert 2 < reading < computing <= 32


def test_dense_forms(pair):
    A, M = pair
    assert A.shape == M.shape
    assert_close(A.toarray(), M)
    assert_close(A.T.toarray(), M.T)
    assert_close(A.gram(), M.T @ M)


@pytest.mark.parametrize("n_targets", [0, 2])
def test_triangular_factor(pair, n_targets):
    A, M = pair
    B = A.like(normal(len(M), n_targets)) if n_targets else None
    R, M = A.triangular_factor(B), np.hstack([M, B.toarray()]) if n_targets else M
    assert R.shape == (min(M.shape), M.shape[1])
    assert not np.tril(R, -1).any()
    assert_close(R.T @ R, M.T @ M)


@pytest.mark.parametrize("name", ["sparse_sign", "gaussian"])
@pytest.mark.parametrize("size", [21, 90])
def test_sketch_of_the_columns(pair, name, size):
    A, M = pair
    S = make_for_samples(RECIPES[name], len(M), size, 0)
    assert_close(A.sketch(S), S.to_dense(np.dtype(float)) @ M)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["code", "srm", "lean_walsh"])
def test_structured_sketches(kind, name):
    A, M = build(kind, "shift weights", counts())
    left = make_for_samples(RECIPES[name], SHAPE[0], 70, 0)
    right = make_sketch(RECIPES[name], SHAPE[1], 13, 0)
    assert_close(A.sketch(left), left.to_dense(np.dtype(float)) @ M)
    assert_close(A.project(right), M @ right.to_dense(np.dtype(float)).T)


def test_sketch_of_the_rows(pair):
    A, M = pair
    S = make_sketch(RECIPES["gaussian"], M.shape[1], 13, 0)
    assert_close(A.project(S), M @ S.to_dense(np.dtype(float)).T)


def test_costs_grow_with_the_work(pair):
    A = pair[0]
    assert 0 < A.pass_seconds(1) < A.pass_seconds(200)
    assert 0 < A.gram_seconds(transposed=A.shape[0] < A.shape[1]) < np.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_moments(kind, is_weighted, path):
    X = counts()
    weights = weights_for(X) if is_weighted else np.ones(len(X))
    moments = as_matrix(KINDS[kind](X), np.sqrt(weights) if is_weighted else None).moments()
    mean = np.average(X, axis=0, weights=weights)
    assert (moments.count, moments.weight) == (len(X), pytest.approx(weights.sum()))
    assert_close(moments.mean, mean)
    assert_close(moments.norms(centred=True), np.sqrt(weights @ (X - mean) ** 2))
    assert_close(moments.norms(centred=False), np.sqrt(weights @ X**2))


@pytest.mark.parametrize("kind", ["C", "F", "CSR", "operator"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e12)])
def test_moments_of_extreme_values(kind, scale, offset, path):
    X = counts()
    moments = as_matrix(KINDS[kind](X * scale + offset)).moments()
    assert_close(moments.mean / scale, X.mean(axis=0) + offset)
    assert_close(moments.spread / scale, np.linalg.norm(X - X.mean(axis=0), axis=0))


@pytest.mark.parametrize("scale", [1, 1e200])
def test_an_operator_with_many_columns_estimates_their_spreads(scale):
    X = counts((100, 300))
    weights = weights_for(X)
    moments = as_matrix(aslinearoperator(X * scale), np.sqrt(weights)).moments()
    mean = np.average(X, axis=0, weights=weights)
    assert_close(moments.mean / scale, mean)
    assert_allclose(moments.spread / scale, np.sqrt(weights @ (X - mean) ** 2), rtol=0.35)


@pytest.mark.parametrize("kind", ["C", "F", "CSR"])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_moments_name_a_bad_entry_even_in_a_row_of_no_weight(kind, value, name, path):
    X, scales = counts(), np.ones(SHAPE[0])
    X[-1, -1], scales[-1] = value, 0
    with pytest.raises(ValueError, match=f"contains {name}"):
        as_matrix(KINDS[kind](X), scales).moments()


@pytest.mark.parametrize("kind", ["C", "F", "CSR"])
@pytest.mark.parametrize("features", ["shift weights", "shift weights transposed"])
def test_many_tasks_and_blocks(kind, features, path, monkeypatch):
    for module in dense, in_memory:
        monkeypatch.setattr(module, "BLOCK_BYTES", 1 << 14)
        monkeypatch.setattr(module, "TILE_BYTES", 1 << 12)
    A, M = build(kind, features, counts())
    monkeypatch.setattr(type(A), "_tasks", lambda self: threads.slices(self.shape[0], 25))
    S, R = make_for_samples(RECIPES["gaussian"], len(M), 21, 0), A.triangular_factor()
    check_passes(A, M, 5)
    assert_close(A.gram(), M.T @ M)
    assert_close(R.T @ R, M.T @ M)
    assert_close(A.sketch(S), S.to_dense(np.dtype(float)) @ M)


@pytest.mark.parametrize("kind", ["C", "CSR", "operator"])
def test_reduce_visits_each_row_once(kind, monkeypatch):
    monkeypatch.setattr(dense, "_REDUCED_BYTES", 1 << 14)
    A, M = build(kind, "shift weights", counts())
    B = A.like(normal(len(M), 2))

    def placed(rows, targets, first):
        block = np.hstack([rows.toarray(), targets.toarray()])
        return np.pad(block, [(first, len(M) - first - len(block)), (0, 0)])

    assert_close(A.reduce(placed, B), np.hstack([M, B.toarray()]))


def test_the_gram_matrix_of_very_sparse_data(path):
    X = counts((3000, 100)) * (normal(3000, 100) > 1.5)
    A, M = build("CSR", "shift weights", X)
    factors = np.geomspace(0.1, 10, 100)
    assert not A._is_better_dense
    assert_close(replace(A, column_scale=factors).gram(), (M * factors).T @ (M * factors))


@pytest.mark.parametrize("kind", ["C", "CSR", "operator"])
def test_operands_of_the_wrong_shape_reach_no_kernel(kind, compiled):
    A = build(kind, "plain", counts())[0]
    for call in A.product, A.adjoint_product, A.normal_product, A.gram:
        with pytest.raises(ValueError, match=r"Expected|mismatch"):
            call(np.ones((60, 3)))
    for V, R in [(np.ones((60, 1)), np.ones((413, 1))), (None, np.ones((414, 1)))]:
        with pytest.raises(ValueError, match=r"Expected|mismatch|do not fit|broadcast"):
            A.residual_product(V, R, np.ones(1))
