"""The NumPy functions that take expressions as they take arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from xograph._support.arrays import as_count
from xograph.errors import ModelError, listing
from xograph.expression import Expression, concatenate, stack


def _diff(a: Expression, n: int = 1, axis: int = -1) -> Expression:
    before = (slice(None),) * a._axes(axis)[0]
    for _ in range(as_count(n, 0, "The order of a difference")):
        a = a[(*before, slice(1, None))] - a[(*before, slice(None, -1))]
    return a


def _roll(a: Expression, shift: Any, axis: Any = None) -> Expression:
    if axis is None:
        return _roll(a.ravel(), shift, 0).reshape(a.shape)
    for steps, along in np.broadcast(shift, a._axes(axis)):
        a = a[(*[slice(None)] * along, np.roll(np.arange(a.shape[along]), steps))]
    return a


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "concatenate": concatenate,
    "diff": _diff,
    "mean": Expression.mean,
    "ndim": lambda a: a.ndim,
    "ravel": Expression.ravel,
    "reshape": lambda a, shape: a.reshape(shape),
    "roll": _roll,
    "shape": lambda a: a.shape,
    "size": lambda a, axis=None: np.size(np.empty(a.shape, "V0"), axis),
    "stack": stack,
    "sum": Expression.sum,
    "transpose": lambda a, axes=None: a.transpose(axes) if axes is not None else a.T,
}


def apply(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """What `function(*args, **kwargs)` means when an argument is an expression."""
    name = function.__name__
    if name not in _FUNCTIONS:
        raise ModelError(
            f"numpy.{name} cannot take an expression. Use indexing, + - * / @, or NumPy's "
            f"{listing(_FUNCTIONS, len(_FUNCTIONS))}."
        )
    try:
        return _FUNCTIONS[name](*args, **kwargs)
    except TypeError as error:
        raise ModelError(f"numpy.{name} takes fewer options for an expression: {error}.") from None
