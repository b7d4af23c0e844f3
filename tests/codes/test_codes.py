"""Generator matrices, against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg

from skfastproj import codes
from skfastproj.codes import _galois


def brute_force_dual_distance(generator):
    """Try every set of columns, the smallest first."""
    columns = [int("".join(map(str, column)), 2) for column in generator.T]
    for size in range(1, len(columns) + 1):
        subsets = np.array(list(itertools.combinations(columns, size)))
        if not np.bitwise_xor.reduce(subsets, axis=1).all():
            return size
    return len(columns) + 1


def all_codewords(generator):
    return codes.encode(list(itertools.product([0, 1], repeat=len(generator))), generator)


# The parameters [2^q − 1, 2^q − 1 − dimension, distance] of the BCH codes are well known.
@pytest.mark.parametrize(
    ("q", "asked", "dimension", "distance"),
    [(2, 3, 2, 3), (3, 2, 3, 3), (3, 5, 6, 7), (4, 4, 8, 5), (4, 7, 10, 7), (4, 9, 14, 15),
     (4, 16, 15, 16), (5, 5, 10, 5), (6, 3, 6, 3)],
)  # fmt: skip
def test_dual_bch(q, asked, dimension, distance):
    generator = codes.dual_bch(q, dual_distance=asked)
    assert generator.shape == (dimension, 2**q - 1)
    assert brute_force_dual_distance(generator) == codes.dual_distance(generator) == distance


@pytest.mark.parametrize(("q", "asked", "dimension"), [(5, 11, 20), (6, 11, 27), (8, 7, 24)])
def test_longer_dual_bch(q, asked, dimension):
    generator = codes.dual_bch(q, dual_distance=asked)
    assert len(generator) == len(_galois.independent_rows(generator)) == dimension


def test_dual_bch_is_cyclic_and_nearly_balanced():
    words = all_codewords(codes.dual_bch(5))
    assert set(map(bytes, np.roll(words, 1, axis=1))) == set(map(bytes, words))
    assert set(words.sum(axis=1).tolist()) == {0, 12, 16, 20}


def test_dual_distance_makes_coordinates_independent():
    words = all_codewords(codes.dual_bch(4, dual_distance=5))
    for subset in itertools.combinations(range(15), 4):
        assert np.all(np.bincount(words[:, subset] @ [1, 2, 4, 8], minlength=16) == 16)


@pytest.mark.parametrize("q", range(2, 17))
def test_generator_reaches_the_whole_field(q):
    np.testing.assert_array_equal(np.sort(_galois.powers_of_generator(q)), np.arange(1, 2**q))


def test_hadamard_code_is_the_hadamard_matrix():
    messages = np.arange(16)[:, None] >> np.arange(4) & 1
    words = codes.encode(messages, codes.hadamard(4))
    np.testing.assert_array_equal((-1.0) ** words, linalg.hadamard(16)[:, 1:])
    assert brute_force_dual_distance(codes.hadamard(4)) == 3


@pytest.mark.parametrize("seed", range(3))
def test_random_linear(seed):
    generator = codes.random_linear(50, dual_distance=5, random_state=seed)
    assert len(generator) < 50
    assert codes.dual_distance(generator) >= 5
    np.testing.assert_array_equal(generator, codes.random_linear(50, random_state=seed))
    assert len(np.unique(all_codewords(codes.random_linear(6, 6, random_state=seed)), axis=0)) == 64


@given(arrays(np.uint8, st.tuples(st.integers(1, 8), st.integers(1, 11)),
              elements=st.integers(0, 1), fill=st.nothing()))  # fmt: skip
def test_dual_distance_of_any_matrix(generator):
    assert codes.dual_distance(generator) == brute_force_dual_distance(generator)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: codes.dual_bch(1), ValueError, "q == 1"),
        (lambda: codes.dual_bch(4.0), TypeError, "q must be"),
        (lambda: codes.dual_bch(3, dual_distance=9), ValueError, "dual_distance == 9"),
        (lambda: codes.dual_bch(26, dual_distance=2**25), MemoryError, "GB"),
        (lambda: codes.hadamard(50), MemoryError, "GB"),
        (lambda: codes.hadamard(np.int32(50)), MemoryError, "GB"),
        (lambda: codes.random_linear(5, 6), ValueError, "dimension == 6"),
        (lambda: codes.encode([[1, 0, 1]], codes.hadamard(2)), ValueError, "3 bits"),
        (lambda: codes.encode([[2, 0]], codes.hadamard(2)), ValueError, "messages must be binary"),
        (lambda: codes.dual_distance([1, 0]), ValueError, "non-empty matrix"),
        (lambda: codes.dual_distance(codes.dual_bch(10, dual_distance=7)), ValueError, "at most"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_numpy_integers_are_accepted():
    small = codes.dual_bch(np.uint8(9), dual_distance=np.uint8(5))
    np.testing.assert_array_equal(small, codes.dual_bch(9))
    generator = codes.random_linear(np.uint8(255), random_state=0)
    np.testing.assert_array_equal(generator, codes.random_linear(255, random_state=0))
