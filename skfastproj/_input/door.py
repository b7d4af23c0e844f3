"""`admit`, through which every X enters: it is recognised, checked and handed on."""

from typing import Any

from sklearn.utils.validation import validate_data

from .._utils.typing import Data
from .arrays import ArrayInput
from .base import Input
from .dask import DaskInput
from .files import FileInput
from .operator import OperatorInput

#: The kinds of data that estimators take. The first to recognise X gets it.
KINDS: tuple[type[Input], ...] = DaskInput, FileInput, ArrayInput


def kind_of(X: Data) -> type[Input]:
    """Return the kind of input that X is."""
    return next(kind for kind in KINDS if kind.recognises(X))


def admit(
    X: Data,
    name: str = "X",
    *,
    estimator: Any = None,
    min_samples: int = 1,
    operators: bool = False,
) -> Input:
    """Check X without copying or reading it, where that can be avoided.

    NaN and infinity are left for the caller to find, in a pass that it makes anyway.
    """
    kind = OperatorInput if operators and OperatorInput.recognises(X) else kind_of(X)
    return kind.checked(X, name, estimator, min_samples)


def admit_features(estimator: Any, X: Data, *, reset: bool) -> Input:
    """Admit X, and record or compare its features as scikit-learn does."""
    # Names are compared first: a frame with the wrong columns may fail other checks.
    if has_names := hasattr(X, "columns"):
        validate_data(estimator, kind_of(X).header(X), reset=reset, skip_check_array=True)
    admitted = admit(X, estimator=estimator)
    if not has_names:
        validate_data(estimator, admitted.data, reset=reset, skip_check_array=True)
    return admitted


def admit_coordinates(transformer: Any, X: Data, n_components: int) -> Input:
    """Admit the argument of `inverse_transform`."""
    admitted = admit(X)
    if admitted.shape[1] != n_components:
        raise ValueError(
            f"X has {admitted.shape[1]} features, but inverse_transform of "
            f"{type(transformer).__name__} is expecting {n_components} components."
        )
    return admitted
