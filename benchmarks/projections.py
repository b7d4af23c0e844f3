"""`transform` beside scikit-learn's projections and faiss, and `fwht` beside fht-cpu."""

import pickle
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skfastproj import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)
from skfastproj.linalg import fwht

from .harness import Table, duration, has, peak_bytes, race, ratio, shape, speed_up, timed

# Rows, features, dtype, outputs, and the targets for Code and SRM, for Lean Walsh, and
# for Lean Walsh without its mixer. Shapes without targets lie between the others.
DENSE_CASES = [
    (4096, 16384, "float32", 1024, (25, 12, None)),
    (256, 262144, "float32", 512, (12, 6, 12)),
    (20000, 2500, "float64", 400, (8, 4, None)),
    (100000, 768, "float32", 128, (3.5, 2, None)),
    (4096, 16385, "float32", 1025, (None, None, None)),
    (1000, 70000, "float32", 700, (None, None, None)),
    (10000, 5000, "float64", 520, (None, None, None)),
    (50000, 1100, "float32", 260, (None, None, None)),
    (100000, 100, "float64", 64, (None, None, None)),
]
COLUMNS = "input", "projection", "time", "speed-up", "reads of X", "RMS error"
N_ROWS_CHECKED = 60


def rms_error(X: Any, Z: np.ndarray) -> str:
    """Return the RMS relative error of squared distances among the first rows."""
    head = X[:N_ROWS_CHECKED]
    head = head.toarray() if sparse.issparse(head) else head
    errors = pdist(Z[:N_ROWS_CHECKED], "sqeuclidean") / pdist(head, "sqeuclidean") - 1
    return f"{np.sqrt(np.mean(errors**2)):.3f}"


def compare(table: Table, X: Any, k: int, peers: list[Any], ours: list[Any]) -> None:
    """Time each projection; the ratios are to the fastest peer."""
    label = f"{shape(X)} → {k}" + ", Fortran order" * (not sparse.issparse(X) and np.isfortran(X))
    models, targets = zip(*[(peer, None) for peer in peers], *ours, strict=True)
    names = [f"`{model!r}`" for model in models]
    jobs = [
        partial(m.set_params(n_components=k, random_state=0).fit(X).transform, X) for m in models
    ]
    read, *runs = race(partial(X.dot, np.ones(X.shape[1], X.dtype)), *jobs)
    fastest = min(runs[: len(peers)], key=lambda run: run.seconds)
    for i, (name, run, target) in enumerate(zip(names, runs, targets, strict=True)):
        gain = speed_up(fastest, run, target) if i >= len(peers) else ""
        cells = duration(run.seconds), gain, speed_up(run, read).replace("×", "")
        table.row("" if i else label, name, *cells, rms_error(X, run.result))


def dense() -> None:
    """Project dense data."""
    table, rng = Table("Dense projections", *COLUMNS), np.random.default_rng(0)
    for n, d, dtype, k, (fast, lean, unmixed) in DENSE_CASES:
        X = rng.standard_normal((n, d), dtype)
        ours = [
            (CodeMatrixProjection(), fast),
            (SRMProjection(), fast),
            (LeanWalshProjection(), lean),
            (LeanWalshProjection(mixer=None), unmixed),
            (SparseSignProjection(), None),
            (FJLTProjection(), None),
        ]
        compare(table, X, k, [GaussianRandomProjection(), SparseRandomProjection()], ours)
    X = rng.standard_normal((16384, 4096), "float32").T
    kinds = (
        CodeMatrixProjection,
        SRMProjection,
        LeanWalshProjection,
        SparseSignProjection,
        FJLTProjection,
    )
    ours = [(kind(), None) for kind in kinds]
    compare(table, X, 1024, [GaussianRandomProjection(), SparseRandomProjection()], ours)


def sparse_input() -> None:
    """Project 100 nonzeros a row."""
    table, rng = Table("Sparse projections", *COLUMNS), np.random.default_rng(0)
    n, d, per_row = 50_000, 2**18, 100
    columns = np.sort(rng.integers(d, size=(n, per_row), dtype=np.int32)).ravel()
    starts = np.arange(0, len(columns) + 1, per_row, dtype=np.int32)
    X = sparse.csr_array((rng.random(len(columns)), columns, starts), (n, d))
    ours = [(CodeMatrixProjection(), 5), (SRMProjection(), 5), (LeanWalshProjection(), 2)]
    compare(table, X, 256, [GaussianRandomProjection()], ours)
    peer = SparseRandomProjection(dense_output=True)
    compare(table, X, 256, [peer], [(SparseSignProjection(), 1)])


def latency_and_memory() -> None:
    """Project one row; measure what a large transform allocates and a pickle holds."""
    table = Table(
        "One row, and memory (16384 float32 → 1024)",
        *("projection", "one row", "speed-up", "memory beyond the output", "pickle"),
    )
    X = np.random.default_rng(0).standard_normal((4096, 16384), "float32")
    peer = None
    for kind in (
        GaussianRandomProjection,
        CodeMatrixProjection,
        SRMProjection,
        LeanWalshProjection,
        SparseSignProjection,
        FJLTProjection,
    ):
        kind(1024, random_state=0).fit_transform(X)
        model = kind(1024, random_state=0).fit(X)
        extra = peak_bytes(lambda model=model: model.transform(X)) - len(X) * 1024 * 4
        seconds = timed(lambda model=model: model.transform(X[:1])).seconds
        table.row(
            f"`{kind.__name__}`",
            duration(seconds),
            ratio(peer / seconds, 1) if peer else "",
            f"{extra / X.nbytes:.1%} of X",
            f"{len(pickle.dumps(model)):,} bytes",
        )
        peer = peer or seconds


def hadamard() -> None:
    """Transform batches of 2²⁵ numbers in place."""
    if not has("fht_cpu"):
        return
    import fht_cpu

    table = Table("`fwht`", "batch", "fht-cpu", "`fwht`", "speed-up", "largest difference")
    rng = np.random.default_rng(0)
    for dtype in "float32", "float64":
        for q in 10, 12, 15, 18, 20:
            X = rng.standard_normal((2 ** (25 - q), 2**q), dtype)
            expected = fht_cpu.fht(X, inplace=False)
            difference = np.abs(fwht(X) - expected).max() / np.abs(expected).max()
            X[:] = 0  # Repeated transforms would overflow.
            peer, ours = race(partial(fht_cpu.fht, X), partial(fwht, X, inplace=True))
            cells = duration(peer.seconds), duration(ours.seconds), speed_up(peer, ours, 1)
            table.row(shape(X), *cells, f"{difference:.0e}")


def rotation() -> None:
    """Keep some outputs of faiss's `HadamardRotation`, or all."""
    if not has("faiss"):
        return
    import faiss

    table = Table("Beside faiss", "input", "faiss", "`SRMProjection`", "speed-up", "RMS errors")
    for n, d, k in (4096, 16384, 1024), (100_000, 768, 128), (50_000, 1024, 1024):
        X = np.random.default_rng(0).standard_normal((n, d), "float32")
        rotation, model = faiss.HadamardRotation(d), SRMProjection(k, random_state=0).fit(X)
        peer, ours = race(partial(rotation.apply, X), partial(model.transform, X))
        kept = peer.result[:N_ROWS_CHECKED, :k] * (rotation.d_out / k) ** 0.5
        cells = duration(peer.seconds), duration(ours.seconds), speed_up(peer, ours, 1)
        table.row(f"{shape(X)} → {k}", *cells, f"{rms_error(X, kept)}, {rms_error(X, ours.result)}")


JOBS = [dense, sparse_input, latency_and_memory, hadamard, rotation]
