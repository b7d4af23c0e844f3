"""The decimated identity: a Hadamard sketch loses rank where a code does not.

This is the worst case in Ubaru, Mazumdar and Saad, "Low rank approximation and
decomposition of large matrices using error correcting codes". The subspace is spanned
by every k-th unit vector of k² dimensions. On it, a Hadamard matrix has only k distinct
rows, and a sample must meet them all: a coupon collector needs k log k draws.
"""

import numpy as np
from _common import finish, new_figure, print_table, run
from scipy import sparse
from sklearn.base import clone
from sklearn.random_projection import GaussianRandomProjection

from skfastproj import CodeMatrixProjection, SRMProjection
from skfastproj.diagnostics import subspace_distortion

PROJECTIONS = {
    "Subsampled Hadamard": SRMProjection(),
    "Dual BCH code": CodeMatrixProjection(),
    "Gaussian": GaussianRandomProjection(),
}


def main(small=False, output=None):
    """Return, for each method, the distortions at each size for each seed."""
    k, n_seeds = (32, 3) if small else (64, 20)
    sizes = [int(k * factor) - 1 for factor in ([2, 4] if small else [1.25, 1.5, 2, 3, 4, 6, 8])]
    basis = sparse.eye(k * k, format="csr")[::k]

    def measure(projection, size, seed):
        fitted = clone(projection).set_params(n_components=size, random_state=seed).fit(basis)
        return subspace_distortion(fitted, basis)

    results = {
        name: [[measure(projection, size, seed) for seed in range(n_seeds)] for size in sizes]
        for name, projection in PROJECTIONS.items()
    }

    figure, (left, right) = new_figure(2)
    shares = {}
    for (name, table), style in zip(results.items(), ["o-", "s-", "k.--"], strict=True):
        shares[name] = [np.mean([trial.rank == k for trial in row]) for row in table]
        smallest = [np.median([trial.singular_values[-1] for trial in row]) for row in table]
        left.plot(sizes, shares[name], style, label=name)
        right.plot(sizes, smallest, style)
    print(f"Share of {n_seeds} maps that keep all {k} dimensions")
    print_table(["size", *shares], zip(sizes, *shares.values(), strict=True))

    figure.suptitle(f"Every {k}th unit vector of {k * k} dimensions, {n_seeds} maps at each size")
    left.set(xlabel="Sketch size", ylabel="Share of maps with full rank")
    right.set(xlabel="Sketch size", ylabel="Median smallest singular value")
    left.legend()
    finish(figure, output, __file__)
    return results


if __name__ == "__main__":
    run(main)
