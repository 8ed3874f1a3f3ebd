"""Sums of products in twice the working precision: `Dot2` of Ogita, Rump and Oishi."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from xograph._support.compiling import native

_SPLITTER = 2.0**27 + 1


def _strictly_compiled() -> Callable[..., Any]:
    """The loops' usual licence to reassociate would cancel the error terms."""
    import numba

    jit: Any = numba.njit
    strict = jit(fastmath=False)(add_product)
    return lambda total, error, a, b: strict(total, error, a, b)


@native(_strictly_compiled)
def add_product(total: float, error: float, a: float, b: float) -> tuple[float, float]:
    """`total + a b`, rounded; and `error` plus all that the rounding lost."""
    a_high, b_high = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * b - (_SPLITTER * b - b)
    a_low, b_low, product = a - a_high, b - b_high, a * b
    error += a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)
    new = total + product
    taken = new - total
    return new, error + ((total - (new - taken)) + (product - taken))
