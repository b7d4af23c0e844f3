"""The first call in a new process, and a grid search on two workers."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skfastproj import CodeMatrixProjection, SketchedPCA, SketchedRidge

from .harness import Table, duration, ratio
from .problems import power_law, regression

COLD_SECONDS, WARM_SECONDS = 8, 1.5
N_WARM_STARTS = 3
SEARCH_SECONDS = 30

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


def new_process(call: str, folder: Path, cache: Path) -> list[float]:
    """Return the seconds of scikit-learn's import, of ours, and of two calls."""
    command = [sys.executable, "-c", FIRST_CALL.format(call=call), folder / "X.npy"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(subprocess.check_output([*command, folder / "y.npy"], env=env))


def start_up() -> None:
    """Time a new process with an empty cache, then with the cache that it has left."""
    table = Table(
        "The first call in a new process",
        *("call", "cache", "kernels compiled", "scikit-learn's import", "our import"),
        *("first call", "our import and first call", "second call"),
    )

    def measure(X: np.ndarray, y: np.ndarray, *calls: str, has_target: bool = False) -> None:
        with tempfile.TemporaryDirectory() as name:
            np.save(Path(name, "X.npy"), X)
            np.save(Path(name, "y.npy"), y)
            for number, call in enumerate(calls):
                cache = Path(name, f"cache{number}")
                runs = [new_process(call, Path(name), cache) for _ in range(1 + N_WARM_STARTS)]
                n_kernels = len(list(cache.rglob("*.nbc")))
                label = f"`{call}`, {X.shape[0]}×{X.shape[1]} {X.dtype}"
                for state, count, target, (theirs, ours, first, second) in [
                    ("empty", n_kernels, COLD_SECONDS, runs[0]),
                    ("warm", "", WARM_SECONDS, min(runs[1:], key=lambda run: run[1] + run[2])),
                ]:
                    total = duration(ours + first)
                    if has_target:
                        total += (
                            f" (target {target} s{'' if ours + first < target else ', MISSED'})"
                        )
                    times = map(duration, (theirs, ours, first))
                    table.row(label, state, count, *times, total, duration(second))
                    label = ""

    rng, no_y = np.random.default_rng(0), np.zeros(0)
    names = "CodeMatrix", "SRM", "LeanWalsh", "SparseSign", "FJLT"
    calls = [f"{name}Projection(1024).fit_transform(X)" for name in names]
    measure(rng.standard_normal((4096, 16384), np.float32), no_y, *calls, has_target=True)
    measure(power_law(20_000, 4000, 0.5, "float32"), no_y, "SketchedPCA(50).fit(X)")
    measure(*regression(200_000, 500), "SketchedLinearRegression().fit(X, y)")
    measure(rng.standard_normal((1000, 100)), no_y, "CodeMatrixProjection(20).fit_transform(X)")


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
        f"{X.shape[0]}×{X.shape[1]} {X.dtype}",
        *(3 * len(scores), duration(serial), duration(parallel), ratio(serial / parallel, 1)),
        f"{np.abs(scores - expected).max():.0e}",
    )


JOBS = [start_up, grid_search]
