"""The compiled twins of `arithmetic`. Importing this loads numba.

A user's functions are called by address, so that one cached pass serves every semiring. The
compiler moves the choice of ring out of each loop.
"""

from __future__ import annotations

import math
from collections.abc import Sized
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from .arithmetic import CUSTOM, LOG_SUM, MAX_PLUS, SCALED, Ring
from .vectors_native import intrinsic, max_in_strips, point_in_register, sum_in_strips

_NEGLIGIBLE = -40.0  # a term this many nats below another does not change their sum


@intrinsic
def _call(typing: Any, address: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prototype = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), values[1:])

    return types.float64(types.int64, types.float64, types.float64), emit


@helper
def _plus(ring: Ring, a: float, b: float) -> Any:
    if ring.kind == SCALED:
        return a + b
    if ring.kind == CUSTOM:
        return _call(ring.add, a, b)
    high = a if a > b else b
    if ring.kind == MAX_PLUS:
        return high
    gap = (b if a > b else a) - high
    return high + math.log1p(math.exp(gap)) if gap > _NEGLIGIBLE else high


@helper
def _times(ring: Ring, a: float, b: float) -> Any:
    if ring.kind == SCALED:
        return a * b
    return _call(ring.mul, a, b) if ring.kind == CUSTOM else a + b


def as_log_sum(ring: Ring) -> Ring:
    return Ring(LOG_SUM, ring.zero, ring.one, ring.add, ring.mul)


def fill(out: Floats, value: Any) -> None:
    for place in range(len(out)):
        out[place] = value


def repeat_shifted(index: Ints, length: int, times: int, step: int) -> None:
    if length == 1:
        for place in range(times):
            index[place] = place * step
        return
    for copy in range(1, times):
        target = index[copy * length :]
        for place in range(length):
            target[place] = index[place] + copy * step


def set_product(ring: Ring, out: Floats, left: Floats, right: Floats) -> None:
    for place in range(len(out)):
        out[place] = _times(ring, left[place], right[place])


def set_multiple(ring: Ring, out: Floats, values: Floats, scale: Floats) -> None:
    factor = scale[0]
    for place in range(len(out)):
        out[place] = _times(ring, values[place], factor)


def add_to(ring: Ring, out: Floats, values: Floats) -> None:
    for place in range(len(out)):
        out[place] = _plus(ring, out[place], values[place])


def set_total(ring: Ring, out: Floats, values: Floats) -> None:
    total = ring.zero
    for place in range(len(values)):
        total = _plus(ring, total, values[place])
    out[0] = total


def gather(ring: Ring, out: Floats, values: Floats, index: Ints) -> None:
    for place in range(len(out)):
        out[place] = _times(ring, out[place], values[np.uint64(index[place])])


def scatter(ring: Ring, out: Floats, values: Floats, index: Ints) -> None:
    for place in range(len(values)):
        target = np.uint64(index[place])
        out[target] = _plus(ring, out[target], values[place])


def extremes(values: Floats) -> tuple[float, float, float]:
    smallest, positive, largest = math.inf, math.inf, -math.inf
    for place in range(len(values)):
        value = values[place]
        smallest = value if value < smallest else smallest
        largest = value if value > largest else largest
        value = value if value > 0 else math.inf
        positive = value if value < positive else positive
    return smallest, positive, largest


def divide(ring: Ring, out: Floats, divisors: Floats) -> None:
    for place in range(len(out)):
        divisor = divisors[place] if divisors[place] != ring.zero else ring.one
        out[place] = out[place] / divisor if ring.kind == SCALED else out[place] - divisor


def sum_through(width: Sized, out: Floats, vector: Floats, matrix: Floats) -> None:
    sum_in_strips(len(width), out, vector, matrix)


def max_through(width: Sized, out: Floats, vector: Floats, matrix: Floats) -> None:
    max_in_strips(len(width), out, vector, matrix)


def best_through(width: Sized, message: Floats, local: Floats, matrix: Floats, best: Ints) -> None:
    point_in_register(width, message, local, matrix, best)
