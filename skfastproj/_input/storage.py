"""Arrays of h5py and Zarr: how to know one without importing either, and how to read it safely."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._utils.typing import Data


def is_stored_array(X: Data) -> bool:
    """Tell whether X is an array in a file."""
    if offers(X, "isel") or offers(X, "compute"):  # xarray and Dask have chunks too.
        return False
    return offers(X, "shape", "dtype", "__getitem__") and offers(underlying(X), "chunks")


def loaded(X: Data, name: str) -> Data:
    """Read the whole of an array in a file, and return all else as it is."""
    if not is_stored_array(X):
        return X
    with reading(name, X):
        return np.asarray(X)


def underlying(X: Data) -> Data:
    """Return the data set behind h5py's ``astype`` or ``fields``, and all else as it is."""
    return getattr(X, "__dict__", {}).get("_dset", X)


def offers(X: Data, *names: str) -> bool:
    """Look for attributes without reading them, which fails in a closed file."""
    return all(hasattr(type(X), name) or name in getattr(X, "__dict__", ()) for name in names)


@contextlib.contextmanager
def reading(name: str, item: Any) -> Iterator[None]:
    """Give one clear error for the many that libraries raise, and where they raise none."""
    try:
        yield
        _check_folder(item)
        _check_length(getattr(underlying(item), "file", None))
    except MemoryError:
        raise
    except Exception as error:
        raise OSError(
            f"{name} cannot be read from its file, which may be closed, truncated or damaged: "
            f"{error}"
        ) from error


def _check_folder(item: Any) -> None:
    """Zarr reads zeros from a folder that has been deleted."""
    if isinstance(root := getattr(getattr(item, "store", None), "root", None), os.PathLike):
        os.stat(os.path.join(root, item.path))


def _check_length(file: Any) -> None:
    """HDF5 reads zeros beyond the end of a file that was cut short after it was opened."""
    if getattr(file, "driver", None) not in ("sec2", "stdio"):
        return
    handle = file.id.get_vfd_handle() if file.driver == "sec2" else file.filename

    def n_missing() -> int:
        return int(file.id.get_filesize() - os.stat(handle).st_size)

    if n_missing() > 0 and file.mode != "r":
        file.flush()  # What the caller has just written may still be in a buffer.
    if n_missing() > 0:
        raise EOFError(f"the last {n_missing():,} bytes of {file.filename} are missing.")
