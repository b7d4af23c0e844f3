"""Moving tiles between arrays and registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .. import identity
from .tile import I32, Emitter, TileType, emit

identity.note_module()


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, step: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` vectors, `step` rows apart; in one dimension, `step` elements."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, s: Any, *_: Any) -> Any:
        start, stride = e.index(index, i), e.index(step, s)[0]
        pointers = e.row_pointers(array, a, start, stride, tile.rows, tile.lanes)
        return [e.builder.load(pointer, align=1) for pointer in pointers]

    return emit(tile, (array, index, step, rows, lanes), body)


@intrinsic(prefer_literal=True)
def vector(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Load a tile of one row."""
    tile = TileType(array.dtype, 1, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, _: Any) -> Any:
        pointer = e.pointer(array, a, e.index(index, i), tile.lanes)
        return [e.builder.load(pointer, align=1)]

    return emit(tile, (array, index, lanes), body)


@intrinsic(prefer_literal=True)
def column(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` elements down a column of any stride, each into all lanes."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, *_: Any) -> Any:
        indices = [e.moved(e.index(index, i), 0, r) for r in range(tile.rows)]
        elements = [e.builder.load(e.pointer(array, a, index)) for index in indices]
        return [e.splat(element, tile.lanes) for element in elements]

    return emit(tile, (array, index, rows, lanes), body)


@intrinsic
def store(_: Any, array: Any, index: Any, step: Any, tile: Any) -> Any:
    """Store a tile where `load` would read it, converted to the array's dtype."""

    def body(e: Emitter, a: Any, i: Any, s: Any, t: Any) -> None:
        start, stride = e.index(index, i), e.index(step, s)[0]
        pointers = e.row_pointers(array, a, start, stride, tile.rows, tile.lanes)
        for row, pointer in zip(e.rows(t), pointers, strict=True):
            e.builder.store(e.convert(row, array.dtype), pointer, align=1)

    return emit(types.void, (array, index, step, tile), body)


@intrinsic(prefer_literal=True)
def gather(_: Any, array: Any, starts: Any, first: Any, rows: Any, lanes: Any) -> Any:
    """Load row `r` of a tile from ``array[starts[first + r]:]``."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, s: Any, f: Any, *_: Any) -> Any:
        vectors = []
        for r in range(tile.rows):
            where = e.pointer(starts, s, e.moved(e.index(first, f), 0, r))
            start = e.index(starts.dtype, e.builder.load(where))
            vectors.append(e.builder.load(e.pointer(array, a, start, tile.lanes), align=1))
        return vectors

    return emit(tile, (array, starts, first, rows, lanes), body)


@intrinsic
def scatter(_: Any, array: Any, slots: Any, first: Any, tile: Any) -> Any:
    """Store row `r` of a tile as ``array[slots[first + r]]``."""

    def body(e: Emitter, a: Any, s: Any, f: Any, t: Any) -> None:
        for r, row in enumerate(e.rows(t)):
            where = e.pointer(slots, s, e.moved(e.index(first, f), 0, r))
            (slot,) = e.index(slots.dtype, e.builder.load(where))
            pointer = e.pointer(array, a, [slot, slot.type(0)], tile.lanes)
            e.builder.store(row, pointer, align=1)

    return emit(types.void, (array, slots, first, tile), body)


@intrinsic(prefer_literal=True)
def add_vectors(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Add a tile to a matrix, with `per_row` of its vectors side by side in each row."""

    def body(e: Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        for number, row in enumerate(e.rows(t)):
            down, across = divmod(number, per_row.literal_value)
            where = e.moved(e.moved(e.index(index, i), 0, down), 1, across * tile.lanes)
            pointer = e.pointer(array, a, where, tile.lanes)
            total = e.builder.fadd(e.builder.load(pointer, align=1), row)
            e.builder.store(total, pointer, align=1)

    return emit(types.void, (array, index, tile, per_row), body)


@intrinsic(prefer_literal=True)
def add_sums(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Do as `add_vectors`, with each vector replaced by the sum of its lanes."""

    def body(e: Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        for number, row in enumerate(e.rows(t)):
            while half := row.type.count // 2:
                parts = range(half), range(half, 2 * half)
                row = e.builder.fadd(*(e.shuffle(row, row, list(p)) for p in parts))
            down, across = divmod(number, per_row.literal_value)
            where = e.moved(e.moved(e.index(index, i), 0, down), 1, across)
            pointer = e.pointer(array, a, where)
            total = e.builder.extract_element(row, I32(0))
            e.builder.store(e.builder.fadd(e.builder.load(pointer), total), pointer)

    return emit(types.void, (array, index, tile, per_row), body)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line. The index may lie outside the array."""

    def body(e: Emitter, a: Any, i: Any) -> None:
        context, builder = e.context, e.builder
        proxy = context.make_array(array)(context, builder, a)
        address = builder.ptrtoint(proxy.data, cgutils.intp_t)
        strides = cgutils.unpack_tuple(builder, proxy.strides)
        for position, stride in zip(e.index(index, i), strides, strict=True):
            address = builder.add(address, builder.mul(position, stride))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        read, second_level, data = I32(0), I32(2), I32(1)
        pointer = builder.inttoptr(address, cgutils.voidptr_t)
        builder.call(function, [pointer, read, second_level, data])

    return emit(types.void, (array, index), body)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """View a C-contiguous array in one dimension; `reshape` needs numba's runtime."""
    result = array.copy(ndim=1)

    def body(e: Emitter, a: Any) -> Any:
        source = e.context.make_array(array)(e.context, e.builder, a)
        view = e.context.make_array(result)(e.context, e.builder)
        e.context.populate_array(
            view,
            data=source.data,
            shape=[source.nitems],
            strides=[source.itemsize],
            itemsize=source.itemsize,
            meminfo=None,
        )
        return view._getvalue()

    return emit(result, (array,), body)
