"""Arithmetic on tiles, with the operators ``+``, ``-`` and ``*``."""

import functools
import itertools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from .. import identity
from .tile import Emitter, TileType, emit

identity.note_module()


@intrinsic(prefer_literal=True)
def zeros(_: Any, like: Any, rows: Any, lanes: Any) -> Any:
    """Return a tile of zeros with the dtype of an array."""
    tile = TileType(like.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, *_: Any) -> Any:
        return [e.splat(e.context.get_constant(tile.dtype, 0), tile.lanes)] * tile.rows

    return emit(tile, (like, rows, lanes), body)


@intrinsic
def convert(_: Any, tile: Any, like: Any) -> Any:
    """Convert a tile to the dtype of an array."""

    def body(e: Emitter, t: Any, _: Any) -> Any:
        is_signed = getattr(tile.dtype, "signed", True)
        return [e.convert(row, like.dtype, is_signed) for row in e.rows(t)]

    return emit(TileType(like.dtype, tile.rows, tile.lanes), (tile, like), body)


@intrinsic
def absolute(_: Any, tile: Any) -> Any:
    """Return the absolute values of a tile."""

    def body(e: Emitter, t: Any) -> Any:
        rows = e.rows(t)
        kind = ir.FunctionType(rows[0].type, [rows[0].type])
        name = f"llvm.fabs.v{tile.lanes}f{tile.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(e.builder.module, kind, name)
        return [e.builder.call(function, [row]) for row in rows]

    return emit(tile, (tile,), body)


@intrinsic
def sum_rows(_: Any, tile: Any) -> Any:
    """Add up the rows of a tile into one."""

    def body(e: Emitter, t: Any) -> Any:
        rows = e.rows(t)
        while len(rows) > 1:
            rows = [*rows[2:], e.builder.fadd(*rows[:2], flags=["contract"])]
        return rows

    return emit(TileType(tile.dtype, 1, tile.lanes), (tile,), body)


@intrinsic
def outer(_: Any, a: Any, b: Any) -> Any:
    """Multiply each row of `a` by each row of `b`; the rows of `b` vary fastest."""

    def body(e: Emitter, s: Any, t: Any) -> Any:
        pairs = itertools.product(e.rows(s), e.rows(t))
        return [e.builder.fmul(*pair, flags=["contract"]) for pair in pairs]

    return emit(TileType(a.dtype, a.rows * b.rows, a.lanes), (a, b), body)


@intrinsic(prefer_literal=True)
def outer_zeros(_: Any, like: Any, a_rows: Any, b_rows: Any, lanes: Any) -> Any:
    """Return zeros to which results of `outer` can be added."""
    rows = a_rows.literal_value * b_rows.literal_value
    tile = TileType(like.dtype, rows, lanes.literal_value)

    def body(e: Emitter, *_: Any) -> Any:
        return [e.splat(e.context.get_constant(tile.dtype, 0), tile.lanes)] * tile.rows

    return emit(tile, (like, a_rows, b_rows, lanes), body)


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _(context: Any) -> Any:
        def result_type(left: Any, right: Any) -> TileType | None:
            if not isinstance(left, TileType):
                return None
            rows = max(left.rows, getattr(right, "rows", 1))
            return TileType(left.dtype, rows, left.lanes)

        return result_type

    @lower_builtin(function, TileType, TileType)
    @lower_builtin(function, TileType, types.Number)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e, tile, other = (Emitter(context, builder), signature.return_type, signature.args[1])
        left = e.rows(values[0])
        if isinstance(other, TileType):
            right = e.rows(values[1])
        else:
            scalar = context.cast(builder, values[1], other, tile.dtype)
            right = [e.splat(scalar, tile.lanes)]
        # "contract" allows fused multiply-adds and, unlike fastmath, keeps NaN.
        operation = functools.partial(getattr(builder, instruction), flags=["contract"])
        rows = [operation(left[i % len(left)], right[i % len(right)]) for i in range(tile.rows)]
        return cgutils.pack_array(builder, rows)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
