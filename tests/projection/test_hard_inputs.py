"""Inputs on which other libraries fail, and inputs of every form."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from ..sketches.definitions import definition
from ..sketches.variants import VARIANTS, assert_close
from . import PROJECTIONS

for_all = pytest.mark.parametrize("kind", PROJECTIONS)


def peak_bytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@for_all
def test_a_million_sparse_features(kind):
    rng, model = np.random.default_rng(0), kind(1024, random_state=0)
    rows, columns = np.repeat(np.arange(100), 50), rng.integers(2**20, size=5000)
    X = sparse.csr_array((rng.normal(size=5000), (rows, columns)), (100, 2**20))
    assert peak_bytes(lambda: model.fit(X)) < 1e6
    ratios = np.sum(model.transform(X) ** 2, axis=1) / (X * X).sum(axis=1)
    np.testing.assert_allclose(ratios, 1, atol=0.25)
    assert len(pickle.dumps(model)) < 1e4


@for_all
def test_no_sparse_row_vanishes(kind):
    Z = kind(256, random_state=0).fit_transform(sparse.eye(2000, 100_000))
    # A Gaussian map's would lie within about 0.33 of 1.
    np.testing.assert_allclose(np.sum(Z**2, axis=1), 1, atol=0.45)


@for_all
@pytest.mark.parametrize("d", [1000, 1024, 1025])
def test_padding_does_not_shrink_norms(kind, d):
    X = np.random.default_rng(0).normal(size=(300, d))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    images = [kind(200, random_state=seed).fit_transform(X) for seed in range(5)]
    assert np.sum(np.square(images), axis=2).mean() == pytest.approx(1, abs=0.02)


@for_all
def test_batches_and_formats_give_one_output(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 600)) * (rng.random((1000, 600)) < 0.05)
    model = kind(100, random_state=0).fit(X)
    expected = model.transform(X)
    for size in 1, 7:
        batches = [model.transform(X[i : i + size]) for i in range(0, 28, size)]
        assert_close(np.vstack(batches), expected[:28])
    for form in sparse.csr_matrix(X), sparse.csc_array(X), sparse.coo_array(X), X.copy("F"):
        assert_close(clone(model).fit_transform(form), expected)
    assert_close(model.transform(np.repeat(X, 2, axis=1)[:, ::2]), expected)


@for_all
@pytest.mark.parametrize(("dtype", "index"), [(float, np.int64), (np.int16, np.int32)])
def test_unsorted_duplicate_indices_are_left_as_they_are(kind, dtype, index, path):
    rng = np.random.default_rng(0)
    parts = rng.integers(1, 9, 600), rng.integers(150, size=600), np.arange(0, 601, 20)
    X = sparse.csr_array(parts, (30, 150), dtype)
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    for array in X.data, X.indices, X.indptr:
        array.flags.writeable = False
    model = kind(20, random_state=0)
    assert_close(model.fit_transform(X), X.toarray() @ model.components_.T)
    np.testing.assert_array_equal(X.indices, parts[1])


@for_all
@pytest.mark.parametrize(("dtype", "order"), [("f4", "C"), ("f4", "F"), ("i4", "C"), ("?", "F")])
def test_input_is_never_copied_whole(kind, dtype, order):
    X = np.ones((4000, 2000), dtype, order)
    model = kind(16, random_state=0).fit(X[:1])
    model.transform(X[:200])
    # A copy would take 4 or 8 bytes an entry; each thread holds a piece of a megabyte or two.
    with threadpool_limits(2):
        assert peak_bytes(lambda: model.transform(X)) < X.size


def read_only(X):
    X.flags.writeable = False
    return X


def unaligned(X):
    buffer = np.zeros(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    buffer[...] = X
    return buffer


FORMS = [
    np.asfortranarray,
    read_only,
    unaligned,
    lambda X: np.pad(X, 1, constant_values=1)[1:-1, 1:-1],
    lambda X: np.asfortranarray(np.pad(X, 1, constant_values=1))[1:-1, 1:-1],
    lambda X: X[::-1].copy()[::-1],
    lambda X: X[:, ::-1].copy()[:, ::-1],
    lambda X: np.repeat(X, 2, axis=0).copy("F")[::2],
    lambda X: X.astype(X.dtype.newbyteorder()),
    sparse.csr_array,
    sparse.csc_matrix,
    sparse.coo_array,
    sparse.lil_matrix,
    sparse.bsr_array,
]
MODELS = [kind() for kind in PROJECTIONS] * 4
MODELS += [model for model in VARIANTS.values() if not isinstance(model, str)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=250)
@given(
    model=st.sampled_from(MODELS),
    n=st.integers(1, 70),
    d=st.integers(1, 20) | st.integers(21, 700),
    k=st.integers(1, 10) | st.integers(11, 280),
    dtype=st.sampled_from(["f4", "f8", "i8", "u1", "?"]),
    form=st.sampled_from(FORMS),
    density=st.sampled_from([0.03, 1, 0.3, 0]),
    seed=st.integers(0, 2**64),
)
def test_any_input_meets_the_definition(path, model, n, d, k, dtype, form, density, seed):
    rng = np.random.default_rng(seed)
    X = (9 * rng.random((n, d)) * (rng.random((n, d)) < density)).astype(dtype)
    model = clone(model).set_params(n_components=k, random_state=seed)
    Z = model.fit_transform(form(X))
    assert Z.dtype == ("f4" if dtype == "f4" else "f8")
    # Rounding follows the size of the terms, whose sum may cancel.
    tolerance = 50 * np.finfo(Z.dtype).eps * np.linalg.norm(X.astype(float), axis=1).max()
    np.testing.assert_allclose(Z, X @ definition(model._sketch).T, rtol=0, atol=tolerance)
