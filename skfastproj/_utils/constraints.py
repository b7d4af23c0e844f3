"""Declared constraints on parameters, with scikit-learn's wording for a breach."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

try:
    # scikit-learn does not export this class, so nothing may depend on finding it.
    from sklearn.utils._param_validation import InvalidParameterError
except ImportError:

    class InvalidParameterError(ValueError, TypeError):  # type: ignore[no-redef]
        """A parameter has the wrong type or value."""


@dataclass(frozen=True)
class Constraint:
    """A set of allowed values. ``a | b`` allows those of either."""

    description: str
    allows: Callable[[Any], bool]

    def __or__(self, other: "Constraint") -> "Constraint":
        return Constraint(
            f"{self.description} or {other.description}",
            lambda value: self.allows(value) or other.allows(value),
        )


def instance_of(description: str, *types: type) -> Constraint:
    """Allow instances of some types."""
    return Constraint(description, lambda value: isinstance(value, types))


def one_of(*names: str) -> Constraint:
    """Allow some strings."""
    return Constraint(
        f"a str among {{{', '.join(map(repr, names))}}}",
        lambda value: isinstance(value, str) and value in names,
    )


def integer(low: float = -math.inf, high: float = math.inf) -> Constraint:
    """Allow integers from `low` up to, but not including, `high`."""
    return Constraint(
        f"an int in the range [{low}, {high})",
        lambda value: isinstance(value, numbers.Integral) and low <= int(value) < high,
    )


def real(low: float, high: float = math.inf, ends: str = "()") -> Constraint:
    """Allow an interval, whose `ends` are written as in mathematics."""

    def allows(value: Any) -> bool:
        return isinstance(value, numbers.Real) and (
            low < float(value) < high
            or (ends[0] == "[" and value == low)
            or (ends[1] == "]" and value == high)
        )

    return Constraint(f"a float in the range {ends[0]}{low}, {high}{ends[1]}", allows)


NONE = instance_of("None", type(None))
AUTO = one_of("auto")
BOOLEAN = instance_of("a boolean", bool, np.bool_)
ARRAY_LIKE = Constraint(
    "an array-like", lambda value: not isinstance(value, str) and hasattr(value, "__len__")
)
RANDOM_STATE = (
    integer(0)
    | instance_of("a RandomState, a Generator", np.random.RandomState, np.random.Generator)
    | NONE
)
VERBOSE = BOOLEAN | integer(0)


def check_parameters(
    caller: str, constraints: Mapping[str, Constraint], values: Mapping[str, Any]
) -> None:
    """Raise for the first value that its constraint does not allow."""
    for name, constraint in constraints.items():
        if name in values and not constraint.allows(values[name]):
            raise InvalidParameterError(
                f"The {name!r} parameter of {caller} must be {constraint.description}. "
                f"Got {values[name]!r} instead."
            )
