"""Column means and spreads, which add up over blocks of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.records import Record
from .._utils.typing import Array

# Inside this range of magnitudes, sums of squares neither overflow nor underflow.
_SAFE_EXPONENT = 400
# In standard deviations. A sparse column with such a mean is over 94% full, so centring
# it in a copy adds few entries.
_HEAVY_MEAN = 4
# Up to here a mean costs a variance no more than three digits.
_DOMINANT_MEAN = 32


@dataclass(frozen=True, eq=False)
class Moments(Record, kind="moments"):
    """The weighted mean of each column, and its norm about that mean.

    Norms stand in for variances because they cannot overflow before the data does.
    """

    count: int
    weight: float
    mean: Array
    spread: Array

    @classmethod
    def from_sums(cls, count: int, weight: float, pivot: Array, sums: Array) -> "Moments":
        """Convert weighted sums of the deviations from a pivot, and of their squares."""
        offset = sums[0] / weight if weight else np.zeros_like(pivot)
        spread = np.sqrt(np.maximum(sums[1] - offset * sums[0], 0))
        return cls(count, weight, pivot + offset, spread)

    def __add__(self, other: "Moments") -> "Moments":
        count, weight = self.count + other.count, self.weight + other.weight
        if self.weight < other.weight:  # The mean of the lighter may be far from the result.
            return other + self
        if not other.weight:
            return Moments(count, weight, self.mean, self.spread)
        # Chan, Golub and LeVeque, "Algorithms for computing the sample variance".
        step, share = other.mean - self.mean, other.weight / weight
        between = step * np.sqrt(self.weight * share)
        spread = np.hypot(np.hypot(self.spread, other.spread), between)
        return Moments(count, weight, self.mean + step * share, spread)

    def step_to(self, other: "Moments") -> Array:
        """Return the one row that two parts lack, if each is centred on its own mean."""
        share = self.weight and self.weight / (self.weight + other.weight)
        return np.asarray((other.mean - self.mean) * np.sqrt(share * other.weight))

    def norms(self, *, centred: bool) -> Array:
        """Return the norms of the columns, about their means or about zero."""
        if centred:
            return self.spread
        return np.asarray(np.hypot(self.spread, self.mean * np.sqrt(self.weight)))

    def of_columns(self, columns: Array) -> "Moments":
        """Return the moments of some of the columns."""
        return Moments(self.count, self.weight, self.mean[columns], self.spread[columns])

    def beside(self, other: "Moments") -> "Moments":
        """Return the moments of these columns and of some more, on the same rows."""
        means, spreads = np.append(self.mean, other.mean), np.append(self.spread, other.spread)
        return Moments(self.count, self.weight, means, spreads)

    def scaled(self, factors: Array) -> "Moments":
        """Return the moments of the columns multiplied by positive factors."""
        return Moments(self.count, self.weight, self.mean * factors, self.spread * factors)

    @property
    def has_heavy_mean(self) -> Array:
        """Which columns would lose digits if their means were subtracted from sums."""
        return np.asarray(np.abs(self.mean) * np.sqrt(self.weight) > _HEAVY_MEAN * self.spread)

    @property
    def has_dominant_mean(self) -> Array:
        """Which would lose too many even for their variances, which need fewer."""
        return np.asarray(np.abs(self.mean) * np.sqrt(self.weight) > _DOMINANT_MEAN * self.spread)

    @property
    def is_finite(self) -> bool:
        """Whether the columns are free of NaN and infinity."""
        return bool(np.isfinite(self.mean).all() and np.isfinite(self.spread).all())


def sums_are_safe(sums: Array) -> bool:
    """Tell whether sums of squares kept their range, given those of absolute values."""
    magnitudes = sums[2][sums[2] != 0]
    # A square that overflows leaves NaN even where its weight is zero.
    return bool(np.all(np.abs(np.log2(magnitudes)) < _SAFE_EXPONENT) and np.isfinite(sums[1]).all())


def safe_scale(norm: float, dtype: Any = float) -> float:
    """Return 1, or a power of two that brings a norm's fourth power into a dtype's range."""
    is_safe = abs(np.frexp(norm)[1]) < np.finfo(dtype).maxexp // 5
    return 1.0 if is_safe else float(unit_scale(norm))


def is_in_range(sizes: Array, dtype: Any = float) -> bool:
    """Tell whether none of some sizes, zeros aside, needs a `safe_scale`."""
    extremes = sizes.max(), sizes.min(where=sizes > 0, initial=1)
    return all(safe_scale(size, dtype) == 1 for size in extremes)


def unit_scale(magnitudes: Array | float) -> Array:
    """Return the powers of two that bring magnitudes near 1, and so round nothing."""
    return np.asarray(np.ldexp(1.0, -np.clip(np.frexp(magnitudes)[1], -1000, 1000)))
