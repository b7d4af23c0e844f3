"""What sets each construction apart."""

import itertools

import numpy as np
import pytest
from scipy import linalg, sparse

from skfastproj import codes
from skfastproj._sketches import lean_walsh_seeds
from skfastproj._sketches.generators import DualBCH, Given, Hadamard, RandomLinear

from .definitions import definition
from .variants import VARIANTS, assert_close, sketch_of

CODES = [name for name in VARIANTS if name.startswith("code")]


@pytest.mark.parametrize("name", CODES)
def test_features_get_distinct_codewords(name):
    matrix = definition(sketch_of(name, 3000, 100))
    assert_close(np.abs(matrix), np.full(matrix.shape, 0.1))
    assert np.unique(matrix * matrix[0], axis=1).shape[1] == 3000


@pytest.mark.parametrize(
    ("code", "distance"),
    [
        (DualBCH(3), 3),
        (DualBCH(5), 5),
        (DualBCH(7), 7),
        (Hadamard(), 3),
        (RandomLinear(5), 5),
        (Given(codes.dual_bch(5)), 5),
    ],
)
def test_punctured_codes_keep_their_dual_distance(code, distance):
    generator = code.generator(50, 18, seed=0)[0]
    # A feature's random sign is a row of ones in the generator.
    columns = [int("1" + "".join(map(str, column)), 2) for column in generator.T]
    for size in range(1, distance):
        for subset in itertools.combinations(columns, size):
            assert np.bitwise_xor.reduce(subset)


def test_code_grows_with_the_features():
    assert len(DualBCH(5).generator(2**12, 40, 0)[0]) == 12
    assert len(DualBCH(5).generator(2**12 + 1, 40, 0)[0]) == 18


@pytest.mark.parametrize("k", [300, 511, 520])
@pytest.mark.parametrize("step", [1, 128], ids=["leading", "decimated"])
def test_code_keeps_the_rank_of_coordinate_subspaces(k, step):
    basis = sparse.eye(128**2, format="csr")[step * np.arange(128)]
    for seed in range(10):
        # A Gaussian map has about 1 − √(128 / k), which is 0.35 or more.
        assert linalg.svdvals(sketch_of("code", 128**2, k, seed).apply(basis))[-1] > 0.15


@pytest.mark.parametrize("k", [40, 70, 140, 300])
def test_leading_features_stay_independent_for_every_seed(k):
    for seed in range(40):
        image = sketch_of("code", 512, k, seed).matmat(np.eye(512, k // 16 * 8))
        assert np.linalg.matrix_rank(image) == k // 16 * 8


def test_code_separates_features_a_block_apart():
    # In GF(2^8), x³ takes only 86 values.
    basis = sparse.eye(100 * 256, format="csr")[::256]
    assert linalg.svdvals(sketch_of("code", 100 * 256, 256).apply(basis))[-1] > 0.15


@pytest.mark.parametrize("name", ["code", "srm", "srm-dct", "lean_walsh", "fjlt"])
@pytest.mark.parametrize(("d", "k"), [(5, 4), (20, 19), (65, 64), (100, 99), (130, 70), (300, 257)])
def test_slight_reductions_have_full_rank(name, d, k):
    for seed in range(3):
        assert np.linalg.matrix_rank(sketch_of(name, d, k, seed).to_dense(np.dtype(float))) == k


@pytest.mark.parametrize("name", ["srm", "srm-dct", "srm-fft", "srm-both"])
def test_srm_has_orthogonal_rows(name):
    matrix = sketch_of(name, 192, 50).to_dense(np.dtype(float))
    assert_close(matrix @ matrix.T, 192 / 50 * np.eye(50))


def test_global_randomizer_cannot_spread_a_constant():
    ones = np.ones((256, 1))
    for seed in range(20):
        assert np.sum(abs(sketch_of("srm-global", 256, 64, seed).matmat(ones)) > 1e-9) <= 1
        assert np.sum(abs(sketch_of("srm-both", 256, 64, seed).matmat(ones)) > 1e-9) > 40


def test_bernoulli_sampling_has_a_binomial_size():
    sizes = [sketch_of("srm-bernoulli", 400, 100, seed).n_outputs for seed in range(300)]
    assert np.mean(sizes) == pytest.approx(100, abs=2)
    assert np.var(sizes) == pytest.approx(75, rel=0.25)


@pytest.mark.parametrize(("name", "count"), [("sparse_sign", 8), ("countsketch", 1)])
def test_sparse_sign_columns(name, count):
    matrix = sketch_of(name, 500, 43).to_dense(np.dtype(float))
    assert np.all(np.count_nonzero(matrix, axis=0) == count)
    assert np.all(np.count_nonzero(matrix, axis=1) > 0)
    assert_close(np.linalg.norm(matrix, axis=0), np.ones(500))


@pytest.mark.parametrize(("name", "density"), [("fjlt-thin-unmixed", 0.02), ("fjlt-unmixed", 0.4)])
def test_fjlt_density(name, density):
    matrix = sketch_of(name, 5000, 20).to_dense(np.dtype(float))
    assert np.mean(matrix != 0) == pytest.approx(density, rel=0.06)


def test_standard_seed_is_the_papers():
    rows = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    assert_close(lean_walsh_seeds.standard_seed(), rows / np.sqrt(3))


@pytest.mark.parametrize(
    "spec", [("hadamard", 1, 2), ("hadamard", 5, 16), ("fourier", 2, 3), ("fourier", 4, 7)]
)
def test_named_seeds_meet_the_definition(spec):
    seed, (_, r, c) = lean_walsh_seeds.make_seed(spec), spec
    assert_close(np.linalg.norm(seed, axis=0), np.ones(c))
    assert_close(seed @ seed.conj().T, c / r * np.eye(r))
