"""From an .h5ad file on disk to a plot of its principal components, with the matrix never loaded.

Give it a file whose X holds log-normalised counts, dense or CSR. With none, it simulates one.
"""

import tempfile
from pathlib import Path

import anndata
import numpy as np
from _common import finish, new_figure, run
from scipy import sparse

from skfastproj import SketchedPCA

N_COMPONENTS, N_TYPES = 20, 5


def simulate(path, n_cells, n_genes):
    """Write cells of a few types, each of which expresses some genes more."""
    rng = np.random.default_rng(0)
    rates = rng.gamma(0.5, 0.2, n_genes) * np.where(rng.random((N_TYPES, n_genes)) < 0.1, 6, 1)
    types = rng.integers(N_TYPES, size=n_cells)
    batches = [sparse.csr_matrix(rng.poisson(rates[part])) for part in np.array_split(types, 20)]
    cells = anndata.AnnData(sparse.vstack(batches).astype(np.float32).log1p())
    cells.obs["cell_type"] = types
    cells.write_h5ad(path)


def analyse(path, output):
    """Fit, and plot the cells beside the variances."""
    cells = anndata.read_h5ad(path, backed="r")
    try:
        pca = SketchedPCA(N_COMPONENTS, scale=True, max_value=10)
        Z = pca.fit_transform(cells.X)
    finally:
        cells.file.close()
    shares = pca.explained_variance_ratio_
    print(f"{cells.n_obs} cells × {cells.n_vars} genes: the components hold {shares.sum():.1%}.")

    figure, (left, right) = new_figure(2)
    types = cells.obs["cell_type"].factorize()[0] if "cell_type" in cells.obs else None
    left.scatter(Z[:, 0], Z[:, 1], c=types, s=2)
    left.set(xlabel="component 1", ylabel="component 2")
    right.bar(np.arange(1, N_COMPONENTS + 1), 100 * shares)
    right.set(xlabel="component", ylabel="variance (%)", xticks=range(5, N_COMPONENTS + 1, 5))
    finish(figure, output, __file__)
    return shares


def main(file=None, small=False, output=None):
    """Return the share of the variance along each component."""
    if file is not None:
        return analyse(file, output)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.h5ad"
        simulate(path, *((1000, 300) if small else (50_000, 3000)))
        return analyse(path, output)


if __name__ == "__main__":
    run(main)
