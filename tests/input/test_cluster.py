"""A cluster of two worker processes on loopback."""

import functools
import os

import cloudpickle
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream, wait
from scipy import linalg
from sklearn.base import clone

from skfastproj import (
    CodeMatrixProjection,
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedPCA,
    SketchedRidge,
    SketchedRidgeClassifierCV,
    SparseSignProjection,
)
from skfastproj._input import admit
from skfastproj._matrices.dask import DaskMatrix

from ..batches import assert_close, assert_same_fit, decaying

pytestmark = [pytest.mark.slow, pytest.mark.subprocess]

X, y = decaying(12_000, 60)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard, by default on all interfaces.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("workers"),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def arrays(client):
    chunks = (3000, 1, 2999, 0, 3000, 3000)
    return client.persist([da.from_array(X, (chunks, -1)) * 1, da.from_array(y, (chunks,)) * 1])


@pytest.mark.parametrize(
    "model",
    [
        SketchedPCA(3),
        SketchedPCA(3, svd_solver="krylov"),
        SketchedPCA(3, svd_solver="single_pass", sketch_size=40),
        SketchedLinearRegression(),
        SketchedRidge(solver="sketch", sketch_size=200),
    ],
    ids=repr,
)
def test_fits_equal_those_in_memory_and_only_small_results_travel(model, client, arrays):
    model = clone(model).set_params(random_state=0)
    expected = clone(model).fit(X, y)
    with get_task_stream(client) as stream:
        model.fit(*arrays)
    assert_same_fit(model, expected, 1e-4 if getattr(model, "svd_solver", "") == "krylov" else 1e-9)
    sums = [task for task in stream.data if "_add" in str(task["key"])]
    assert sums
    assert max(task["nbytes"] for task in sums) < X.nbytes / 40


@pytest.mark.parametrize(
    "model",
    [
        SketchedLogisticRegression(C=0.01),
        SketchedRidgeClassifierCV(),
        SketchedRidgeClassifierCV(cv=3),
    ],
    ids=repr,
)
def test_classifiers_equal_those_in_memory(model, arrays):
    found, expected = clone(model).fit(arrays[0], arrays[1] > y.mean()), model.fit(X, y > y.mean())
    assert_close(found.decision_function(arrays[0]).compute(), expected.decision_function(X), 1e-4)
    method = "predict" if hasattr(model, "predict") else "transform"
    assert_close(getattr(model, method)(arrays[0]).compute(), getattr(model, method)(X))


def test_workers_draw_the_same_projection(arrays):
    model = CodeMatrixProjection(9, random_state=0)
    assert_close(model.fit_transform(arrays[0]).compute(), model.transform(X))


class Traffic(WorkerPlugin):
    """Adds up the bytes of the tasks that a worker is sent."""

    name, n_bytes = "traffic", 0

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            self.n_bytes += len(cloudpickle.dumps(self.worker.state.tasks[key].run_spec))

    def setup(self, worker):
        self.worker, self.fetched_before = worker, worker.transfer_outgoing_bytes_total


def bytes_moved(dask_worker):
    plugin = dask_worker.plugins["traffic"]
    return plugin.n_bytes + dask_worker.transfer_outgoing_bytes_total - plugin.fetched_before


@pytest.mark.parametrize("model", [SketchedPCA(100), SketchedRidge()], ids=repr)
def test_a_model_travels_once_to_each_worker(model, client):
    train = np.random.default_rng(0).normal(size=(200, 2000))
    model = clone(model).fit(train, train[:, :100])
    rows = da.ones((400, 2000), chunks=(10, -1))
    methods = {"transform": rows, "inverse_transform": rows[:, :100], "predict": rows}
    for name in methods.keys() & dir(model):
        client.register_plugin(Traffic())
        wait(result := getattr(model, name)(methods[name]).persist())
        moved = sum(client.run(bytes_moved).values())
        assert 8 * 100 * 2000 < moved < 2.5 * 8 * 100 * 2000
        assert_close(result.compute(), getattr(model, name)(methods[name].compute()))


def count_factorisations(dask_worker):
    def counted(matrix):
        dask_worker.n_factorisations += 1
        return factor(matrix)

    factor, dask_worker.n_factorisations = linalg.lapack.dpotrf, 0
    linalg.lapack.dpotrf = lambda a, **options: factor(a, **options) if options else counted(a)


def test_inverse_transform_factors_once_on_each_worker(client):
    model = SparseSignProjection(20, random_state=0).fit(X)
    client.run(count_factorisations)
    Z = model.transform(X)
    assert_close(
        model.inverse_transform(da.from_array(Z, (300, -1))).compute(), model.inverse_transform(Z)
    )
    counts = client.run(lambda dask_worker: dask_worker.n_factorisations)
    assert 1 <= sum(counts.values()) <= 2


def test_frames_on_the_cluster(client):
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y), npartitions=4).persist()
    features = frame.drop(columns="y")
    model = SketchedRidge().fit(features, frame["y"])
    assert_same_fit(model, SketchedRidge().fit(X, y))
    assert admit(frame).matrix().passes_are_cheap
    assert model.score(features, frame["y"]) == pytest.approx(
        model.score(features.compute(), y), abs=1e-12
    )


def test_passes_over_persisted_chunks_are_cheap(arrays):
    assert admit(arrays[0]).matrix().passes_are_cheap


def test_a_worker_names_nan(arrays):
    with pytest.raises(ValueError, match="X contains NaN"):
        SketchedPCA(2).fit(arrays[0] * np.nan)


def test_losing_a_worker_changes_nothing(client, arrays, monkeypatch, tmp_path):
    def read(fuse, block):
        try:
            os.remove(fuse)
        except FileNotFoundError:
            return block
        os._exit(1)

    def reduce(A, *arguments):
        passes.append(A)
        if len(passes) == 3:
            fuse.touch()
        return original(A, *arguments)

    fuse, passes, original = tmp_path / "fuse", [], DaskMatrix.reduce
    fragile = arrays[0].map_blocks(functools.partial(read, str(fuse)), meta=X[:0])
    expected = SketchedLinearRegression(random_state=0).fit(*arrays)
    workers = set(client.nthreads())
    monkeypatch.setattr(DaskMatrix, "reduce", reduce)
    model = clone(expected).fit(fragile, arrays[1])
    assert len(workers - set(client.nthreads())) == 1
    assert_same_fit(model, expected, 0)
