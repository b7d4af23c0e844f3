"""`set_output` for lazy data, which scikit-learn's own wrapper would load whole."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from sklearn import get_config

from .._input import kind_of
from .._utils.typing import Data

C = TypeVar("C", bound=type)


def keeps_output_lazy(transformer: C) -> C:
    """Decorate a class whose own `transform` or `fit_transform` scikit-learn has wrapped."""
    for name in {"transform", "fit_transform"} & vars(transformer).keys():
        setattr(transformer, name, _lazy_or(vars(transformer)[name]))
    return transformer


def _lazy_or(wrapped: Any) -> Callable[..., Data]:
    @functools.wraps(wrapped)
    def method(self: Any, X: Data, *args: Any, **kwargs: Any) -> Data:
        if not (kind := kind_of(X)).is_lazy:
            return wrapped(self, X, *args, **kwargs)
        result = wrapped.__wrapped__(self, X, *args, **kwargs)
        own = getattr(self, "_sklearn_output_config", {})
        if (container := own.get("transform", get_config()["transform_output"])) == "default":
            return result
        transform = functools.partial(_plain_transform, copy.copy(self))  # It may be refitted.
        return kind.framed(transform, X, container, list(self.get_feature_names_out()))

    return method


def _plain_transform(transformer: Any, X: Data) -> Data:
    return inspect.unwrap(type(transformer).transform)(transformer, X)
