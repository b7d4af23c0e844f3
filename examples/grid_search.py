"""Search over sketches and their sizes, and plot the time and the error of each.

The job is to predict the middle pixel of a window of a photograph from its others.
Sketch-and-solve reads the data once; a larger sketch takes longer and fits better.
"""

import numpy as np
from _common import finish, new_figure, pixel_regression, print_table, run
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

from skfastproj import SketchedLinearRegression

SKETCHES = ["sparse_sign", "countsketch", "code"]


def main(small=False, output=None):
    """Return, for each sketch and size, the test error over that of the exact fit."""
    X, y = pixel_regression(4000, 5) if small else pixel_regression(120_000, 21)
    sizes = [factor * X.shape[1] for factor in ([2, 32] if small else [2, 4, 8, 16, 32, 64])]
    options = {"cv": KFold(3), "scoring": "neg_mean_squared_error"}

    model = SketchedLinearRegression(solver="sketch", random_state=0)
    for sketch in SKETCHES:  # Compile the kernels before anything is timed.
        model.set_params(sketch=sketch).fit(X, y)
    grid = {"sketch": SKETCHES, "sketch_size": sizes}
    search = GridSearchCV(model, grid, refit=False, error_score="raise", **options).fit(X, y)
    exact = cross_validate(LinearRegression(), X, y, **options)

    # The grid runs through its last parameter fastest.
    seconds = search.cv_results_["mean_fit_time"].reshape(len(SKETCHES), -1)
    errors = search.cv_results_["mean_test_score"].reshape(len(SKETCHES), -1)
    errors = errors / exact["test_score"].mean()
    settings = [[p["sketch"], p["sketch_size"]] for p in search.cv_results_["params"]]
    rows = [[*s, t, e] for s, t, e in zip(settings, seconds.flat, errors.flat, strict=True)]
    rows.append(["LinearRegression", "", exact["fit_time"].mean(), 1.0])
    print_table(["sketch", "size", "fit (s)", "test error / exact"], rows)

    figure, (left, right) = new_figure(2)
    for sketch, error, time in zip(SKETCHES, errors, seconds, strict=True):
        left.semilogx(sizes, error, "o-", label=sketch)
        right.loglog(sizes, time / exact["fit_time"].mean(), "o-")
    d = X.shape[1] + 1
    left.plot(sizes, 1 + d / (np.array(sizes) - d), "k:", label="Theory: 1 + d / (size − d)")
    left.axhline(1, color="k", linestyle="--", label="LinearRegression")
    right.axhline(1, color="k", linestyle="--")
    left.set(xlabel="Sketch size", ylabel="Test error over the exact fit's")
    right.set(xlabel="Sketch size", ylabel="Time to fit over the exact fit's")
    left.legend()
    figure.suptitle(f"Sketch-and-solve regression on {len(X)} × {X.shape[1]}, three folds")
    finish(figure, output, __file__)
    return dict(zip(SKETCHES, errors, strict=True))


if __name__ == "__main__":
    run(main)
