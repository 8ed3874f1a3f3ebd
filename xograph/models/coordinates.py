"""Places and distances along a grid's axes: numbers, dates or durations. Time is in seconds."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints, Shape, as_floats, unmasked
from xograph._support.labels import is_from
from xograph.errors import ModelError
from xograph.models.building import spread_over

ANY, NUMBER, DURATION, DATE, ZONED = range(5)
_KINDS = ("missing", "a number", "a duration", "a date", "a date with a time zone")
_SECOND = np.timedelta64(1, "s")


class Coordinates(NamedTuple):
    """Each is `whole + part`: one float would round today's date to a fraction of a microsecond."""

    whole: Floats
    part: Floats
    kinds: Ints
    """`ANY` where the entry is missing."""

    def over(self, shape: Shape, what: str) -> Coordinates:
        """Broadcast to `shape`."""
        whole = spread_over(self.whole, shape, what)
        return Coordinates(whole, *(np.broadcast_to(array, shape) for array in self[1:]))


def coordinates(values: Any, what: str) -> Coordinates:
    """Numbers, dates and durations, of Python, NumPy, pandas or xarray. They may be mixed."""
    dtype: Any = getattr(values, "dtype", None)
    if getattr(dtype, "tz", None) is not None:  # pandas would make an object of each
        return _times(np.asarray(values, f"M8[{dtype.unit}]"), ZONED, what)
    if is_from("pandas", "DataFrame", values) and values.size:  # each column has its own kind
        columns = _stacked([coordinates(column, what) for _, column in values.items()], what)
        return Coordinates(*(array.T for array in columns))
    if isinstance(values, datetime.date | datetime.timedelta) and values == values:
        return _one_time(values, what)
    try:
        numbers = as_floats(values, what)
    except ModelError:
        if isinstance(values, list | tuple):  # NumPy would take a number beside a duration for one
            return _stacked([coordinates(item, what) for item in values], what)
        array = unmasked(values)
        if array.dtype.kind in "mM":
            return _times(array, DATE if array.dtype.kind == "M" else DURATION, what)
        if array.dtype == object and array.ndim:
            return coordinates(array.tolist(), what)
        raise ModelError(
            f"{what} must be numbers, dates or durations in a regular array, not "
            f"{type(values).__name__}. Convert it with np.datetime64 or pd.Timedelta."
        ) from None
    return Coordinates(numbers, np.zeros(numbers.shape), np.where(np.isnan(numbers), ANY, NUMBER))


def distances(values: Any, what: str) -> tuple[Floats, Ints]:
    """Numbers or durations, and which of the two each is."""
    whole, part, kinds = coordinates(values, what)
    if (kinds >= DATE).any():
        raise ModelError(f"{what} must be a number or a duration, not a date. Subtract the first.")
    return np.asarray(whole + part), kinds


def require_alike(kinds: Ints, others: Ints, what: str, other: str) -> None:
    """Refuse to measure one kind of thing by another, such as a duration by a number."""
    kinds, others = np.broadcast_arrays(kinds, others)
    wrong = (kinds != others) & (kinds != ANY) & (others != ANY)
    if wrong.any():
        have, want = _KINDS[kinds[wrong][0]], _KINDS[others[wrong][0]]
        raise ModelError(
            f"{what} has {have} where {other} needs {want}. Along an axis of time, give distances "
            "as durations, and places as dates that all have a time zone or all have none."
        )


def offsets_from(origin: Coordinates, points: Coordinates, spacing: Ints) -> Floats:
    """`points - origin`, checked to be of the kinds that `spacing` has."""
    zero = (origin.kinds == NUMBER) & (origin.whole == 0) & (points.kinds == DURATION)
    require_alike(np.where(zero, ANY, origin.kinds), points.kinds, "origin", "points")
    require_alike(spacing, np.minimum(points.kinds, DURATION), "spacing", "points")
    return np.asarray((points.whole - origin.whole) + (points.part - origin.part))


def _one_time(value: Any, what: str) -> Coordinates:
    if isinstance(value, datetime.timedelta):
        span = value.to_numpy() if hasattr(value, "to_numpy") else np.timedelta64(value)
        return _times(np.asarray(span), DURATION, what)
    zoned = getattr(value, "tzinfo", None) is not None
    value = value.astimezone(datetime.UTC).replace(tzinfo=None) if zoned else value
    date = value.to_numpy() if hasattr(value, "to_numpy") else np.datetime64(value)
    return _times(np.asarray(date), ZONED if zoned else DATE, what)


def _times(array: Any, kind: int, what: str) -> Coordinates:
    if kind == DURATION and np.datetime_data(array.dtype)[0] in ("Y", "M"):
        raise ModelError(f"{what} is in months or years, whose lengths vary. Give it in days.")
    kinds = np.where(np.isnat(array), ANY, kind)
    if kind == DURATION:
        return Coordinates(np.asarray(array / _SECOND), np.zeros(array.shape), kinds)
    seconds = array.astype("M8[s]")
    whole = (seconds - np.datetime64(0, "s")) / _SECOND
    return Coordinates(np.asarray(whole), np.asarray((array - seconds) / _SECOND), kinds)


def _stacked(items: list[Coordinates], what: str) -> Coordinates:
    if len({item.whole.shape for item in items}) > 1:
        raise ModelError(f"{what} must be a regular array, but its rows differ in length.")
    return Coordinates(*map(np.array, zip(*items, strict=True)))
