"""What an iteration costs by the model in `_matrices.costs`, and when to give it up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..._matrices import costs

# Eight vectors cost about as much as the read of the data that they share.
_NARROWEST = 8
_EIGENPAIRS_PER_NARROWEST = 64
# Where passes are dear, a block this much wider than the count needs the fewest.
_SPARE_VECTORS = 24
# A forecast waits for this share of the steps, and allows for convergence to speed up so much.
_TRIAL_SHARE, _ACCELERATION = 1 / 8, 1.5


class OverBudget(Exception):
    """Another solver would finish sooner."""


def block_width(count: int, *, passes_are_cheap: bool, narrowest: int = _NARROWEST) -> int:
    """Return the block that finds that many eigenpairs soonest."""
    if passes_are_cheap:
        return narrowest * -(-count * _NARROWEST // (_EIGENPAIRS_PER_NARROWEST * narrowest))
    return _NARROWEST * -(-(count + _SPARE_VECTORS) // _NARROWEST)


def basis_capacity(count: int, width: int) -> int:
    """Return the size at which a basis restarts."""
    return max(3 * count, count + 256, count + 8 * width)


def orthogonalisation_seconds(dimension: int, size: int, width: int) -> float:
    """Estimate the time of adding a block to a basis."""
    # Such narrow products run at a third of the full rate.
    return costs.product_seconds(12 * dimension * (size + 32) * width) + costs.SECONDS_PER_STEP


def lanczos_seconds(
    count: int, width: int, dimension: int, pass_seconds: Callable[[int], float]
) -> float:
    """Estimate the time of a run, on a spectrum that decays slowly."""
    n_steps = max(5, (2.5 * count + 80) / width)
    size = min(int(n_steps * width), dimension)
    step = pass_seconds(width) + orthogonalisation_seconds(dimension, size // 2, width)
    return n_steps * step + 2 * costs.eigh_seconds(size, all_vectors=True)


@dataclass
class Budget:
    """The modelled seconds that a run may still take."""

    pass_seconds: Callable[[int], float]
    seconds: float = math.inf

    def spend(self, seconds: float) -> None:
        """Pay for some work."""
        self.seconds -= seconds
        self.require(0)

    def require(self, seconds: float) -> None:
        """Give up unless that much is left."""
        if seconds > self.seconds:
            raise OverBudget


@dataclass
class Forecast:
    """Gives an iteration up when, at its recent rate, it would take more than `n_steps`."""

    n_steps: int
    #: The logarithm of the least excess so far, after each step.
    history: list[float] = field(default_factory=list)

    def note(self, excess: float) -> None:
        """Take a step's error, as a multiple of the goal."""
        self.history.append(min([math.log(max(excess, 1)), *self.history[-1:]]))
        done = len(self.history)
        if done >= max(_TRIAL_SHARE * self.n_steps, 16):
            rate = (self.history[done // 2] - self.history[-1]) / (done / 2)
            if self.history[-1] > _ACCELERATION * rate * (self.n_steps - done):
                raise OverBudget
