"""Find nearest neighbours in a projection, then check a short list in full.

The data is windows of 64×64 pixels from scikit-learn's sample photographs.
"""

import numpy as np
from _common import photo_windows, print_table, run, timed
from sklearn.neighbors import NearestNeighbors

from skfastproj import CodeMatrixProjection

N_NEIGHBORS = 10
N_CANDIDATES = 100


def search(X, queries, count):
    """Return the positions of each query's nearest rows, the nearest first."""
    index = NearestNeighbors(n_neighbors=count, algorithm="brute").fit(X)
    return index.kneighbors(queries, return_distance=False)


def rerank(X, queries, candidates):
    """Keep the candidates that are nearest in the original features."""
    return [
        rows[np.argsort(np.linalg.norm(X[rows] - query, axis=1))[:N_NEIGHBORS]]
        for query, rows in zip(queries, candidates, strict=True)
    ]


def recall(found, truth):
    """Return the share of the true neighbours that were found."""
    return float(np.mean([np.isin(*pair) for pair in zip(truth, found, strict=True)]))


def main(small=False):
    """Return the recall at each size, without and with the check in full."""
    n_rows, n_queries, side = (800, 40, 16) if small else (20_000, 1000, 64)
    windows = photo_windows(n_rows + n_queries, side, np.float32)
    X, queries = windows[:n_rows], windows[n_rows:]
    seconds, truth = timed(search, X, queries, N_NEIGHBORS)
    table = [[f"{X.shape[1]} (exact)", "", seconds, 1.0, "", ""]]

    recalls = {}
    for size in [8, 128] if small else [32, 128, 512]:
        projection = CodeMatrixProjection(size, random_state=0).fit(X)
        # The first call may compile the kernel.
        projecting, Z = timed(projection.transform, windows, repeats=2)
        searching, candidates = timed(search, Z[:n_rows], Z[n_rows:], N_CANDIDATES)
        checking, checked = timed(rerank, X, queries, candidates)
        plain, reranked = recall(candidates[:, :N_NEIGHBORS], truth), recall(checked, truth)
        recalls[size] = plain, reranked
        table.append([size, projecting, searching, plain, checking, reranked])

    print(f"{N_NEIGHBORS} neighbours of {n_queries} queries among {n_rows} windows")
    print_table(["size", "project (s)", "search (s)", "recall", "check (s)", "recall after"], table)
    return recalls


if __name__ == "__main__":
    run(main)
