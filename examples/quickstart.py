"""Time and accuracy of seven skfastproj estimators, beside the classes that they replace.

The data is windows cut from scikit-learn's two sample photographs, so nothing is
downloaded. Each of our jobs runs twice: the first run also compiles its kernels, or
loads them from the disk cache, and the difference is shown apart.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.datasets import load_sample_images
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.metrics import log_loss
from sklearn.random_projection import GaussianRandomProjection

from skfastproj import (
    CodeMatrixProjection,
    LeanWalshProjection,
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedPCA,
    SketchedRidgeCV,
    SRMProjection,
)
from skfastproj.diagnostics import pairwise_distortion


class Result(NamedTuple):
    """One estimator's line in a table."""

    seconds: float
    error: float


def windows(count, side, dtype):
    """Cut distinct grey windows from the photographs, one to a row."""
    photos = np.mean(load_sample_images().images, axis=-1, dtype=dtype) / 255
    views = np.lib.stride_tricks.sliding_window_view(photos, (side, side), axis=(1, 2))
    chosen = np.random.default_rng(0).choice(np.prod(views.shape[:3]), count, replace=False)
    return views[np.unravel_index(chosen, views.shape[:3])].reshape(count, -1)


def seconds_of(job, estimator):
    """Time one run."""
    time.sleep(0.1)  # BLAS threads spin for a while after the previous job.
    start = time.perf_counter()
    job(estimator)
    return time.perf_counter() - start


def compare(title, measure, theirs, ours, job, error):
    """Print a line for scikit-learn's estimator, then one for each of ours."""
    print(f"\n{title}\nError: {measure}")
    print(f"  {'':28}{'time':>10}{'speed-up':>10}{'error':>10}{'compile':>10}")
    results, baseline = {}, seconds_of(job, theirs)
    for estimator in [theirs, *ours]:
        seconds, compiling = baseline, ""
        if estimator is not theirs:
            first, seconds = seconds_of(job, estimator), seconds_of(job, estimator)
            compiling = f"{max(0, first - seconds):.1f} s"
        name = type(estimator).__name__
        results[name] = result = Result(seconds, error(estimator))
        cells = f"{seconds:.3f} s", f"{baseline / seconds:.1f}x", f"{result.error:.4g}", compiling
        print(f"  {name:28}" + "".join(f"{cell:>10}" for cell in cells), flush=True)
    return results


def projection(n_samples, side, size):
    """Reduce large windows, and measure the distances between them."""
    X = windows(n_samples, side, np.float32)
    # Brightness dominates raw windows, so each map's error would be one lucky draw.
    X -= X.mean(axis=1, keepdims=True)
    kinds = CodeMatrixProjection, SRMProjection, LeanWalshProjection
    return compare(
        f"Projection: transform {X.shape[0]} x {X.shape[1]} float32 to {size} components",
        "RMS relative error of squared distances",
        GaussianRandomProjection(size, random_state=0).fit(X),
        [kind(size, random_state=0).fit(X) for kind in kinds],
        lambda model: model.transform(X),
        lambda model: pairwise_distortion(model, X[:200], n_pairs=2000, random_state=0).rms,
    )


def decomposition(n_samples, side, n_components):
    """Find principal components, and compare their variances with the exact ones."""
    X = windows(n_samples, side, np.float32)
    centred = X - X.mean(axis=0, dtype=np.float64)
    exact = linalg.eigvalsh(centred.T @ centred)[::-1][:n_components] / (n_samples - 1)
    del centred
    return compare(
        f"PCA: fit {n_components} components to {X.shape[0]} x {X.shape[1]} float32",
        "worst relative error of a component's variance",
        PCA(n_components, random_state=0),
        [SketchedPCA(n_components, random_state=0)],
        lambda model: model.fit(X),
        lambda model: np.abs(model.explained_variance_ / exact - 1).max(),
    )


def last_pixels(n_samples, side):
    """Return X and y for predicting the last pixel of a window from its others."""
    X = windows(n_samples, side, np.float64)
    return X[:, :-1].copy(), X[:, -1].copy()


def regression(n_samples, side):
    """Fit by least squares."""
    X, y = last_pixels(n_samples, side)
    return compare(
        f"Regression: fit {X.shape[0]} x {X.shape[1]} float64",
        "RMS residual, of which there is one least value",
        LinearRegression(),
        [SketchedLinearRegression(random_state=0)],
        lambda model: model.fit(X, y),
        lambda model: np.sqrt(np.mean((model.predict(X) - y) ** 2)),
    )


def search(n_samples, side):
    """Choose among 20 ridge penalties."""
    (X, y), alphas = last_pixels(n_samples, side), np.logspace(-3, 3, 20)
    return compare(
        f"Cross-validated ridge: fit {X.shape[0]} x {X.shape[1]} float64, with 20 alphas",
        "RMS error on the row left out, at the best alpha",
        RidgeCV(alphas),
        [SketchedRidgeCV(alphas)],
        lambda model: model.fit(X, y),
        lambda model: np.sqrt(-model.best_score_),
    )


def classification(n_samples, side):
    """Predict whether the last pixel is brighter than its window."""
    X, y = last_pixels(n_samples, side)
    labels = y > X.mean(axis=1)

    def objective(model):
        return log_loss(labels, model.predict_proba(X)) + np.sum(model.coef_**2) / (2 * len(X))

    # scikit-learn's default solver may stop at its limit of steps. The error shows by how much.
    warnings.filterwarnings("ignore", "lbfgs failed", ConvergenceWarning)
    return compare(
        f"Logistic regression: fit {X.shape[0]} x {X.shape[1]} float64",
        "mean penalised loss, of which there is one least value",
        LogisticRegression(),
        [SketchedLogisticRegression()],
        lambda model: model.fit(X, labels),
        objective,
    )


def main(small=False):
    """Return the time and the error of each estimator, by its name."""
    jobs = [
        (projection, (100, 32, 256) if small else (4096, 128, 1024)),
        (decomposition, (600, 12, 5) if small else (16_000, 56, 50)),
        (regression, (3000, 6) if small else (120_000, 22)),
        (search, (3000, 6) if small else (60_000, 22)),
        (classification, (3000, 6) if small else (60_000, 22)),
    ]
    return {name: result for job, sizes in jobs for name, result in job(*sizes).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="use sizes that take a few seconds")
    main(parser.parse_args().small)
