"""The counter-based random numbers."""

import numpy as np
import pytest
from scipy import stats

from skfastproj._kernels.hashing import hash_counters
from skfastproj._random import Draws, as_seed, derive

DRAWS = Draws(0, "test")


def test_hash_is_splitmix64():
    # The generator's first outputs from the state 0.
    words = hash_counters(np.uint64(0), np.arange(1, 4, dtype=np.uint64))
    assert words.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_seeds_and_purposes_give_separate_sequences():
    keys = {derive(seed, purpose) for seed in (0, 1, 2**70) for purpose in ("a", "b")}
    assert len(keys) == 6
    assert all(0 <= key < 2**64 for key in keys)


def test_as_seed():
    assert as_seed(np.int32(7)) == 7
    for kind in np.random.RandomState, np.random.default_rng:
        source = kind(0)
        assert as_seed(source) == as_seed(kind(0)) != as_seed(source)
    assert as_seed(None) != as_seed(None)


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (5, 5), (63, 65), (64, 128), (100, 300)])
def test_any_part_can_be_drawn_alone(start, stop):
    np.testing.assert_array_equal(DRAWS.signs(start, stop), DRAWS.signs(0, 300)[start:stop])
    for draw in DRAWS.bits, DRAWS.distinct_bits:
        whole = draw(np.arange(300), 70)
        np.testing.assert_array_equal(draw(np.arange(start, stop), 70), whole[start:stop])


def test_bits_spell_out_the_words():
    words = DRAWS.words(np.arange(2)).tolist()
    expected = [(words[0] + (words[1] << 64)) >> j & 1 for j in range(100)]
    assert DRAWS.bits(np.arange(1), 100)[0].tolist() == expected


def test_distributions():
    positions = np.arange(50_000)
    assert stats.kstest(DRAWS.uniform(positions), "uniform").pvalue > 1e-3
    assert stats.kstest(DRAWS.normal(positions), "norm").pvalue > 1e-3
    signs = DRAWS.signs(0, 50_000).astype(float)
    for product in signs, signs[1:] * signs[:-1], signs[64:] * signs[:-64]:
        assert abs(product.mean()) < 4 / np.sqrt(len(product))


def test_permutations_are_uniform():
    orders = [Draws(seed, "test").permutation(4) for seed in range(2400)]
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    assert np.all(np.sort(distinct) == np.arange(4))
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("n_bits", [1, 2, 7, 12])
def test_distinct_bits_take_every_value_once(n_bits):
    rows = DRAWS.distinct_bits(np.arange(2**n_bits), n_bits)
    assert len(np.unique(rows, axis=0)) == 2**n_bits
