"""The readings and inputs that go with a system, checked."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats, as_floats, first_place
from xograph._support.labels import labels_of, matched
from xograph.errors import ModelError

from .equations import GeneralForm, inputs_needed


def _series(given: object, width: int, name: str) -> Floats:
    """Users' data as one row for each time."""
    array = as_floats(given, name)
    if array.ndim == 1 and (width == 1 or not len(array)):
        array = array.reshape(len(array), width)
    if array.ndim != 2 or array.shape[1] != width:
        raise ModelError(
            f"{name} has shape {array.shape}, but must have one row of {width} for each time."
        )
    return array


def checked_record(system: GeneralForm, y: object, u: object) -> tuple[Floats, Floats]:
    """The readings, and all the inputs that the states at their times depend on."""
    readings = checked_readings(system, y)
    late = system.N is None  # the readings then start one step after the inputs
    matched("The record", labels_of(y, "y")[:1], labels_of(u, "u")[:1], may_shift=late)
    return readings, checked_inputs(system, u, inputs_needed(system, len(readings)))


def checked_readings(system: GeneralForm, y: object) -> Floats:
    """A row of readings for each time. Where the start has none, a row of NaN stands in."""
    readings = _series(y, system.sizes.readings, "y")
    if np.isinf(readings).any():
        place = first_place(np.isinf(readings))
        raise ModelError(f"y is infinite{place}. Use NaN for a missing reading.")
    if system.N is None:
        readings = np.vstack([np.full(readings.shape[1], np.nan), readings])
    check_times(system, len(readings))
    return readings


def check_times(system: GeneralForm, times: int) -> None:
    """Refuse a record with no time, or more times than there are matrices."""
    if times < 1:
        raise ModelError("There must be at least one time. Use NaN for a missing reading.")
    if system.times is not None and times > system.times:
        raise ModelError(
            f"The matrices reach {system.times:,} times, but the data have {times:,}. "
            "Give the matrices for more steps."
        )


def checked_inputs(system: GeneralForm, u: object, needed: int) -> Floats:
    """At least `needed` rows of inputs. With no inputs, there are as many as anyone could want."""
    width = system.sizes.inputs
    if not width:
        if u is not None and as_floats(u, "u").size:
            raise ModelError("u was given, but the system has no inputs. Give it B, or L.")
        return np.zeros((max(needed, system.times or 0) + system.sizes.states, 0))
    inputs = np.zeros((0, width)) if u is None else _series(u, width, "u")
    if not np.isfinite(inputs).all():
        raise ModelError(
            f"u is not finite{first_place(~np.isfinite(inputs))}. An input that is not known "
            "belongs among the states."
        )
    if len(inputs) < needed:
        ahead = system.lookahead if system.times is None else 0
        why = f" The state at time k depends on the inputs up to u(k+{ahead})." if ahead else ""
        raise ModelError(f"u has {len(inputs):,} rows, but {needed:,} are needed.{why}")
    return inputs


def windows(inputs: Floats, first: int, count: int, columns: int) -> Floats:
    """`[u(k), u(k+1), ...]` cut to `columns` numbers, for `count` times `k` from `first` on."""
    lags = columns // max(inputs.shape[1], 1)
    parts = [inputs[first + lag : first + lag + count] for lag in range(lags)]
    return np.hstack([np.zeros((count, 0)), *parts])
