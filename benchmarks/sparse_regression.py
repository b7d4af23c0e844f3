"""Regression on one-hot factors and text, beside scikit-learn's solvers and `pyfixest`."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import OneHotEncoder

from skfastproj import SketchedLinearRegression, SketchedRidge

from .harness import Table, data_folder, duration, has, peak_bytes, race, shape, speed_up
from .problems import reviews

TIGHT = 1e-12
FLIGHTS = ["carrier", "origin", "dest", "hour", "month day", "tailnum"]
FLIGHTS_WIDE = [*FLIGHTS, "carrier flight", "origin month day"]
NUMERIC = ["dep_delay", "distance"]
# Rows, and the levels of each factor.
DESIGNS = [
    (10**4, [500, 500]),
    (10**4, [5000, 5000]),
    (10**4, [30_000, 30_000, 30_000]),
    (10**5, [500, 500]),
    (10**5, [5000, 5000]),
    (10**5, [50_000, 50_000]),
    (10**5, [2000] * 5),
    (10**6, [500, 500]),
    (10**6, [50_000, 50_000]),
    (10**6, [30_000, 30_000, 30_000]),
]


def one_hot(levels: Any) -> sparse.csr_array:
    """Encode a column of levels for each factor."""
    return sparse.csr_array(OneHotEncoder().fit_transform(levels))


def flights(folder: Path, factors: list[str]) -> tuple[Any, np.ndarray, pd.DataFrame]:
    """Return the design, the arrival delays, and both as a table with factors f0, f1, ..."""
    raw = pd.read_csv(folder / "flights.csv.gz")
    table = pd.DataFrame({f"f{i}": raw.groupby(f.split()).ngroup() for i, f in enumerate(factors)})
    X = sparse.hstack([one_hot(table), raw[NUMERIC].to_numpy(float)], format="csr")
    return X, raw["arr_delay"].to_numpy(float), table.join(raw[[*NUMERIC, "arr_delay"]])


def random_design(n: int, counts: list[int], exponent: float) -> tuple[Any, np.ndarray]:
    """Cross factors whose k-th level has a share in proportion to ``k ** -exponent``."""
    rng = np.random.default_rng(0)
    shares = [np.arange(1.0, count + 1) ** -exponent for count in counts]
    X = one_hot(np.transpose([rng.choice(len(p), n, p=p / p.sum()) for p in shares]))
    return X, X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(n)


def objective(model: Any, X: Any, y: np.ndarray) -> float:
    """Return the root of what a model minimises, for each row."""
    penalty = getattr(model, "alpha", 0) * np.sum(model.coef_**2)
    return float(np.sqrt((np.sum((model.predict(X) - y) ** 2) + penalty) / len(y)))


def fixed_effects(table: pd.DataFrame) -> np.ndarray:
    """Return the residuals of `pyfixest`, which does not find the factors' coefficients."""
    import pyfixest

    factors = [name for name in table if name.startswith("f")]
    formula = f"arr_delay ~ {' + '.join(NUMERIC)} | {' + '.join(factors)}"
    with warnings.catch_warnings(action="ignore"):
        # Its Schwarz preconditioner; the default, alternating projections, is far slower here.
        demeaner = pyfixest.LsmrDemeaner()
        model = pyfixest.feols(formula, table, vcov="iid", fixef_rm="none", demeaner=demeaner)
    return np.asarray(model.resid())


def real() -> None:
    """Fit flight delays and film reviews, against a tight `tol` and against the defaults."""
    if (folder := data_folder()) is None:
        return print("\nSparse regression on real data needs SKFASTPROJ_DATA.")
    narrow, wide = flights(folder, FLIGHTS), flights(folder, FLIGHTS_WIDE)
    cases = [
        ("flights", *narrow, LinearRegression, SketchedLinearRegression, 20, 0.7),
        ("flights", *narrow, Ridge, SketchedRidge, 20, 0.5),
        ("flights-wide", *wide, LinearRegression, SketchedLinearRegression, 10, 0.3),
        ("flights-wide", *wide, Ridge, SketchedRidge, None, None),
        ("reviews", *reviews(folder), None, Ridge, SketchedRidge, None, 1),
    ]
    table = Table("Sparse regression", "input", "method", "time", "speed-up", "above our residual")
    for name, X, y, frame, peer, kind, tight_target, default_target in cases:
        models = kind(random_state=0), peer(tol=TIGHT), peer()
        jobs = [partial(model.fit, X, y) for model in models]
        if kind is SketchedLinearRegression and has("pyfixest"):
            jobs.append(partial(fixed_effects, frame))
        ours, *others = race(*jobs)
        least, steps = objective(ours.result, X, y), f"{ours.result.n_iter_} passes"
        table.row(
            f"{name}, {shape(X)}", f"ours, {steps}", duration(ours.seconds), "", f"{least:.9f}"
        )
        targets = tight_target, default_target, None
        for other, target in zip(others, targets, strict=False):
            if isinstance(result := other.result, np.ndarray):
                label, found = "`pyfixest.feols`", np.sqrt(np.mean(result**2))
            else:
                label, found = f"`{result!r}`", objective(result, X, y)
            cells = duration(other.seconds), speed_up(other, ours, target)
            table.row("", label, *cells, f"{found / least - 1:.0e}")


def designs() -> None:
    """Fit random crossed factors, with levels of equal shares and by Zipf's law."""
    columns = "rows", "levels", "shares", "tight `tol`", "ours", "speed-up", "above our residual"
    table = Table("One-hot designs", *columns)
    for n, counts in DESIGNS:
        for law, exponent in ("equal", 0), ("Zipf", 1):
            X, y = random_design(n, counts, exponent)
            models = LinearRegression(tol=TIGHT), SketchedLinearRegression(random_state=0)
            peer, ours = race(*(partial(model.fit, X, y) for model in models))
            excess = (objective(peer.result, X, y) - objective(ours.result, X, y)) / y.std()
            times = duration(peer.seconds), duration(ours.seconds)
            levels = " + ".join(map(str, counts))
            table.row(n, levels, law, *times, speed_up(peer, ours, 1.5), f"{excess:.0e}")


def scaling() -> None:
    """Fit ten times the rows, and measure the memory."""
    columns = "levels", "10⁵ rows", "10⁶ rows", "growth (target: under 12)", "memory / that of X"
    table = Table("Growth with the rows, by Zipf's law", *columns)
    for counts in [500, 500], [15_000, 15_000], [2000] * 5:
        problems = [random_design(n, counts, 1) for n in (10**5, 10**6)]
        jobs = [partial(SketchedLinearRegression(random_state=0).fit, *p) for p in problems]
        small, large = (result.seconds for result in race(*jobs))
        sizes = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes for X, _ in problems)
        memory = ", ".join(f"{peak_bytes(j) / s:.1f}" for j, s in zip(jobs, sizes, strict=True))
        levels = " + ".join(map(str, counts))
        table.row(levels, duration(small), duration(large), f"{large / small:.1f}", memory)


def correlated(n: int, d: int, per_row: int) -> sparse.csr_array:
    """Return rows whose nonzeros come in pairs of neighbouring, correlated columns."""
    rng = np.random.default_rng(0)
    first = 2 * rng.integers(d // 2, size=(n, per_row // 2))
    values = rng.standard_normal(first.shape)
    apart = np.geomspace(1, 1e-2, d)[first] * rng.standard_normal(first.shape)
    parts = np.hstack([values, values + apart]).ravel(), np.hstack([first, first + 1]).ravel()
    X = sparse.csr_array((*parts, per_row * np.arange(n + 1)), shape=(n, d))
    X.sum_duplicates()
    return X


def unstructured() -> None:
    """Fit random sparse data, with the peer's `tol` the loosest that gives our residual."""
    table = Table(
        "Other sparse data", "input", "its `tol`", "`LinearRegression`", "ours", "speed-up"
    )
    rng = np.random.default_rng(1)
    cases = [
        ("correlated", correlated(500_000, 1000, 10), 5),
        ("independent", sparse.random_array((100_000, 5000), density=2e-3, rng=rng), 0.9),
        ("independent", sparse.random_array((500_000, 50_000), density=2e-4, rng=rng), 0.9),
    ]
    for label, X, target in cases:
        X, model = X.tocsr(), SketchedLinearRegression(random_state=0)
        y = X @ rng.standard_normal(X.shape[1]) + rng.standard_normal(X.shape[0])
        least = objective(model.fit(X, y), X, y)
        for tol in 10.0 ** -np.arange(6, 13):
            if objective(LinearRegression(tol=tol).fit(X, y), X, y) / least - 1 < 1e-9:
                break
        peer, ours = race(partial(LinearRegression(tol=tol).fit, X, y), partial(model.fit, X, y))
        cells = duration(peer.seconds), duration(ours.seconds), speed_up(peer, ours, target)
        table.row(f"{shape(X)}, {label} columns", f"{tol:.0e}", *cells)


JOBS = [real, designs, scaling, unstructured]
