"""A fit that fails, however late, leaves the estimator as it was."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from skfastproj._runtime import jit

from ..models import ESTIMATORS, STREAMS, assert_close, fitted, fresh, output, over, problem, target

pytestmark = pytest.mark.usefixtures("many_tasks")

X, y, _ = problem()
NARROWER = pd.DataFrame(X[:, :50]).add_prefix("x")


@over(ESTIMATORS)
def test_failed_first_fit_leaves_no_fit(model):
    model = fresh(model)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(NARROWER.mask(NARROWER > 20), target(model, y))
    with pytest.raises(NotFittedError):
        output(model, X)


@over(ESTIMATORS)
def test_bad_data_leaves_the_earlier_fit(model):
    model = fitted(model, X, y)
    before, expected = pickle.dumps(model), output(model, X)
    for bad, cause in (NARROWER.mask(NARROWER > 20), "NaN"), (NARROWER[:0], "0 sample"):
        with pytest.raises(ValueError, match=cause):
            model.fit(bad, target(model, y))
        assert pickle.dumps(model) == before
    np.testing.assert_array_equal(output(model, X), expected)


@over(ESTIMATORS)
def test_interrupt_leaves_the_earlier_fit(model, monkeypatch):
    model = fitted(model, X, y)
    before = pickle.dumps(model)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(jit, "_variant", interrupt)
    with pytest.raises(KeyboardInterrupt):
        getattr(model, "fit_transform", model.fit)(NARROWER, target(model, y))
    assert pickle.dumps(model) == before


@over(STREAMS)
@pytest.mark.parametrize("n_rows", [10, 300])
def test_stream_goes_on_after_a_bad_batch(model, n_rows):
    model, untroubled = (fresh(model).partial_fit(X[:100], y[:100]) for _ in range(2))
    bad = X[:n_rows].copy()
    bad[-1, -1] = np.nan
    for batch, cause in (bad, "NaN"), (bad[:, :-1], "71 features"):
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(batch, y[:n_rows])
    results = [output(m.partial_fit(X[100:], y[100:]), X) for m in (model, untroubled)]
    assert_close(*results, 0)
