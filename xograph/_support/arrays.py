"""Array types, and the one door through which users' numbers come in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xograph.errors import ModelError

Floats: TypeAlias = NDArray[Any]
"""float64."""
Ints: TypeAlias = NDArray[Any]
"""int32 for ids, int64 for offsets. Compiled code is specialised on this, so keep to it."""
Bools: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
ShapeLike: TypeAlias = int | Sequence[int]


def as_floats(values: object, what: str) -> Floats:
    """A private float64 copy of `values`. Masked entries, None and pandas' NA become NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(np.asarray(values.isna()), np.nan, array)
        if array.dtype.kind in "biufO":
            return spread(np.array(compact(array), dtype=np.float64, order="C"), array.shape)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{what} must be real numbers in a regular array, not {_sketch(values)}.")


def as_finite(values: object, what: str, remedy: str = "Correct it, or leave it out.") -> Floats:
    """`as_floats`, refusing NaN and infinity."""
    array = as_floats(values, what)
    finite = np.isfinite(array)
    if not finite.all():
        raise ModelError(
            f"{what} must be finite, but is {array[~finite][0]}{first_place(~finite)}. {remedy}"
        )
    return array


def as_count(value: object, least: int, what: str) -> int:
    """A whole number."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_generator(rng: Any) -> np.random.Generator:
    """A NumPy generator, from one, or from a seed, or from None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError(
            f"rng must be a seed such as 0, or a NumPy generator, not {_sketch(rng)}."
        ) from None


def first_place(mask: Bools) -> str:
    """' at [i, j]' for the first true entry, or nothing for a scalar."""
    return f" at {np.argwhere(mask)[0].tolist()}" if mask.ndim else ""


def compact(array: NDArray[Any]) -> NDArray[Any]:
    """Undo broadcasting: axes that only repeat one entry shrink to length 1."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(0, 1) if step == 0 else slice(None) for step in array.strides)]


def spread(array: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """`numpy.broadcast_to`, at no cost where the shape is already right."""
    return array if array.shape == shape else np.broadcast_to(array, shape)


def fits(shape: Shape, target: Shape) -> bool:
    """Whether `shape` broadcasts to `target` without changing it."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(have in (1, want) for have, want in pairs)


def _sketch(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."
