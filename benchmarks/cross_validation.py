"""The choice of a ridge penalty, beside `RidgeCV` and `RidgeClassifierCV`."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeClassifierCV, RidgeCV

from skfastproj import SketchedRidge, SketchedRidgeClassifierCV, SketchedRidgeCV

from . import problems
from .harness import Table, data_folder, duration, peak_bytes, race, speed_up, timed

COLUMNS = "input", "ours", "scikit-learn", "speed-up", "alphas chosen", "difference of the scores"
OURS = {RidgeCV: SketchedRidgeCV, RidgeClassifierCV: SketchedRidgeClassifierCV}


def compare(table: Table, label: str, peer: Any, X: Any, y: np.ndarray, target: float) -> None:
    """Race one of scikit-learn's searches against ours, with the same parameters."""
    model = OURS[type(peer)](**peer.get_params())
    ours, theirs = race(partial(model.fit, X, y), partial(peer.fit, X, y))
    table.row(
        label,
        duration(ours.seconds),
        duration(theirs.seconds),
        speed_up(theirs, ours, target),
        f"{model.alpha_:.4g}, {peer.alpha_:.4g}",
        f"{abs(model.best_score_ / peer.best_score_ - 1):.0e}",
    )


def images() -> None:
    """Fit the ten labels of Fashion-MNIST."""
    table = Table("Ridge on Fashion-MNIST, cross-validated", *COLUMNS)
    (X, Y), alphas = problems.fashion(data_folder()), np.logspace(-2, 4, 20)
    compare(table, "20 alphas, leave-one-out", RidgeCV(alphas), X, Y, 15)
    compare(table, "3 alphas, leave-one-out", RidgeCV(), X, Y, 2.5)
    compare(table, "20 alphas, `cv=5`", RidgeCV(alphas, cv=5), X, Y, 40)
    share = peak_bytes(partial(SketchedRidgeCV(alphas).fit, X, Y)) / X.nbytes
    print(f"\nMemory on the first row: {share:.1%} of X (target 25%).")
    print(f"One `SketchedRidge`: {duration(timed(partial(SketchedRidge().fit, X, Y)).seconds)}.")


def wide() -> None:
    """Fit as many features as a time-series classifier has."""
    table = Table("Wide ridge, cross-validated", *COLUMNS)
    X, y = problems.regression(3000, 10_000, condition=100)
    peer = RidgeCV(np.logspace(-3, 3, 10))
    compare(table, "synthetic 3000×10000, 10 alphas, leave-one-out", peer, X, y, 1.2)


def text() -> None:
    """Classify the film reviews."""
    table = Table("Ridge classifier of film reviews, cross-validated", *COLUMNS)
    peer = RidgeClassifierCV(np.logspace(-3, 3, 10), cv=5)
    compare(table, "10 alphas, `cv=5`", peer, *problems.reviews(data_folder()), 4)


JOBS = [images, wide, text] if data_folder() else [wide]
