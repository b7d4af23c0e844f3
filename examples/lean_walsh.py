"""Lean Walsh transforms take linear time, and suit flat vectors but not spiky ones.

Both claims are from Liberty, Ailon and Singer, "Dense fast random projections and Lean
Walsh transforms". The spiky vectors here have their mass on a few neighbouring features.
"""

import numpy as np
from _common import finish, new_figure, print_table, run, timed

from skfastproj import LeanWalshProjection
from skfastproj.diagnostics import pseudonorm, pseudonorm_bound

MIXERS = {"No mixer (the papers' form)": None, "Permutation": "permutation", "Hadamard": "hadamard"}


def time_per_row(n_features, n_entries):
    """Time the bare transform on a batch of about `n_entries` numbers."""
    X = np.ones((max(16, n_entries // n_features), n_features), np.float32)
    projection = LeanWalshProjection(mixer=None, second_stage=None, random_state=0).fit(X)
    return timed(projection.transform, X, repeats=4)[0] / len(X)


def rms_errors(X, mixer, n_seeds):
    """Return the RMS error, over random maps, of the squared norm of each unit row."""
    maps = (
        LeanWalshProjection(mixer=mixer, second_stage=None, random_state=seed)
        for seed in range(n_seeds)
    )
    errors = [np.sum(projection.fit_transform(X) ** 2, axis=1) - 1 for projection in maps]
    return np.sqrt(np.mean(np.square(errors), axis=0))


def main(small=False, output=None):
    """Return the times, and the errors and pseudonorms from spiky to flat."""
    widths = 2 ** np.arange(8, 12 if small else 21)
    seconds = np.array([time_per_row(d, 2**15 if small else 2**24) for d in widths])
    print_table(["features", "ns per feature"], zip(widths, 1e9 * seconds / widths, strict=True))

    n_levels, n_seeds = (4, 60) if small else (7, 200)
    # Row i spreads a unit of energy evenly over its first supports[i] features.
    supports = 2 ** np.arange(1, 2 * n_levels + 1)
    X = (np.arange(4**n_levels) < supports[:, None]) / np.sqrt(supports[:, None])
    errors = {name: rms_errors(X, mixer, n_seeds) for name, mixer in MIXERS.items()}
    bare = LeanWalshProjection(mixer=None, second_stage=None, random_state=0).fit(X)
    exact, bound = pseudonorm(bare, X), pseudonorm_bound(bare, X)
    print("\nRMS error of the squared norm")
    print_table(
        ["nonzeros", *errors, "pseudonorm", "bound"],
        zip(supports, *errors.values(), exact, bound, strict=True),
    )

    figure, (left, right) = new_figure(2)
    left.loglog(widths, seconds / np.median(seconds / widths), "o", label="Measured")
    left.loglog(widths, widths, "k:", label="Proportional")
    left.set(xlabel="Features", ylabel="Time per row, in median times per feature", title="Time")
    left.legend()
    for name, curve in errors.items():
        right.loglog(supports, curve, ".-", label=name)
    right.loglog(supports, exact, "k--", label="Pseudonorm")
    right.loglog(supports, bound, "k:", label="Its ℓp bound")
    right.set(xlabel="Nonzeros (spiky to flat)", ylabel="RMS error of the squared norm")
    right.set_title(f"{X.shape[1]} features to {bare.n_components_}")
    right.legend(fontsize="small")
    finish(figure, output, __file__)
    return {"seconds": seconds, "errors": errors, "pseudonorm": exact, "bound": bound}


if __name__ == "__main__":
    run(main)
