"""Export to ONNX through skl2onnx. Install the ``onnx`` extra to use it."""

import functools
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import ClassifierMixin

from . import decomposition, diagnostics, linear_model, projection
from ._utils.typing import Array

__all__ = ["register_converters"]

# Those of skl2onnx's own `LogisticRegression`.
_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "nocl": [True, False],
    "output_class_labels": [False, True],
    "raw_scores": [True, False],
}


def register_converters() -> None:
    """Make `skl2onnx.to_onnx` work on every estimator, alone or in a pipeline.

    Each becomes a matrix product in the precision of the graph's input. A projection
    is written out as its dense `components_`, which has no fast form in ONNX.
    A classifier has two outputs: the labels, and the probabilities or else the scores.
    """
    try:
        from skl2onnx import update_registered_converter
    except ImportError as error:
        raise ImportError(
            "Export to ONNX needs skl2onnx, in a version that supports this scikit-learn: "
            f"install the 'onnx' extra. Its import failed with: {error}"
        ) from error

    modules = projection, decomposition, linear_model
    classes = [getattr(module, name) for module in modules for name in module.__all__]
    for kind in *classes, diagnostics.SignedMatrixProjection:
        alias = f"Skfastproj{kind.__name__}"
        if issubclass(kind, ClassifierMixin):
            options = _OPTIONS if hasattr(kind, "predict_proba") else None
            update_registered_converter(
                kind, alias, _set_classifier_shapes, _convert_classifier, options=options
            )
        else:
            update_registered_converter(kind, alias, _set_shape, _convert)


class _Affine(NamedTuple):
    """``(clip(X) - origin) @ rows.T + offset``, and then zero wherever that is within `levels`."""

    rows: Array
    origin: Array | None = None
    offset: Array | None = None
    levels: Array | None = None
    bounds: Array | None = None


def _affine(model: Any) -> _Affine:
    if hasattr(model, "coef_"):
        return _Affine(np.atleast_2d(model._coefficients()), offset=np.atleast_1d(model.intercept_))
    if hasattr(model, "_affine_map"):
        (centring, rows), levels = model._affine_map(inverse=False), model._null_levels()
        return _Affine(
            rows, centring.origin, None, levels if levels.any() else None, centring.bounds
        )
    return _Affine(model.components_)


def _tensor(operator: Any, n_columns: int) -> Any:
    """Return the type of an output with a row for each row of the input."""
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType

    (source,) = operator.inputs
    kind = DoubleTensorType if isinstance(source.type, DoubleTensorType) else FloatTensorType
    return kind([source.get_first_dimension(), n_columns])


def _set_shape(operator: Any) -> None:
    model = operator.raw_operator
    n_outputs = len(_affine(model).rows) if hasattr(model, "coef_") else model._n_features_out
    operator.outputs[0].type = _tensor(operator, n_outputs)


def _set_classifier_shapes(operator: Any) -> None:
    from skl2onnx.common.data_types import Int64TensorType, StringTensorType

    model, (labels, scores) = operator.raw_operator, operator.outputs
    n_columns = len(model.classes_ if hasattr(model, "predict_proba") else _affine(model).rows)
    scores.type = _tensor(operator, n_columns)
    kind = Int64TensorType if _labels(model).dtype == np.int64 else StringTensorType
    labels.type = kind(scores.type.shape[: 1 + model._is_multilabel])


def _labels(model: Any) -> Array:
    """Return the classes as ONNX holds them: integers or strings."""
    classes = np.asarray(model.classes_)
    return classes.astype(np.int64 if classes.dtype.kind in "biuf" else str)


def _convert(scope: Any, operator: Any, container: Any) -> None:
    from skl2onnx.algebra import onnx_ops as ops

    (output,), version = operator.outputs, {"op_version": container.target_opset}
    Z = _mapped(operator, _affine(operator.raw_operator), version)
    ops.OnnxIdentity(Z, output_names=[output], **version).add_to(scope, container)


def _convert_classifier(scope: Any, operator: Any, container: Any) -> None:
    from skl2onnx.algebra import onnx_ops as ops
    from skl2onnx.common.data_types import guess_numpy_type, guess_proto_type

    model, version = operator.raw_operator, {"op_version": container.target_opset}
    Z = scores = _mapped(operator, affine := _affine(model), version)
    dtype, has_probabilities = (
        guess_numpy_type(operator.outputs[1].type),
        hasattr(model, "predict_proba"),
    )
    if is_binary := len(affine.rows) == 1:
        Z = ops.OnnxMul(Z, np.array([[-1, 1]], dtype), **version)
    if model._is_multilabel:
        is_given = ops.OnnxGreater(Z, np.zeros(1, dtype), **version)
        labels = ops.OnnxCast(is_given, to=guess_proto_type(operator.outputs[0].type), **version)
    else:
        best = ops.OnnxArgMax(Z, axis=1, keepdims=0, **version)
        labels = ops.OnnxGather(_labels(model), best, **version)
    if has_probabilities:
        is_raw = container.get_options(model, {"raw_scores": False})["raw_scores"]
        link = ops.OnnxSigmoid if is_binary else functools.partial(ops.OnnxSoftmax, axis=1)
        scores = Z if is_raw else link(Z, **version)
    for value, output in zip((labels, scores), operator.outputs, strict=True):
        ops.OnnxIdentity(value, output_names=[output], **version).add_to(scope, container)


def _mapped(operator: Any, affine: _Affine, version: dict[str, int]) -> Any:
    """Return the node of the input's image."""
    from skl2onnx.algebra import onnx_ops as ops
    from skl2onnx.common.data_types import guess_numpy_type, guess_proto_type

    (Z,), output = operator.inputs, operator.outputs[-1]
    dtype, element_type = guess_numpy_type(output.type), guess_proto_type(output.type)
    if guess_numpy_type(Z.type) != dtype:
        Z = ops.OnnxCast(Z, to=element_type, **version)
    if affine.bounds is not None:
        low, high = affine.bounds.astype(dtype)
        Z = ops.OnnxMin(ops.OnnxMax(Z, low, **version), high, **version)
    if affine.origin is not None:
        Z = ops.OnnxSub(Z, affine.origin.astype(dtype), **version)
    Z = ops.OnnxMatMul(Z, np.ascontiguousarray(affine.rows.T, dtype), **version)
    if affine.offset is not None:
        Z = ops.OnnxAdd(Z, affine.offset.astype(dtype), **version)
    if affine.levels is not None:
        is_real = ops.OnnxGreater(ops.OnnxAbs(Z, **version), affine.levels.astype(dtype), **version)
        Z = ops.OnnxMul(Z, ops.OnnxCast(is_real, to=element_type, **version), **version)
    return Z
