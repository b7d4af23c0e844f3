"""Data as people bring it gives the clean result, or an error that names the cause."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import is_classifier, is_regressor

from ..models import (
    ESTIMATORS,
    REGRESSORS,
    assert_close,
    fitted,
    fresh,
    output,
    over,
    problem,
    target,
)

pytestmark = pytest.mark.usefixtures("many_tasks")

X, y, weights = problem()
NAMES = [f"x{j}" for j in range(X.shape[1])]


def in_pandas(A, dtype=float):
    return (pd.DataFrame(A, columns=NAMES) if A.ndim == 2 else pd.Series(A)).astype(dtype)


def in_polars(A):
    return pl.DataFrame(A, schema=NAMES) if A.ndim == 2 else pl.Series(A)


def in_arrow(A):
    return pa.table(dict(zip(NAMES, A.T, strict=True))) if A.ndim == 2 else pa.array(A)


def in_mixed_columns(A):
    dtypes = ["int16", "Float64", "int64[pyarrow]", "float32", object, "category"]
    columns = {name: dtypes[j % len(dtypes)] for j, name in enumerate(NAMES)}
    return in_pandas(A, columns if A.ndim == 2 else "category")


def unaligned(A):
    return np.frombuffer(b"-" + A.tobytes(), offset=1).reshape(A.shape)


FORMS = {
    "list": lambda A: A.tolist(),
    "tuple of arrays": tuple,
    "int16": lambda A: A.astype(np.int16),
    "int64": lambda A: A.astype(np.int64),
    "float16": lambda A: A.astype(np.float16),
    "longdouble": lambda A: A.astype(np.longdouble),
    "object": lambda A: A.astype(object),
    "big-endian": lambda A: A.astype(">f8"),
    "big-endian integers": lambda A: A.astype(">i4"),
    "Fortran order": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=-1)[..., ::2],
    "reversed rows": lambda A: A[::-1].copy()[::-1],
    "unaligned": unaligned,
    "nothing masked": lambda A: np.ma.array(A, mask=False),
    "pandas": in_pandas,
    "pandas nullable integers": lambda A: in_pandas(A, "Int64"),
    "pandas nullable floats": lambda A: in_pandas(A, "Float64"),
    "pandas Arrow": lambda A: in_pandas(A, "float64[pyarrow]"),
    "pandas mixed": in_mixed_columns,
    "pandas sparse": lambda A: in_pandas(A, pd.SparseDtype(float, 0.0)),
    "pandas sparse around NaN": lambda A: in_pandas(A, pd.SparseDtype(float)),
    "pandas sparse around 2": lambda A: in_pandas(A, pd.SparseDtype(float, 2.0)),
    "polars": in_polars,
    "polars integers": lambda A: in_polars(A.astype(np.int32)),
    "Arrow": in_arrow,
}
BOOLEAN_FORMS = {
    "array": np.asarray,
    "list": lambda A: A.tolist(),
    "pandas nullable": lambda A: in_pandas(A, "boolean"),
    "pandas Arrow": lambda A: in_pandas(A, "bool[pyarrow]"),
    "pandas sparse": lambda A: in_pandas(A, pd.SparseDtype(bool, False)),
    "polars": in_polars,
}


def assert_clean_result(form, X, y, weights):
    """Give all three in one form to every estimator, which must leave them as they are."""
    given, clean = [form(A) for A in (X, y, weights)], [A.astype(float) for A in (X, y, weights)]
    before = [np.array(A) for A in given]
    for model in ESTIMATORS:
        count = 3 if is_regressor(model) else 2
        result = output(fitted(model, *given[:count]), given[0])
        assert type(result) is np.ndarray
        assert result.dtype == np.float64
        assert_close(result, output(fitted(model, *clean[:count]), clean[0]))
    for A, original in zip(given, before, strict=True):
        np.testing.assert_array_equal(np.array(A), original, strict=True)


@pytest.mark.parametrize("form", FORMS)
def test_numbers_in_any_form(form):
    assert_clean_result(FORMS[form], X, y, weights)


@pytest.mark.parametrize("form", BOOLEAN_FORMS)
def test_booleans_in_any_form(form):
    assert_clean_result(BOOLEAN_FORMS[form], X > 0, y > 0, weights > 1)


@over(ESTIMATORS)
@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_float32_stays_float32(model, dtype):
    result = output(fitted(model, X.astype(dtype), y.astype(dtype)), X.astype(dtype))
    assert result.dtype == np.float32
    assert_close(result, output(fitted(model, X, y), X), 1e-4)


@over(ESTIMATORS)
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_magnitudes(model, scale):
    given = model.get_params()
    penalty = {key: np.multiply(given[key], scale**2) for key in given.keys() & {"alpha", "alphas"}}
    result = output(fitted(fresh(model, **penalty), X * scale, y * scale), X * scale)
    assert_close(result / (1 if is_classifier(model) else scale), output(fitted(model, X, y), X))


@over(REGRESSORS)
@pytest.mark.parametrize("y_scale", [1e-150, 1, 1e150])
@pytest.mark.parametrize("weight_scale", [1e-150, 1, 1e150])
def test_extreme_targets_and_weights(model, y_scale, weight_scale):
    penalty = {"alpha": weight_scale} if hasattr(model, "alpha") else {}
    result = fresh(model, **penalty).fit(X, y * y_scale, weights * weight_scale).predict(X)
    assert_close(result / y_scale, fitted(model, X, y, weights).predict(X))


@over(REGRESSORS)
@pytest.mark.parametrize("weight", [2, 2.0, np.float32(2), np.array(2.0)], ids=repr)
def test_one_weight_for_all_rows(model, weight):
    expected = fitted(model, X, y, np.full(len(X), 2.0)).predict(X)
    assert_close(fitted(model, X, y, weight).predict(X), expected)


def spoilt(A, value, dtype=float):
    A = A.astype(dtype)
    A.flat[-2] = value
    return A


MISSING, STRINGS = "NaN|missing value", "strings?"
FAULTS = {
    "NaN": (lambda A: spoilt(A, np.nan), MISSING),
    "infinity": (lambda A: spoilt(A, -np.inf), "infinity"),
    "float16 NaN": (lambda A: spoilt(A, np.nan, np.float16), MISSING),
    "big-endian NaN": (lambda A: spoilt(A, np.nan, ">f8"), MISSING),
    "None in a list": (lambda A: spoilt(A, None, object).tolist(), MISSING),
    "NA in an array": (lambda A: spoilt(A, pd.NA, object), MISSING),
    "NA in a list": (lambda A: spoilt(A, pd.NA, object).tolist(), MISSING),
    "masked": (lambda A: np.ma.masked_invalid(spoilt(A, np.nan)), MISSING),
    "pandas NA": (lambda A: in_pandas(spoilt(A, np.nan), "Int64"), MISSING),
    "pandas NA among objects": (lambda A: in_pandas(spoilt(A, pd.NA, object), object), MISSING),
    "pandas Arrow null": (lambda A: in_pandas(spoilt(A, np.nan), "float64[pyarrow]"), MISSING),
    "pandas sparse gap": (lambda A: in_pandas(spoilt(A, np.nan), pd.SparseDtype(float)), MISSING),
    "polars null": (lambda A: in_polars(spoilt(A, np.nan)).fill_nan(None), MISSING),
    "numerals": (lambda A: spoilt(A, "1.5", object), STRINGS),
    "strings": (lambda A: spoilt(A, "red", str), STRINGS),
    "string in a list": (lambda A: spoilt(A, "red", object).tolist(), STRINGS),
    "pandas strings": (lambda A: in_pandas(spoilt(A, "red", str), "string"), STRINGS),
    "polars strings": (lambda A: in_polars(spoilt(A, "red", str)), STRINGS),
    "complex": (lambda A: A + 1j, "Complex"),
    "complex list": (lambda A: (A + 1j).tolist(), "Complex"),
    "dates": (lambda A: A.astype(int).astype("datetime64[D]"), "datetime64"),
    "pandas dates": (lambda A: in_pandas(A.astype(int), "datetime64[s]"), "datetime64"),
}


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("fault", FAULTS)
def test_faults_in_X_are_named(fault):
    spoil, cause = FAULTS[fault]
    bad = spoil(X)
    for model in ESTIMATORS:
        model = fitted(model, X, y)
        with pytest.raises(ValueError, match=cause):
            output(model, bad)
        with pytest.raises(ValueError, match=cause):
            model.fit(bad, target(model, y))


@over(REGRESSORS)
@pytest.mark.parametrize("fault", FAULTS)
def test_faults_in_targets_and_weights_are_named(model, fault):
    spoil, cause = FAULTS[fault]
    with pytest.raises(ValueError, match=cause):
        fitted(model, X, spoil(y))
    with pytest.raises(ValueError, match=cause):
        fitted(model, X, y, spoil(weights))


@over(REGRESSORS)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((y[1:],), "inconsistent numbers of samples"),
        ((y, weights[1:]), "sample_weight.shape"),
        ((y, weights[:, None]), "1D"),
        ((y, -weights), "Negative"),
        ((y, 0 * weights), "non-zero"),
    ],
)
def test_targets_and_weights_that_do_not_fit(model, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(model, X, *arguments)


@pytest.mark.parametrize(
    "frame",
    [
        in_pandas(X.astype(int), {"x7": "string"}),
        in_pandas(X.astype(int), {"x7": "datetime64[s]"}),
        in_polars(X.astype(int)).cast({"x7": pl.String}),
        in_polars(X.astype(int)).cast({"x7": pl.Date}),
    ],
)
def test_a_column_that_holds_no_numbers_is_named(frame):
    with pytest.raises(ValueError, match="column 'x7'"):
        fitted(ESTIMATORS[0], frame, y)


@over(REGRESSORS)
@pytest.mark.parametrize("form", ["pandas sparse", "pandas mixed", "polars"])
def test_targets_in_a_frame(model, form):
    assert_close(fitted(model, X, FORMS[form](X)).coef_, fitted(model, X, X).coef_)


@over(ESTIMATORS)
@pytest.mark.parametrize("form", [in_pandas, in_polars])
def test_other_columns_are_named(model, form):
    frame = form(X)
    model = pickle.loads(pickle.dumps(fitted(model, frame, y)))
    with pytest.raises(ValueError, match="same order"):
        output(model, frame[NAMES[::-1]])
    with pytest.raises(ValueError, match="missing:\n- x0"):
        output(model, frame[NAMES[1:]])
