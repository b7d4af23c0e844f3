"""Solvers for the leading singular vectors of a matrix, and the choice among them."""

import contextlib
import warnings
from dataclasses import replace

import numpy as np

from ..._matrices import Matrix, Moments
from ..._random import derive
from ..._utils.memory import memory_limit
from ..._utils.typing import Array
from .._eigen import OverBudget, gaussian_rows
from .exact import full_svd, gram_bytes, gram_seconds, gram_svd
from .krylov import krylov_seconds, krylov_svd
from .problem import DEFAULT_TOL, Problem, Spectrum
from .sides import completed, signs, with_signs_fixed
from .standardising import deviations, standardising_factors
from .streams import solver_of, start_stream, stream_svd
from .subspace import subspace_svd
from .two_level import two_level_seconds, two_level_svd

__all__ = [
    "Problem",
    "Spectrum",
    "centred_squares",
    "completed",
    "deviations",
    "remainder",
    "signs",
    "solve",
    "solver_of",
    "standardising_factors",
    "start_stream",
    "stream_svd",
    "with_signs_fixed",
]

# Below this value of rows × columns × the fewer of them, an SVD takes milliseconds.
_SMALL = 1e7
# Below this estimated time, an exact answer is worth more than the time that it costs.
_NEGLIGIBLE_SECONDS = 0.005
# Lanczos took half of its estimate on steep spectra, and two to three times as long on pure noise.
_FLAT_SPECTRUM_SLOWDOWN = 1.5
# Up to this order LAPACK gains less from threads than the passes lose to their spinning.
_SERIAL_ORDER = 600
# The error that a solver which is exact by name may have, in float32 and float64.
_EXACT_TOL = {4: 1e-4, 8: 1e-9}
_N_PROBES = 64
_SPARED_SECONDS = 0.02


def solve(problem: Problem, solver: str = "auto", n_iter: int | str = "auto") -> Spectrum:
    """Run a solver by name. `n_iter` counts the subspace iterations of ``"randomized"``."""
    if solver in ("full", "covariance_eigh") and problem.sketch.is_explicit:
        message = f"The {solver!r} solver uses no sketch, so sketch and sketch_size have no effect."
        warnings.warn(message, UserWarning, stacklevel=2)
    is_small = min(problem.A.shape) <= _SERIAL_ORDER and solver != "full"
    with problem.A.iterating() if is_small else contextlib.nullcontext():
        return _solve(problem, solver, n_iter)


def _solve(problem: Problem, solver: str, n_iter: int | str) -> Spectrum:
    match solver:
        case "full":
            return full_svd(problem)
        case "covariance_eigh":
            return gram_svd(problem, _EXACT_TOL[problem.A.dtype.itemsize])
        case "krylov":
            return _by_two_levels(problem, krylov_seconds(problem)) or krylov_svd(problem)
        case "arpack":
            return krylov_svd(problem, exact=True)
        case "randomized" if isinstance(n_iter, str):
            # Keeping every iterate costs no pass, and makes the stopping rule reliable.
            size = problem.sketch.size or (problem.count or 16) + problem.n_oversamples
            problem = replace(problem, sketch=replace(problem.sketch, size=size))
            return replace(krylov_svd(problem), solver="randomized")
        case "randomized":
            return subspace_svd(problem, int(n_iter))
    return _solve_automatically(problem)


def remainder(problem: Problem, spectrum: Spectrum) -> float:
    """Return the sum of the squared singular values that a spectrum leaves out."""
    A, V, total = problem.A, spectrum.vectors.T, problem.total or 0.0
    if spectrum.remainder is not None:
        return spectrum.remainder
    difference = total - float(np.sum(spectrum.values**2))
    n_left = A.shape[1] - V.shape[1]
    if difference > 1000 * np.finfo(A.dtype).eps * total or not n_left:
        return max(difference, 0.0)
    # The difference is mostly rounding error, so measure along some other directions.
    n_probes = min(_N_PROBES, n_left)
    probes = gaussian_rows(derive(problem.sketch.seed, "probes"), n_probes, len(V)).T
    probes = np.linalg.qr(np.hstack([V, probes]))[0][:, -n_probes:]
    return float(np.trace(A.gram(probes))) * n_left / n_probes


def centred_squares(A: Matrix, moments: Moments, scale: float, spectrum: Spectrum) -> Array:
    """Return the squared norms of the centred data along the vectors of the uncentred."""
    V, squares = spectrum.vectors.T, spectrum.values**2
    results = squares - moments.weight * (scale * moments.mean @ V) ** 2
    # The difference has the errors of the values. Those matter where it cancels, where a fixed
    # number of iterations has left them unchecked, and where a pass is too cheap to spare.
    is_trusted = spectrum.solver == "krylov" and A.pass_seconds(len(V.T)) > _SPARED_SECONDS
    if len(doubtful := np.flatnonzero((results < 0.9 * squares) | (not is_trusted))):
        results[doubtful] = np.diag(A.centred(moments).scaled(scale).gram(V[:, doubtful]))
    return np.asarray(results)


def _by_two_levels(problem: Problem, seconds: float) -> Spectrum | None:
    """Try the two-level method, if it should take less than so many seconds."""
    if not problem.sketch.is_explicit and two_level_seconds(problem) < seconds:
        with contextlib.suppress(OverBudget), problem.A.iterating():
            return two_level_svd(problem, seconds)
    return None


def _solve_automatically(problem: Problem) -> Spectrum:
    A = problem.A
    if problem.sketch.is_explicit or gram_bytes(A) > memory_limit() / 2:
        return krylov_svd(problem)
    if A.shape[0] * A.shape[1] * min(A.shape) <= _SMALL:
        return full_svd(problem)
    tol = problem.tol or DEFAULT_TOL
    seconds = gram_seconds(problem, tol)
    if spectrum := _by_two_levels(problem, min(seconds, krylov_seconds(problem))):
        return spectrum
    if seconds > max(_FLAT_SPECTRUM_SLOWDOWN * krylov_seconds(problem), _NEGLIGIBLE_SECONDS):
        # The spectrum sets the time of iteration, so it gets a budget and no more.
        with contextlib.suppress(OverBudget):
            return krylov_svd(problem, seconds=seconds)
    return gram_svd(problem, tol)
