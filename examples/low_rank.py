"""Low-rank approximation from one sketch: dual BCH, Gaussian, SRFT and SRHT.

This is Algorithm 1 and the experiments of Ubaru, Mazumdar and Saad, "Low rank
approximation and decomposition of large matrices using error correcting codes".

The data folder holds NAME.mtx or NAME.mtx.gz, in itself or in any folder below, for
Pajek/Kohonen, Pajek/EPA, LPnetlib/lpi_ceria3d, Rommes/S80PI_n1, DIMACS10/delaunay_n12 and
Meszaros/deter3. They are in the SuiteSparse Matrix Collection at https://sparse.tamu.edu
(Davis and Hu, 2011; CC-BY 4.0).
"""

import numpy as np
from _common import finish, new_figure, print_table, run
from scipy import io, linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from skfastproj import SRMProjection
from skfastproj.linalg import range_finder

SKETCHES = {
    "Dual BCH": "code",
    "Gaussian": "gaussian",
    "SRFT": SRMProjection(basis="fft"),
    "SRHT": SRMProjection(basis="hadamard"),
}
#: The paper's matrices, and the size of the sketch for each.
SIZES = {
    "lpi_ceria3d": 63,
    "S80PI_n1": 63,
    "delaunay_n12": 63,
    "deter3": 127,
    "EPA": 255,
    "Kohonen": 511,
}


def load(data, name):
    """Read a matrix in Matrix Market format."""
    for path in [*data.rglob(f"{name}.mtx"), *data.rglob(f"{name}.mtx.gz")]:
        return sparse.csr_array(io.mmread(path), dtype=float)
    raise FileNotFoundError(f"There is no {name}.mtx under {data}.")


def error(A, Q):
    """Return ‖A − QQᵀA‖₂, without forming the residual."""

    def gram(v):
        w = A @ v
        return A.T @ (w - Q @ (Q.T @ w))

    operator = LinearOperator((A.shape[1], A.shape[1]), gram, dtype=float)
    start = np.random.default_rng(0).normal(size=A.shape[1])
    return np.sqrt(eigsh(operator, 1, v0=start, tol=1e-4, return_eigenvectors=False)[0])


def mean_errors(A, size, n_trials):
    """Return the mean error of Algorithm 1 with each sketch."""
    return {
        name: np.mean(
            [
                error(A, range_finder(A, size, sketch=sketch, n_iter=0, random_state=seed))
                for seed in range(n_trials)
            ]
        )
        for name, sketch in SKETCHES.items()
    }


def singular_values(A):
    """Return them all, from the smaller Gram matrix of the nonzero rows and columns."""
    A = A[np.unique(A.nonzero()[0])][:, np.unique(A.indices)]
    gram = A @ A.T if A.shape[0] < A.shape[1] else A.T @ A
    return np.sqrt(np.abs(linalg.eigvalsh(gram.toarray())[::-1]))


def plot(A, name, sizes, shown_size):
    """Draw the paper's Figure 1: the error by size, and one size's singular values."""
    figure, (left, right) = new_figure(2)
    exact, errors = singular_values(A), [mean_errors(A, size, 1) for size in sizes]
    for (label, sketch), marker in zip(SKETCHES.items(), "osx+", strict=True):
        left.plot(sizes, [row[label] for row in errors], marker=marker, label=label)
        Q = range_finder(A, shown_size, sketch=sketch, n_iter=0, random_state=0)
        right.semilogy(np.arange(shown_size) + 1, linalg.svdvals(A.T @ Q), label=label)
    left.plot(sizes, exact[sizes], "k--", label="Best possible")
    right.semilogy(np.arange(shown_size) + 1, exact[:shown_size], "k--", label="Exact")
    left.set(xlabel="Sketch size", ylabel="‖A − QQᵀA‖₂", title=f"Error on {name}", ylim=0)
    right.set(xlabel="Index", title=f"Singular values from a sketch of size {shown_size}")
    left.legend()
    right.legend()
    return figure


def main(data, small=False, output=None):
    """Return the mean error for each matrix and sketch."""
    names, n_trials = (["S80PI_n1"], 2) if small else (list(SIZES), 5)
    matrices = {name: load(data, name) for name in names}
    errors = {name: mean_errors(A, SIZES[name], n_trials) for name, A in matrices.items()}
    print(f"Mean of ‖A − QQᵀA‖₂ over {n_trials} trials")
    rows = [[name, SIZES[name], *row.values()] for name, row in errors.items()]
    print_table(["matrix", "size", *SKETCHES], rows)

    if small:
        figure = plot(load(data, "EPA"), "EPA", [15, 31], 31)
    else:
        figure = plot(matrices["Kohonen"], "Kohonen", [31, 63, 127, 191, 255, 383, 511], 255)
    finish(figure, output, __file__)
    return errors


if __name__ == "__main__":
    run(main)
