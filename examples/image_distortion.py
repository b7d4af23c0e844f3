"""Distortion against output size, on 1000 image windows of 50×50.

This is Figure 2 of Do, Gan, Chen, Nguyen and Tran, "Fast and efficient dimensionality
reduction using structurally random matrices", on scikit-learn's sample photographs.
"""

import numpy as np
from _common import finish, new_figure, photo_windows, print_table, run
from sklearn.decomposition import PCA
from sklearn.preprocessing import FunctionTransformer
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skfastproj import CodeMatrixProjection, LeanWalshProjection, SRMProjection
from skfastproj.diagnostics import pairwise_distortion

PROJECTIONS = {
    "Gaussian": GaussianRandomProjection(),
    "Sparse (Achlioptas)": SparseRandomProjection(density=1 / 3),
    "SRM": SRMProjection(),
    "Code matrix": CodeMatrixProjection(),
    "Lean Walsh": LeanWalshProjection(),
}


def distortion(transformer, X, seed):
    """Return the paper's measure: the mean relative error of 100 distances, not squared."""
    errors = pairwise_distortion(transformer, X, n_pairs=100, random_state=seed).errors
    return np.mean(np.abs(np.sqrt(1 + errors) - 1))


def main(small=False, output=None):
    """Return each method's distortion at each size."""
    X = photo_windows(150, 20) if small else photo_windows(1000, 50)
    sizes = [1, 10, 100] if small else [1, 2, 5, 10, 20, 50, 100, 200, 400, 800]
    # Windows differ mostly in brightness, so one map errs alike on most pairs.
    seeds = range(5 if small else 20)

    curves = {}
    for name, projection in PROJECTIONS.items():
        curves[name] = [
            np.mean(
                [
                    distortion(projection.set_params(n_components=k, random_state=s).fit(X), X, s)
                    for s in seeds
                ]
            )
            for k in sizes
        ]
    axes = PCA(sizes[-1], svd_solver="full").fit(X).components_
    leading = [FunctionTransformer(np.dot, kw_args={"b": axes[:k].T}) for k in sizes]
    curves["PCA"] = [np.mean([distortion(pca, X, s) for s in seeds]) for pca in leading]
    print_table(["size", *curves], zip(sizes, *curves.values(), strict=True))

    figure, ax = new_figure()
    for name, curve in curves.items():
        ax.loglog(sizes, curve, "k--" if name == "PCA" else ".-", label=name)
    ax.set(xlabel="Output size", ylabel="Mean relative error of a distance")
    ax.set_title(f"{len(X)} image windows of {X.shape[1]} pixels, mean of {len(seeds)} maps")
    ax.legend()
    finish(figure, output, __file__)
    return curves


if __name__ == "__main__":
    run(main)
