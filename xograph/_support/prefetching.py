"""Reading lists in a scattered but known order, without waiting on memory for each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from xograph._support.arrays import Ints
from xograph._support.compiling import native
from xograph._support.ragged import Ragged

_AHEAD = 12  # lists; about as many as a core can wait for at once


def _compiled_look_ahead() -> Callable[..., None]:
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

    def typer(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            data = context.make_array(array)(context, builder, values[0]).data
            address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
            call = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
            builder.call(call, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

        return types.none(array, types.intp), emit

    intrinsic: Any = extending.intrinsic
    prefetch = intrinsic(typer)

    def look_ahead(lists: Ragged, chosen: Ints, place: int, end: int) -> None:
        if place + 2 * _AHEAD < end:
            prefetch(lists.start, chosen[place + 2 * _AHEAD])
            prefetch(lists.items, lists.start[chosen[place + _AHEAD]])

    return look_ahead


@native(_compiled_look_ahead)
def look_ahead(lists: Ragged, chosen: Ints, place: int, end: int) -> None:
    """Hint that the lists `chosen[place:end]` are about to be read in turn."""
