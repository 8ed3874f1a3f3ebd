"""The NumPy functions that take expressions as they take arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any

import numpy as np

from xograph._support.arrays import as_count
from xograph._support.indexing import checked_axes
from xograph.errors import ModelError, listing


def _diff(a: Any, n: int = 1, axis: int = -1) -> Any:
    before = (slice(None),) * checked_axes(a, axis)[0]
    for _ in range(as_count(n, 0, "The order of a difference")):
        a = a[(*before, slice(1, None))] - a[(*before, slice(None, -1))]
    return a


def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    if axis is None:
        return _roll(a.ravel(), shift, 0).reshape(a.shape)
    for steps, along in np.broadcast(shift, checked_axes(a, axis)):
        a = a[(*[slice(None)] * along, np.roll(np.arange(a.shape[along]), steps))]
    return a


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "diff": _diff,
    "ndim": lambda a: a.ndim,
    "reshape": lambda a, shape: a.reshape(shape),
    "roll": _roll,
    "shape": lambda a: a.shape,
    "size": lambda a, axis=None: np.size(np.empty(a.shape, "V0"), axis),
    "transpose": lambda a, axes=None: a.transpose(axes) if axes is not None else a.T,
}


def opaque(e: object, caller: FrameType) -> Any:
    """`e` as one object in an array, for only so does SciPy hand `sparse @ e` over to us.

    pandas and xarray never hand over, and would go on to fail obscurely.
    """
    package = caller.f_globals.get("__name__", "").partition(".")[0]
    if package == "pandas" and caller.f_code.co_name == "dot":
        raise ModelError(f"pandas cannot multiply {e!r}. Write table.to_numpy() @ e.")
    if package == "xarray":
        raise ModelError(
            f"This DataArray holds {e!r}, and has no numbers to give. Take its .data, or put the "
            "expression on the left: x * raster."
        )
    box = np.empty((), object)
    box[()] = e
    return box


def dispatch(
    function: Callable[..., Any], args: Any, kwargs: Any, own: Mapping[str, Callable[..., Any]]
) -> Any:
    """`function(*args, **kwargs)` on expressions. `own` has those that need their numbers."""
    name = function.__name__
    found = own.get(name) or _FUNCTIONS.get(name)
    if found is None:
        names = sorted([*own, *_FUNCTIONS])
        raise ModelError(
            f"numpy.{name} cannot take an expression. Use indexing, + - * / @, or NumPy's "
            f"{listing(names, len(names))}."
        )
    try:
        return found(*args, **kwargs)
    except TypeError as error:
        raise ModelError(f"numpy.{name} takes fewer options for an expression: {error}.") from None
