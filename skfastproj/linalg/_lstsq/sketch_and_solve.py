"""The approximate solver, which solves a sketch of the problem exactly."""

from dataclasses import replace

import numpy as np

from ..._matrices import DenseMatrix, Matrix
from ..._random import derive
from ..._sketches import NEEDS_ALL_ROWS, RECIPES, Sketch, make_endless, make_for_samples
from ..._sketches.request import SketchRequest
from ..._utils.memory import check_memory
from ..._utils.progress import Progress
from ..._utils.typing import Array
from .._eigen import gaussian_rows
from .factored import DEFAULT_RECIPE, check_sketch_size
from .fit import Fit, fit_centred
from .noise import storage_noise, warn_of_constant_columns
from .problem import EPS, Options, column_norms, ratio
from .stream import SketchedRows

# A sound sketch is within this factor of the theory for Gaussian ones.
_SKETCH_SLACK = 3


def sketch_and_solve(A: Matrix, B: Matrix, alphas: Array, options: Options) -> Fit:
    """Solve one sketch; if that has lost a direction of A, draw a sound one instead."""
    request, n_features = options.sketch, A.shape[1]
    size = max(request.size or 0, _default_size(n_features))
    spare = SketchRequest(derive(request.seed, "second sketch"), RECIPES["sparse_sign"], size)
    for attempt in request, spare:
        stream = SketchedRows.of(A, B, stream_sketch(n_features, attempt, A.shape[0]))
        options.progress.step()
        result = fit_sketched_rows(stream, A.eps, alphas, options)
        is_in_doubt = request.recipe is not None or result.solution.rank < n_features
        if attempt is spare or not is_in_doubt or _is_faithful(A, stream, result, options):
            break
    return result


def fit_sketched_rows(stream: SketchedRows, eps: Array, alphas: Array, options: Options) -> Fit:
    """Solve the sketched problem, of columns that were stored to some precisions."""
    x, y = stream.x, stream.y
    A, B = (p.about(p.moments.mean if options.centred else 0, stream.ones) for p in (x, y))
    if options.centred:
        warn_of_constant_columns(x.moments, eps)
        # Fitting an intercept to the sketch makes the rounding of the means harmless.
        ones = ratio(stream.ones, column_norms(stream.ones))
        A -= ones * (ones.T @ A)
        B -= ones * (ones.T @ B)
    # The sums were rounded at the size of the data about its pivot.
    drift = np.abs(x.moments.mean - x.pivot) * np.sqrt(x.moments.weight)
    noise = storage_noise(x.moments, eps) + EPS * (4 + np.sqrt(x.moments.count) / 4) * drift
    options = replace(options, solver="direct", sketch=SketchRequest(0), progress=Progress())
    options = replace(options, tol=0, max_iter=None, wants_summary=True)
    moments = x.moments, y.moments
    result = fit_centred(
        DenseMatrix(A, stored_eps=eps), DenseMatrix(B), moments, noise, alphas, options
    )
    solution = replace(result.solution, solver="sketch")
    return replace(result, solution=solution, stream=stream if stream.S.streams else None)


def stream_sketch(n_features: int, request: SketchRequest, n_samples: int | None) -> Sketch:
    """Return the sketch for sketch-and-solve: endless if it can be, else for `n_samples`."""
    size, recipe = request.size or _default_size(n_features), request.recipe or DEFAULT_RECIPE
    check_sketch_size(size, n_features + 2, _default_size(n_features))
    what = f"A sketch of {size:,} × {n_features:,} numbers"
    check_memory(24 * size * n_features, what, "Use fewer features, or solver='auto'.")
    if endless := make_endless(recipe, size, request.seed):
        return endless
    if n_samples is None:
        raise ValueError(NEEDS_ALL_ROWS)
    return make_for_samples(recipe, n_samples, size, request.seed)


def _default_size(n_features: int) -> int:
    # The residual is √(1 + d/(m − d)) times the least: under 1.041, with room for chance.
    return 13 * n_features + 500


def _is_faithful(A: Matrix, stream: SketchedRows, result: Fit, options: Options) -> bool:
    """Measure A itself along the directions that the sketch shrinks the most."""
    moments, summary = stream.x.moments, result.solution.summary
    assert isinstance(summary, np.ndarray)
    norms = moments.norms(centred=options.centred)
    scale = ratio(norms > storage_noise(moments, A.eps), norms)
    _, values, Vt = np.linalg.svd(summary * scale)
    # Each direction counts by the inverse of its size in the sketch, down to rounding.
    floor = 1e3 * np.linalg.norm(storage_noise(moments, A.eps) * scale, np.inf) + 1e-11
    weights = 1 / np.maximum(np.pad(values, (0, len(Vt) - len(values))), floor)
    mixtures = gaussian_rows(options.sketch.seed, len(Vt), 8)
    probes = Vt.T @ (weights[:, None] * mixtures)
    A = A.centred(moments) if options.centred else A
    sizes = np.sqrt(np.diag(A.gram(probes * scale[:, None]))) / column_norms(mixtures)
    options.progress.step()
    size, order = stream.S.n_outputs, len(Vt)
    return bool(np.median(sizes) <= _SKETCH_SLACK * np.sqrt(size / max(size - order, 1)))
