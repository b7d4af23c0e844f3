"""Fits on folds by the cheapest accurate route, and their predictions for the rows held out."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ..._matrices import Matrix, sums_over_rows
from ..._utils.typing import Array
from .._lstsq.preconditioners import blocks_to_eliminate
from .._lstsq.problem import Problem
from .factored import by_factors, factored_seconds
from .folds import Candidate, Fold, by_refitting
from .samples import Samples
from .shifted import by_iterating

Sum = TypeVar("Sum")
#: Takes indices of rows, and their predictions for some penalties and each target, to a sum.
Measure = Callable[[Array, Array], Sum]

# Candidates wait to share a pass until they hold this many numbers.
_WAITING_ENTRIES = 1 << 24
# The predictions of a block of rows are about this many numbers, within these many rows.
_BLOCK_ENTRIES, _BLOCK_ROWS = 1 << 18, (256, 4096)
# Text needs at least so many shared passes, and a refit by elimination takes about as many.
_FEW_PASSES = 60
# Beyond so many, preconditioned solvers for single penalties do better.
_MANY_PASSES = 5000
# Elimination is strong if it covers this share of the columns.
_ELIMINATED_SHARE = 0.25


def held_out(
    samples: Samples, folds: list[Fold], measure: Measure[Sum], *, keeps_each: bool
) -> Iterator[tuple[Candidate, Sum]]:
    """Yield fits that cover each fold and penalty once, with the measure of their predictions.

    `keeps_each` tells whether a measure is as large as the predictions.
    """
    waiting: list[Candidate] = []
    n_entries = 0
    for candidate in _candidates(samples, folds):
        waiting.append(candidate)
        n_entries += candidate.W.size
        if keeps_each:
            n_entries += len(folds[candidate.fold].test) * candidate.intercepts.size
        if n_entries > _WAITING_ENTRIES:
            yield from _measured(samples, folds, waiting, measure)
            waiting, n_entries = [], 0
    if waiting:
        yield from _measured(samples, folds, waiting, measure)


def _candidates(samples: Samples, folds: list[Fold]) -> Iterator[Candidate]:
    is_open = np.ones((len(folds), len(samples.alphas)), bool)
    for route in [*_shortcuts(samples, len(folds)), by_refitting]:
        for candidate in route(samples, folds, is_open.copy()) if is_open.any() else ():
            is_open[candidate.fold, candidate.served] = False
            yield candidate


def _shortcuts(samples: Samples, n_folds: int) -> list[Callable[..., Iterator[Candidate]]]:
    """List the routes that are worth a try before refits."""
    A, n_targets = samples.A, samples.Y.shape[1]
    factoring, one_pass = factored_seconds(samples, n_folds), A.pass_seconds(n_folds * n_targets)
    if factoring < (_FEW_PASSES * one_pass if A.is_compact else np.inf):
        return [by_factors]
    if _suits_elimination(samples):
        refitting = _FEW_PASSES * n_folds * len(samples.alphas) * A.pass_seconds(n_targets)
        return [by_factors] if factoring < refitting else []
    iterating = functools.partial(by_iterating, seconds=min(factoring, _MANY_PASSES * one_pass))
    return [iterating, by_factors] if factoring < _MANY_PASSES * one_pass else [iterating]


def _suits_elimination(samples: Samples) -> bool:
    A, Y = samples.centred()
    B, alphas = A.like(Y[:, :1]), samples.alphas[:1]
    problem = Problem.of(A, B, (samples.moments, B.moments()), alphas, samples.options, np.zeros(1))
    if (blocks := blocks_to_eliminate(problem)) is None:
        return False
    n_covered = blocks.run.stop - blocks.run.start + len(blocks.others)
    return bool(n_covered >= _ELIMINATED_SHARE * A.shape[1])


def _measured(
    samples: Samples, folds: list[Fold], candidates: list[Candidate], measure: Measure[Sum]
) -> Iterator[tuple[Candidate, Sum]]:
    tests = [folds[candidate.fold].test for candidate in candidates]
    widest = max(candidate.intercepts.size for candidate in candidates)
    n_rows = int(np.clip(_BLOCK_ENTRIES // widest, *_BLOCK_ROWS))
    function = functools.partial(_predict, candidates, measure)
    sums = sums_over_rows(samples.trimmed, tests, function, n_rows)
    samples.options.progress.step()
    return zip(candidates, sums, strict=True)


def _predict(
    candidates: list[Candidate], measure: Measure[Sum], A: Matrix, number: int, rows: Array
) -> Sum:
    W, intercepts = candidates[number].W, candidates[number].intercepts
    predictions = A.product(W.reshape(len(W), -1)).reshape(-1, *intercepts.shape)
    predictions += intercepts
    return measure(rows, predictions)
