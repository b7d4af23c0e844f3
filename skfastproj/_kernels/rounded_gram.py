"""The Gram matrix of data rounded to 16-bit integers, which x86 multiplies two at a time.

In each block of `ROWS` rows, every column is scaled to a norm just under 2¹⁵ and rounded. By the
Cauchy-Schwarz inequality no sum can then overflow, and whatever the distribution of a column, its
rounding errors are about `ERROR` of its norm. The products are exact, so the result is the true
Gram matrix of slightly different data.

``panels[b, p, r]`` holds rows 2r and 2r + 1 of block b, from column ``p * depth * lanes`` on.
"""

import math
from collections.abc import Callable

import numpy as np

from .._runtime import jit, simd, threads
from .._runtime.jit import Constant, In, Out, StridedIn, kernel
from .._runtime.simd import span
from .._utils.typing import Array

ROWS = 256
_NORM = 32000.0
#: The root mean square of a column's errors, beside that of its entries.
ERROR = math.sqrt(ROWS / 12) / _NORM

# Totals beyond this order leave the cache, and so are updated once for several blocks.
_CACHED_ORDER, _BLOCKS_AT_ONCE = 1024, 3
# Each block has a norm of its own, lest the same values always round the same way.
_JITTER = 0.03 * (np.arange(61) * (math.sqrt(5) - 1) / 2 % 1)
# The squares of smaller float32 numbers underflow.
_TINY = 1e-30


def is_available() -> bool:
    """Tell whether this CPU has the instruction that makes it faster than float32."""
    return "+avx2" in jit.cpu_features()


def gram(
    fill: Callable[[slice, Array], object], tasks: list[slice], order: int, *, row_major: bool
) -> Array:
    """Return the Gram matrix of all the rows, given a way to copy some into a float32 array."""
    lanes = jit.vector_lanes(np.int32)
    width, depth = (8, 3) if lanes == 16 else (4, 2)
    n_panels = -(-order // (depth * lanes))
    padded, n_blocks = n_panels * depth * lanes, 1 if order <= _CACHED_ORDER else _BLOCKS_AT_ONCE

    def task(rows: slice, totals: Array) -> None:
        shape = (ROWS, padded) if row_major else (padded, ROWS)
        buffer = jit.aligned_rows(*shape, np.float32)
        copy = buffer[:, :order] if row_major else buffer[:order, :ROWS].T
        panels = jit.scratch((n_blocks, n_panels, ROWS // 2, depth * lanes), np.int32)
        steps, gains = np.empty((n_blocks, padded)), np.empty(lanes, np.float32)
        for number, start in enumerate(range(rows.start, rows.stop, ROWS)):
            n_rows, b = min(ROWS, rows.stop - start), number % n_blocks
            fill(slice(start, start + n_rows), copy[:n_rows])
            copy[n_rows:] = 0
            norm = _NORM * (1 - _JITTER[start // ROWS % len(_JITTER)])
            round_block(buffer, row_major, norm, panels[b], steps[b], gains, lanes)
            if b + 1 == n_blocks or start + n_rows == rows.stop:
                add_upper(panels[: b + 1], steps, totals, width, depth, lanes)

    totals = threads.accumulate(task, tasks, lambda: jit.aligned_rows(padded, padded, float))
    return mirrored(totals[:order, :order])


def mirrored(upper: Array) -> Array:
    """Return the symmetric matrix that has this upper triangle."""
    return np.where(np.tri(len(upper), dtype=bool), upper.T, upper)


@kernel
def round_block(
    block: StridedIn,
    row_major: bool,
    norm: float,
    panels: Out,
    steps: Out,
    gains: Out,
    lanes: Constant,
) -> None:
    """Fill the panels of a block, or of its transpose, and note what a step of 1 stands for."""
    size = panels.shape[2]
    for p in span(0, len(panels), 1):
        for offset in span(0, size, lanes):
            j, squares = p * size + offset, simd.zeros(gains, 1, lanes)
            for r in span(0, ROWS, lanes):
                if row_major:
                    for i in span(r, r + lanes, 1):
                        simd.prefetch(block, (i, j + 4 * lanes))
                    tile = simd.load(block, (r, j), 1, lanes, lanes)
                else:
                    tile = simd.transpose(simd.load(block, (j, r), 1, lanes, lanes))
                squares = squares + simd.sum_rows(tile * tile)
            simd.store(gains, 0, 1, squares)
            for i in span(0, lanes, 1):
                step = math.sqrt(gains[i] + _TINY) / norm
                steps[j + i], gains[i] = step, 1 / step
            for r in span(0, ROWS, lanes):
                if row_major:
                    tile = simd.load(block, (r, j), 1, lanes, lanes)
                else:
                    tile = simd.transpose(simd.load(block, (j, r), 1, lanes, lanes))
                pairs = simd.rounded_pairs(tile * simd.vector(gains, 0, lanes))
                simd.store(panels, (p, r >> 1, offset), 1, pairs)


@kernel
def add_upper(
    panels: In, steps: In, totals: Out, width: Constant, depth: Constant, lanes: Constant
) -> None:
    """Add the Gram matrix of some blocks to the upper triangle of `totals`."""
    size = depth * lanes
    for p in span(0, panels.shape[1], 1):
        for q in span(0, p + 1, 1):
            for offset in span(0, size, width):
                i, j = q * size + offset, p * size
                for row in span(i, i + width, 1):
                    for column in span(j, j + size, 8):
                        simd.prefetch(totals, (row, column))
                for b in span(0, len(panels), 1):
                    sums = simd.outer_zeros(panels, width, depth, lanes)
                    for r in span(0, ROWS // 2, 1):
                        left = simd.elements(panels, (b, q, r, offset), width, lanes)
                        right = simd.vectors(panels, (b, p, r, 0), depth, lanes)
                        sums = simd.add_pair_products(sums, left, right)
                    units = simd.outer(
                        simd.elements(steps, (b, i), width, lanes),
                        simd.vectors(steps, (b, j), depth, lanes),
                    )
                    simd.add_vectors(totals, (i, j), simd.convert(sums, totals) * units, depth)
