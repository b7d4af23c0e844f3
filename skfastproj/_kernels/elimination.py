"""Gaussian elimination on sparse matrices whose structure makes it cheap.

These loops are plain Python, so small inputs run them uncompiled.
"""

import numpy as np

from .._runtime import jit, threads
from .._runtime.jit import In, Out, kernel
from .._utils.typing import Array, Sparse
from . import sparse_rows

#: The pivot row of a column that has none.
FREE = -1

# The state of a row is its count of unknown columns times this, plus the XOR of their indices.
_COUNT = 1 << 32
# A sum that is this small beside its terms is an exact zero that was rounded.
_CANCELLED = 1e-13


def covering_rows(X: Sparse, n_times: int) -> Array:
    """Return the rows that are among the first few to hold some column."""
    is_chosen, needs = np.zeros(X.shape[0], bool), np.full(X.shape[1], n_times, np.uint8)
    jit.compiled_for(X.nnz, _cover)(*sparse_rows.parts(X)[:2], needs, is_chosen)
    return np.flatnonzero(is_chosen)


@kernel
def _cover(indptr: In, indices: In, needs: Out, is_chosen: Out) -> None:
    for i in range(len(is_chosen)):
        for p in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            j = np.uintp(indices[p])
            if needs[j]:
                needs[j] -= 1
                is_chosen[i] = True


def triangulate(X: Sparse) -> tuple[Array, Array]:
    """Order the columns so that ``X z = 0`` gives as many as possible by substitution.

    Return the order, and for each column in it the row that gives it, or `FREE`. X must
    store no zeros.
    """
    by_column, (n_rows, n_columns) = X.tocsc(), X.shape
    heaviest = np.argsort(-np.diff(by_column.indptr), kind="stable")
    order, pivots = np.empty((2, n_columns), np.int64)
    work = np.empty(n_rows, np.int64), np.zeros(n_columns, bool)
    structure = *sparse_rows.parts(X)[:2], by_column.indptr, by_column.indices
    jit.compiled_for(X.nnz, _peel)(*structure, heaviest, *work, order, pivots)
    return order, pivots


@kernel
def _peel(
    indptr: In,
    indices: In,
    column_indptr: In,
    column_rows: In,
    heaviest: In,
    states: Out,
    is_queued: Out,
    order: Out,
    pivots: Out,
) -> None:
    n_queued = n_passed = 0
    for i in range(len(states)):
        state = np.int64(0)
        for p in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1])):
            state = (state + _COUNT) ^ np.int64(indices[p])
        states[i] = state
        if state // _COUNT == 1 and not is_queued[state - _COUNT]:
            is_queued[state - _COUNT] = True
            order[n_queued], pivots[n_queued] = state - _COUNT, i
            n_queued += 1

    for step in range(len(order)):
        if step == n_queued:  # No row has a single unknown, so free the column in most rows.
            while is_queued[heaviest[n_passed]]:
                n_passed += 1
            is_queued[heaviest[n_passed]] = True
            order[n_queued], pivots[n_queued] = heaviest[n_passed], FREE
            n_queued += 1
        j = order[step]
        for p in range(np.uintp(column_indptr[j]), np.uintp(column_indptr[j + 1])):
            row = np.uintp(column_rows[p])
            states[row] = state = (states[row] - _COUNT) ^ j
            if _COUNT <= state < 2 * _COUNT and not is_queued[state - _COUNT]:
                is_queued[state - _COUNT] = True
                order[n_queued], pivots[n_queued] = state - _COUNT, row
                n_queued += 1


def substitute(
    X: Sparse, order: Array, pivots: Array, capacity: int
) -> tuple[Array, Array, Array] | None:
    """Solve the pivot rows of ``X z = c`` for z, given its free entries and the constant c.

    Return the CSR arrays of the matrix that takes those to ``z[order]``: its last column is
    for c. Return None if it has more nonzeros than `capacity`.
    """
    n_free = np.count_nonzero(pivots == FREE)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    out = np.empty(capacity), np.empty(capacity, np.int64), np.zeros(len(order) + 1, np.int64)
    work = np.zeros((n_free + 1, 2)), np.empty(n_free + 1, np.int64)
    run = jit.compiled_for(X.nnz, _substitute)
    with np.errstate(all="ignore"):
        size = run(*sparse_rows.parts(X), order, pivots, position, *work, *out)
    return None if size < 0 else (out[0][:size], out[1][:size], out[2])


@kernel
def _substitute(
    indptr: In,
    indices: In,
    data: In,
    order: In,
    pivots: In,
    position: In,
    sums: Out,
    touched: Out,
    values: Out,
    columns: Out,
    starts: Out,
) -> int:
    size = n_free = 0
    for step in range(len(order)):
        i, pivot = pivots[step], 1.0
        # The sum starts from the free entry itself, or else from the constant.
        touched[0], n_touched = n_free if i == FREE else len(sums) - 1, 1
        sums[touched[0], 0] = sums[touched[0], 1] = 1.0
        n_free += i == FREE
        for p in range(indptr[max(i, 0)], indptr[i + 1]):
            if indices[p] == order[step]:
                pivot = float(data[p])
                continue
            for q in range(starts[position[indices[p]]], starts[position[indices[p]] + 1]):
                k, term = columns[q], data[p] * values[q]
                if sums[k, 1] == 0 and term != 0:
                    touched[n_touched] = k
                    n_touched += 1
                sums[k, 0] -= term
                sums[k, 1] += abs(term)
        if size + n_touched > len(values):
            return -1
        for k in touched[:n_touched]:
            if not abs(sums[k, 0]) <= _CANCELLED * sums[k, 1]:
                columns[size], values[size] = k, sums[k, 0] / pivot
                size += 1
            sums[k, 0] = sums[k, 1] = 0.0
        starts[step + 1] = size
    return size


def disjoint_runs(X: Sparse) -> list[slice]:
    """Cut the columns into runs in which no two share a row. Rows must be sorted."""
    stops = np.full(X.shape[1], X.shape[1], np.int64)
    jit.compiled_for(X.nnz, _nearest_neighbours)(*sparse_rows.parts(X)[:2], stops)
    stops = np.minimum.accumulate(stops[::-1])[::-1]
    runs = [slice(0, int(stops[0]))]
    while (start := runs[-1].stop) < len(stops):
        runs.append(slice(start, int(stops[start])))
    return runs


@kernel
def _nearest_neighbours(indptr: In, indices: In, nearest: Out) -> None:
    for i in range(len(indptr) - 1):
        for p in range(indptr[i] + 1, indptr[i + 1]):
            j, k = np.uintp(indices[np.uintp(p - 1)]), indices[np.uintp(p)]
            if k < nearest[j]:
                nearest[j] = k


def gram_beside(X: Sparse, weights: Array, run: slice, columns: Array) -> Array:
    """Return the given columns of ``Xᵀ diag(weights) X``: first their own rows, then a run's.

    The columns are in increasing order, and outside the run.
    """
    order, add = len(columns), jit.compiled_for(X.nnz, _add_gram_beside)
    shape = order + run.stop - run.start, order
    slots = np.full(X.shape[1], shape[0], np.uintp)
    slots[np.r_[columns, run]] = np.arange(shape[0])

    def task(rows: slice, total: Array) -> None:
        add(*sparse_rows.parts(X, rows), weights[rows], slots, total)

    tasks = threads.tasks(X.shape[0], 12 * X.nnz // X.shape[0])
    gram = threads.accumulate(task, tasks, lambda: np.zeros(shape))
    gram[:order] += np.tril(gram[:order], -1).T
    return gram


@kernel
def _add_gram_beside(indptr: In, indices: In, data: In, weights: In, slots: In, gram: Out) -> None:
    """Of the square at the top, add only the lower triangle."""
    height, width = np.uintp(gram.shape[0]), np.uintp(gram.shape[1])
    for i in range(len(indptr) - 1):
        first, end = np.uintp(indptr[i]), np.uintp(indptr[i + 1])
        for p in range(first, end):
            j, value = slots[np.uintp(indices[p])], weights[i] * data[p]
            if j < height:
                row = gram[j]
                for q in range(first, np.uintp(p) + np.uintp(1) if j < width else end):
                    k = slots[np.uintp(indices[q])]
                    if k < width:
                        row[k] += value * data[q]
