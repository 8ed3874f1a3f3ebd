"""A vector through a square matrix, in vector registers. Importing this loads numba.

The compiler does not find this form by itself: it keeps each running total in memory.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_STRIPS = (1, 4, 8, 32, 2**62)
_FUSED = ("contract",)


def _data(context: Any, builder: Any, arrays: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    pairs = zip(arrays, values, strict=True)
    return [context.make_array(array)(context, builder, value).data for array, value in pairs]


def _at(builder: Any, kind: Any, data: Any, place: Any) -> Any:
    return builder.bitcast(builder.gep(data, [place]), kind.as_pointer())


def _everywhere(builder: Any, vector: Any, lane: int) -> Any:
    lanes = vector.type.count
    return builder.shuffle_vector(
        vector, vector, ir.VectorType(cgutils.int32_t, lanes)([lane] * lanes)
    )


def _in_strips(maximise: bool) -> Callable[..., Any]:
    """A strip of columns at a time: the widest that fits. The last steps back, to overlap."""

    def step(builder: Any, total: Any, scale: Any, row: Any) -> Any:
        if not maximise:
            return builder.fadd(total, builder.fmul(scale, row, flags=_FUSED), flags=_FUSED)
        value = builder.fadd(scale, row)
        return builder.select(builder.fcmp_ordered(">", value, total), value, total)

    def strips(builder: Any, lanes: int, order: Any, out: Any, vector: Any, matrix: Any) -> None:
        kind, index = ir.VectorType(ir.DoubleType(), lanes), order.type
        total, last = cgutils.alloca_once(builder, kind), builder.sub(order, index(lanes))
        with cgutils.for_range_slice(builder, index(0), order, index(lanes)) as (column, _):
            column = builder.select(builder.icmp_signed("<", column, last), column, last)
            builder.store(kind([-math.inf if maximise else 0.0] * lanes), total)
            with cgutils.for_range(builder, order) as row:
                entry = builder.load(builder.gep(vector, [row.index]))
                scale = builder.insert_element(kind(None), entry, cgutils.int32_t(0))
                scale = _everywhere(builder, scale, 0)
                place = builder.add(builder.mul(row.index, order), column)
                entries = builder.load(_at(builder, kind, matrix, place), align=8)
                builder.store(step(builder, builder.load(total), scale, entries), total)
            builder.store(builder.load(total), _at(builder, kind, out, column), align=8)

    def typer(typing: Any, order: Any, out: Any, vector: Any, matrix: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            count, data = values[0], _data(context, builder, signature.args[1:], values[1:])
            for lanes, limit in itertools.pairwise(_STRIPS):
                fits = builder.icmp_signed(">=", count, count.type(lanes))
                widest = builder.icmp_signed("<", count, count.type(limit))
                with builder.if_then(builder.and_(fits, widest)):
                    strips(builder, lanes, count, *data)

        contiguous = all(array.layout == "C" for array in (out, vector, matrix))
        return (types.none(types.intp, out, vector, matrix), emit) if contiguous else None

    return intrinsic(typer)


sum_in_strips, max_in_strips = _in_strips(maximise=False), _in_strips(maximise=True)


@intrinsic
def point_in_register(
    typing: Any, width: Any, message: Any, local: Any, matrix: Any, best: Any
) -> Any:
    """`best_through`, with no loop and no branch: the order is the length of the tuple `width`."""
    lanes = len(width)
    floats, rows = (ir.VectorType(kind, lanes) for kind in (ir.DoubleType(), ir.IntType(64)))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, own, entries, out = _data(context, builder, signature.args[1:], values[1:])

        def load(data: Any, row: int = 0) -> Any:
            return builder.load(_at(builder, floats, data, cgutils.intp_t(row * lanes)), align=8)

        def best_of(first: int, last: int) -> tuple[Any, Any]:
            """By halves, since each step along the chain waits for the whole of the last."""
            if last - first == 1:
                value = builder.fadd(_everywhere(builder, score, first), load(entries, first))
                return value, rows([first] * lanes)
            low, high = best_of(first, (first + last) // 2), best_of((first + last) // 2, last)
            later = builder.fcmp_ordered(">", high[0], low[0])
            # A second comparison, used once, lets the compiler make one instruction of the maximum.
            top = builder.select(builder.fcmp_ordered(">", low[0], high[0]), low[0], high[0])
            return top, builder.select(later, high[1], low[1])

        score = builder.fadd(load(vector), load(own))
        top, where = best_of(0, lanes)
        where = builder.trunc(where, ir.VectorType(out.type.pointee, lanes))
        for data, result in ((out, where), (vector, top)):
            builder.store(result, builder.bitcast(data, result.type.as_pointer()), align=1)

    contiguous = all(array.layout == "C" for array in (message, local, matrix, best))
    return (types.none(width, message, local, matrix, best), emit) if contiguous else None
