"""The solver that samples rows, on data that misleads a sample. It must be right, or give way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfastproj import SketchedPCA, SketchedTruncatedSVD
from skfastproj._matrices import dense
from skfastproj.linalg import _svd
from skfastproj.linalg._svd import two_level

from ..problems import fashion

SHAPE = 8000, 200


def decaying(rng, exponent=1.0):
    rotation = np.linalg.qr(rng.normal(size=(SHAPE[1], SHAPE[1])))[0]
    return (rng.normal(size=SHAPE) * np.arange(1.0, SHAPE[1] + 1) ** -exponent) @ rotation


def with_rare_rows(rng, n_rows, variance):
    """Hide a direction of that variance in a few rows."""
    X, direction = decaying(rng), rng.normal(size=SHAPE[1]) / SHAPE[1] ** 0.5
    sizes = rng.choice([-1, 1], n_rows) * np.sqrt(variance * len(X) / n_rows)
    X[rng.choice(len(X), n_rows, replace=False)] += np.outer(sizes, direction)
    return X


def in_clusters(rng):
    centres = decaying(rng)[:12] * 3
    return decaying(rng) + centres[np.sort(rng.zipf(1.6, SHAPE[0]) % 12)]


DATA = {
    "decaying": decaying,
    "steep": lambda rng: decaying(rng, 2),
    "slow": lambda rng: decaying(rng, 0.5),
    "noise": lambda rng: decaying(rng, 0),
    "one heavy row": lambda rng: with_rare_rows(rng, 1, 0.3),
    "a few rows, just wanted": lambda rng: with_rare_rows(rng, 4, 0.03),
    "many light rows": lambda rng: with_rare_rows(rng, 60, 0.03),
    "heavy tails": lambda rng: decaying(rng) * rng.standard_t(2.5, (SHAPE[0], 1)),
    "sorted clusters": in_clusters,
    "periodic": lambda rng: decaying(rng) * np.resize([3, 0.1, 0.1, 0.1], (SHAPE[0], 1)),
    "large mean": lambda rng: decaying(rng) + 0.3,
}


@pytest.fixture
def answers(compiled, monkeypatch):
    """Offer the solver small data too, with no limit on its time, and collect what it answers."""
    found = []

    def spy(problem, seconds):
        found.append(two_level.two_level_svd(problem, np.inf))
        return found[-1]

    monkeypatch.setattr(dense, "_LARGE", 0)
    monkeypatch.setattr(dense, "_MIN_ROUNDED_COLUMNS", 0)
    monkeypatch.setattr(two_level, "_SAMPLE_SHARE", 0.01)
    monkeypatch.setattr(_svd, "two_level_seconds", lambda p: 0 if two_level._sample_size(p) else 9)
    monkeypatch.setattr(_svd, "two_level_svd", spy)
    return found


def check(model, X):
    X = X.astype(float)
    X = X - X.mean(axis=0) if isinstance(model, SketchedPCA) else X
    gram, V = X.T @ X, model.components_.astype(float)
    exact = np.linalg.eigvalsh(gram)[::-1][: len(V)]
    assert_allclose(model.singular_values_**2, exact, rtol=1e-3)
    assert_allclose(np.sum(V @ gram * V, axis=1), exact, rtol=1e-3)
    assert_allclose(V @ V.T, np.eye(len(V)), atol=1e-5)


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("seed", range(3))
def test_variances_meet_the_tolerance(name, seed, answers):
    X = DATA[name](np.random.default_rng(seed)).astype(["f4", "f8"][seed % 2], "CCF"[seed])
    check(SketchedPCA(8, random_state=seed).fit(X), X)
    assert answers or name in ("noise", "slow", "steep")


def test_one_pass_serves_a_decaying_spectrum(answers):
    X = decaying(np.random.default_rng(0))
    for kind in SketchedPCA, SketchedTruncatedSVD:
        check(model := kind(3, random_state=0).fit(X), X)
        assert model.n_iter_ == 1
    assert len(answers) == 2


@pytest.mark.parametrize("n_components", [2, 50])
def test_images(n_components, answers, data_folder):
    X = fashion(data_folder)[0][:20000]
    check(SketchedPCA(n_components, random_state=0).fit(X), X)
    assert answers
