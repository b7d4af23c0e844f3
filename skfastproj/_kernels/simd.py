"""Explicit vectors for numba.

A `Tile` is a small matrix held in registers, one LLVM vector to a row. LLVM lowers
vectors of any width on any CPU, so nothing here names an instruction set. Tiles add,
subtract and multiply with NumPy's broadcasting: against a tile of the same shape, a
tile of one row, or a scalar.

Loads and stores walk along the last axis of an array, which must have unit stride.
With ``NUMBA_BOUNDSCHECK=1`` they check that, and both ends of every vector.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: What kernels annotate a tile with.
Tile: TypeAlias = Any

_I32 = ir.IntType(32)


class TileType(types.Type):
    """The numba type of a tile."""

    def __init__(self, dtype: Any, rows: int, lanes: int) -> None:
        self.dtype, self.rows, self.lanes = dtype, rows, lanes
        super().__init__(name=f"Tile({dtype}, {rows}, {lanes})")


@register_model(TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: TileType) -> None:
        element = manager.lookup(tile.dtype).get_value_type()
        vector = ir.VectorType(element, tile.lanes)
        super().__init__(manager, tile, ir.ArrayType(vector, tile.rows))


class _Emitter:
    """LLVM's builder, with the few operations that the intrinsics share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def rows(self, tile: Any) -> list[Any]:
        return [self.builder.extract_value(tile, i) for i in range(tile.type.count)]

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
        return self.builder.shuffle_vector(a, b, mask)

    def splat(self, scalar: Any, lanes: int) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, lanes), None)
        vector = self.builder.insert_element(empty, scalar, _I32(0))
        return self.shuffle(vector, vector, [0] * lanes)

    def convert(self, vector: Any, dtype: Any) -> Any:
        target = ir.VectorType(self.context.get_value_type(dtype), vector.type.count)
        if target == vector.type:
            return vector
        resize = self.builder.fpext if dtype == types.float64 else self.builder.fptrunc
        return resize(vector, target)

    def index(self, kind: Any, value: Any) -> list[Any]:
        """Unpack an integer or a tuple of integers."""
        if not isinstance(kind, types.BaseTuple):
            return [self.context.cast(self.builder, value, kind, types.intp)]
        values = cgutils.unpack_tuple(self.builder, value)
        return [self.index(*pair)[0] for pair in zip(kind, values, strict=True)]

    def moved(self, index: list[Any], axis: int, by: Any) -> list[Any]:
        by = index[axis].type(by) if isinstance(by, int) else by
        index = list(index)
        index[axis] = self.builder.add(index[axis], by)
        return index

    def pointer(self, kind: Any, value: Any, index: list[Any], lanes: int = 0) -> Any:
        """Point at an element of an array or, given lanes, at a vector."""
        context, builder = self.context, self.builder
        array = context.make_array(kind)(context, builder, value)
        if numba.config.BOUNDSCHECK:
            self._check(array, index, lanes)
        if not lanes:
            return cgutils.get_item_pointer(context, builder, kind, array, index)
        # The last axis has unit stride, which numba cannot know of a strided view.
        row_start = [*index[:-1], index[-1].type(0)]
        pointer = cgutils.get_item_pointer(context, builder, kind, array, row_start)
        pointer = builder.gep(pointer, index[-1:])
        vector = ir.VectorType(context.get_value_type(kind.dtype), lanes)
        return builder.bitcast(pointer, vector.as_pointer())

    def _check(self, array: Any, index: list[Any], lanes: int) -> None:
        builder = self.builder
        shape = cgutils.unpack_tuple(builder, array.shape)
        ends = [*index, self.moved(index, -1, max(lanes - 1, 0))[-1]]
        faults = [
            builder.icmp_unsigned(">=", end, size)
            for end, size in zip(ends, [*shape, shape[-1]], strict=True)
        ]
        if lanes:
            stride = cgutils.unpack_tuple(builder, array.strides)[-1]
            faults.append(builder.icmp_signed("!=", stride, array.itemsize))
        for fault in faults:
            with cgutils.if_unlikely(builder, fault):
                message = ("vector access is out of bounds",)
                self.context.call_conv.return_user_exc(builder, IndexError, message)

    def row_pointers(
        self, kind: Any, array: Any, index: list[Any], step: Any, rows: int, lanes: int
    ) -> list[Any]:
        """Point at vectors that lie `step` apart along the next to last axis."""
        pointers = [self.pointer(kind, array, index, lanes)]
        for _ in range(1, rows):
            index = self.moved(index, max(-2, -len(index)), step)
            pointers.append(self.pointer(kind, array, index, lanes))
        return pointers


def _emit(result: Any, arguments: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """Define an intrinsic by `body(emitter, *values)`, which lists a tile's rows."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = body(_Emitter(context, builder), *values)
        if isinstance(result, TileType):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if result == types.void else value

    return result(*arguments), codegen


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, step: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` vectors, `step` rows apart; in one dimension, `step` elements."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: _Emitter, a: Any, i: Any, s: Any, *_: Any) -> Any:
        start, stride = e.index(index, i), e.index(step, s)[0]
        pointers = e.row_pointers(array, a, start, stride, tile.rows, tile.lanes)
        return [e.builder.load(pointer, align=1) for pointer in pointers]

    return _emit(tile, (array, index, step, rows, lanes), body)


@intrinsic(prefer_literal=True)
def vector(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Load a tile of one row."""
    tile = TileType(array.dtype, 1, lanes.literal_value)

    def body(e: _Emitter, a: Any, i: Any, _: Any) -> Any:
        pointer = e.pointer(array, a, e.index(index, i), tile.lanes)
        return [e.builder.load(pointer, align=1)]

    return _emit(tile, (array, index, lanes), body)


@intrinsic
def store(_: Any, array: Any, index: Any, step: Any, tile: Any) -> Any:
    """Store a tile where `load` would read it, converted to the array's dtype."""

    def body(e: _Emitter, a: Any, i: Any, s: Any, t: Any) -> None:
        start, stride = e.index(index, i), e.index(step, s)[0]
        pointers = e.row_pointers(array, a, start, stride, tile.rows, tile.lanes)
        for row, pointer in zip(e.rows(t), pointers, strict=True):
            e.builder.store(e.convert(row, array.dtype), pointer, align=1)

    return _emit(types.void, (array, index, step, tile), body)


@intrinsic(prefer_literal=True)
def gather(_: Any, array: Any, starts: Any, first: Any, rows: Any, lanes: Any) -> Any:
    """Load row `r` of a tile from ``array[starts[first + r]:]``."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: _Emitter, a: Any, s: Any, f: Any, *_: Any) -> Any:
        vectors = []
        for r in range(tile.rows):
            where = e.pointer(starts, s, e.moved(e.index(first, f), 0, r))
            start = e.index(starts.dtype, e.builder.load(where))
            vectors.append(e.builder.load(e.pointer(array, a, start, tile.lanes), align=1))
        return vectors

    return _emit(tile, (array, starts, first, rows, lanes), body)


@intrinsic
def scatter(_: Any, array: Any, slots: Any, first: Any, tile: Any) -> Any:
    """Store row `r` of a tile as ``array[slots[first + r]]``."""

    def body(e: _Emitter, a: Any, s: Any, f: Any, t: Any) -> None:
        for r, row in enumerate(e.rows(t)):
            where = e.pointer(slots, s, e.moved(e.index(first, f), 0, r))
            (slot,) = e.index(slots.dtype, e.builder.load(where))
            pointer = e.pointer(array, a, [slot, slot.type(0)], tile.lanes)
            e.builder.store(row, pointer, align=1)

    return _emit(types.void, (array, slots, first, tile), body)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line. The index may lie outside the array."""

    def body(e: _Emitter, a: Any, i: Any) -> None:
        context, builder = e.context, e.builder
        proxy = context.make_array(array)(context, builder, a)
        address = builder.ptrtoint(proxy.data, cgutils.intp_t)
        strides = cgutils.unpack_tuple(builder, proxy.strides)
        for position, stride in zip(e.index(index, i), strides, strict=True):
            address = builder.add(address, builder.mul(position, stride))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        read, second_level, data = _I32(0), _I32(2), _I32(1)
        pointer = builder.inttoptr(address, cgutils.voidptr_t)
        builder.call(function, [pointer, read, second_level, data])

    return _emit(types.void, (array, index), body)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """View a C-contiguous array in one dimension; `reshape` needs numba's runtime."""
    result = array.copy(ndim=1)

    def body(e: _Emitter, a: Any) -> Any:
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

    return _emit(result, (array,), body)


@intrinsic(prefer_literal=True)
def zeros(_: Any, like: Any, rows: Any, lanes: Any) -> Any:
    """Return a tile of zeros with the dtype of an array."""
    tile = TileType(like.dtype, rows.literal_value, lanes.literal_value)

    def body(e: _Emitter, *_: Any) -> Any:
        return [e.splat(e.context.get_constant(tile.dtype, 0), tile.lanes)] * tile.rows

    return _emit(tile, (like, rows, lanes), body)


@intrinsic
def convert(_: Any, tile: Any, like: Any) -> Any:
    """Convert a tile to the dtype of an array."""

    def body(e: _Emitter, t: Any, _: Any) -> Any:
        return [e.convert(row, like.dtype) for row in e.rows(t)]

    return _emit(TileType(like.dtype, tile.rows, tile.lanes), (tile, like), body)


@intrinsic
def transpose(_: Any, tile: Any) -> Any:
    """Transpose a square tile, by swapping ever larger off-diagonal blocks."""
    n = tile.lanes

    def body(e: _Emitter, t: Any) -> Any:
        rows = e.rows(t)
        for h in _powers_of_two_below(n):
            low = [n + j - h if j & h else j for j in range(n)]
            high = [n + j if j & h else j + h for j in range(n)]
            rows = [e.shuffle(rows[i & ~h], rows[i | h], high if i & h else low) for i in range(n)]
        return rows

    return _emit(tile, (tile,), body)


@intrinsic
def hadamard_rows(_: Any, tile: Any) -> Any:
    """Return ``H @ tile``: butterflies between whole vectors."""

    def body(e: _Emitter, t: Any) -> Any:
        rows = e.rows(t)
        for h in _powers_of_two_below(tile.rows):
            rows = [
                (e.builder.fsub if i & h else e.builder.fadd)(rows[i & ~h], rows[i | h])
                for i in range(tile.rows)
            ]
        return rows

    return _emit(tile, (tile,), body)


@intrinsic
def hadamard_lanes(_: Any, tile: Any) -> Any:
    """Return ``tile @ H``: butterflies inside each vector."""
    lanes = range(tile.lanes)

    def body(e: _Emitter, t: Any) -> Any:
        rows = e.rows(t)
        for h in _powers_of_two_below(tile.lanes):
            signs = ir.Constant(rows[0].type, [-1.0 if j & h else 1.0 for j in lanes])
            rows = [
                e.builder.fadd(
                    e.builder.fmul(row, signs, flags=["contract"]),
                    e.shuffle(row, row, [j ^ h for j in lanes]),
                    flags=["contract"],
                )
                for row in rows
            ]
        return rows

    return _emit(tile, (tile,), body)


@intrinsic(prefer_literal=True)
def column(_: Any, array: Any, index: Any, rows: Any, lanes: Any) -> Any:
    """Load `rows` elements down a column of any stride, each into all lanes."""
    tile = TileType(array.dtype, rows.literal_value, lanes.literal_value)

    def body(e: _Emitter, a: Any, i: Any, *_: Any) -> Any:
        indices = [e.moved(e.index(index, i), 0, r) for r in range(tile.rows)]
        elements = [e.builder.load(e.pointer(array, a, index)) for index in indices]
        return [e.splat(element, tile.lanes) for element in elements]

    return _emit(tile, (array, index, rows, lanes), body)


@intrinsic(prefer_literal=True)
def row(_: Any, tile: Any, number: Any) -> Any:
    """Return one row of a tile."""

    def body(e: _Emitter, t: Any, _: Any) -> Any:
        return [e.rows(t)[number.literal_value]]

    return _emit(TileType(tile.dtype, 1, tile.lanes), (tile, number), body)


@intrinsic
def sum_rows(_: Any, tile: Any) -> Any:
    """Add up the rows of a tile into one."""

    def body(e: _Emitter, t: Any) -> Any:
        rows = e.rows(t)
        while len(rows) > 1:
            rows = [*rows[2:], e.builder.fadd(*rows[:2], flags=["contract"])]
        return rows

    return _emit(TileType(tile.dtype, 1, tile.lanes), (tile,), body)


@intrinsic
def absolute(_: Any, tile: Any) -> Any:
    """Return the absolute values of a tile."""

    def body(e: _Emitter, t: Any) -> Any:
        rows = e.rows(t)
        kind = ir.FunctionType(rows[0].type, [rows[0].type])
        name = f"llvm.fabs.v{tile.lanes}f{tile.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(e.builder.module, kind, name)
        return [e.builder.call(function, [row]) for row in rows]

    return _emit(tile, (tile,), body)


@intrinsic
def outer(_: Any, a: Any, b: Any) -> Any:
    """Multiply each row of `a` by each row of `b`; the rows of `b` vary fastest."""

    def body(e: _Emitter, s: Any, t: Any) -> Any:
        pairs = itertools.product(e.rows(s), e.rows(t))
        return [e.builder.fmul(*pair, flags=["contract"]) for pair in pairs]

    return _emit(TileType(a.dtype, a.rows * b.rows, a.lanes), (a, b), body)


@intrinsic(prefer_literal=True)
def outer_zeros(_: Any, like: Any, a_rows: Any, b_rows: Any, lanes: Any) -> Any:
    """Return zeros to which results of `outer` can be added."""
    rows = a_rows.literal_value * b_rows.literal_value
    tile = TileType(like.dtype, rows, lanes.literal_value)

    def body(e: _Emitter, *_: Any) -> Any:
        return [e.splat(e.context.get_constant(tile.dtype, 0), tile.lanes)] * tile.rows

    return _emit(tile, (like, a_rows, b_rows, lanes), body)


@intrinsic(prefer_literal=True)
def add_vectors(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Add a tile to a matrix, with `per_row` of its vectors side by side in each row."""

    def body(e: _Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        for number, row in enumerate(e.rows(t)):
            down, across = divmod(number, per_row.literal_value)
            where = e.moved(e.moved(e.index(index, i), 0, down), 1, across * tile.lanes)
            pointer = e.pointer(array, a, where, tile.lanes)
            total = e.builder.fadd(e.builder.load(pointer, align=1), row)
            e.builder.store(total, pointer, align=1)

    return _emit(types.void, (array, index, tile, per_row), body)


@intrinsic(prefer_literal=True)
def add_sums(_: Any, array: Any, index: Any, tile: Any, per_row: Any) -> Any:
    """Do as `add_vectors`, with each vector replaced by the sum of its lanes."""

    def body(e: _Emitter, a: Any, i: Any, t: Any, _: Any) -> None:
        for number, row in enumerate(e.rows(t)):
            while half := row.type.count // 2:
                parts = range(half), range(half, 2 * half)
                row = e.builder.fadd(*(e.shuffle(row, row, list(p)) for p in parts))
            down, across = divmod(number, per_row.literal_value)
            where = e.moved(e.moved(e.index(index, i), 0, down), 1, across)
            pointer = e.pointer(array, a, where)
            total = e.builder.extract_element(row, _I32(0))
            e.builder.store(e.builder.fadd(e.builder.load(pointer), total), pointer)

    return _emit(types.void, (array, index, tile, per_row), body)


def _powers_of_two_below(n: int) -> list[int]:
    return [1 << level for level in range(n.bit_length() - 1)]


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
        e, tile, other = (_Emitter(context, builder), signature.return_type, signature.args[1])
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
