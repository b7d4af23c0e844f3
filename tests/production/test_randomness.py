"""NumPy's global generator, and fits that are given no seed."""

import numpy as np
import pytest
from sklearn.base import clone

import skfastproj as sfp

from ..batches import decaying
from ..models import problem

X, y, _ = problem()


def uses_global_generator(job):
    before = np.random.mtrand._rand.get_state()
    job()
    after = np.random.mtrand._rand.get_state()
    return before[2] != after[2] or not np.array_equal(before[1], after[1])


@pytest.mark.parametrize(
    ("model", "is_random"),
    [
        *((sfp.SketchedPCA(3, svd_solver=s), False) for s in ("auto", "full", "covariance_eigh")),
        *((sfp.SketchedRidge(solver=s), False) for s in ("auto", "direct", "iterative", "svd")),
        (sfp.SketchedTruncatedSVD(3), False),
        (sfp.SketchedLinearRegression(), False),
        (sfp.SketchedPCA(3, svd_solver="randomized"), True),
        (sfp.SketchedRidge(solver="sketch"), True),
        (sfp.SRMProjection(8), True),
    ],
    ids=repr,
)
def test_only_random_fits_draw_from_the_global_generator(model, is_random):
    assert uses_global_generator(lambda: clone(model).fit(X, y)) == is_random


def test_functions_leave_the_global_generator_alone():
    assert not uses_global_generator(lambda: sfp.linalg.sketched_lstsq(X, y))


def test_unseeded_automatic_fits_are_identical():
    A, _ = decaying(2000, 1000)
    first, second = (sfp.SketchedPCA(5).fit(A) for _ in range(2))
    assert first.svd_solver_ != "covariance_eigh"
    np.testing.assert_array_equal(first.components_, second.components_)
