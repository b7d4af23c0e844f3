"""Moving numbers within a tile."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from .. import identity
from .tile import Emitter, TileType, emit

identity.note_module()


@intrinsic(prefer_literal=True)
def row(_: Any, tile: Any, number: Any) -> Any:
    """Return one row of a tile."""

    def body(e: Emitter, t: Any, _: Any) -> Any:
        return [e.rows(t)[number.literal_value]]

    return emit(TileType(tile.dtype, 1, tile.lanes), (tile, number), body)


@intrinsic
def transpose(_: Any, tile: Any) -> Any:
    """Transpose a square tile, by swapping ever larger off-diagonal blocks."""
    n = tile.lanes

    def body(e: Emitter, t: Any) -> Any:
        rows = e.rows(t)
        for h in _powers_of_two_below(n):
            low = [n + j - h if j & h else j for j in range(n)]
            high = [n + j if j & h else j + h for j in range(n)]
            rows = [e.shuffle(rows[i & ~h], rows[i | h], high if i & h else low) for i in range(n)]
        return rows

    return emit(tile, (tile,), body)


@intrinsic
def hadamard_rows(_: Any, tile: Any) -> Any:
    """Return ``H @ tile``: butterflies between whole vectors."""

    def body(e: Emitter, t: Any) -> Any:
        rows = e.rows(t)
        for h in _powers_of_two_below(tile.rows):
            rows = [
                (e.builder.fsub if i & h else e.builder.fadd)(rows[i & ~h], rows[i | h])
                for i in range(tile.rows)
            ]
        return rows

    return emit(tile, (tile,), body)


@intrinsic
def hadamard_lanes(_: Any, tile: Any) -> Any:
    """Return ``tile @ H``: butterflies inside each vector."""
    lanes = range(tile.lanes)

    def body(e: Emitter, t: Any) -> Any:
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

    return emit(tile, (tile,), body)


def _powers_of_two_below(n: int) -> list[int]:
    return [1 << level for level in range(n.bit_length() - 1)]
