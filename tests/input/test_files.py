"""HDF5, Zarr and AnnData files, which are read in blocks."""

import os
import shutil
import tracemalloc

import anndata
import h5py
import numpy as np
import pytest
import xarray
import zarr
from scipy import sparse
from sklearn.base import is_regressor

import skfastproj as sfp
from skfastproj._input import files, sources
from skfastproj.diagnostics import pairwise_distortion, subspace_distortion
from skfastproj.linalg import fwht, sketched_lstsq, sketched_svd

from ..models import ESTIMATORS, STREAMS, assert_close, fitted, fresh, output, over, problem

X, y, WEIGHTS = problem()
X[np.abs(X) < 4] = 0
KINDS = ["hdf5", "chunked hdf5", "zarr", "backed", "zarr group"]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", (1 << 16, 1 << 25))
    monkeypatch.setattr(files, "_LOADED_BYTES", 0)


@pytest.fixture
def store(tmp_path, request):
    """A function that writes X to ``tmp_path / "data"``, and opens it."""

    def store(X, kind="hdf5", mode="r"):
        path = tmp_path / "data"
        if kind == "zarr":
            zarr.open(path, mode="w", shape=X.shape, chunks=(150, 50), dtype=X.dtype)[...] = X
            return zarr.open(path, mode="r")
        if kind == "zarr group":
            anndata.io.write_elem(zarr.open_group(path, mode="w"), "X", sparse.csr_matrix(X))
            return zarr.open_group(path, mode="r")["X"]
        if kind == "backed":
            anndata.AnnData(X if sparse.issparse(X) else sparse.csr_matrix(X)).write_h5ad(path)
            request.addfinalizer((data := anndata.read_h5ad(path, backed=mode)).file.close)
            return data.X
        with h5py.File(path, "w") as file:
            options = {"chunks": (7, 9), "compression": "gzip"} if "chunked" in kind else {}
            file.create_dataset("X", data=X, **options)
        request.addfinalizer((file := h5py.File(path, mode)).close)
        return file["X"]

    return store


@pytest.fixture
def reads(monkeypatch):
    """A list that collects the number of entries in each read of a dense file."""
    sizes, read = [], sources.DenseSource.read

    def spy(self, rows):
        sizes.append((rows.stop - rows.start) * self.shape[1])
        return read(self, rows)

    monkeypatch.setattr(sources.DenseSource, "read", spy)
    return sizes


@pytest.mark.parametrize("kind", KINDS)
def test_every_estimator_gives_what_it_does_in_memory(kind, store):
    file = store(X, kind)
    for model in ESTIMATORS:
        model = fresh(model, tol=1e-12) if isinstance(model, sfp.SketchedPCA) else model
        weights = [WEIGHTS] * hasattr(model, "tol")
        expected = output(fitted(model, X, y, *weights), X)
        assert_close(output(fitted(model, file, y, *weights), file), expected, 1e-6)


@over(STREAMS)
def test_a_file_as_a_batch(model, store):
    found, expected = (
        fresh(model).partial_fit(X, y).partial_fit(rows, y) for rows in (store(X), X)
    )
    assert_close(output(found, X), output(expected, X))


@pytest.mark.parametrize("kind", ["hdf5", "backed"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_every_solver(kind, is_wide, store):
    A, b = (X.T, y[:72]) if is_wide else (X, y)
    file, weights = store(A, kind), WEIGHTS[: len(A)]
    models = [
        *(sfp.SketchedRidge(solver=name) for name in ("auto", "direct", "iterative")),
        sfp.SketchedRidge(positive=True),
        sfp.SketchedLinearRegression(),
        *(
            sfp.SketchedPCA(3, scale=True, max_value=1.5, svd_solver=name)
            for name in ("auto", "arpack", "covariance_eigh")
        ),
    ]
    for model in models:
        found, expected = (fitted(model, rows, b, weights) for rows in (file, A))
        assert_close(output(found, file), output(expected, A), 1e-7)
        assert found.score(file, b) == pytest.approx(expected.score(A, b))


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f2", "f4", "?"])
def test_dtypes_on_the_kernels(dtype, store, compiled):
    rows, model = np.abs(X).astype(dtype), sfp.SketchedRidge()
    found, expected = (fitted(model, data, y).predict(data) for data in (store(rows), rows))
    assert found.dtype == expected.dtype
    assert_close(found, expected, 1e-5)


def test_functions_and_sketches_that_need_every_row(store):
    file = store(X)
    assert_close(sketched_svd(file, 3, random_state=0)[1], np.linalg.svd(X)[1][:3], 1e-3)
    assert_close(sketched_lstsq(file, y, sketch="fjlt", random_state=0), np.linalg.lstsq(X, y)[0])
    projection = sfp.SRMProjection(24, random_state=0).set_output(transform="pandas").fit(file)
    assert projection.transform(file).shape == (400, 24)
    projection.set_output(transform="default")
    assert subspace_distortion(projection, file).rank == subspace_distortion(projection, X).rank
    found, expected = (pairwise_distortion(projection, rows, random_state=0) for rows in (file, X))
    assert found.rms == pytest.approx(expected.rms)


@pytest.mark.parametrize(
    ("model", "n_passes"),
    [(sfp.SketchedPCA(5), 2), (sfp.SketchedIncrementalPCA(5), 1), (sfp.SketchedRidge(), 4)],
)
def test_few_passes_and_little_memory(model, n_passes, store, reads, monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", (1 << 20, 1 << 20))
    rows = np.random.default_rng(0).normal(size=(30_000, 100))
    file = store(rows)
    fitted(model, file, rows[:, 0])
    assert sum(reads) <= n_passes * rows.size
    tracemalloc.start()
    try:
        output(fitted(model, file, rows[:, 0]), file)
        assert tracemalloc.get_traced_memory()[1] < rows.nbytes / 4
    finally:
        tracemalloc.stop()


def test_blocks_follow_the_chunks(store):
    blocks = sources.DenseSource.of(store(X, "zarr"), "X").blocks()
    assert [block.start for block in blocks] == [0, 150, 300]


def test_a_small_sparse_file_is_read_once(store, monkeypatch):
    monkeypatch.setattr(files, "_LOADED_BYTES", 1 << 26)
    model = sfp.SketchedLinearRegression().fit(store(X, "backed"), y)
    assert_close(model.coef_, sfp.SketchedLinearRegression().fit(X, y).coef_)


def truncate(path):
    if path.is_dir():
        path = max(filter(os.path.isfile, path.rglob("*")), key=os.path.getsize)
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize(
    ("kind", "mode", "damage"),
    [
        *[(kind, "r", "truncated") for kind in KINDS],
        ("hdf5", "r+", "truncated"),
        ("hdf5", "r", "closed"),
        ("backed", "r", "closed"),
        ("zarr", "r", "deleted"),
    ],
)
def test_a_damaged_file_leaves_the_earlier_fit(kind, mode, damage, store, tmp_path):
    file = store(X, kind, mode)
    if damage == "closed":
        getattr(file, "group", file).file.close()
    else:
        (truncate if damage == "truncated" else shutil.rmtree)(tmp_path / "data")
    for model in sfp.SketchedPCA(3), sfp.SketchedRidge():
        expected = output(model.partial_fit(X, y), X)
        for method in model.fit, model.partial_fit, lambda X, y, model=model: output(model, X):
            with pytest.raises(OSError, match="closed, truncated or damaged"):
                method(file, y)
        assert_close(output(model, X), expected, 0)


@pytest.mark.parametrize("driver", ["sec2", "stdio"])
def test_truncation_shows_in_views_targets_and_whole_reads(driver, tmp_path, reads):
    with h5py.File(path := tmp_path / "data", "w") as file:
        file["X"], file["y"] = X[:, :64], WEIGHTS
    with h5py.File(path, driver=driver) as file:
        view, vector = file["X"].astype("f4"), file["y"]
        assert sfp.SketchedRidge().fit(view, vector, vector).coef_.dtype == "f4"
        assert max(reads) < 400 * 64
        truncate(path)
        for call in (
            lambda: sfp.SketchedPCA(3).fit(view),
            lambda: sfp.SketchedRidge().fit(X, vector),
            lambda: sfp.SketchedRidge().fit(X, y, vector),
            lambda: fwht(file["X"]),
        ):
            with pytest.raises(OSError, match="truncated"):
                call()


def test_an_array_deleted_from_its_group(store, tmp_path):
    values = store(X, "zarr group")["data"]
    shutil.rmtree(tmp_path / "data" / "X" / "data")
    with pytest.raises(OSError, match="damaged"):
        sfp.SketchedRidge().fit(np.ones((values.shape[0], 1)), values)


def test_an_xarray_variable_is_no_file():
    variable = xarray.Variable(("sample", "feature"), X)
    for data in variable, variable.chunk({"sample": 100}):
        assert_close(sfp.SketchedRidge().fit(data, y).coef_, sfp.SketchedRidge().fit(X, y).coef_)


def test_a_file_that_is_being_written_is_not_taken_for_truncated(tmp_path):
    with h5py.File(tmp_path / "data", "w") as file:
        data = file.create_dataset("X", X.shape, float)
        data[:100] = X[:100]
        assert sfp.SketchedPCA(3).fit(data).n_samples_ == len(X)


@pytest.mark.parametrize(
    ("rows", "kind", "message"),
    [
        (X[0], "hdf5", "Expected 2D"),
        (X[:0], "hdf5", "0 sample"),
        (X.astype("S5"), "hdf5", "strings"),
        (X + 0j, "zarr", "Complex"),
        (np.vstack([X[1:], np.nan * X[0]]), "hdf5", "NaN"),
        (np.vstack([X[1:], np.nan * X[0]]), "backed", "NaN"),
        (sparse.csc_matrix(X), "backed", "CSC.*to_memory"),
    ],
)
def test_bad_contents_are_named(rows, kind, message, store):
    file = store(rows, kind)
    for model in sfp.SketchedPCA(3), sfp.SketchedRidge(), sfp.SRMProjection(8):
        with pytest.raises(ValueError, match=message):
            model.fit(file, y) if is_regressor(model) else model.fit_transform(file)


@pytest.mark.parametrize(("name", "value"), [("indices", 72), ("indptr", 10**6)])
def test_corrupt_indices_never_reach_a_kernel(name, value, store):
    file = store(X, "backed", "r+")
    file.group[name][-1] = value
    with pytest.raises(ValueError, match="corrupt"):
        sfp.SketchedPCA(3).fit(file)
