"""The parameters that belong to one projection."""

import numpy as np
import pytest

from skfastproj import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
    codes,
)

from ..batches import PROJECTIONS

X = np.random.default_rng(0).normal(size=(5, 200))
HALF = np.sqrt(0.5)


@pytest.mark.parametrize(
    ("seed_matrix", "message"),
    [
        (np.eye(3), "fewer rows than columns"),
        (np.ones((2, 3)), "columns of unit norm"),
        (np.full((2, 3), HALF), "orthogonal rows"),
        ([[1, 1, 0], [0, 0, 1]], "rows of equal norm"),
        ([[1, np.nan]], "finite entries"),
        ([1, 1], "matrix of numbers"),
        (("hadamard", 2, 6), "power of two"),
        (("hadamard", 4, 4), "1 <= r < c"),
        (("walsh", 3, 4), "A named seed_matrix"),
        ("hadamard", "'seed_matrix' parameter"),
    ],
)
def test_broken_seed_names_its_fault(seed_matrix, message):
    with pytest.raises(ValueError, match=message):
        LeanWalshProjection(20, seed_matrix=seed_matrix).fit(X)


@pytest.mark.parametrize(
    ("seed_matrix", "skewness", "coherence"),
    [("auto", 0.79248, 1 / 3), (("fourier", 2, 3), 0.63093, 1 / 2), ([[1, -1]], 0, 1)],
)
def test_seed_attributes(seed_matrix, skewness, coherence):
    model = LeanWalshProjection(20, seed_matrix=seed_matrix).fit(X)
    assert (model.skewness_, model.coherence_) == pytest.approx((skewness, coherence), abs=1e-5)


def test_bare_transform_sets_its_own_size():
    assert LeanWalshProjection(second_stage=None).fit_transform(X).shape == (5, 81)
    with pytest.warns(UserWarning, match="n_components=20 has no effect"):
        assert LeanWalshProjection(20, second_stage=None).fit(X).n_components_ == 81


def test_second_stage_with_the_same_seed_does_not_cancel_the_signs():
    for seed in range(5):
        second = SRMProjection(basis="dct", random_state=seed)
        model = LeanWalshProjection(150, mixer=None, second_stage=second, random_state=seed)
        assert np.sum(model.fit_transform(np.ones((1, 200))) ** 2) == pytest.approx(200, rel=0.25)
        assert not hasattr(second, "n_components_")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CodeMatrixProjection(code=codes.hadamard(4)), "too short for 20"),
        (CodeMatrixProjection(code=codes.hadamard(6)), "too few codewords"),
        (CodeMatrixProjection(code=2 * codes.hadamard(8)), "must be binary"),
        (CodeMatrixProjection(code="hadamard", dual_distance=7), "cannot be set"),
        (CodeMatrixProjection(code="random_linear", codewords="cyclic"), "needs a cyclic code"),
        (CodeMatrixProjection(code="golay"), "'code' parameter"),
        (CodeMatrixProjection(dual_distance=1), "'dual_distance' parameter"),
        (CodeMatrixProjection(codewords="all"), "'codewords' parameter"),
        (SRMProjection(basis="haar"), "'basis' parameter"),
        (SRMProjection(randomizer=None), "'randomizer' parameter"),
        (SRMProjection(sampling="poisson"), "'sampling' parameter"),
        (SparseSignProjection(n_nonzero=0), "'n_nonzero' parameter"),
        (FJLTProjection(density=1.5), "'density' parameter"),
        (FJLTProjection(entries="uniform"), "'entries' parameter"),
        (FJLTProjection(mixer="permutation"), "'mixer' parameter"),
        (LeanWalshProjection(second_stage=SRMProjection), "'second_stage' parameter"),
        (LeanWalshProjection(second_stage=SRMProjection(basis="haar")), "'basis' parameter"),
        (LeanWalshProjection(second_stage=LeanWalshProjection(second_stage=None)), "cannot serve"),
    ],
)
def test_bad_options_fail_in_fit(model, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(n_components=20).fit(X)


def test_huge_dual_distance_is_refused_at_once():
    with pytest.raises(MemoryError, match="Choose a smaller dual_distance"):
        CodeMatrixProjection(20, dual_distance=10**12).fit(X)


@pytest.mark.parametrize("mixer", [None, "hadamard"])
def test_nan_is_found_where_the_map_skips_it(mixer, path):
    model = FJLTProjection(5, density=1e-9, mixer=mixer, random_state=0).fit(X)
    assert not model.components_.any()
    with pytest.raises(ValueError, match="NaN"):
        model.transform(np.where(np.eye(5, 200), np.nan, X))


def test_more_nonzeros_than_outputs():
    components = SparseSignProjection(4, n_nonzero=8).fit(X).components_
    np.testing.assert_array_equal(np.abs(components), 0.5)


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_inverse_components(kind):
    model = kind(20, compute_inverse_components=True, random_state=0).fit(X)
    inverse = model.inverse_components_
    np.testing.assert_allclose(inverse, np.linalg.pinv(model.components_), atol=1e-10)
    np.testing.assert_allclose(
        model.inverse_transform(X[:, :20]), X[:, :20] @ inverse.T, atol=1e-10
    )
    assert not hasattr(kind(20).fit(X), "inverse_components_")


@pytest.mark.parametrize(("density", "n_nonzero"), [(1e-6, 1), (0.1, 4), (1.0, 40)])
def test_density_of_the_sparse_map(density, n_nonzero):
    model = SparseSignProjection(40, density=density, dense_output=True).fit(X)
    assert set(np.count_nonzero(model.components_, axis=0)) == {n_nonzero}


def test_sparse_output_is_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"dense_output=False.*SparseRandomProjection"):
        SparseSignProjection(40, dense_output=False).fit(X)
