"""Matrices with unit columns, built from their definitions."""

import functools

import numpy as np
from scipy import sparse


def lean_walsh(n_levels):
    seed = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / np.sqrt(3)
    return functools.reduce(np.kron, [seed] * n_levels)


def unit_columns(n_rows, n_columns, kind="dense"):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n_rows, n_columns))
    if "complex" in kind:
        A = A + 1j * rng.normal(size=A.shape)
    if "sparse" in kind:
        A *= rng.permuted(np.tile(np.arange(n_rows)[:, None] < 4, n_columns), axis=0)
    A /= np.linalg.norm(A, axis=0)
    return sparse.csr_array(A) if "sparse" in kind else A


def dense(A):
    return A.toarray() if sparse.issparse(A) else A


KINDS = ["dense", "sparse", "complex", "complex sparse"]
