"""Plot the leave-one-out error against the ridge penalty, from a single fit.

The job is to predict the middle pixel of a noisy window of a photograph from its others.
With few windows, too small a penalty fits the noise and too large a one fits nothing.
"""

import numpy as np
from _common import finish, new_figure, pixel_regression, print_table, run, timed
from sklearn.linear_model import RidgeCV

from skfastproj import SketchedRidge, SketchedRidgeCV

ALPHAS = np.logspace(-2, 3, 21)
NOISE = 0.05


def noisy_windows(n_windows, side, seed):
    """Return X with noise added, and the clean middle pixels."""
    X, y = pixel_regression(n_windows, side, seed)
    return X + NOISE * np.random.default_rng(seed).standard_normal(X.shape), y


def main(small=False, output=None):
    """Return the chosen alpha, scikit-learn's, and each alpha's two mean squared errors."""
    n_windows, side = (400, 11) if small else (6000, 31)
    (X, y), (X_test, y_test) = noisy_windows(n_windows, side, 0), noisy_windows(n_windows, side, 1)

    model, peer = SketchedRidgeCV(ALPHAS, store_cv_results=True), RidgeCV(ALPHAS)
    rows = [
        [type(search).__name__, timed(search.fit, X, y, repeats=2)[0], float(search.alpha_)]
        for search in (peer, model)
    ]
    print_table(["", "fit (s)", "alpha"], rows)
    left_out = model.cv_results_.mean(axis=0)

    # A copy of y for each alpha gives all the models in one fit.
    each = SketchedRidge(ALPHAS).fit(X, np.tile(y[:, None], len(ALPHAS)))
    on_test = np.mean((each.predict(X_test) - y_test[:, None]) ** 2, axis=0)

    figure, axes = new_figure()
    axes.semilogx(ALPHAS, left_out, "o-", label="Leave-one-out")
    axes.semilogx(ALPHAS, on_test, "s-", label="Other windows")
    axes.axvline(model.alpha_, color="k", linestyle=":", label=f"alpha_ = {model.alpha_:.3g}")
    axes.set(xlabel="alpha", ylabel="Mean squared error")
    axes.legend()
    figure.suptitle(f"Ridge regression on {len(X)} × {X.shape[1]}")
    finish(figure, output, __file__)
    return model.alpha_, peer.alpha_, left_out, on_test


if __name__ == "__main__":
    run(main)
