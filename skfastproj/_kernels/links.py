"""Functions of single rows, which a pass applies between its two products: ``Aᵀ link(A V)``.

They give the gradient and the Hessian products of the logistic loss, and Gram products whose
weights differ from vector to vector. One column of scores stands for two classes, as log-odds.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.jit import In, Out, StridedOut, helper, inlined, kernel
from .._runtime.simd import span
from .._utils.typing import Array

#: Multiply the scores by the table.
WEIGH = 0
#: Multiply each row by the Hessian of its loss, whose probabilities are in the table.
CURVE = 1
#: Take each row to the gradient of its loss, and fill the table: with the probabilities, or for
#: one column with the weighted curvatures.
LOSS = 2

# Smaller probabilities count as zero, since arithmetic on subnormal float32 is slow.
_LEAST_EXPONENT = -80.0


class Link(NamedTuple):
    """A function of the scores plus `offsets`. The other arrays have an entry for each row."""

    kind: int
    offsets: Array
    table: Array
    labels: Array = np.empty(0, np.int32)
    weights: Array = np.empty(0)

    def rows(self, rows: slice) -> "Link":
        """Return the function of some of the rows."""
        return Link(
            self.kind, self.offsets, self.table[rows], self.labels[rows], self.weights[rows]
        )

    def check(self, n_rows: int, n_columns: int) -> None:
        """Raise unless the kernels can apply it to scores of that shape."""
        fits = self.table.shape == (n_rows, n_columns) and self.offsets.shape == (n_columns,)
        if fits and self.kind != WEIGH:
            fits = self.labels.shape == self.weights.shape == (n_rows,)
            fits = fits and 0 <= self.labels.min() <= self.labels.max() < max(2, n_columns)
        if not fits:
            raise ValueError(f"The link does not fit scores of shape {n_rows, n_columns}.")


def apply_with_numpy(Z: Array, link: Link, sums: Array) -> None:
    """Do as `apply_to_block` for all the rows."""
    scores, (kind, _, table, labels, weights) = Z + link.offsets, link
    own = np.arange(len(Z)), labels
    if kind == WEIGH:
        R = table * scores
    elif kind == CURVE:
        scores -= scores[own][:, None]
        R = weights[:, None] * table * (scores - np.sum(table * scores, axis=1, keepdims=True))
    else:
        scores = np.hstack([0 * scores, scores]) if Z.shape[1] == 1 else scores
        scores -= scores.max(axis=1, keepdims=True)
        R = np.exp(scores) * (scores > _LEAST_EXPONENT)
        mine, R[own] = R[own], 0
        others = R.sum(axis=1)
        sums[1, 0] += weights @ (np.log1p(others + (mine - 1)) - scores[own])
        R /= (others + mine)[:, None]
        P = R.copy()
        P[own], R[own] = mine / (others + mine), -others / (others + mine)
        table[:] = P if Z.shape[1] > 1 else (weights * P[:, 0] * P[:, 1])[:, None]
        R = weights[:, None] * R[:, -Z.shape[1] :]
    Z[:] = R
    sums[0] += R.sum(axis=0)


@inlined
def _exp(x: float) -> float:
    return 0.0 if x <= _LEAST_EXPONENT else math.exp(x)


@inlined
def _binary_loss(Z: StridedOut, i: int, offset: float, label: int) -> tuple[float, float, float]:
    """Return the loss of a row, and its first two derivatives."""
    sign = 2.0 * label - 1.0
    margin = sign * (Z[i, 0] + offset)
    small = _exp(-abs(margin))
    likelier = 1.0 / (1.0 + small)
    wrong = small * likelier if margin > 0 else likelier
    loss = math.log1p(small) - (0.0 if margin > 0 else margin)
    return loss, -sign * wrong, small * likelier * likelier


@inlined
def _softmax(
    Z: StridedOut, i: int, offsets: In, label: int, P: Out, row: int
) -> tuple[float, float]:
    """Fill a row of P. Return its loss, and the other classes' share with no cancellation."""
    own = top = Z[i, label] + offsets[label]
    for c in span(0, len(offsets), 1):
        top = max(top, Z[i, c] + offsets[c])
    others = 0.0
    for c in span(0, len(offsets), 1):
        P[row, c] = _exp(Z[i, c] + offsets[c] - top)
        others += 0.0 if c == label else P[row, c]
    loss = math.log1p(others + (P[row, label] - 1.0)) + (top - own)
    share = 1.0 / (others + P[row, label])
    for c in span(0, len(offsets), 1):
        P[row, c] *= share
    return loss, others * share


@helper
def apply_to_block(
    Z: StridedOut,
    first: int,
    count: int,
    kind: int,
    offsets: In,
    table: Out,
    labels: In,
    weights: In,
    sums: Out,
) -> None:
    """Map the scores of `count` rows from `first` on, in place.

    Add the results' column sums to ``sums[0]``, and any loss to ``sums[1, 0]``.
    """
    n_columns, total = len(offsets), 0.0
    if kind == WEIGH:
        for c in span(0, n_columns, 1):
            for i in span(0, count, 1):
                Z[i, c] = table[first + i, c] * (Z[i, c] + offsets[c])
    elif kind == CURVE:
        for i in span(0, count, 1):
            # Scores relative to the row's own class lose nothing where that is nearly certain.
            row, mean = first + i, 0.0
            own = Z[i, labels[row]] + offsets[labels[row]]
            for c in span(0, n_columns, 1):
                mean += table[row, c] * (Z[i, c] + offsets[c] - own)
            for c in span(0, n_columns, 1):
                Z[i, c] = weights[row] * table[row, c] * (Z[i, c] + offsets[c] - own - mean)
    elif n_columns == 1:
        for i in span(0, count, 1):
            weight = weights[first + i]
            loss, slope, curvature = _binary_loss(Z, i, offsets[0], labels[first + i])
            Z[i, 0], table[first + i, 0] = weight * slope, weight * curvature
            total += weight * loss
    else:
        for i in span(0, count, 1):
            row = first + i
            loss, others = _softmax(Z, i, offsets, labels[row], table, row)
            for c in span(0, n_columns, 1):
                Z[i, c] = weights[row] * table[row, c]
            Z[i, labels[row]] = -weights[row] * others
            total += weights[row] * loss
    sums[1, 0] += total
    for c in span(0, n_columns, 1):
        total = 0.0
        for i in span(0, count, 1):
            total += Z[i, c]
        sums[0, c] += total


@kernel
def apply(Z: Out, kind: int, offsets: In, table: Out, labels: In, weights: In, sums: Out) -> None:
    """Do as `apply_to_block` for all the rows."""
    apply_to_block(Z, 0, len(Z), kind, offsets, table, labels, weights, sums)
