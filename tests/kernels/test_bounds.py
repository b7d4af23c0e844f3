"""Proof that a run with ``NUMBA_BOUNDSCHECK=1`` checks every kind of access.

Each array is a view into a larger one, so that a check that fails to fire does no harm.
"""

import os

import numpy as np
import pytest

from skfastproj._kernels import panels
from skfastproj._runtime import jit, simd
from skfastproj._runtime.jit import In, Out

pytestmark = [
    pytest.mark.usefixtures("many_tasks"),
    pytest.mark.skipif(
        os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="Needs NUMBA_BOUNDSCHECK=1"
    ),
]

ROWS, COLUMNS = 6, 10


def padded(*shape, dtype=float):
    size = np.prod(shape)
    return np.zeros(3 * size, dtype)[size : 2 * size].reshape(shape)


@jit.inlined
def element(A, i, j):
    return A[i, j]


@jit.kernel
def access(kind: int, A: Out, i: int, j: int, slots: In, out: Out) -> None:
    """Make one kind of access to A at (i, j), or through the slots from i on."""
    tile = simd.zeros(A, 2, 4)
    if kind == 0:
        tile = simd.load(A, (i, j), 1, 2, 4)
    elif kind == 1:
        tile = tile + simd.vector(A, (i, j), 4)
    elif kind == 2:
        tile = simd.column(A, (i, j), 2, 4)
    elif kind == 3:
        simd.store(A, (i, j), 1, tile)
    elif kind == 4:
        simd.add_vectors(A, (i, j), tile, 2)
    elif kind == 5:
        simd.store_sums(A, (i, j), tile, 2)
    elif kind == 6:
        tile = tile + element(A, i, j)
    elif kind == 7:
        tile = simd.gather(simd.flat(A), 0, 0, slots, i, 2, 4)
    else:
        simd.scatter(A, slots, i, tile)
    simd.store(out, (0, 0), 1, tile)


#: The rows and columns that each kind touches.
EXTENTS = {
    "load": (2, 4),
    "vector": (1, 4),
    "column": (2, 1),
    "store": (2, 4),
    "add_vectors": (1, 8),
    "store_sums": (1, 2),
    "element in a helper": (1, 1),
}
KINDS = [*EXTENTS, "gather", "scatter"]


def touch(kind, i, j=0, slots=(0, 0)):
    table = padded(2, dtype=np.int32)
    table[:] = slots
    access(KINDS.index(kind), padded(ROWS, COLUMNS), i, j, table, np.zeros((2, 4)))


@pytest.mark.parametrize("kind", EXTENTS)
def test_access_may_reach_the_edge_and_no_further(kind):
    i, j = np.subtract((ROWS, COLUMNS), EXTENTS[kind])
    touch(kind, 0, 0)
    touch(kind, i, j)
    # Only plain indexing counts from the end.
    before = [(-ROWS - 1, 0)] if kind == "element in a helper" else [(-1, 0), (0, -1)]
    for index in (i + 1, j), (i, j + 1), *before:
        with pytest.raises(IndexError, match="out of bounds"):
            touch(kind, *index)


@pytest.mark.parametrize(("kind", "last"), [("gather", ROWS * COLUMNS - 4), ("scatter", ROWS - 1)])
def test_indirect_access_checks_the_table_and_its_entries(kind, last):
    touch(kind, 0, slots=(0, last))
    for first, slots in (0, (0, last + 1)), (0, (-1, 0)), (1, (0, 0)), (-1, (0, 0)):
        with pytest.raises(IndexError, match="out of bounds"):
            touch(kind, first, slots=slots)


def test_cache_does_not_serve_a_kernel_that_was_compiled_without_checks():
    # The tests of `jit` put this very variant in the cache in a run without checks.
    X = np.ones((8, 8), order="F")
    panels.copy_to_row_major(X, padded(8, 8), 4)
    with pytest.raises(IndexError, match="out of bounds"):
        panels.copy_to_row_major(X, padded(7, 8), 4)
