"""The Gram matrix of data in 16-bit integers, against the same rounding done in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfastproj._kernels import rounded_gram, tiles
from skfastproj._runtime import threads

COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "rare ones": lambda rng, shape: 1.0 * (rng.random(shape) < 0.01),
    "constant": lambda rng, shape: np.ones(shape),
    "few values": lambda rng, shape: rng.integers(3, size=shape) - 0.7,
    "mixed units": lambda rng, shape: rng.normal(size=shape) * np.geomspace(1e-9, 1e9, shape[1]),
}


def gram(X, row_major=True, task_rows=768):
    def fill(rows, out):
        out[...] = X[rows]

    tasks = threads.slices(len(X), task_rows)
    return rounded_gram.gram(fill, tasks, X.shape[1], row_major=row_major)


def rounded(X):
    blocks = []
    for number, rows in enumerate(threads.slices(len(X), rounded_gram.ROWS)):
        norm = rounded_gram._NORM * (1 - rounded_gram._JITTER[number])
        steps = np.linalg.norm(X[rows], axis=0) / norm
        blocks.append(np.round(X[rows] / steps) * steps)
    return np.vstack(blocks)


@pytest.mark.parametrize("row_major", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (255, 7), (1300, 53), (1031, 1030)])
def test_it_is_the_exact_gram_matrix_of_the_rounded_data(shape, row_major):
    X = np.random.default_rng(0).normal(size=shape).astype(np.float32).astype(float)
    found, R = gram(X, row_major), rounded(X)
    np.testing.assert_array_equal(found, found.T)
    # A few ties round the other way in float32.
    assert np.median(np.abs(found - R.T @ R)) < 1e-7 * len(X)
    assert_allclose(found, X.T @ X, atol=12 * rounded_gram.ERROR * len(X) ** 0.5 + 1e-5 * len(X))


@pytest.mark.parametrize("name", COLUMNS)
def test_no_distribution_overflows_or_errs_beyond_the_stated_level(name):
    X = COLUMNS[name](np.random.default_rng(0), (3000, 40))
    norms = np.linalg.norm(X, axis=0)
    errors = (gram(X) - X.T @ X) / np.outer(norms, norms)
    assert np.abs(errors).max() < 2 * rounded_gram.ERROR


def test_columns_of_zeros_stay_zero():
    X = np.random.default_rng(0).normal(size=(600, 20))
    X[:, 3], X[:256, 5] = 0, 0
    found = gram(X)
    assert not found[3].any()
    assert found[5, 5] == pytest.approx(X[:, 5] @ X[:, 5], rel=1e-4)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("source", "target"), [("f8", "f4"), ("u1", "f4"), ("i2", "f8")])
def test_copies_are_centred_before_they_are_rounded(source, target, order):
    rng = np.random.default_rng(0)
    offset = {"f8": 1e9, "u1": 200, "i2": -300}[source]
    X = np.asarray(rng.integers(50, size=(37, 21)) + offset, source, order)
    shifts = rng.integers(9, size=37) / 4, np.full(21, offset + 0.5)
    scales = rng.random(37), rng.random(21)
    tiles.fill(X, shifts, scales, out := np.empty_like(X, target))
    expected = (X - shifts[0][:, None] - shifts[1]) * np.outer(*scales)
    assert_allclose(out, expected, rtol=4 * np.finfo(target).eps)
