"""From the user's data to coefficients and intercepts: centre, choose a solver, unscale."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import DenseMatrix, Matrix, Moments, OperatorMatrix, SparseMatrix
from ..._matrices.dask import NEEDS_ALL_ROWS
from ..._memory import check_memory, memory_limit
from ..._progress import Progress
from ..._random import derive
from ..._sketches import RECIPES, Sketch, make_endless, make_for_samples
from ..._sketches.request import SketchRequest
from ..._typing import Array
from .._eigen import OverBudget, gaussian_rows
from .factored import (
    DEFAULT_RECIPE,
    check_sketch_size,
    direct_seconds,
    factor_bytes,
    solve_factored,
)
from .iterative import solve_iteratively
from .positive import solve_positive
from .problem import EPS, Options, Problem, Solution, column_norms, is_wide, ratio, storage_noise
from .stream import SketchedRows

# Sparse problems get no dense factor beyond this size: about 11,000 columns.
_MAX_SPARSE_FACTOR_BYTES = 4e9
# Iterating is worth a try where a factor would take as long as this many passes.
_PASSES_WORTH_A_TRY = 150
# A sound sketch is within this factor of the theory for Gaussian ones.
_SKETCH_SLACK = 3


@dataclass(frozen=True)
class Fit:
    """A solution in the user's units, with its intercepts."""

    solution: Solution
    intercepts: Array
    #: The numbers of samples and features.
    shape: tuple[int, int]
    #: What `partial_fit` may go on from.
    stream: SketchedRows | None = None


def fit(A: Matrix, B: Matrix, alphas: Array, options: Options) -> Fit:
    """Minimise ``‖A w + c - b‖² + α ‖w‖²`` for each column b of B and its α."""
    if options.solver == "sketch":
        if options.sketch.is_explicit or A.shape[0] > A.shape[1]:
            return _sketch_and_solve(A, B, alphas, options)
        options = replace(options, solver="direct")  # The sketch would be larger than A.
    moments = A.moments(), B.moments()
    noise = storage_noise(moments[0], A.dtype)
    if options.centred:
        if not is_wide(A):
            _warn_of_faint_columns(moments[0], A.dtype.name)
        A, B = A.centred(moments[0]), B.centred(moments[1])
    return _fit_centred(A, B, moments, noise, alphas, options)


def fit_stream(stream: SketchedRows, dtype: str, alphas: Array, options: Options) -> Fit:
    """Solve the sketched problem exactly."""
    x, y = stream.x, stream.y
    A, B = (p.about(p.moments.mean if options.centred else 0, stream.ones) for p in (x, y))
    if options.centred:
        _warn_of_faint_columns(x.moments, dtype)
        # Fitting an intercept to the sketch makes the rounding of the means harmless.
        ones = ratio(stream.ones, column_norms(stream.ones))
        A -= ones * (ones.T @ A)
        B -= ones * (ones.T @ B)
    # The sums were rounded at the size of the data about its pivot.
    drift = np.abs(x.moments.mean - x.pivot) * np.sqrt(x.moments.weight)
    noise = storage_noise(x.moments, dtype) + EPS * (4 + np.sqrt(x.moments.count) / 4) * drift
    options = replace(options, solver="direct", sketch=SketchRequest(0), progress=Progress())
    options, moments = replace(options, tol=0, max_iter=None), (x.moments, y.moments)
    result = _fit_centred(DenseMatrix(A), DenseMatrix(B), moments, noise, alphas, options)
    solution = replace(result.solution, solver="sketch")
    return replace(result, solution=solution, stream=stream if stream.S.streams else None)


def stream_sketch(n_features: int, request: SketchRequest, n_samples: int | None) -> Sketch:
    """Return the sketch for sketch-and-solve: endless if it can be, else for `n_samples`."""
    size, recipe = request.size or _default_size(n_features), request.recipe or DEFAULT_RECIPE
    check_sketch_size(size, n_features + 2, _default_size(n_features))
    what = f"A sketch of {size:,} × {n_features:,} numbers"
    check_memory(24 * size * n_features, what, "Use fewer features, or fit with solver='auto'.")
    if endless := make_endless(recipe, size, request.seed):
        return endless
    if n_samples is None:
        raise ValueError(NEEDS_ALL_ROWS)
    return make_for_samples(recipe, n_samples, size, request.seed)


def _warn_of_faint_columns(moments: Moments, dtype: str) -> None:
    """Name the float32 columns that vary by a few roundings, which may yet be real."""
    faint = np.flatnonzero((moments.spread > 0) & (moments.spread <= storage_noise(moments, dtype)))
    if len(faint) and dtype == "float32":
        warnings.warn(
            f"Column {faint[0]} of X, and {len(faint) - 1} more, vary by no more than the rounding "
            "errors of float32, and count as constant. To use them, convert X to float64.",
            UserWarning,
            stacklevel=2,
        )


def _default_size(n_features: int) -> int:
    # The residual is √(1 + d/(m − d)) times the least: under 1.041, with room for chance.
    return 13 * n_features + 500


def _fit_centred(
    A: Matrix,
    B: Matrix,
    moments: tuple[Moments, Moments],
    noise: Array,
    alphas: Array,
    options: Options,
) -> Fit:
    W = np.empty((A.shape[1], B.shape[1]))
    for alpha in np.unique(alphas):
        problem = Problem.of(A, B, moments, alpha, options, noise)
        solution = _solve(problem)
        with np.errstate(over="ignore"):  # Callers check the result.
            unscaled = solution.coefficients * problem.units[:, None] / problem.target_units
        W[:, alphas == alpha] = unscaled[:, alphas == alpha]
    intercepts = moments[1].mean - moments[0].mean @ W if options.centred else np.zeros(len(alphas))
    return Fit(replace(solution, coefficients=W), intercepts, (moments[0].count, len(W)))


def _solve(problem: Problem) -> Solution:
    A, options = problem.A, problem.options
    can_iterate = isinstance(A, SparseMatrix | OperatorMatrix)
    method: Callable[[Problem], Solution]
    if options.positive:
        method, reason = solve_positive, "positive=True"
    elif options.solver == "iterative":
        method, reason = solve_iteratively, "solver='iterative'"
    elif can_iterate and factor_bytes(problem) > min(_MAX_SPARSE_FACTOR_BYTES, memory_limit() / 2):
        method, reason = solve_iteratively, "a sparse problem this large"
    elif options.solver == "direct":
        method, reason = lambda problem: _factored(problem, "direct"), "solver='direct'"
    else:
        if can_iterate and options.solver == "auto" and not options.sketch.is_explicit:
            seconds = direct_seconds(problem)
            if seconds > _PASSES_WORTH_A_TRY * A.pass_seconds(1) and options.max_iter is None:
                with contextlib.suppress(OverBudget):
                    return solve_iteratively(problem, seconds / 2)
                options.progress.n_steps = 0
        return _factored(problem, options.solver)
    if options.sketch.is_explicit:
        message = f"With {reason} there is no sketch, so sketch and sketch_size have no effect."
        warnings.warn(message, UserWarning, stacklevel=2)
    return method(problem)


def _factored(problem: Problem, solver: str) -> Solution:
    what = f"A dense factor of order {problem.system.T.shape[1]:,}"
    check_memory(factor_bytes(problem), what, "Use solver='iterative'.")
    return solve_factored(problem, solver)


def _sketch_and_solve(A: Matrix, B: Matrix, alphas: Array, options: Options) -> Fit:
    """Solve one sketch; if that has lost a direction of A, draw a sound one instead."""
    request, n_features = options.sketch, A.shape[1]
    size = max(request.size or 0, _default_size(n_features))
    spare = SketchRequest(derive(request.seed, "second sketch"), RECIPES["sparse_sign"], size)
    for attempt in request, spare:
        stream = SketchedRows.of(A, B, stream_sketch(n_features, attempt, A.shape[0]))
        options.progress.step()
        result = fit_stream(stream, A.dtype.name, alphas, options)
        is_in_doubt = request.recipe is not None or result.solution.rank < n_features
        if attempt is spare or not is_in_doubt or _is_faithful(A, stream, result, options):
            break
    return result


def _is_faithful(A: Matrix, stream: SketchedRows, result: Fit, options: Options) -> bool:
    """Measure A itself along the directions that the sketch shrinks the most."""
    moments, summary = stream.x.moments, result.solution.summary
    assert summary is not None
    norms = moments.norms(centred=options.centred)
    scale = ratio(norms > storage_noise(moments, A.dtype), norms)
    _, values, Vt = np.linalg.svd(summary * scale)
    # Each direction counts by the inverse of its size in the sketch, down to rounding.
    floor = 1e3 * np.linalg.norm(storage_noise(moments, A.dtype) * scale, np.inf) + 1e-11
    weights = 1 / np.maximum(np.pad(values, (0, len(Vt) - len(values))), floor)
    mixtures = gaussian_rows(options.sketch.seed, len(Vt), 8)
    probes = Vt.T @ (weights[:, None] * mixtures)
    A = A.centred(moments) if options.centred else A
    sizes = np.sqrt(np.diag(A.gram(probes * scale[:, None]))) / column_norms(mixtures)
    options.progress.step()
    size, order = stream.S.n_outputs, len(Vt)
    return bool(np.median(sizes) <= _SKETCH_SLACK * np.sqrt(size / max(size - order, 1)))
