"""Export to ONNX through skl2onnx. Install the ``onnx`` extra to use it."""

from typing import Any, NamedTuple

import numpy as np

from . import decomposition, diagnostics, linear_model, projection
from ._utils.typing import Array

__all__ = ["register_converters"]


def register_converters() -> None:
    """Make `skl2onnx.to_onnx` work on every estimator, alone or in a pipeline.

    Each becomes a matrix product in the precision of the graph's input. A projection
    is written out as its dense `components_`, which has no fast form in ONNX.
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
        update_registered_converter(kind, f"Skfastproj{kind.__name__}", _set_shape, _convert)


class _Affine(NamedTuple):
    """``(clip(X) - origin) @ rows.T + offset``, and then zero wherever that is within `levels`."""

    rows: Array
    origin: Array | None = None
    offset: Array | None = None
    levels: Array | None = None
    bounds: Array | None = None


def _affine(model: Any) -> _Affine:
    if hasattr(model, "coef_"):
        return _Affine(np.atleast_2d(model.coef_), offset=np.atleast_1d(model.intercept_))
    if hasattr(model, "_affine_map"):
        (centring, rows), levels = model._affine_map(inverse=False), model._null_levels()
        return _Affine(
            rows, centring.origin, None, levels if levels.any() else None, centring.bounds
        )
    return _Affine(model.components_)


def _set_shape(operator: Any) -> None:
    from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType
    from skl2onnx.common.utils import check_input_and_output_numbers

    check_input_and_output_numbers(operator, input_count_range=1, output_count_range=1)
    (source,), model = operator.inputs, operator.raw_operator
    n_outputs = (
        len(np.atleast_2d(model.coef_)) if hasattr(model, "coef_") else model._n_features_out
    )
    kind = DoubleTensorType if isinstance(source.type, DoubleTensorType) else FloatTensorType
    operator.outputs[0].type = kind([source.get_first_dimension(), n_outputs])


def _convert(scope: Any, operator: Any, container: Any) -> None:
    from skl2onnx.algebra import onnx_ops as ops
    from skl2onnx.common.data_types import guess_numpy_type, guess_proto_type

    (Z,), (output,), affine = operator.inputs, operator.outputs, _affine(operator.raw_operator)
    dtype, version = guess_numpy_type(output.type), {"op_version": container.target_opset}
    element_type = guess_proto_type(output.type)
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
    ops.OnnxIdentity(Z, output_names=[output], **version).add_to(scope, container)
