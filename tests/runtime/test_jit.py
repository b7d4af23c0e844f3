"""The decorator that compiles kernels, and the checks that it makes for them."""

import sys

import numba
import numpy as np
import pytest

from skfastproj._kernels import panels
from skfastproj._runtime import identity, jit


@pytest.mark.parametrize("shape", [(3, 2), (8, 4), (13, 11)])
def test_kernel_takes_read_only_input(shape):
    X = np.asfortranarray(np.random.default_rng(0).normal(size=shape))
    X.flags.writeable = False
    out = np.zeros((15, 12))
    panels.copy_to_row_major(X, out, 4)
    np.testing.assert_array_equal(out, np.pad(X, [(0, 15 - shape[0]), (0, 12 - shape[1])]))


def test_kernel_refuses_what_it_would_misread():
    X, out = np.ones((8, 8), order="F"), np.zeros((8, 8))
    with pytest.raises(ValueError, match="strides"):
        panels.copy_to_row_major(X[::2], out, 4)
    with pytest.raises(ValueError, match="strides"):
        panels.copy_to_row_major(X, out.T, 4)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        panels.copy_to_row_major(X, out, 4)


def test_every_module_that_numba_reads_is_part_of_the_identity():
    def shapes_kernels(module):
        kinds = numba.core.dispatcher.Dispatcher, numba.core.extending._Intrinsic
        return any(
            isinstance(value, kinds) and value.__module__ == module.__name__
            for value in vars(module).values()
        )

    ours = [module for name, module in sys.modules.items() if name.startswith("skfastproj.")]
    names = {module.__name__ for module in ours if shapes_kernels(module)}
    assert "skfastproj._runtime.simd.memory" in names
    assert names <= identity._bodies.keys()


@pytest.mark.parametrize("size", range(1, 9))
def test_scratch_starts_on_a_cache_line(size):
    array = jit.scratch((size, 3), np.float32)
    assert (array.shape, array.dtype) == ((size, 3), np.float32)
    assert array.ctypes.data % jit.CACHE_LINE == 0
    assert not array.any()
