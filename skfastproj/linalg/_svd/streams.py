"""The choice of a stream's summary, and the components that it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._matrices import Matrix, Moments, safe_scale
from ..._sketches.request import SketchRequest
from ..._utils.memory import check_memory
from ..._utils.typing import Array
from .._eigen import count_for_mass
from .exact import leading_eigenpairs, right_svd
from .incremental import IncrementalStream, kept_directions
from .nystrom import CovarianceStream, covariance_sketch, nystrom_error
from .problem import NULL_LEVEL, Spectrum, warn_inaccurate
from .sides import orthonormalized

Stream = CovarianceStream | IncrementalStream

#: Above this estimated error in a variance, one pass was not enough.
DEFAULT_TOL = 0.05

# The whole covariance is kept up to this many features, or this many for each direction that an
# incremental SVD would keep, where it is the faster too.
_EXACT_FEATURES, _EXACT_FEATURES_PER_DIRECTION = 2000, 10
# A stream cannot know how many components a share of the variance will take.
_COMPONENTS_FOR_SHARE = 360
# A Gram matrix gives the eigenvalues above this share of its trace to ten digits.
_RESOLVED = 1e-6


@dataclass(frozen=True)
class Request:
    """The components that are wanted of a stream's features, each multiplied by a factor."""

    n_components: int | float
    tol: float
    centred: bool
    factors: Array
    #: Those of the features, times their factors.
    moments: Moments

    @property
    def count(self) -> int:
        """The number of components, or 0 if a share decides it."""
        return 0 if self.n_components < 1 else int(self.n_components)

    @property
    def total(self) -> float:
        """The sum of all the squared singular values."""
        return float(np.sum(self.moments.norms(centred=self.centred) ** 2))

    @property
    def mean_row(self) -> Array:
        """The row, if any, that the centred data lacks."""
        row = self.moments.mean * np.sqrt(self.moments.weight)
        return np.asarray(row[None][: int(not self.centred)])

    def n_wanted(self, squares: Array) -> int:
        """Return how many of some squared values are wanted: one more if they fall short."""
        return self.count or count_for_mass(squares, self.n_components * self.total)


@dataclass(frozen=True)
class Result:
    """The components of the features times their factors, and then times `scale`."""

    spectrum: Spectrum
    scale: float
    #: Returns the squared norms of the centred data along some rows.
    centred_squares: Callable[[Array], Array]


def start_stream(
    A: Matrix, n_components: int | float, sketch: SketchRequest, solver: str, *, standardises: bool
) -> Stream:
    """Summarise the first rows, for ``"auto"`` or ``"single_pass"``."""
    n_features = A.shape[1]
    if solver == "single_pass" or sketch.is_explicit:
        return CovarianceStream.of(A, covariance_sketch(n_features, n_components, sketch))
    count = _COMPONENTS_FOR_SHARE if n_components < 1 else int(n_components)
    if n_features > max(_EXACT_FEATURES, _EXACT_FEATURES_PER_DIRECTION * kept_directions(count)):
        return IncrementalStream.of(A, count, sketch.seed, standardises=standardises)
    what = f"The covariance matrix of {n_features:,} features"
    check_memory(32 * n_features**2, what, "Ask for fewer components.")
    return CovarianceStream.of(A, None)


def solver_of(stream: Stream) -> str:
    """Return the name under which estimators report a stream."""
    return "incremental" if isinstance(stream, IncrementalStream) else "single_pass"


def stream_svd(
    stream: Stream, n_components: int | float, tol: float, factors: Array | None, *, centred: bool
) -> Result:
    """Return the leading components, and warn if their estimated error is above `tol`."""
    factors = np.ones(len(stream.moments.mean)) if factors is None else factors
    scale = safe_scale(stream.moments.scaled(factors).norms(centred=centred).max())
    factors, tol = scale * factors, tol or DEFAULT_TOL
    request = Request(n_components, tol, centred, factors, stream.moments.scaled(factors))
    if isinstance(stream, IncrementalStream):
        F = np.vstack(stream.pieces)
        F *= factors
        spectrum = _of_incremental(stream, F, request)
    else:
        stream.check_range(factors)
        if stream.S is None and request.count < len(factors):
            gram = stream.sketched * (factors / stream.scale)
            gram *= (factors / stream.scale)[:, None]
            if found := _of_covariance(gram, request):
                return Result(found, scale, lambda V: np.einsum("ij,ij->i", V @ gram, V))
        F = stream.factor() * factors
        spectrum = _of_nystrom(stream, F, request)
    return Result(spectrum, scale, lambda V: np.sum((F @ V.T) ** 2, axis=0))


def _of_covariance(gram: Array, request: Request) -> Spectrum | None:
    """Take only the wanted eigenpairs, unless they or the rest are near the rounding errors."""
    if not request.centred:
        gram = gram + request.mean_row.T @ request.mean_row
    squares, V = leading_eigenpairs(gram, request.count)
    count = min(request.n_wanted(squares), len(squares))
    remainder = request.total - squares[:count].sum()
    if not min(squares[count - 1], remainder) > _RESOLVED * request.total:
        return None
    return Spectrum(np.sqrt(squares[:count]), V[:, :count].T, "single_pass", remainder)


def _of_nystrom(stream: CovarianceStream, F: Array, request: Request) -> Spectrum:
    values, vectors = right_svd(np.vstack([request.mean_row, F]))
    count = min(wanted := request.n_wanted(values**2), len(values))
    missed = 0.0
    if stream.S is not None:
        missed, error = nystrom_error(F, request.moments, values[count - 1] ** 2)
        if error > request.tol or (error and wanted > count):
            warn_inaccurate("single_pass", error, request.tol, "Raise sketch_size.")
    return Spectrum(values, vectors, "single_pass", missed).leading(count)


def _of_incremental(stream: IncrementalStream, stack: Array, request: Request) -> Spectrum:
    padding = np.zeros((max(request.count - len(stack), 0), stack.shape[1]))
    F = np.vstack([request.mean_row, stack, padding])
    squares, U = leading_eigenpairs(F @ F.T, 0)
    count = min(wanted := request.n_wanted(squares), len(squares))
    if squares[count - 1] > _RESOLVED * request.total:
        values, vectors = np.sqrt(squares), orthonormalized(F.T @ U[:, :count]).T
    else:
        values, vectors = right_svd(F)
    probes = stream.probes * request.factors
    missed = request.total - float(np.sum(values**2))
    if missed < _RESOLVED * request.total:  # The difference may be mostly rounding error.
        missed = float(np.sum(probes**2))
    # Along each component, the centred data has this much in the stack, and this much more.
    held, lost = (np.sum((M @ vectors[:count].T) ** 2, axis=0) for M in (stack, probes))
    floor = max(NULL_LEVEL**2 * request.total, np.finfo(float).tiny)
    error = float(np.max(lost / (held + lost + floor)))
    if error > request.tol or (wanted > count and missed > _RESOLVED * request.total):
        remedy = "Ask for more components than you need, or use fit."
        warn_inaccurate("incremental", error, request.tol, remedy)
    remainder = missed + float(np.sum(values[count:] ** 2))
    return Spectrum(values[:count], vectors[:count], "incremental", remainder)
