"""Dense building blocks that compiled and interpreted sweeps share.

The bodies here are the definitions, and run when interpreting. `dense_native` has their
compiled twins, which call BLAS.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from xograph.arrays import Floats
from xograph.compiling import native


def _twin(name: str) -> Callable[[], Callable[..., Any]]:
    def load() -> Any:
        from . import dense_native

        return getattr(dense_native, name)

    return load


@native(_twin("matrix"))
def matrix(buffer: Floats, start: int, rows: int, columns: int) -> Floats:
    """A view of part of a flat buffer. Compiled, it does not keep the buffer alive."""
    return buffer[start : start + rows * columns].reshape(rows, columns)


@native(_twin("window"))
def window(vector: Floats, start: int, length: int) -> Floats:
    """A slice that, compiled, skips the clamping of its ends."""
    return vector[start : start + length]


@native(_twin("multiply"))
def multiply(out: Floats, keep: float, scale: float, left: Floats, right: Floats) -> None:
    """`out = keep * out + scale * left @ right`. With `keep` 0, `out` is not read."""
    out[:] = (keep * out if keep else 0.0) + scale * (left @ right)


@native(_twin("combine"))
def combine(out: Floats, keep: float, scale: float, weights: Floats, rows: Floats) -> None:
    """`out = keep * out + scale * weights @ rows`, where `out` and each row are contiguous."""
    out[:] = (keep * out if keep else 0.0) + scale * (weights @ rows)


@native(_twin("downdate"))
def downdate(out: Floats, rows: Floats) -> None:
    """`out -= rows.T @ rows`. Only the upper triangle is sure to be right afterwards."""
    out -= rows.T @ rows


@native(_twin("add_scaled"))
def add_scaled(out: Floats, scale: float, values: Floats) -> None:
    """`out += scale * values`, for contiguous vectors."""
    out += scale * values


@native(_twin("set_scaled"))
def set_scaled(out: Floats, scale: float, values: Floats) -> None:
    """`out = scale * values`, for contiguous vectors."""
    out[:] = scale * values


@native(_twin("clear"))
def clear(out: Floats) -> None:
    """`out = 0`, for a contiguous vector."""
    out[:] = 0.0


@native(_twin("dot"))
def dot(left: Floats, right: Floats) -> float:
    """The inner product of contiguous vectors."""
    return float(left @ right)
