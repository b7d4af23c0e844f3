"""What all estimators share: parameter checks, all-or-nothing fits, stored state."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from sklearn.base import BaseEstimator

from .._runtime.jit import falls_back
from .._utils.constraints import Constraint, check_parameters
from .._utils.records import from_plain, to_plain

F = TypeVar("F", bound=Callable[..., Any])

#: Raise this when the stored state changes, and convert older ones in `Estimator._migrate`.
FORMAT_VERSION = 2


def fitting(method: F) -> F:
    """Check the parameters first, and put the earlier fit back if anything fails."""

    @functools.wraps(method)
    def wrapper(self: "Estimator", *args: Any, **kwargs: Any) -> Any:
        self._check_parameters()
        earlier = self.__dict__.copy()
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = earlier
            raise

    return cast(F, falls_back(wrapper))


class Estimator(BaseEstimator):
    """The base of every estimator in the package."""

    _constraints: ClassVar[dict[str, Constraint]]
    #: Properties that take long to compute, which nothing may touch unasked.
    _costly_attributes: ClassVar[frozenset[str]] = frozenset()
    #: Entries of `__dict__` that are derived from the others, and are not stored.
    _transient: ClassVar[frozenset[str]] = frozenset()

    def _check_parameters(self) -> None:
        check_parameters(type(self).__name__, self._constraints, vars(self))

    def _migrate(self, version: int) -> None:
        """Bring the state of a loaded model from some format version to the current one."""

    def __dir__(self) -> list[str]:
        # scikit-learn's own `__dir__` and its HTML view read every name listed here.
        names = set(object.__dir__(self)) - self._costly_attributes
        return [name for name in names if hasattr(self, name)]

    def __getstate__(self) -> dict[str, Any]:
        names = [name for name in vars(self) if name not in self._transient]
        state = {name: to_plain(vars(self)[name]) for name in names}
        return state | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format version {version}, but "
                f"the installed skfastproj reads versions up to {FORMAT_VERSION}. Upgrade "
                "skfastproj to load it."
            )
        self.__dict__.update({name: from_plain(value) for name, value in state.items()})
        self._migrate(version)
