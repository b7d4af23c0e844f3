"""On Windows, the default integer of NumPy 1.26 has 32 bits. These tests pretend so."""

import sys
import types

import numpy as np
import pytest
from scipy import sparse

import skfastproj as sfp
from skfastproj._sketches import RECIPES, make_for_samples
from skfastproj.projection._pairs import sample_rows

from ..batches import STREAMABLE
from ..models import PROJECTIONS, assert_close, fresh, over


class NarrowNumPy(types.ModuleType):
    """NumPy, but for the dtype that it gives to Python's integers."""

    def __getattr__(self, name):
        return getattr(np, name)

    @staticmethod
    def arange(*bounds, dtype=None):
        is_small = all(isinstance(bound, int) and abs(bound) < 2**31 for bound in bounds)
        return np.arange(*bounds, dtype=np.int32 if is_small and dtype in (None, int) else dtype)


@pytest.fixture
def same_on_windows(monkeypatch):
    def check(job):
        expected = job()
        for name, module in list(sys.modules.items()):
            if name.startswith("skfastproj.") and getattr(module, "np", None) is np:
                monkeypatch.setattr(module, "np", NarrowNumPy("numpy"))
        assert_close(job(), expected, 0)

    return check


def test_sampled_rows(same_on_windows):
    X = types.SimpleNamespace(shape=(10**8, 10), row_bytes=80)
    same_on_windows(lambda: sample_rows(X, 0))


@pytest.mark.parametrize("sketch", STREAMABLE)
@pytest.mark.parametrize("start", [2**31 - 700, 2**33])
def test_rows_far_into_a_stream(sketch, start, same_on_windows):
    def job():
        total = np.zeros((64, 3))
        S = make_for_samples(RECIPES[sketch], 2**40, 64, 0)
        S.window(start, start + 600).add_samples(np.arange(1800.0).reshape(600, 3), total)
        return total

    same_on_windows(job)


@over([model for model in PROJECTIONS if not isinstance(model, sfp.LeanWalshProjection)])
def test_projections_of_many_features(model, same_on_windows):
    X = sparse.random(3, 2**20, 1e-4, "csr", random_state=0)
    same_on_windows(lambda: fresh(model, n_components=4096).fit_transform(X))
