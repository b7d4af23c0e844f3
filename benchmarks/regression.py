"""`SketchedLinearRegression.fit` beside scikit-learn's `LinearRegression` and `Ridge`."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from skfastproj import SketchedLinearRegression

from .harness import Table, Timed, duration, one_read, peak_bytes, race, shape, speed_up
from .problems import regression

COLUMNS = "input", "method", "time", "speed-up", "over `Ridge`", "reads of X", "error"

# Rows, features, and the targets against `LinearRegression` and `Ridge`.
TALL_CASES = [(1_000_000, 50, 10, 1), (200_000, 500, 13, 1.2), (60_000, 2000, 7, 1.8)]
# Rows, features, dtype, condition and targets.
OTHER_SHAPES = [
    (3_000_000, 2, "float64", 10, 1),
    (100_000, 200, "float32", 1e3, 1),
    (50_000, 200, "float64", 1e10, 1),
    (20_000, 100, "float64", 1e4, 200),
    (5000, 300, "float64", 1e4, 1),
    (1500, 1500, "float64", 1e4, 1),
    (1500, 1400, "float32", 1e3, 1),
    (1000, 900, "float64", 1e10, 1),
    (300, 20_000, "float64", 1e4, 1),
]


def coefficient_error(model: Any, reference: Any) -> str:
    """Format the relative distance between two models' coefficients."""
    distance = np.linalg.norm(model.coef_ - reference.coef_) / np.linalg.norm(reference.coef_)
    return f"coefficients {distance:.0e}"


def residual(model: Any, X: Any, y: np.ndarray) -> float:
    """Return the norm of a model's residual."""
    return float(np.linalg.norm(model.predict(X) - y))


def fit(X: Any, y: np.ndarray, *peers: Any, **options: Any) -> list[Timed]:
    """Time some peers, and then our estimator."""
    models = *peers, SketchedLinearRegression(random_state=0, **options)
    return race(*(partial(model.fit, X, y) for model in models))


def tall() -> None:
    """Fit tall dense problems of condition 1e4."""
    table, memory = Table("Regression", *COLUMNS), ""
    for n, d, target, ridge_target in TALL_CASES:
        X, y = regression(n, d)
        peer, ridge, ours = fit(X, y, LinearRegression(), Ridge(1e-12, solver="cholesky"))
        read = one_read(X)
        rows = [
            ("`LinearRegression`", peer, "", "", ""),
            ("`Ridge`", ridge, "", "", coefficient_error(ridge.result, peer.result)),
            (
                f"ours, {ours.result.solver_}",
                ours,
                speed_up(peer, ours, target),
                speed_up(ridge, ours, ridge_target),
                coefficient_error(ours.result, peer.result),
            ),
        ]
        if d == 500:
            (rough,) = fit(X, y, solver="sketch")
            excess = f"residual ×{residual(rough.result, X, y) / residual(peer.result, X, y):.3f}"
            speed_ups = speed_up(peer, rough, 20), speed_up(ridge, rough)
            rows.append(('ours, `solver="sketch"`', rough, *speed_ups, excess))
            extra = peak_bytes(lambda X=X, y=y: SketchedLinearRegression().fit(X, y)) / X.nbytes
            memory = f"Memory beyond X at {shape(X)}: {extra:.1%} of X (target: under 15%)."
        for i, (name, run, *speed_ups, error) in enumerate(rows):
            time, reads = duration(run.seconds), f"{run.seconds / read:.0f}"
            table.row("" if i else shape(X), name, time, *speed_ups, reads, error)
    print(f"\n{memory}")


def shapes() -> None:
    """Look for shapes on which we lose."""
    columns = "input", "`LinearRegression`", "ours", "speed-up", "its residual / ours"
    table = Table("Regression on other shapes", *columns)
    for n, d, dtype, condition, n_targets in OTHER_SHAPES:
        X, y = (part.astype(dtype) for part in regression(n, d, condition))
        if n_targets > 1:
            y = y[:, None] + np.random.default_rng(2).standard_normal((n, n_targets))
        peer, ours = fit(X, y, LinearRegression())
        table.row(
            f"{shape(X)}, condition {condition:.0e}" + f", {n_targets} targets" * (n_targets > 1),
            duration(peer.seconds),
            f"{duration(ours.seconds)}, {ours.result.solver_}",
            speed_up(peer, ours, 0.9),
            f"{residual(peer.result, X, y) / residual(ours.result, X, y):.3g}",
        )


JOBS = [tall, shapes]
