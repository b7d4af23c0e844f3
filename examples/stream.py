"""Fit a regression and a PCA to a stream, holding one batch at a time.

The stream is made up, so that the right answers are known.
"""

import pickle

import numpy as np
from _common import print_table, run

from skfastproj import SketchedLinearRegression, SketchedPCA

N_COMPONENTS = 5


def batches(n_batches, batch_size, scales, coef):
    """Yield X and y. The features are independent, with deviations `scales`."""
    rng = np.random.default_rng(0)
    for _ in range(n_batches):
        X = 10 + scales * rng.normal(size=(batch_size, len(scales)))
        yield X, X @ coef + rng.normal(scale=0.1, size=batch_size)


def main(small=False):
    """Return the rows seen, both errors and the size of the state, at a few moments."""
    n_batches, batch_size, n_features = (16, 500, 30) if small else (128, 8000, 300)
    scales = 1 / np.arange(1, n_features + 1)
    coef = np.random.default_rng(1).normal(size=n_features) / scales
    stream = batches(1 + n_batches, batch_size, scales, coef)
    X_test, y_test = next(stream)

    regression = SketchedLinearRegression()
    pca = SketchedPCA(N_COMPONENTS)
    table = []
    for count, (X, y) in enumerate(stream, 1):
        regression.partial_fit(X, y)
        pca.partial_fit(X)
        if count % (n_batches // 4) == 0:
            # A stored model goes on where it stopped.
            stored = pickle.dumps((regression, pca))
            regression, pca = pickle.loads(stored)
            residual = np.sqrt(np.mean((regression.predict(X_test) - y_test) ** 2))
            variance_error = np.abs(pca.explained_variance_ / scales[:N_COMPONENTS] ** 2 - 1).max()
            table.append([count * batch_size, residual, variance_error, len(stored) / 1e6])

    print_table(["rows", "test RMS (noise 0.1)", "worst variance error", "state (MB)"], table)
    return np.array(table)


if __name__ == "__main__":
    run(main)
