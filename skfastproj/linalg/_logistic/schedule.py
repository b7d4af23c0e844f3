"""When to build a preconditioner, and which.

No one knows in advance how many passes a better one would save. So the schedule rents before it
buys: it builds anew once the passes have taken as long as that would, and moves up to a stronger
kind once those with the present kind have. All times are modelled, so that a fit can be repeated.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._matrices import costs, is_in_range
from ..._random import Draws
from ..._runtime import threads
from ..._sketches import make_for_samples
from ..._sketches.request import SketchRequest
from ..._utils.memory import check_memory, memory_limit
from .._lstsq import Options
from .._lstsq.preconditioners import blocks_to_eliminate
from .._lstsq.problem import Problem
from .objective import Objective, Point
from .preconditioners import Hessian, NeedsDouble, Preconditioner

# A sample has so many rows for each column, and no fewer than this in all.
_ROWS_PER_COLUMN, _MIN_ROWS = 8, 2048
# Each larger sample has this many times the rows.
_GROWTH = 4
# The first preconditioner may take as long as so many passes, or so many seconds.
_FIRST_PASSES, _NEGLIGIBLE_SECONDS = 6, 4e-3
# A stronger kind is built once it takes no more than this many times the passes with the last.
# A new structure saved more than half of the passes, and a larger sample seldom a fifth.
_FOR_STRUCTURE, _FOR_SIZE = 4.0, 0.5
# No preconditioner from a sample saves these first passes of a step.
_UNAVOIDABLE_STEPS = 2
# The passes of a step before the schedule looks again: at least, and with nothing stronger left.
_MIN_STEPS, _MAX_STEPS = 12, 1000
# Measured for one class: in passes with one vector, and in seconds for each row.
_PASSES_PER_ELIMINATION, _PASSES_PER_SKETCH, _SECONDS_PER_CURVATURE = 25, 7, 2e-8
# What a pass spends on each row and class between its two products, on one thread.
_SECONDS_PER_SCORE = 1e-8
# With so many products in a pass, float32 is worth its digits even for data that is not large.
_MANY_PRODUCTS = 1 << 26
# Factors take no more than this share of the memory, nor so many bytes.
_MEMORY_SHARE, _MAX_BYTES = 1 / 4, 4e9


@dataclass(frozen=True)
class _Kind:
    seconds: float
    build: Callable[[Hessian], Preconditioner]
    promise: float = _FOR_STRUCTURE


class Schedule:
    """Hands out preconditioners, and the precision of the Hessian's products."""

    def __init__(self, objective: Objective, sketch: SketchRequest) -> None:
        A, n_columns = objective.A, objective.n_columns
        self._objective, self._seed, self._n_built = objective, sketch.seed, 0
        #: That of Gram matrices.
        self._dtype: np.dtype = np.dtype(float)
        if is_in_range(objective.norms, np.float32):
            is_heavy = not A.is_compact and math.prod(A.shape) * n_columns >= _MANY_PRODUCTS
            self._dtype = np.dtype(np.float32) if is_heavy else A.arithmetic
        # A few vectors wait for memory, so that converting the data gains nothing.
        self._products_gain = n_columns > 2 or (A.dtype == np.float32 and not A.is_compact)
        self._pass_seconds = A.pass_seconds(n_columns, self.dtype)
        self._pass_seconds += _SECONDS_PER_SCORE * A.shape[0] * n_columns / threads.count()
        self._kinds = list(_Menu(objective, self._dtype, sketch).kinds())
        #: Which kind is in use, and the time of the passes with it and with its last build.
        self._level, self._with_kind, self._with_build = 0, 0.0, 0.0
        if not sketch.is_explicit:
            first = max(_FIRST_PASSES * self._pass_seconds, _NEGLIGIBLE_SECONDS)
            self._level = self._strongest(first / _FOR_STRUCTURE)

    @property
    def dtype(self) -> np.dtype:
        """The precision of the Hessian's products."""
        return self._dtype if self._products_gain else np.dtype(float)

    @property
    def max_steps(self) -> int:
        """The passes that a step may take."""
        stronger = self._kinds[self._level + 1 :]
        seconds = min((kind.seconds / kind.promise for kind in stronger), default=math.inf)
        return int(np.clip(seconds / self._pass_seconds, _MIN_STEPS, _MAX_STEPS))

    def count_pass(self, n_earlier: int) -> None:
        """Note a product with the Hessian, which follows so many in the same step."""
        self._with_kind += self._pass_seconds * (n_earlier >= _UNAVOIDABLE_STEPS)
        self._with_build += self._pass_seconds

    def is_due(self) -> bool:
        """Tell whether it is time to build."""
        is_outgrown = self._strongest(self._with_kind) > self._level
        return is_outgrown or self._with_build >= self._kinds[self._level].seconds

    def build(self, point: Point) -> Preconditioner:
        """Return the strongest preconditioner that the passes so far justify."""
        if (level := self._strongest(self._with_kind)) > self._level:
            self._level, self._with_kind = level, 0.0
        self._n_built, self._with_build = self._n_built + 1, 0.0
        draws, build = Draws(self._seed, f"rows/{self._n_built}"), self._kinds[self._level].build
        with contextlib.suppress(NeedsDouble):
            return build(Hessian(self._objective, point, self._dtype, draws))
        self.require_double()
        return build(Hessian(self._objective, point, self._dtype, draws))

    def require_double(self) -> None:
        """Give up float32."""
        self._dtype = np.dtype(float)

    def strengthen(self) -> bool:
        """Answer a step that has failed. Tell whether there was anything left to try."""
        self._with_build = math.inf
        if self._dtype == np.float64:
            return self.move_up()
        self.require_double()
        return True

    def move_up(self) -> bool:
        """Take the next stronger kind. Tell whether there was one."""
        if has_stronger := self._level + 1 < len(self._kinds):
            self._level += 1
        return has_stronger

    def _strongest(self, spent: float) -> int:
        kinds = enumerate(self._kinds)
        return max((i for i, kind in kinds if kind.seconds <= kind.promise * spent), default=0)


@dataclass(frozen=True)
class _Menu:
    objective: Objective
    dtype: np.dtype
    sketch: SketchRequest

    def kinds(self) -> Iterator[_Kind]:
        """Yield the kinds that fit in memory, from the weakest to the strongest."""
        A, n_columns = self.objective.A, self.objective.n_columns
        n_rows, order = A.shape
        size = self.sketch.size or max(_ROWS_PER_COLUMN * order, _MIN_ROWS)
        if self.sketch.is_explicit:
            what = f"{n_columns} dense factors of order {order:,}"
            check_memory(24 * n_columns * order**2, what, "Leave sketch and sketch_size at 'auto'.")
        else:
            yield _Kind(self._moments_seconds, Hessian.diagonal)
            yield from self._eliminations()
            size = n_rows if A.is_compact else size  # A sample would miss most sparse columns.
            if n_columns > 1 and _fits(order, 1):
                yield self._sampled(Hessian.shared, size, 1)
        if self.sketch.recipe is not None:
            S = make_for_samples(self.sketch.recipe, n_rows, size, self.sketch.seed)
            seconds = self._sampled(Hessian.by_class, size, n_columns).seconds
            seconds += n_columns * _PASSES_PER_SKETCH * A.pass_seconds(1)
            yield _Kind(seconds, functools.partial(Hessian.sketched, S=S))
        method, promise = Hessian.by_class if n_columns > 1 else Hessian.shared, _FOR_STRUCTURE
        while self.sketch.is_explicit or _fits(order, n_columns):
            yield replace(self._sampled(method, size, n_columns), promise=promise)
            if size >= n_rows:
                break
            size, promise = _GROWTH * max(size, order), _FOR_SIZE
            size = n_rows if 2 * size > n_rows else size
        if n_columns > 1 and _fits(joint := n_columns * (order + 1), 2):
            seconds = costs.product_seconds(n_rows * joint * (joint + 200)) + A.pass_seconds(1)
            yield _Kind(
                self._moments_seconds + seconds + costs.cholesky_seconds(joint), Hessian.joint
            )

    @functools.cached_property
    def _moments_seconds(self) -> float:
        A = self.objective.A
        return 2 * A.pass_seconds(1) + _SECONDS_PER_CURVATURE * A.shape[0]

    def _sampled(self, method: Callable[..., Preconditioner], size: int, count: int) -> _Kind:
        A = self.objective.A
        gram = (A.gram_seconds(self.dtype) + 2 * A.pass_seconds(1)) * min(1, size / A.shape[0])
        each = gram + costs.cholesky_seconds(A.shape[1]) + _SECONDS_PER_CURVATURE * A.shape[0]
        each += costs.SECONDS_PER_STEP
        return _Kind(self._moments_seconds + count * each, functools.partial(method, size=size))

    def _eliminations(self) -> Iterator[_Kind]:
        A, ones = self.objective.A, np.ones(self.objective.A.shape[1])
        template = Problem(
            A=A,
            B=A,
            alphas=np.zeros(1),
            weights=ones,
            units=ones,
            target_units=ones[:1],
            norms=self.objective.norms,
            target_norms=ones[:1],
            noise=np.where(self.objective.is_free[:-1], -1, np.inf),
            rounding=0.0,
            n_samples=A.shape[0],
            options=Options(sketch=self.sketch),
        )
        if (blocks := blocks_to_eliminate(template)) is not None:
            seconds = self.objective.n_columns * _PASSES_PER_ELIMINATION * A.pass_seconds(1)
            yield _Kind(
                seconds, functools.partial(Hessian.eliminated, template=template, blocks=blocks)
            )


def _fits(order: int, count: int) -> bool:
    return 16 * (count + 1) * order**2 <= min(_MEMORY_SHARE * memory_limit(), _MAX_BYTES)
