"""The scores by which a search compares penalties. Each has a row for each penalty."""

import functools
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils import _safe_indexing

from .._input import Labels
from .._matrices import DenseMatrix, unit_scale
from .._utils.typing import Array, Data
from ..linalg._ridge_path import Candidate, Fold
from ._linear import decided


class Scoring(ABC):
    """A score in two steps: sums over blocks of held-out rows, and then a number from those."""

    #: Whether the first step keeps every prediction.
    keeps_each: ClassVar[bool] = False

    @property
    @abstractmethod
    def measure(self) -> Callable[[Array, Array], Any]:
        """The first step, as `held_out` takes it. It is sent to wherever the rows are."""

    @abstractmethod
    def scores(self, fold: Fold, candidate: Candidate, measured: Any) -> Array:
        """Return a column of scores for each target, or one for all."""


@dataclass(frozen=True)
class Determination(Scoring):
    """R², as `r2_score` has it."""

    Y: Array
    weights: Array
    per_target: bool

    @functools.cached_property
    def _units(self) -> Array:
        return unit_scale(np.abs(self.Y).max(axis=0))

    @property
    def measure(self) -> Callable[[Array, Array], Any]:
        return functools.partial(_squared_errors, self.Y, self.weights, self._units)

    def scores(self, fold: Fold, candidate: Candidate, measured: Any) -> Array:
        Y = DenseMatrix(self.Y[fold.test], row_scale=np.sqrt(self.weights[fold.test]))
        totals = (Y.moments().spread * self._units) ** 2
        scores = 1 - np.divide(measured, totals, 1.0 * (measured > 0), where=totals > 0)
        if len(fold.test) < 2:
            message = "R^2 score is not well-defined with less than two samples."
            warnings.warn(message, UndefinedMetricWarning, stacklevel=2)
            scores[:] = np.nan
        return np.asarray(scores if self.per_target else scores.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class Accuracy(Scoring):
    """The share of rows that are right in every label."""

    labels: Labels
    weights: Array

    @property
    def measure(self) -> Callable[[Array, Array], Any]:
        return functools.partial(_hits, self.labels.codes, self.weights)

    def scores(self, fold: Fold, candidate: Candidate, measured: Any) -> Array:
        return np.asarray(measured[:, None] / self.weights[fold.test].sum())


@dataclass(frozen=True, kw_only=True)
class Metric(Scoring):
    """A scorer that looks only at predictions, which are gathered for it."""

    scorer: Any
    #: The true values, and their labels if they have any.
    y: Data
    labels: Labels | None
    #: Arguments of the scorer. Those with an entry for each row are cut to the fold.
    metadata: dict[str, Any]
    per_target: bool
    keeps_each: ClassVar[bool] = True

    @property
    def measure(self) -> Callable[[Array, Array], Any]:
        return _listed

    def scores(self, fold: Fold, candidate: Candidate, measured: Any) -> Array:
        return np.array([self.of(fold.test, P) for P in np.concatenate(measured).swapaxes(0, 1)])

    def of(self, rows: Array, predictions: Array) -> list[float]:
        """Score some rows, given a column of predictions for each target."""
        model = _Ridge() if self.labels is None else _RidgeClassifier(self.labels)
        y = _safe_indexing(self.y, rows)
        if self.per_target:
            pairs = zip(predictions.T, np.asarray(y).T, strict=True)
            return [self._call(model, P, true, rows) for P, true in pairs]
        is_vector = predictions.shape[1] == 1 and y.ndim == 1
        return [self._call(model, predictions[:, 0] if is_vector else predictions, y, rows)]

    def _call(self, model: Any, X: Data, y: Array, rows: Array) -> float:
        metadata = {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == self.y.shape[:1] else value
            for name, value in self.metadata.items()
        }
        return float(self.scorer(model, X, y, **metadata))


@dataclass(frozen=True, kw_only=True)
class OfModels(Metric):
    """Any other scorer. It may look at all that a fitted model and the held-out rows have."""

    #: Returns the rows of the user's X.
    take: Callable[[Array], Data]
    #: Returns the model of a candidate, for one of its penalties and some of its targets.
    model: Callable[[Candidate, int, Any], Any]
    keeps_each: ClassVar[bool] = False

    @property
    def measure(self) -> Callable[[Array, Array], Any]:
        return _nothing

    def scores(self, fold: Fold, candidate: Candidate, measured: Any) -> Array:
        X, y = self.take(fold.test), _safe_indexing(self.y, fold.test)
        targets: list[tuple[Any, Data]] = [
            (0 if y.ndim == 1 and self.labels is None else slice(None), y)
        ]
        if self.per_target:
            targets = list(enumerate(np.asarray(y).T))
        scores = [
            [self._call(self.model(candidate, i, j), X, true, fold.test) for j, true in targets]
            for i in range(len(candidate.served))
        ]
        return np.array(scores)


def needs_only_predictions(scorer: Any) -> bool:
    """Tell whether a scorer came from a name or from `make_scorer`."""
    return hasattr(scorer, "_score_func")


def weights_for(scorer: Any, weights: Array | None) -> dict[str, Any]:
    """Return the argument that passes the weights on, if there are any and the scorer takes it."""
    if weights is None:
        return {}
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    if "sample_weight" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        return {"sample_weight": weights}
    message = f"The scoring {scorer} takes no sample_weight, so only the fits are weighted."
    warnings.warn(message, UserWarning, stacklevel=2)
    return {}


class _Ridge(RegressorMixin, BaseEstimator):
    """Stands in for a model before a scorer, whose X is then the predictions."""

    def predict(self, scores: Array) -> Array:
        return scores

    decision_function = predict


class _RidgeClassifier(ClassifierMixin, BaseEstimator):
    """Does the same for a classifier."""

    def __init__(self, labels: Labels) -> None:
        self.labels, self.classes_ = labels, labels.classes

    def decision_function(self, scores: Array) -> Array:
        return scores

    def predict(self, scores: Array) -> Array:
        return decided(self.classes_, self.labels.is_multilabel, scores)


def _squared_errors(Y: Array, weights: Array, units: Array, rows: Array, P: Array) -> Array:
    P -= Y[rows, None]
    P *= units
    return np.asarray(np.tensordot(weights[rows], np.square(P, out=P), 1))


def _hits(codes: Array, weights: Array, rows: Array, P: Array) -> Array:
    if codes.ndim == 2:
        return np.asarray(weights[rows] @ np.all((P > 0) == codes[rows, None], axis=2))
    found = P[:, :, 0] > 0 if P.shape[2] == 1 else P.argmax(axis=2)
    return np.asarray(weights[rows] @ (found == codes[rows, None]))


def _listed(rows: Array, P: Array) -> list[Array]:
    return [P]


def _nothing(rows: Array, P: Array) -> int:
    return 0
