"""The invariants of block Lanczos, and its stopping rule, on diagonal matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfastproj._utils.progress import Progress
from skfastproj.linalg._eigen import BlockLanczos, Budget, Goal, OverBudget, converge, gaussian_rows
from skfastproj.linalg._eigen.budget import basis_capacity

INDEX = np.arange(1.0, 601)


def start(diagonal, width=4, locked=None):
    return BlockLanczos(lambda V: V * diagonal, gaussian_rows(0, width, len(diagonal)), 0, locked)


def run(lanczos, seconds=np.inf, **goal):
    # Dear passes make it check after every step, and so stop as early as it dares.
    return converge(lanczos, Goal(**goal), Budget(lambda width: 1.0, seconds), Progress())


def assert_consistent(lanczos, diagonal):
    """Check that the Ritz pairs and their residuals are what they claim to be."""
    ritz = lanczos.ritz()
    V = lanczos.vectors(ritz.coordinates)
    residuals = np.linalg.norm(V * diagonal - ritz.values[:, None] * V, axis=1)
    assert_allclose(V @ V.T, np.eye(lanczos.size), atol=1e-13)
    assert_allclose((V * diagonal) @ V.T, np.diag(ritz.values), atol=1e-13)
    assert_allclose(ritz.residuals, residuals, atol=1e-13)
    assert np.all(np.diff(np.abs(ritz.values)) <= 0)


def test_the_basis_spans_the_krylov_space():
    diagonal = np.linspace(-1, 1, 50)
    lanczos, block = start(diagonal), gaussian_rows(0, 4, 50)
    for _ in range(3):
        lanczos.extend()
    V, powers = lanczos.vectors(np.eye(12)), np.vstack([block * diagonal**k for k in range(3)])
    assert_allclose(powers @ V.T @ V, powers, atol=1e-13)


@pytest.mark.parametrize(
    "diagonal",
    [1 / INDEX[:30], (-0.3) ** INDEX[:30], np.ones(30), np.zeros(30), 1.0 * (INDEX[:30] < 7)],
    ids=["decaying", "steep and indefinite", "identity", "zero", "low rank"],
)
def test_the_basis_grows_until_it_fills_the_space(diagonal):
    lanczos = start(diagonal)
    while lanczos.room:
        lanczos.extend()
        assert_consistent(lanczos, diagonal)
    assert lanczos.depth == 8
    assert_allclose(np.sort(lanczos.ritz().values), np.sort(diagonal), atol=1e-14)


def test_a_start_of_dependent_vectors_is_completed():
    lanczos = BlockLanczos(lambda V: V / INDEX, np.ones((4, 600)), 0)
    for _ in range(3):
        lanczos.extend()
    assert lanczos.size == 12
    assert_consistent(lanczos, 1 / INDEX)


def test_a_restart_keeps_the_leading_pairs():
    lanczos = start(INDEX**-0.5)
    for _ in range(6):
        lanczos.extend()
    before = lanczos.ritz()
    lanczos.restart(before.coordinates[:7])
    assert_allclose(lanczos.ritz().values, before.values[:7])
    lanczos.extend()
    assert_consistent(lanczos, INDEX**-0.5)
    assert np.all(lanczos.ritz().values[:7] > before.values[:7])


def test_locked_vectors_are_left_out():
    pairs = run(start(1 / INDEX, locked=np.eye(3, 600)), count=2, tol=1e-10)
    assert_allclose(pairs.values, [1 / 4, 1 / 5], rtol=1e-10)


def test_a_slow_run_restarts_within_its_capacity():
    diagonal = 1 - INDEX / 600
    lanczos = start(diagonal, width=8)
    pairs = run(lanczos, count=3, tol=1e-10)
    assert_allclose(pairs.values, diagonal[:3], rtol=1e-10)
    assert lanczos.size < basis_capacity(3, 8) + 8 < 8 * lanczos.depth


@pytest.mark.parametrize("multiplicity", [4, 5, 20])
def test_a_narrow_block_finds_every_copy_of_an_eigenvalue(multiplicity):
    diagonal = np.where(multiplicity >= INDEX, 2, 1 / INDEX)
    pairs = run(start(diagonal), count=multiplicity + 2, tol=1e-3)
    assert_allclose(pairs.values, diagonal[: multiplicity + 2], rtol=1e-3)


@pytest.mark.parametrize("count", [1, 7, 40])
@pytest.mark.parametrize("margin", [-1e-6, 1e-6])
def test_a_mass_gets_the_fewest_pairs_that_pass_it(count, margin):
    pairs = run(start(1 / INDEX, width=8), mass=np.sum(1 / INDEX[:count]) + margin, tol=1e-3)
    assert len(pairs.values) == count + (margin > 0)


def test_a_negative_eigenvalue_that_converges_late_is_not_missed():
    diagonal = np.concatenate([[2, 1], np.linspace(-1.01, 0, 598)])
    pairs = run(start(diagonal, width=8), count=2, tol=1e-3, indefinite=True)
    assert_allclose(pairs.values, [2, -1.01], rtol=1e-3)


def test_a_run_gives_up_beyond_its_budget():
    lanczos = start(1 - INDEX / 600)
    with pytest.raises(OverBudget):
        run(lanczos, seconds=5.5, count=3, tol=1e-10)
    assert lanczos.depth == 6
