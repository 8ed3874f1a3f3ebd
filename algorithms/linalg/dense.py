"""Dense building blocks that compiled and interpreted sweeps share.

The bodies here are the definitions, and run when interpreting. `dense_native` has their
compiled twins, which call BLAS.
"""

from __future__ import annotations

from xograph.arrays import Floats
from xograph.compiling import native_in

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
    """`out = keep * out + scale * left @ right`. With `keep` 0, `out` is not read."""
    out[:] = (keep * out if keep else 0.0) + scale * (left @ right)


@_twinned
def combine(out: Floats, keep: float, scale: float, weights: Floats, rows: Floats) -> None:
    """`out = keep * out + scale * weights @ rows`, where `out` and each row are contiguous."""
    out[:] = (keep * out if keep else 0.0) + scale * (weights @ rows)


@_twinned
def add_gram(out: Floats, scale: float, rows: Floats) -> None:
    """`out += scale * rows.T @ rows`. Only the upper triangle is sure to be right afterwards."""
    out += scale * (rows.T @ rows)


@_twinned
def add_scaled(out: Floats, scale: float, values: Floats) -> None:
    """`out += scale * values`, for contiguous vectors."""
    out += scale * values


@_twinned
def set_scaled(out: Floats, scale: float, values: Floats) -> None:
    """`out = scale * values`, for contiguous vectors."""
    out[:] = scale * values


@_twinned
def clear(out: Floats) -> None:
    """`out = 0`, for a contiguous vector."""
    out[:] = 0.0


@_twinned
def dot(left: Floats, right: Floats) -> float:
    """The inner product of contiguous vectors."""
    return float(left @ right)
