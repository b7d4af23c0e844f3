"""The forms that data takes besides a plain array, and the memory that a fit adds to it."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import zarr
from scipy import sparse


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def peak_bytes(job, *arguments):
    job(*arguments)  # The compiler's memory does not count.
    tracemalloc.start()
    try:
        job(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


FORMS = {
    "frame": lambda X, _: pd.DataFrame(X).add_prefix("x"),
    "CSC": lambda X, _: sparse.csc_matrix(X),
    "memory map": mapped,
    "file": lambda X, _: zarr.array(X),
    "Dask": lambda X, _: da.from_array(X, ((len(X) // 3, 0, 1, len(X) - len(X) // 3 - 1), -1)),
}
