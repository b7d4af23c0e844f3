"""Project, decompose and regress on a Dask array, which is never in memory as a whole.

It needs the "dask" extra, and runs on Dask's local scheduler. To use a cluster instead,
create a dask.distributed.Client first; nothing else changes. The data is made up, so
that the right answers are known.
"""

import dask.array as da
import numpy as np
from _common import print_table, run, timed

from skfastproj import CodeMatrixProjection, SketchedLinearRegression, SketchedPCA

N_COMPONENTS = 5


def main(small=False):
    """Return the relative error of each job."""
    n_samples, n_features, chunk = (6000, 40, 2000) if small else (400_000, 200, 50_000)
    scales = 1 / np.arange(1, n_features + 1)
    coef = np.random.default_rng(0).normal(size=n_features)
    rng = da.random.default_rng(0)
    X = rng.standard_normal((n_samples, n_features), chunks=(chunk, -1)) * scales
    y = X @ coef + 3

    def project():
        Z = CodeMatrixProjection(n_features // 2, random_state=0).fit_transform(X)  # Still lazy.
        return abs((Z**2).sum().compute() / (n_samples * scales @ scales) - 1)

    def decompose():
        pca = SketchedPCA(N_COMPONENTS, random_state=0).fit(X)
        return np.abs(pca.explained_variance_ / scales[:N_COMPONENTS] ** 2 - 1).max()

    def regress():
        regression = SketchedLinearRegression(random_state=0, verbose=True).fit(X, y)
        return np.linalg.norm(regression.coef_ - coef) / np.linalg.norm(coef)

    jobs = {"Squared norms": project, "Variances": decompose, "Coefficients": regress}
    results = {name: timed(job) for name, job in jobs.items()}
    print(f"{n_samples} × {n_features}, {X.nbytes / 1e6:.0f} MB in {X.npartitions} chunks")
    rows = [[name, *result] for name, result in results.items()]
    print_table(["result", "seconds, making the data included", "relative error"], rows)
    return {name: error for name, (_, error) in results.items()}


if __name__ == "__main__":
    run(main)
