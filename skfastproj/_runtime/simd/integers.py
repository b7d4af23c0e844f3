"""Pairs of 16-bit integers, each held in one 32-bit lane."""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .. import identity
from .tile import I32, Emitter, TileType, emit

identity.note_module()

# Adding this to a small float32 rounds it, and leaves the integer in the low bits of the sum.
_ROUNDER = 1.5 * 2**23


@intrinsic
def rounded_pairs(_: Any, tile: Any) -> Any:
    """Round a float32 tile whose entries fit 16 bits, and pair each even row with the next."""

    def body(e: Emitter, t: Any) -> Any:
        b, words = e.builder, ir.VectorType(I32, tile.lanes)
        rounder = e.splat(ir.FloatType()(_ROUNDER), tile.lanes)
        rows = [b.bitcast(b.fadd(row, rounder, flags=["contract"]), words) for row in e.rows(t)]
        mask, shift = e.splat(I32(0xFFFF), tile.lanes), e.splat(I32(16), tile.lanes)
        pairs = zip(rows[::2], rows[1::2], strict=True)
        return [b.or_(b.and_(low, mask), b.shl(high, shift)) for low, high in pairs]

    return emit(TileType(types.int32, tile.rows // 2, tile.lanes), (tile,), body)


@intrinsic
def add_pair_products(_: Any, sums: Any, a: Any, b: Any) -> Any:
    """Return ``sums + outer(a, b)``, where the product of two pairs is their inner product.

    For this pattern LLVM chooses x86's ``pmaddwd``, or ``vpdpwssd`` where there is one.
    """
    n = sums.lanes

    def body(e: Emitter, total: Any, s: Any, t: Any) -> Any:
        halves, wide = ir.VectorType(ir.IntType(16), 2 * n), ir.VectorType(I32, 2 * n)
        sides = (
            [e.builder.sext(e.builder.bitcast(row, halves), wide) for row in e.rows(side)]
            for side in (s, t)
        )
        rows = []
        for row, pair in zip(e.rows(total), itertools.product(*sides), strict=True):
            terms = e.builder.mul(*pair)
            even, odd = (e.shuffle(terms, terms, list(range(i, 2 * n, 2))) for i in (0, 1))
            rows.append(e.builder.add(row, e.builder.add(even, odd)))
        return rows

    return emit(sums, (sums, a, b), body)
