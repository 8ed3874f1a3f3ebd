"""Dense building blocks that compiled and interpreted code share, in either precision.

The bodies here are the definitions, and run when interpreting. `dense_native` has their compiled
twins. All the arrays of one call have the same precision.
"""

from __future__ import annotations

from typing import Any

from xograph._support.arrays import Floats
from xograph._support.compiling import native_in

from .double_double import is_double_double, multiply_add, plus, times, total

_twinned = native_in(__package__, ".dense_native")


@_twinned
def matrix(buffer: Floats, start: int, rows: int, columns: int) -> Floats:
    """A view of part of a flat buffer. Compiled, it does not keep the buffer alive."""
    return buffer[start : start + rows * columns].reshape(rows, columns)


@_twinned
def window(vector: Floats, start: int, length: int) -> Floats:
    """A slice that, compiled, skips the clamping of its ends."""
    return vector[start : start + length]


@_twinned
def multiply(out: Floats, keep: float, scale: float, left: Floats, right: Floats) -> None:
    """`out = keep * out + scale * left @ right`. With `keep` 0, `out` is not read.

    In double-double, `keep` and `scale` must be 0 or ±1, and the rows of `right` contiguous.
    """
    if is_double_double(out):
        product = total(times(left.T[..., None], right[:, None] if left.ndim > 1 else right))
        out[:] = plus(keep * out, scale * product) if keep else scale * product
    else:
        out[:] = (keep * out if keep else 0.0) + scale * (left @ right)


@_twinned
def combine(out: Floats, keep: float, scale: float, weights: Floats, rows: Floats) -> None:
    """`multiply` for one row, where `out` and each of `rows` are contiguous."""
    multiply(out, keep, scale, weights, rows)


@_twinned
def add_gram(out: Floats, scale: float, rows: Floats) -> None:
    """`out += scale * rows.T @ rows`, in floats. Only the upper triangle is sure to be right."""
    out += scale * (rows.T @ rows)


@_twinned
def add_scaled(out: Floats, scale: Any, values: Floats) -> None:
    """`out += scale * values`, for contiguous vectors."""
    out[:] = multiply_add(out, scale, values) if out.itemsize > 8 else out + scale * values


@_twinned
def set_scaled(out: Floats, scale: Any, values: Floats) -> None:
    """`out = scale * values`, for contiguous vectors."""
    out[:] = times(scale, values) if out.itemsize > 8 else scale * values


@_twinned
def copy(out: Floats, values: Floats) -> None:
    """`out = values`, for contiguous vectors."""
    out[:] = values


@_twinned
def clear(out: Floats) -> None:
    """`out = 0`, for a contiguous vector."""
    out[:] = 0.0


@_twinned
def dot(left: Floats, right: Floats) -> Any:
    """The inner product of contiguous vectors."""
    return total(times(left, right)) if left.itemsize > 8 else left @ right
