"""Logistic regression, beside scikit-learn's solvers and `glum`."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression

from skfastproj import SketchedLogisticRegression

from . import problems
from .harness import Table, data_folder, duration, has, peak_bytes, race, shape, speed_up
from .sparse_regression import FLIGHTS, flights, random_design

COLUMNS = "input", "method", "time", "our speed-up", "excess of the objective"
#: A peer must come this near to the least objective. We promise a hundredth of it.
NEAR = 1e-4
# Beyond so many unknowns, a dense Hessian is never the fastest way.
MAX_DENSE_ORDER = 5000


@dataclass
class Problem:
    """Data to classify, with C = 1."""

    label: str
    X: Any
    y: np.ndarray

    def objective(self, model: Any) -> float:
        """Return what a fitted model was to minimise."""
        W = np.atleast_2d(model.coef_).astype(float)
        Z = self.X @ W.T + model.intercept_
        logs = special.log_softmax(np.c_[0 * Z, Z] if len(W) == 1 else Z, axis=1)
        return float(np.sum(W**2) / 2 - logs[np.arange(len(Z)), self.y].sum())

    @cached_property
    def least(self) -> float:
        """The objective at a tight tolerance. A peer that did better would show below zero."""
        return self.objective(self.fit(SketchedLogisticRegression(tol=1e-8)))

    def excess(self, model: Any) -> float:
        """Return the share by which a model's objective is above that."""
        return self.objective(model) / self.least - 1

    def fit(self, model: Any) -> Any:
        """Fit a model. Only ours has to converge."""
        is_ours = isinstance(model, SketchedLogisticRegression)
        with warnings.catch_warnings():
            warnings.simplefilter("error" if is_ours else "ignore", ConvergenceWarning)
            return model.fit(self.X, self.y)

    def fastest_peer(self) -> LogisticRegression:
        """Tighten each solver's tolerance until it comes near, and return the fastest to do so."""
        n_columns = int(self.y.max()) + 1 if self.y.max() > 1 else 1
        solvers = ["liblinear"] * (n_columns == 1 and sparse.issparse(self.X)) + ["newton-cg"]
        solvers += ["newton-cholesky"] * (n_columns * self.X.shape[1] <= MAX_DENSE_ORDER)
        best, least_seconds = None, np.inf
        for solver in [*solvers, "lbfgs"]:
            for tol in 1e-4, 1e-5, 1e-6, 1e-7, 1e-8:
                start = time.perf_counter()
                model = self.fit(LogisticRegression(solver=solver, tol=tol, max_iter=1000))
                if (seconds := time.perf_counter() - start) > least_seconds:
                    break
                if self.excess(model) <= NEAR:
                    best, least_seconds = model, seconds
                    break
        return best

    def compare(self, table: Table, *peers: tuple[Any, float | None]) -> None:
        """Race our defaults against some models, each with the speed-up that we aim for."""
        models = [SketchedLogisticRegression(), *(model for model, _ in peers)]
        ours, *others = runs = race(*(partial(self.fit, model) for model in models))
        gains = [speed_up(run, ours, aim) for run, (_, aim) in zip(others, peers, strict=True)]
        label = f"{self.label}, {shape(self.X)}"
        for model, run, gain in zip(models, runs, ["", *gains], strict=True):
            table.row(label, name(model), duration(run.seconds), gain, f"{self.excess(model):.0e}")
            label = ""


def name(model: Any) -> str:
    """Describe a model."""
    if isinstance(model, LogisticRegression):
        return f"`{model.solver}`, `tol={model.tol:g}`, `max_iter={model.max_iter}`"
    return "ours" if isinstance(model, SketchedLogisticRegression) else "glum"


def glum(problem: Problem) -> list[tuple[Any, float]]:
    """List glum's model of the same objective, if it is installed."""
    if not has("glum"):
        return []
    from glum import GeneralizedLinearRegressor

    alpha = 1 / len(problem.y)
    return [(GeneralizedLinearRegressor(family="binomial", alpha=alpha, l1_ratio=0), 1)]


def images() -> None:
    """Classify Fashion-MNIST: shirts against the rest, and then all ten classes."""
    table = Table("Logistic regression on Fashion-MNIST", *COLUMNS)
    X, Y = problems.fashion(data_folder())
    binary, ten = Problem("binary", X, Y[:, 6].astype(int)), Problem("10 classes", X, Y.argmax(1))
    binary.compare(table, (LogisticRegression(solver="newton-cholesky"), 8), *glum(binary))
    ten.compare(table, (LogisticRegression(), 2.5), (LogisticRegression(solver="newton-cg"), 6))
    for problem in binary, ten:
        share = peak_bytes(partial(problem.fit, SketchedLogisticRegression())) / X.nbytes
        print(f"\nMemory, {problem.label}: {share:.1%} of X (target 40%).")


def late_flights() -> None:
    """Predict which flights arrive over 15 minutes late."""
    X, delays, _ = flights(data_folder(), FLIGHTS)
    problem = Problem("flights", X, (delays > 15).astype(int))
    peers = (problem.fastest_peer(), 3), (LogisticRegression(), None), *glum(problem)
    problem.compare(Table("Logistic regression on flights", *COLUMNS), *peers)


def text() -> None:
    """Classify the film reviews. glum is left out: its dense Hessian would take 17 GB."""
    X, y = problems.reviews(data_folder())
    problem = Problem("reviews", X, y.astype(int))
    peers = (problem.fastest_peer(), 1.5), (LogisticRegression(), None)
    problem.compare(Table("Logistic regression on film reviews", *COLUMNS), *peers)


def planted(label: str, X: Any, n_classes: int) -> Problem:
    """Draw labels from a logistic model whose scores have a deviation of 2."""
    rng = np.random.default_rng(2)
    Z = X @ rng.standard_normal((X.shape[1], n_classes))
    Z = 2 * (Z - Z.mean(axis=0)) / Z.std(axis=0)
    y = np.argmax(Z + rng.gumbel(size=Z.shape), axis=1)
    return Problem(f"{label}, {n_classes} classes", X, y)


def other_problems() -> Iterator[Problem]:
    """Yield shapes far from those above. Independent columns are the best case for L-BFGS."""
    for n, d, n_classes, dtype in [
        (10**6, 20, 2, "float64"),
        (10**6, 20, 5, "float64"),
        (200_000, 100, 10, "float64"),
        (100_000, 500, 2, "float32"),
        (30_000, 256, 100, "float64"),
        (5000, 5000, 2, "float64"),
        (3000, 15_000, 2, "float64"),
    ]:
        X = np.random.default_rng(0).standard_normal((n, d), dtype)
        yield planted("independent", X, n_classes)
    yield planted("σ ∝ 1/i", problems.power_law(200_000, 200, 1), 2)
    yield planted("σ ∝ i^−½", problems.power_law(50_000, 768, 0.5, "float32"), 10)
    yield planted("one-hot", random_design(500_000, [5000, 500, 50], 1)[0], 2)
    yield planted("one-hot", random_design(200_000, [2000, 200], 0)[0], 5)
    if folder := data_folder():
        counts = sparse.load_npz(folder / "bbc_counts.npz").astype(float)
        y = np.load(folder / "bbc_labels.npz")["y"]
        yield Problem("news, counts", counts, y)
        yield Problem("news, tf-idf", TfidfTransformer().fit_transform(counts), y)


def shapes() -> None:
    """Race the fastest solver that comes near, on many kinds of input."""
    table = Table("Logistic regression on other inputs", *COLUMNS)
    for problem in other_problems():
        problem.compare(table, (problem.fastest_peer(), 1))


JOBS = [images, late_flights, text, shapes] if data_folder() else [shapes]
