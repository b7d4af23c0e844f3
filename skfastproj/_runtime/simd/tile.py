"""The numba type of a tile, and the means to write intrinsics for it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .. import identity

identity.note_module()

#: What kernels annotate a tile with.
Tile: TypeAlias = Any

I32 = ir.IntType(32)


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


class Emitter:
    """LLVM's builder, with the few operations that the intrinsics share."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def rows(self, tile: Any) -> list[Any]:
        return [self.builder.extract_value(tile, i) for i in range(tile.type.count)]

    def shuffle(self, a: Any, b: Any, lanes: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(I32, len(lanes)), lanes)
        return self.builder.shuffle_vector(a, b, mask)

    def splat(self, scalar: Any, lanes: int) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, lanes), None)
        vector = self.builder.insert_element(empty, scalar, I32(0))
        return self.shuffle(vector, vector, [0] * lanes)

    def convert(self, vector: Any, dtype: Any, is_signed: bool = True) -> Any:
        target = ir.VectorType(self.context.get_value_type(dtype), vector.type.count)
        if target == vector.type:
            return vector
        if isinstance(vector.type.element, ir.IntType):
            return (self.builder.sitofp if is_signed else self.builder.uitofp)(vector, target)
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

    def field(self, kind: Any, array: Any, name: str) -> Any:
        """Read a field of an array. numba's own way emits ten times the code to compile."""
        position = self.context.data_model_manager[kind].get_field_position(name)
        return self.builder.extract_value(array, position)

    def address(self, kind: Any, array: Any, index: list[Any], lanes: int = 0) -> Any:
        """Return the address of an element as a pointer to bytes, with no check."""
        builder, strides = self.builder, self.field(kind, array, "strides")
        # Vectors lie along an axis of unit stride, which numba cannot know of a strided view.
        size = index[-1].type(kind.dtype.bitwidth // 8)
        last = (
            size if lanes or kind.layout == "C" else builder.extract_value(strides, kind.ndim - 1)
        )
        offset = builder.mul(index[-1], last)
        for axis, position in enumerate(index[:-1]):
            step = builder.mul(position, builder.extract_value(strides, axis))
            offset = builder.add(offset, step)
        start = builder.bitcast(self.field(kind, array, "data"), cgutils.voidptr_t)
        return builder.gep(start, [offset])

    def pointer(self, kind: Any, array: Any, index: list[Any], lanes: int = 0) -> Any:
        """Point at an element of an array or, given lanes, at a vector."""
        return self.pointers(kind, array, index, 0, 0, 1, lanes)[0]

    def pointers(
        self, kind: Any, array: Any, index: list[Any], axis: int, step: Any, count: int, lanes: int
    ) -> list[Any]:
        """Point at elements or vectors that lie `step` apart along an axis."""
        builder, element = self.builder, self.context.get_value_type(kind.dtype)
        step = index[0].type(step) if isinstance(step, int) else step
        if numba.config.BOUNDSCHECK:
            proxy = self.context.make_array(kind)(self.context, builder, array)
            for i in {0, count - 1}:
                self._check(proxy, self.moved(index, axis, builder.mul(step, step.type(i))), lanes)
        addresses = [self.address(kind, array, index, lanes)]
        if count > 1:
            if (lanes or kind.layout == "C") and axis % kind.ndim == kind.ndim - 1:
                stride = step.type(kind.dtype.bitwidth // 8)
            else:
                stride = builder.extract_value(self.field(kind, array, "strides"), axis % kind.ndim)
            jump = builder.mul(step, stride)
            while len(addresses) < count:
                addresses.append(builder.gep(addresses[-1], [jump]))
        target = (ir.VectorType(element, lanes) if lanes else element).as_pointer()
        return [builder.bitcast(address, target) for address in addresses]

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
        return self.pointers(kind, array, index, max(-2, -len(index)), step, rows, lanes)


def emit(result: Any, arguments: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """Define an intrinsic by `body(emitter, *values)`, which lists a tile's rows."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = body(Emitter(context, builder), *values)
        if isinstance(result, TileType):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if result == types.void else value

    return result(*arguments), codegen
