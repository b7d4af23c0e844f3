"""A 4 GB HDF5 file: the time of a fit beside that of its passes, and its memory."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from skfastproj import SketchedIncrementalPCA, SketchedPCA, SketchedRidge
from skfastproj._matrices import FileMatrix

from .harness import Table, duration, has, peak_resident_bytes

SHAPE, BATCH, N_RUNS = (1_000_000, 1000), 20_000, 3
MODELS = [
    SketchedPCA(20),
    SketchedPCA(20, scale=True, max_value=10),
    SketchedIncrementalPCA(20),
    SketchedRidge(),
]


def write(path: Path) -> None:
    """Store float32 rows with σ_i ∝ 1/√i, and targets."""
    import h5py

    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((SHAPE[1], SHAPE[1])))[0]
    mixture = (rotation / np.sqrt(np.arange(1, SHAPE[1] + 1))).T.astype(np.float32)
    with h5py.File(path, "w") as file:
        X, y = file.create_dataset("X", SHAPE, "f4"), file.create_dataset("y", SHAPE[:1], "f4")
        for start in range(0, SHAPE[0], BATCH):
            X[start : start + BATCH] = rows = rng.random((BATCH, SHAPE[1]), "f4") @ mixture
            y[start : start + BATCH] = rows[:, :9].sum(axis=1) + rng.random(BATCH)


def measure(model: Any, path: Path) -> tuple[int, float, float, float, float]:
    """Return a fit's passes, its seconds, those of reading and of computing, and its memory.

    Reading is timed as a plain loop over the file. Computing is the time that the fit spends in
    blocks that have been read.
    """
    import h5py

    reduce, runs, passes, computing = FileMatrix.reduce, [], [], []

    def timed_reduce(self: FileMatrix, function: Any, B: Any = None) -> Any:
        def timed(*arguments: Any) -> Any:
            start, result = time.perf_counter(), function(*arguments)
            computing.append(time.perf_counter() - start)
            return result

        passes.append(function)
        return reduce(self, timed, B)

    with h5py.File(path) as file, mock.patch.object(FileMatrix, "reduce", timed_reduce):
        X, y = file["X"], file["y"][:]
        for _ in range(N_RUNS):
            passes.clear(), computing.clear()
            start = time.perf_counter()
            model.fit(X, y)
            middle = time.perf_counter()
            for first in range(0, len(X), BATCH // 4):
                X[first : first + BATCH // 4]
            reading = len(passes) * (time.perf_counter() - middle)
            runs.append((middle - start, reading, sum(computing)))
    return len(passes), *np.median(runs, axis=0), peak_resident_bytes()


def large_file() -> None:
    """Fit each model in a process of its own."""
    if not has("h5py"):
        return
    columns = "passes", "time", "reading", "computing", "over their sum (target: at most 1.5)"
    title = "An HDF5 file of {}×{} float32, in the page cache".format(*SHAPE)
    table = Table(title, "model", *columns, "peak resident memory (target: 600 MB)")
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "data.h5")
        for model in MODELS:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                n_passes, *seconds, peak = pool.submit(measure, model, path).result()
            cells = *map(duration, seconds), f"{seconds[0] / sum(seconds[1:]):.2f}"
            table.row(f"`{model}`", n_passes, *cells, f"{peak / 1e6:.0f} MB")


JOBS = [large_file]
