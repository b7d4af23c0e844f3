"""The search for a penalty that `SketchedRidgeCV` and `SketchedRidgeClassifierCV` share."""

import functools
import numbers
import warnings
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._input import gathered
from .._matrices import safe_scale
from .._sketches.request import SketchRequest
from .._utils.constraints import (
    ARRAY_LIKE,
    BOOLEAN,
    NONE,
    RANDOM_STATE,
    VERBOSE,
    Constraint,
    integer,
    one_of,
    real,
)
from .._utils.progress import Progress
from .._utils.typing import Array, Data, RandomStateLike
from ..linalg import _lstsq
from ..linalg._ridge_path import Candidate, Fold, Samples, held_out, leave_one_out
from . import _scoring
from ._linear import LinearModel
from ._ridge import SketchedRidge
from ._ridge_classifier import SketchedRidgeClassifier
from ._task import Task

_SCORING = Constraint(
    "a name from sklearn.metrics.get_scorer_names(), a callable",
    lambda value: callable(value) or (isinstance(value, str) and value in get_scorer_names()),
)
_SPLITTER = Constraint(
    "a splitter, an iterable of splits",
    lambda value: (
        not isinstance(value, str) and (hasattr(value, "split") or hasattr(value, "__iter__"))
    ),
)


class BaseRidgeCV(LinearModel):
    """Ridge regression, with the penalty that predicts held-out rows best."""

    _constraints: ClassVar[dict[str, Constraint]] = {
        "alphas": ARRAY_LIKE | real(0),
        "fit_intercept": BOOLEAN,
        "scoring": _SCORING | NONE,
        "cv": integer(2) | _SPLITTER | NONE,
        "store_cv_results": BOOLEAN | NONE,
        "store_cv_values": BOOLEAN | one_of("deprecated"),
        "random_state": RANDOM_STATE,
        "verbose": VERBOSE,
    }
    _ravels = True

    alphas: Data
    scoring: Any
    cv: Any
    store_cv_results: bool | None
    store_cv_values: bool | str
    random_state: RandomStateLike
    verbose: bool | int

    @property
    def cv_values_(self) -> Array:
        """`cv_results_`, by its name in scikit-learn 1.6."""
        return self.cv_results_

    def get_metadata_routing(self) -> Any:
        """Return the routes of metadata to the scorer and the splitter.

        Returns
        -------
        MetadataRouter
            As in scikit-learn's guide to metadata routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        to_scorer = MethodMapping().add(caller="fit", callee="score")
        to_splitter = MethodMapping().add(caller="fit", callee="split")
        router.add(scorer=get_scorer(self.scoring), method_mapping=to_scorer)
        splitter = self.cv if hasattr(self.cv, "split") else None
        return router.add(splitter=splitter, method_mapping=to_splitter)

    def _search(
        self, task: Task, params: dict[str, Any], *, per_target: bool, may_square: bool
    ) -> Self:
        alphas, (_, n_targets) = self._checked_alphas(), task.Y.shape
        stores = self.store_cv_results or self.store_cv_values is True
        if stores and self.cv is not None:
            raise ValueError("cv!=None and store_cv_results=True are incompatible")
        per_target = per_target and n_targets > 1
        for_scorer, for_splitter = self._routed(task, params)
        folds = None if self.cv is None else self._folds(task, for_splitter)
        self.__dict__.pop("cv_results_", None)

        with Progress(type(self).__name__, self.verbose) as progress:
            options = _lstsq.Options(
                sketch=SketchRequest.of("auto", "auto", self.random_state, 0, is_random=False),
                centred=bool(self.fit_intercept),
                precision=float(np.finfo(task.data.dtype).eps),
                progress=progress,
            )
            samples = Samples.of(task.matrix(), task.Y, task.scales, alphas, options)
            scoring = self._choose_scoring(task, samples, for_scorer, per_target)
            unit = 1.0
            if folds is None:
                scores, unit = self._by_rows(task, samples, scoring, stores, may_square, per_target)
            else:
                scores = _by_folds(samples, folds, scoring, n_targets if per_target else 1)
            best = _best(scores)
            fit = samples.fit(np.resize(alphas[best], n_targets))

        with np.errstate(over="ignore"):
            best_scores = scores[best, np.arange(len(best))] / unit / unit
        self.alpha_ = alphas[best] if per_target else float(alphas[best[0]])
        self.best_score_ = best_scores if per_target else float(best_scores[0])
        is_vector = task.labels is None and task.y.ndim == 1
        self._store_fit(fit, () if is_vector else (n_targets,), task.data.dtype)
        return self

    def _checked_alphas(self) -> Array:
        alphas = [self.alphas] if np.ndim(self.alphas) == 0 else list(self.alphas)
        ends = "neither" if self.cv is None else "left"
        for i, alpha in enumerate(alphas):
            alpha = alpha[()] if isinstance(alpha, np.ndarray) else alpha
            check_scalar(alpha, f"alphas[{i}]", numbers.Real, min_val=0.0, include_boundaries=ends)
        if not (alphas and np.isfinite(alphas).all()):
            raise ValueError(f"alphas must be one or more finite numbers; got {self.alphas!r}.")
        return np.array(alphas, float)

    def _routed(self, task: Task, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the metadata for the scorer, and for the splitter."""
        params = {name: gathered(value, task.data.data, name) for name, value in params.items()}
        if get_config()["enable_metadata_routing"]:
            weights = {} if task.weights is None else {"sample_weight": task.weights}
            routed = process_routing(self, "fit", **params, **weights)
            if not routed:
                return {}, {}
            return dict(routed.scorer.score), dict(routed.splitter.split)
        if unknown := sorted(params.keys() - {"groups"}):
            raise ValueError(
                f"Passing {unknown} to {type(self).__name__}.fit is only supported if "
                "enable_metadata_routing=True, which you can set using sklearn.set_config."
            )
        if params.get("groups") is not None and not hasattr(self.cv, "split"):
            raise ValueError("groups needs a splitter that uses them, such as cv=GroupKFold().")
        scorer = get_scorer(self.scoring)
        return {} if scorer is None else _scoring.weights_for(scorer, task.weights), params

    def _folds(self, task: Task, metadata: dict[str, Any]) -> list[Fold]:
        splitter = check_cv(self.cv, task.y, classifier=is_classifier(self))
        every = np.arange(len(task.y))
        # scikit-learn's splitters only count the rows, which some lazy data cannot tell them.
        is_plain = type(splitter).__module__.startswith("sklearn.")
        splits = splitter.split(every[:, None] if is_plain else task.X, task.y, **metadata)
        folds = [
            Fold(*(np.sort(every[np.asarray(rows) if len(rows) else []]) for rows in split))
            for split in splits
        ]
        if not folds:
            raise ValueError("cv gave no splits. If it is a generator, it may have been used up.")
        for number, fold in enumerate(folds):
            for name, rows in ("training", fold.train), ("test", fold.test):
                if not (len(rows) if task.scales is None else task.scales[rows].any()):
                    raise ValueError(f"Split {number} of cv has no {name} rows with any weight.")
        return folds

    def _choose_scoring(
        self, task: Task, samples: Samples, metadata: dict[str, Any], per_target: bool
    ) -> _scoring.Scoring:
        if (scorer := get_scorer(self.scoring)) is None:
            if task.labels is None:
                return _scoring.Determination(task.Y, samples.scales**2, per_target)
            return _scoring.Accuracy(task.labels, samples.scales**2)
        # A scorer may use the index or the names of a pandas object.
        is_pandas = (
            type(task.given).__module__.startswith("pandas") and task.given.shape == task.y.shape
        )
        y = task.given if is_pandas and self.cv is not None else task.y
        metric = {"scorer": scorer, "y": y, "labels": task.labels, "metadata": metadata}
        if _scoring.needs_only_predictions(scorer):
            return _scoring.Metric(**metric, per_target=per_target)
        model = functools.partial(self._model_of_fold, task, samples)
        return _scoring.OfModels(**metric, per_target=per_target, take=task.take, model=model)

    def _model_of_fold(
        self, task: Task, samples: Samples, candidate: Candidate, position: int, targets: Any
    ) -> LinearModel:
        kind = SketchedRidge if task.labels is None else SketchedRidgeClassifier
        model = kind(
            samples.penalties[candidate.served[position]], fit_intercept=self.fit_intercept
        )
        shared = ["n_features_in_", "classes_", "_is_multilabel"]
        if task.data.is_in_memory:  # Other rows come as arrays.
            shared.append("feature_names_in_")
        model.__dict__.update({name: vars(self)[name] for name in shared if name in vars(self)})
        model.coef_ = samples.untrimmed(candidate.W[:, position, targets]).T
        model.intercept_ = candidate.intercepts[position, targets]
        return model

    def _by_rows(
        self,
        task: Task,
        samples: Samples,
        scoring: _scoring.Scoring,
        stores: bool,
        may_square: bool,
        per_target: bool,
    ) -> tuple[Array, float]:
        """Return the leave-one-out scores, and the root of a factor that keeps them in range."""
        if np.count_nonzero(samples.scales) < 2:
            raise ValueError("Leave-one-out needs two samples or more with weight; got 1 sample.")
        # Leave-one-out has no models, so any scorer gets predictions, as in scikit-learn.
        has_scorer, unit = isinstance(scoring, _scoring.Metric), 1.0
        errors = leave_one_out(samples, keeps_each=stores or has_scorer, may_square=may_square)
        results, every = errors.each, np.arange(len(task.Y))
        if isinstance(scoring, _scoring.Metric):
            np.subtract(task.Y[:, :, None], results, out=results)
            positions = np.flatnonzero(errors.is_sound)
            sound = np.array([scoring.of(every, results[:, :, i]) for i in positions])
        else:
            unit = safe_scale(errors.norms[errors.is_sound].max())
            squares = (errors.norms[errors.is_sound] * unit) ** 2 / len(every)
            sound = -squares if per_target else -squares.mean(axis=1, keepdims=True)
            if stores:
                results *= 1 if task.scales is None else task.scales[:, None, None]
                results **= 2
        if stores:
            is_vector = task.labels is None and task.y.ndim == 1
            self.cv_results_ = (results[:, 0] if is_vector else results).astype(
                task.data.dtype, copy=False
            )
        scores = np.full((len(errors.is_sound), len(sound[0])), np.nan)
        scores[errors.is_sound] = sound
        return scores, unit


def _by_folds(samples: Samples, folds: list[Fold], scoring: _scoring.Scoring, width: int) -> Array:
    scores = np.empty((len(folds), len(samples.alphas), width))
    for candidate, measured in held_out(
        samples, folds, scoring.measure, keeps_each=scoring.keeps_each
    ):
        found = scoring.scores(folds[candidate.fold], candidate, measured)
        scores[candidate.fold, candidate.served] = found
    return np.asarray(scores.mean(axis=0))


def _best(scores: Array) -> Array:
    """Return the position of the best score in each column; of equals, the first."""
    if np.isnan(scores).all(axis=0).any():
        message = "No alpha has a score that is a number, so the first was chosen."
        warnings.warn(message, UserWarning, stacklevel=2)
    return np.asarray(np.where(np.isnan(scores), -np.inf, scores).argmax(axis=0))
