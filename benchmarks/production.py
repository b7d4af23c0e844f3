"""The first call in a new process, and a grid search on two workers."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfastproj import CodeMatrixProjection, SketchedPCA, SketchedRidge

from .harness import Table, data_folder, duration, ratio, shape
from .problems import power_law, regression

COLD_SECONDS, WARM_SECONDS = 8, 1.5
N_WARM_STARTS = 2
SEARCH_SECONDS = 30
N_TOURS, TOUR_SECONDS = 3, 10

# scikit-learn comes first, as in a program that moves from the classes that ours replace.
FIRST_CALL = """
import json, sys, time
import numpy as np
X, y = np.load(sys.argv[1]), np.load(sys.argv[2])
times = [time.perf_counter()]
import sklearn.decomposition, sklearn.linear_model, sklearn.random_projection
times.append(time.perf_counter())
import skfastproj
times.append(time.perf_counter())
for _ in range(2):
    skfastproj.{call}
    times.append(time.perf_counter())
print(json.dumps(np.diff(times).tolist()))
"""

TOUR = """
import json, time
import numpy as np
from benchmarks import harness, problems
from skfastproj import CodeMatrixProjection, SketchedPCA, SketchedRidge
folder = harness.data_folder()
(X, Y), text = problems.fashion(folder), problems.reviews(folder)[0]
inputs = [(X, Y), problems.fashion(folder, "float32"), (np.asfortranarray(X), Y)]
inputs.append((text, Y[: text.shape[0]]))
times = [time.perf_counter()]
for _ in range(2):
    for X, Y in inputs:
        CodeMatrixProjection(128, random_state=0).fit_transform(X)
        for k in 2, 10, 50:
            SketchedPCA(k, random_state=0).fit_transform(X)
        for y in Y[:, 0], Y:
            SketchedRidge(random_state=0).fit(X, y)
    times.append(time.perf_counter())
print(json.dumps(np.diff(times).tolist()))
"""


def new_process(call: str, folder: Path, cache: Path) -> list[float]:
    """Return the seconds of scikit-learn's import, of ours, and of two calls."""
    command = [sys.executable, "-c", FIRST_CALL.format(call=call), folder / "X.npy"]
    # pip leaves bytecode beside every module; a checkout and other installers may not.
    bytecode = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    env = os.environ | bytecode | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(subprocess.check_output([*command, folder / "y.npy"], env=env))


def first_calls(folder: Path) -> Iterator[tuple[str, str, bool]]:
    """Yield each call, its input's shape and whether it has targets, once the input is saved."""

    def save(X: np.ndarray, y: np.ndarray | int = 0) -> str:
        np.save(folder / "X.npy", X)
        np.save(folder / "y.npy", y)
        return shape(X)

    rng = np.random.default_rng(0)
    label = save(rng.standard_normal((4096, 16384), np.float32))
    new_process("SparseSignProjection(64).fit_transform(X)", folder, folder / "for the bytecode")
    for name in "CodeMatrix", "SRM", "LeanWalsh", "SparseSign", "FJLT":
        yield f"{name}Projection(1024).fit_transform(X)", label, True
    yield "SketchedPCA(50).fit(X)", save(power_law(20_000, 4000, 0.5, "float32")), False
    yield "SketchedLinearRegression().fit(X, y)", save(*regression(200_000, 500)), False
    yield "CodeMatrixProjection(20).fit_transform(X)", save(rng.random((1000, 100))), False


def start_up() -> None:
    """Time a new process with an empty cache, then with the cache that it has left."""
    table = Table(
        "The first call in a new process",
        *("call", "cache", "kernels compiled", "scikit-learn's import", "our import"),
        *("first call", "our import and first call", "second call"),
    )

    def row(*cells: object, seconds: list[float], target: float | None) -> None:
        total = seconds[1] + seconds[2]
        verdict = f" (target {target} s{'' if total < target else ', MISSED'})" if target else ""
        times = [duration(part) for part in seconds]
        table.row(*cells, *times[:3], duration(total) + verdict, times[3])

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (call, label, has_targets) in enumerate(first_calls(folder)):
            cache = folder / f"cache {number}"
            cold, *warm = (new_process(call, folder, cache) for _ in range(1 + N_WARM_STARTS))
            best = min(warm, key=lambda seconds: seconds[1] + seconds[2])
            targets = (COLD_SECONDS, WARM_SECONDS) if has_targets else (None, None)
            n_kernels = len(list(cache.rglob("*.nbc")))
            row(f"`{call}`, {label}", "empty", n_kernels, seconds=cold, target=targets[0])
            row("", "warm", "", seconds=best, target=targets[1])


def tour() -> None:
    """Use each kind of estimator on each kind of data, with an empty cache and a warm one."""
    if data_folder() is None:
        return print("\nThe tour needs SKFASTPROJ_DATA.")
    table = Table("A tour of the kernels", "run", "variants", "compiling", "the work itself")
    for run in range(N_TOURS):
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            cold, warm = json.loads(subprocess.check_output([sys.executable, "-c", TOUR], env=env))
            verdict = (
                f" (target {TOUR_SECONDS} s{'' if cold - warm < TOUR_SECONDS else ', MISSED'})"
            )
            n_variants = len(list(Path(cache).rglob("*.nbc")))
            table.row(run + 1, n_variants, duration(cold - warm) + verdict, duration(warm))


def grid_search() -> None:
    """Size a search to take half a minute on one worker, then give it two."""
    table = Table(
        "`GridSearchCV` over a projection, PCA and ridge regression",
        *("input", "fits", "`n_jobs=1`", "`n_jobs=2`", "speed-up", "largest difference in score"),
    )
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((12_000, 100), np.float32) / np.arange(1, 101, dtype=np.float32)
    X, y = factors @ rng.standard_normal((100, 4096), np.float32), factors.sum(axis=1)
    X += 0.1 * rng.standard_normal(X.shape, np.float32)
    steps = CodeMatrixProjection(), SketchedPCA(40), SketchedRidge()
    pipeline = make_pipeline(*(step.set_params(random_state=0) for step in steps))

    def search(n_alphas: int, n_jobs: int) -> tuple[float, np.ndarray]:
        grid = {
            "codematrixprojection__n_components": [256, 512, 1024],
            "sketchedridge__alpha": np.geomspace(1, 1e6, n_alphas),
        }
        start = time.perf_counter()
        model = GridSearchCV(pipeline, grid, cv=3, n_jobs=n_jobs, refit=False).fit(X, y)
        return time.perf_counter() - start, model.cv_results_["mean_test_score"]

    search(1, 1)  # Fill the cache. The start of the workers stays in their time.
    n_alphas = round(SEARCH_SECONDS / search(1, 1)[0]) or 1
    (serial, expected), (parallel, scores) = search(n_alphas, 1), search(n_alphas, 2)
    table.row(
        shape(X),
        *(3 * len(scores), duration(serial), duration(parallel), ratio(serial / parallel, 1)),
        f"{np.abs(scores - expected).max():.0e}",
    )


JOBS = [start_up, tour, grid_search]
