"""Streamed sketch-and-solve."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skfastproj import SketchedLinearRegression, SketchedRidge, SRMProjection

from ..batches import MIXED, REGRESSORS, STREAMABLE, assert_close, assert_same_fit, decaying, feed
from ..problems import exact_regression

X, y = decaying(1500, 8)
SIZES = [1, 1, 40, 700, 3]


def sketched(kind=SketchedLinearRegression, **options):
    return kind(solver="sketch", sketch_size=150, random_state=0, **options)


@pytest.mark.parametrize("sketch", STREAMABLE)
def test_each_streamable_sketch_equals_one_fit(sketch, path):
    streamed = feed(sketched(sketch=sketch), SIZES, X, y, formats=MIXED)
    assert_same_fit(streamed, sketched(sketch=sketch).fit(X, y))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("kind", "alpha"), list(zip(REGRESSORS, [0, 1], strict=True)))
def test_the_stream_solves_the_sketched_problem(kind, alpha, fit_intercept):
    rng = np.random.default_rng(0)
    Y, weights = np.c_[y, 50 + rng.normal(size=len(y))], rng.random(len(y))
    weights[:2] = weights[42:742] = 0
    model = sketched(kind, fit_intercept=fit_intercept)
    feed(model, SIZES, X, Y, weights, formats=MIXED)

    S = model._continued_stream().S.window(0, len(X)).to_dense(np.dtype(float)) * np.sqrt(weights)
    # The intercept is a column of the sketched problem, with no penalty.
    design = S @ np.c_[X, np.full(len(X), fit_intercept)]
    penalty = np.sqrt(alpha) * np.eye(8, 9)
    targets = np.r_[S @ Y, np.zeros((8, 2))]
    coef = np.linalg.lstsq(np.r_[design, penalty], targets, rcond=None)[0][:-1].T
    x_mean, y_mean = (fit_intercept * np.average(M, 0, weights) for M in (X, Y))
    assert_close(model.coef_, coef)
    assert_close(model.predict(X), (X - x_mean) @ coef.T + y_mean)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_size_is_within_five_percent_of_the_least_residual(seed):
    X, y = decaying(6000, 60, seed)
    model = feed(SketchedLinearRegression(solver="sketch", random_state=seed), [500], X, y)
    coef, intercept = exact_regression(X, y)
    assert (
        1 < np.linalg.norm(y - model.predict(X)) / np.linalg.norm(y - X @ coef - intercept) < 1.05
    )


def test_batches_with_and_without_weights_mix():
    model, weights = sketched(), np.ones(300)
    for start in range(0, 300, 10):
        rows, weight = slice(start, start + 10), 3.0 if start % 20 else None
        model.partial_fit(X[rows], y[rows], weight)
        weights[rows] = weight or 1
    assert_same_fit(model, sketched().fit(X[:300], y[:300], weights))


def test_drifting_means():
    drift = np.linspace(0, 1000, len(X))
    moving, targets = X + np.outer(drift, np.arange(8) % 2), y + drift
    streamed = feed(sketched(), SIZES, moving, targets, formats=MIXED)
    assert_same_fit(streamed, sketched().fit(moving, targets), 1e-8)


@pytest.mark.parametrize("first_weight", [1, 0])
def test_huge_means_cost_no_digits(first_weight):
    exact = np.round(X * 1024) / 1024  # These survive the offset without rounding.
    weights = np.r_[first_weight, np.ones(len(X) - 1)]
    streamed = feed(sketched(), SIZES, exact + 2.0**30, y, weights, formats=MIXED)
    assert_close(streamed.coef_, sketched().fit(exact, y, weights).coef_, 1e-6)


def test_a_wild_first_row_of_no_importance_does_not_drown_the_rest():
    wild, weights = X.copy(), np.r_[1e-60, np.ones(len(X) - 1)]
    wild[0] = 1e15
    assert_same_fit(feed(sketched(), SIZES, wild, y, weights), sketched().fit(X, y, weights))


@pytest.mark.parametrize("scale", [1e-250, 1e250, np.logspace(-140, 140, 8)])
def test_extreme_magnitudes(scale):
    streamed = feed(sketched(), SIZES, X * scale, y, formats=MIXED)
    assert_close(streamed.coef_ * scale, sketched().fit(X, y).coef_)


def test_dependent_and_constant_columns_get_the_minimum_norm():
    a, b = X[:, 0], X[:, 1]
    model = feed(sketched(), SIZES, np.c_[a, b, a + 5, np.full(len(a), 0.1)], a, formats=MIXED)
    assert_close(model.coef_, [0.5, 0, 0.5, 0])
    assert model.rank_ == 2


def test_there_is_a_result_from_the_first_row_on():
    model = SketchedLinearRegression(random_state=0)
    for count in range(1, 6):
        model.partial_fit(X[count - 1 : count], y[count - 1 : count])
        assert_close(model.predict(X[:count]), y[:count])
        assert model.rank_ == count - 1


def test_rows_of_no_weight_give_no_result():
    model = sketched().partial_fit(X[:5], y[:5], np.zeros(5))
    with pytest.raises(NotFittedError, match="weight of zero"):
        model.predict(X)


@pytest.mark.parametrize(
    "model", [sketched(positive=True), sketched(SketchedRidge, alpha=[0.1, 30])]
)
def test_options_reach_the_stream(model):
    Y = np.c_[y, -y]
    assert_same_fit(feed(clone(model), SIZES, X, Y), clone(model).fit(X, Y))


def test_shapes_and_dtypes_follow_the_batches():
    model = feed(sketched(), [100], X.astype("f4"), y[:, None])
    assert (model.coef_.shape, model.intercept_.shape, model.coef_.dtype) == ((1, 8), (1,), "f4")
    assert model.partial_fit(np.ones((2, 8), int), y[:2, None]).coef_.dtype == "f8"


def test_bad_targets_and_weights_leave_no_trace():
    model = feed(sketched(), [700, 5], X[:705], y[:705])
    for targets, weights, message in [
        (np.c_[y[:2], y[:2]], None, "2 targets"),
        ([1, np.nan], None, "y contains NaN"),
        (y[:3], None, "inconsistent"),
        (y[:2], [1, -1], "Negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(X[:2], targets, weights)
    assert_same_fit(model.partial_fit(X[705:], y[705:]), sketched().fit(X, y))


@pytest.mark.parametrize("sketch", ["lean_walsh", "fjlt", SRMProjection(basis="dct")])
def test_sketches_that_need_all_rows_are_refused(sketch):
    with pytest.raises(ValueError, match="cannot serve a stream"):
        sketched(sketch=sketch).partial_fit(X, y)
