"""Dask's data frames and Series, xarray, and chunks of other kinds."""

import os
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sparse as pydata
import xarray
from scipy import sparse
from sklearn.base import clone

from skfastproj import CodeMatrixProjection, SketchedLinearRegression, SketchedPCA, SketchedRidge
from skfastproj._input import admit

from ..batches import assert_close, assert_same_fit, decaying
from ..models import output

X, y = decaying(600, 6)
WEIGHTS = np.random.default_rng(0).random(600)
FRAME = pd.DataFrame(X, index=np.arange(600) * 2).add_prefix("x")
FRAME = FRAME.assign(
    flag=X[:, 0] > 0,
    count=pd.array(np.arange(600) % 7, "Int64"),
    maybe=pd.array(X[:, 1] > 0, "boolean"),
    arrow=pd.array(X[:, 2] ** 2, "float64[pyarrow]"),
)
MODELS = [CodeMatrixProjection(4, random_state=0), SketchedPCA(3), SketchedRidge()]


def never_computed():
    return dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed."))


def series(values, n_parts):
    return dd.from_pandas(pd.Series(values), n_parts)


@pytest.mark.parametrize("form", [np.asarray, lambda X: da.from_array(X, (250, -1))])
def test_series_as_targets_and_weights(form):
    model = SketchedRidge().fit(form(X), series(y, 4), series(WEIGHTS, 7))
    assert_same_fit(model, SketchedRidge().fit(X, y, WEIGHTS))


def test_frame_as_targets():
    model = SketchedRidge().fit(da.from_array(X, (250, -1)), dd.from_pandas(FRAME, 3))
    assert_same_fit(model, SketchedRidge().fit(X, FRAME.astype(float)))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_frame_stays_lazy_and_keeps_its_names(model):
    lazy = dd.from_pandas(FRAME, 3)
    fit, expected = clone(model).fit(lazy, series(y, 2)), clone(model).fit(FRAME, y)
    assert list(fit.feature_names_in_) == list(FRAME)
    with never_computed():
        result = output(fit, lazy)
        with pytest.raises(ValueError, match="feature names should match"):
            output(fit, lazy[list(FRAME)[::-1]])
    assert_close(result.compute(), output(expected, FRAME))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_an_xarray_stays_lazy(model):
    lazy = xarray.DataArray(X, dims=("cell", "gene")).chunk(cell=200)
    fit = clone(model).fit(lazy, xarray.DataArray(y).chunk(100))
    with never_computed():
        result = output(fit, lazy)
    assert_close(result.compute(), output(clone(model).fit(X, y), X))


@pytest.mark.parametrize(
    ("column", "message"),
    [("text", "column 'bad' of X must hold real"), (pd.array([None] * 600, "Int64"), "NaN")],
)
def test_bad_columns(column, message):
    with pytest.raises(ValueError, match=message):
        SketchedPCA(2).fit(dd.from_pandas(FRAME.assign(bad=column), 3))


@pytest.mark.parametrize("targets", [y, np.c_[y, X[:, 0] ** 2, np.ones(600)]], ids=np.ndim)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_score_gathers_only_sums_even_with_unknown_sizes(targets, weights):
    keep = X[:, 0] > -0.5
    model, gathered = SketchedRidge(5).fit(X, targets), []
    arguments = [values for values in (X, targets, weights) if values is not None]
    lazy = [da.from_array(values, 200)[da.from_array(keep, 200)] for values in arguments]

    def scheduler(graph, keys, **options):
        gathered.extend(dask.core.flatten(results := dask.get(graph, keys, **options), tuple))
        return results

    with dask.config.set(scheduler=scheduler):
        score = model.score(*lazy)
    assert score == pytest.approx(model.score(*(values[keep] for values in arguments)), abs=1e-12)
    assert max(map(np.size, gathered)) < 20


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_chunks_of_pydata_sparse(model):
    lazy = da.from_array(X, (200, 4)).map_blocks(pydata.COO)
    result = output(clone(model).fit(lazy, y), lazy).compute()
    assert_close(result, output(clone(model).fit(X, y), X))


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("wrong", range(3))
@pytest.mark.parametrize("length", [150, 300])
def test_a_chunk_of_another_size_than_declared(wrong, length):
    arguments = [da.from_array(values, 200) for values in (X, y, WEIGHTS)]
    values = (X, y, WEIGHTS)[wrong]
    arguments[wrong] = arguments[wrong].map_blocks(lambda _: values[:length], meta=values[:0])
    with pytest.raises(ValueError, match=r"Chunk \d of the Dask array was declared with shape"):
        SketchedLinearRegression().fit(*arguments)


@pytest.mark.parametrize(
    "lazy",
    [
        da.from_array(X, (200, 2)) * 1,
        da.from_array(X, (200, -1)).map_blocks(sparse.csr_array),
        da.from_array(X, (200, -1)).map_blocks(pydata.COO),
        dd.from_pandas(FRAME, 3).map_partitions(lambda part: part),
        xarray.DataArray(X).chunk(200) * 1,
    ],
    ids=["chunked columns", "scipy", "pydata", "frame", "xarray"],
)
def test_persisted_data_is_priced_as_in_memory(lazy):
    assert not admit(lazy).matrix().passes_are_cheap
    assert admit(lazy.persist()).matrix().passes_are_cheap


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
def test_set_output(model):
    model, lazy = clone(model).set_output(transform="pandas"), dd.from_pandas(FRAME, 3)
    assert isinstance(model.fit_transform(lazy), dd.DataFrame)
    with never_computed():
        result = model.transform(lazy)
    pd.testing.assert_frame_equal(result.compute(), model.transform(FRAME))
    assert model.fit_transform(da.from_array(X, 200)).compute().shape == (600, model.n_components)
    with pytest.raises(ValueError, match="would load the whole result"):
        model.set_output(transform="polars").transform(da.from_array(X, 200))


@pytest.mark.subprocess
def test_array_expressions_work_or_are_refused_by_name():
    code = (
        "import dask.array as da, skfastproj\n"
        "skfastproj.SketchedPCA(2).fit(da.random.random((100, 5), chunks=20))"
    )
    variables = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    run = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    assert b"without the setting array.query-planning" in run.stderr


def test_rows_in_no_fixed_order_are_never_paired():
    frame = dd.from_pandas(FRAME.astype(float).assign(y=y, key=np.arange(600) % 11), 6)
    expected = SketchedRidge().fit(FRAME, y)
    with dask.config.set({"dataframe.shuffle.method": "disk"}):
        shuffled = frame.set_index("key")
        features = shuffled[list(FRAME)]
        for arguments in [
            (features, shuffled.y),
            (features.values, shuffled.y.values),
            (features, y),
        ]:
            for method in SketchedRidge().fit, expected.score:
                with pytest.raises(ValueError, match=r"cannot be paired.*persist"):
                    method(*arguments)
        held = shuffled.persist()
    assert_same_fit(SketchedRidge().fit(held[list(FRAME)], held.y), expected)
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        shuffled = frame.shuffle("key")
        assert_same_fit(SketchedRidge().fit(shuffled[list(FRAME)], shuffled.y), expected)


@pytest.mark.parametrize("step", ["repartition", "shuffle", "parquet"])
def test_set_output_keeps_each_row_with_its_label(step, tmp_path):
    model = SketchedPCA(2).set_output(transform="pandas").fit(FRAME)
    (lazy := dd.from_pandas(FRAME.assign(**dict.fromkeys("abcdefghij", 1.0)), 8)).to_parquet(
        tmp_path
    )
    lazy = {
        "repartition": lazy.repartition(npartitions=3),
        "shuffle": lazy.shuffle("count"),
        "parquet": dd.read_parquet(tmp_path),
    }[step]
    result = model.transform(lazy[list(FRAME)]).compute().sort_index()
    pd.testing.assert_frame_equal(result, model.transform(FRAME), check_names=False)


def test_wrong_sizes_are_found_before_chunks_are_cut_anew():
    longer = da.from_array(y, 150).map_blocks(lambda block: np.r_[0, block], dtype=float)
    hidden = da.from_array(X, ((600, 0), -1)).map_blocks(lambda _: X, meta=X[:0])
    for arguments in (da.from_array(X, 200), longer), (hidden, y):
        with pytest.raises(ValueError, match="was declared with shape"):
            SketchedRidge().fit(*arguments)


@pytest.mark.parametrize("name", ["y", "sample_weight"])
def test_lazy_targets_and_weights_are_screened(name):
    good = {"X": da.from_array(X, 200), "y": y}
    masked = np.ma.masked_array(WEIGHTS, WEIGHTS < 0.1)
    for values, message in (masked, "contains masked"), (WEIGHTS + 1j, "must be a vector"):
        with pytest.raises(ValueError, match=f"Input {name} {message}"):
            SketchedRidge().fit(**good | {name: da.from_array(values, 200)})


def test_a_frame_gives_the_dtype_that_it_gives_in_memory():
    frame = pd.DataFrame(X, dtype=np.float32).add_prefix("x").assign(flag=y > 2)
    assert SketchedPCA(2).fit_transform(dd.from_pandas(frame, 3)).dtype == np.float32
