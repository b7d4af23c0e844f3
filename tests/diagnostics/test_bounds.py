import math

import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skfastproj.diagnostics import min_components

BOUNDS = ["johnson_lindenstrauss", "lean_walsh", "srm", "subspace"]
cases = pytest.mark.parametrize(
    ("n", "eps", "delta"), [(2, 0.5, 0.1), (100, 0.1, 0.01), (10**6, 0.9, 1e-9)]
)


@cases
def test_the_default_is_scikit_learns(n, eps, delta):
    assert min_components(n, eps=eps) == johnson_lindenstrauss_min_dim(n, eps=eps)


@cases
def test_gaussian_maps_fail_less_often_than_delta(n, eps, delta):
    def chance(k):
        tails = stats.chi2.sf(k * (1 + eps), k) + stats.chi2.cdf(k * (1 - eps), k)
        return math.comb(n, 2) * tails

    k = min_components(n, eps=eps, delta=delta)
    assert chance(k) <= delta < chance(k // 8)


@cases
def test_lean_walsh_is_the_least_size_that_the_tail_bound_allows(n, eps, delta):
    def chance(k):
        return math.comb(n, 2) * 16 * math.exp(-k * (math.sqrt(1 + eps) - 1) ** 2 / 32)

    k = min_components(n, eps=eps, bound="lean_walsh", delta=delta)
    assert chance(k) <= delta < chance(k - 1)


@cases
def test_srm_is_the_papers_size_and_meets_its_union_bound(n, eps, delta):
    d = 2500
    papers = 32 / eps**2 * math.log(n**2) * math.log(2 * d * n**3) ** 2
    assert min_components(n, eps=eps, bound="srm", n_features=d) == math.ceil(papers)

    k, alpha = min_components(n, eps=eps, bound="srm", n_features=d, delta=delta), delta / n**2
    given_flat = 2 * math.exp(-(eps**2) * k / (4 * (2 * math.log(2 * d / alpha)) ** 2))
    assert math.comb(n, 2) * (given_flat + alpha) <= delta


def test_the_subspace_size_is_enough_and_not_wasteful():
    rng = np.random.default_rng(0)

    def worst(k):
        return np.abs(linalg.svdvals(rng.normal(size=(k, 40))) ** 2 / k - 1).max()

    k = min_components(40, eps=0.5, bound="subspace", delta=0.01)
    assert max(worst(k) for _ in range(10)) <= 0.5 < min(worst(k // 4) for _ in range(10))
    assert min_components(10**8, eps=1e-3, bound="subspace") == pytest.approx(4e14, rel=0.01)


@pytest.mark.parametrize("bound", BOUNDS)
def test_more_is_needed_for_more(bound):
    def size(n=100, eps=0.2, delta=0.01):
        return min_components(n, eps=eps, bound=bound, n_features=np.int32(2**30), delta=delta)

    assert 1 <= size(n=1, delta=None) <= size(n=1) < size()
    assert size() < min(size(n=np.int32(2**30)), size(eps=0.1), size(delta=1e-300))
    assert type(size()) is int


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_samples": 0}, "'n_samples' parameter"),
        ({"eps": 1}, "'eps' parameter"),
        ({"delta": 0.99}, "'delta' parameter"),
        ({"bound": "jl"}, "'bound' parameter"),
        ({"bound": "srm"}, "pass n_features"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        min_components(**{"n_samples": 10} | options)
