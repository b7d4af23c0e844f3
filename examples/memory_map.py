"""Project, decompose and regress on a file of bytes, without loading or converting it.

The file holds windows of scikit-learn's sample photographs, and is deleted afterwards.
"""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from _common import pixel_regression, print_table, run

from skfastproj import CodeMatrixProjection, SketchedLinearRegression, SketchedPCA


def write(path, n_batches, batch_size, side):
    """Write X to a file in batches, and return y."""
    X = np.lib.format.open_memmap(path, "w+", np.uint8, (n_batches * batch_size, side**2 - 1))
    y = np.empty(len(X))
    for i in range(n_batches):
        rows = slice(i * batch_size, (i + 1) * batch_size)
        X[rows], y[rows] = (np.rint(255 * part) for part in pixel_regression(batch_size, side, i))
    X.flush()
    return y


def peak_megabytes(job, *args):
    """Return the most memory that a job allocates, once its kernels are compiled."""
    job(*args)
    tracemalloc.start()
    try:
        job(*args)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def analyse(path, y):
    """Run the three jobs on the file."""
    X = np.load(path, mmap_mode="r")
    projection = CodeMatrixProjection(16, random_state=0)
    pca = SketchedPCA(10, random_state=0)
    regression = SketchedLinearRegression(random_state=0)
    table = [
        ["Projection, with its output", peak_megabytes(projection.fit_transform, X)],
        ["PCA", peak_megabytes(pca.fit, X)],
        ["Regression", peak_megabytes(regression.fit, X, y)],
    ]
    print(
        f"{X.shape[0]} × {X.shape[1]}: {X.nbytes / 1e6:.1f} MB on disk, eight times that as float64"
    )
    print_table(["job", "peak allocation (MB)"], table)
    explained, r2 = pca.explained_variance_ratio_.sum(), regression.score(X, y)
    print(f"10 components explain {explained:.1%} of the variance. The regression has R² {r2:.4f}.")
    return {"explained": explained, "r2": r2}


def main(small=False):
    """Return the share of the variance that PCA explains, and the regression's R²."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "windows.npy"
        y = write(path, 2, 1000, 7) if small else write(path, 10, 20_000, 21)
        return analyse(path, y)


if __name__ == "__main__":
    run(main)
