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


def emit(result: Any, arguments: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    """Define an intrinsic by `body(emitter, *values)`, which lists a tile's rows."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = body(Emitter(context, builder), *values)
        if isinstance(result, TileType):
            return cgutils.pack_array(builder, value)
        return context.get_dummy_value() if result == types.void else value

    return result(*arguments), codegen
