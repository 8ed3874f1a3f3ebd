"""Observations and queries worked out once for a window, to be used at every step."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from xograph._model.noise import declare_noise
from xograph._model.observations import Relations, declare_readings
from xograph._support.arrays import Floats, Ints, as_floats
from xograph.expression import Expression, affine_of, require_complete

from ..relations.symbolic import whiten_symbolic
from .window import WindowRows, rows_of, sides_of

_FLOAT = np.dtype(float)


class Update(NamedTuple):
    """An observation's white rows, which wait for its readings."""

    rows: WindowRows
    log_constant: float


def numbers(values: Any, name: Hashable, what: str) -> Floats:
    """`as_floats`, for less where the values are floats already. The result may be theirs."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
    if type(values) in (float, int, np.float64):
        return np.array(values, float)
    return as_floats(values, f"Observation {name!r}: {what}")


def fingerprint(noise: Any, name: Hashable, what: str) -> Hashable:
    """A key that changes when the numbers do, even in place."""
    if type(noise) is float or type(noise) is int:
        return noise
    array = numbers(noise, name, what)
    return array.shape, array.tobytes()


def prepared_update(
    name: Hashable, e: Expression, z: Floats, noise: tuple[Any, Any, Any], places: Ints, size: int
) -> Update:
    """Check and whiten `z = e + noise`, for any readings with the shape and the gaps of `z`."""
    where = f"Observation {name!r}"
    e, _ = declare_readings(e, z, where)
    block = Relations(name, e, z, declare_noise(*noise, e.shape, np.isnan(z), where))
    numbered = np.arange(z.size)
    system = whiten_symbolic(block, (len(places) + numbered).reshape(z.shape))
    rows, places = system.rows(), np.concatenate([places, size + numbered])
    return Update(rows_of(rows, places[rows.columns], *sides_of(system)), system.log_constant)


def prepared_query(e: Expression, places: Ints) -> WindowRows:
    """The rows whose right-hand side, once they are expressed, is minus the mean of `e`."""
    rows, unused = affine_of(require_complete(e)).rows(), np.zeros(e.size)
    return rows_of(rows, places[rows.columns], -affine_of(e).constants(), unused, unused)
