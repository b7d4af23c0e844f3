"""Loops and views that are quick to compile.

Compiling takes time in proportion to the code that numba emits. For `range` and for slices, most
of that code handles negative steps and ends, which kernels do not use.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .. import identity
from .tile import Emitter, emit

identity.note_module()


class _SpanType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Span", types.intp)


@register_model(_SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: _SpanType) -> None:
        position = types.EphemeralPointer(types.intp)
        fields = [("position", position), ("stop", types.intp), ("step", types.intp)]
        super().__init__(manager, kind, fields)


@intrinsic
def span(_: Any, start: Any, stop: Any, step: Any) -> Any:
    """Do as `range`, for a positive step."""

    def body(e: Emitter, *values: Any) -> Any:
        first, *rest = (e.index(*pair)[0] for pair in zip((start, stop, step), values, strict=True))
        position = cgutils.alloca_once(e.builder, first.type)
        e.builder.store(first, position)
        return cgutils.pack_struct(e.builder, [position, *rest])

    return emit(_SpanType(), (start, stop, step), body)


@lower_builtin("iternext", _SpanType)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    position, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
    current = builder.load(position)
    result.set_valid(builder.icmp_signed("<", current, stop))
    result.yield_(current)
    builder.store(builder.add(current, step, flags=["nsw"]), position)


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    """Do as `min` for two integers."""

    def body(e: Emitter, s: Any, t: Any) -> Any:
        (s,), (t,) = e.index(a, s), e.index(b, t)
        return e.builder.select(e.builder.icmp_signed("<", s, t), s, t)

    return emit(types.intp, (a, b), body)
