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
def vectors(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` vectors that lie side by side."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, *_: Any) -> Any:
        pointers = e.pointers(array, a, e.index(index, i), -1, tile.lanes, tile.rows, tile.lanes)
        return [e.builder.load(pointer, align=1) for pointer in pointers]

    return emit(tile, (array, index, rows, lanes), body)


@intrinsic(prefer_literal=True)
def elements(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` elements that lie side by side, each into all lanes."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, *_: Any) -> Any:
        pointers = e.pointers(array, a, e.index(index, i), -1, 1, tile.rows, 0)
        return [e.splat(e.builder.load(pointer), tile.lanes) for pointer in pointers]

    return emit(tile, (array, index, rows, lanes), body)


@intrinsic(prefer_literal=True)
def column(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` elements down a column of any stride, each into all lanes."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, *_: Any) -> Any:
        pointers = e.pointers(array, a, e.index(index, i), 0, 1, tile.rows, 0)
        return [e.splat(e.builder.load(pointer), tile.lanes) for pointer in pointers]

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
def gather(
    _: Any, array: Any, index: Any, axis: Any, offsets: Any, first: Any, rows: Any, lanes: Any
) -> Any:
    """Load row `r` of a tile from `index`, moved along an axis by ``offsets[first + r]``."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: Emitter, a: Any, i: Any, _: Any, o: Any, f: Any, *__: Any) -> Any:
        vectors, corner = [], e.index(index, i)
        for where in e.pointers(offsets, o, e.index(first, f), 0, 1, tile.rows, 0):
            (offset,) = e.index(offsets.dtype, e.builder.load(where))
            start = e.moved(corner, axis.literal_value, offset)
            vectors.append(e.builder.load(e.pointer(array, a, start, tile.lanes), align=1))
        return vectors

    return emit(tile, (array, index, axis, offsets, first, rows, lanes), body)


@intrinsic
def scatter(_: Any, array: Any, slots: Any, first: Any, tile: Any) -> Any:
    """Store row `r` of a tile as ``array[slots[first + r]]``."""

    def body(e: Emitter, a: Any, s: Any, f: Any, t: Any) -> None:
        places = e.pointers(slots, s, e.index(first, f), 0, 1, tile.rows, 0)
        for row, where in zip(e.rows(t), places, strict=True):
            (slot,) = e.index(slots.dtype, e.builder.load(where))
            pointer = e.pointer(array, a, [slot, slot.type(0)], tile.lanes)
            e.builder.store(row, pointer, align=1)

    return emit(types.void, (array, slots, first, tile), body)


@intrinsic(prefer_literal=True)
def add_vectors(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Add a tile to a matrix, with `per_row` of its vectors side by side in each row."""

    def body(e: Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        shape = tile.rows // per_row.literal_value, per_row.literal_value
        pointers = _grid(e, array, a, e.index(index, i), shape, tile.lanes)
        for row, pointer in zip(e.rows(t), pointers, strict=True):
            total = e.builder.fadd(e.builder.load(pointer, align=1), row)
            e.builder.store(total, pointer, align=1)

    return emit(types.void, (array, index, tile, per_row), body)


@intrinsic(prefer_literal=True)
def store_sums(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Store the sum of each vector's lanes, with `per_row` of them side by side in each row."""

    def body(e: Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        shape = tile.rows // per_row.literal_value, per_row.literal_value
        pointers = _grid(e, array, a, e.index(index, i), shape, 0)
        for row, pointer in zip(e.rows(t), pointers, strict=True):
            while half := row.type.count // 2:
                parts = range(half), range(half, 2 * half)
                row = e.builder.fadd(*(e.shuffle(row, row, list(p)) for p in parts))
            e.builder.store(e.builder.extract_element(row, I32(0)), pointer)

    return emit(types.void, (array, index, tile, per_row), body)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line. The index may lie outside the array."""

    def body(e: Emitter, a: Any, i: Any) -> None:
        builder, pointer = e.builder, e.address(array, a, e.index(index, i))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        read, second_level, data = I32(0), I32(2), I32(1)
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


def _grid(
    e: Emitter, kind: Any, array: Any, corner: list[Any], shape: tuple[int, int], lanes: int
) -> list[Any]:
    """Point at a block of a matrix's elements or vectors, row by row."""
    columns = (
        e.pointers(kind, array, e.moved(corner, 1, i * (lanes or 1)), 0, 1, shape[0], lanes)
        for i in range(shape[1])
    )
    return [pointer for row in zip(*columns, strict=True) for pointer in row]
