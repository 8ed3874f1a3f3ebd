"""The filter's recursion over a whole timeline, compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from ..gaussian.dense import dot
from ..gaussian.givens_sweep import express
from ..gaussian.triangle import FREE, SOFT, Triangle, blank_row, copy_row, row_of
from .timeline import Timeline
from .window import Rows, empty_window, load, room_to_slide, slide, take_in, triangle_of


class Estimates(NamedTuple):
    """For each step, of its unknowns and then the constants. For each row, its white innovation."""

    means: Floats
    covariances: Floats
    free: Floats
    innovations: Floats
    variances: Floats


class Watched(NamedTuple):
    """For each step, the last rows of the window: what the data say of the watched columns."""

    values: Floats
    doubts: Floats
    kinds: Floats


class Shape(NamedTuple):
    """The sizes of a window, and of the series."""

    size: int
    width: int
    depth: int
    dropped: int
    lag: int
    steps: int


def room_for_estimates(steps: int, count: int, rows: int) -> Estimates:
    """Room for `count` unknowns at each step."""
    means, free = np.zeros((steps, count)), np.zeros((steps, count))
    unread = np.full(rows, np.nan)
    return Estimates(means, np.zeros((steps, count, count)), free, unread, unread.copy())


def room_for_watched(steps: int, count: int) -> Watched:
    """Room for `count` columns at each step."""
    shape = (steps, count, count + 1)
    return Watched(np.zeros(shape), np.zeros(shape), np.zeros(shape[:2]))


class Sweep:
    """A window on its way along a timeline."""

    def __init__(self, timeline: Timeline, lag: int = 0) -> None:
        self.timeline, self.window = timeline, empty_window(timeline.size)
        self._slots, dropped = timeline.slots()
        size, steps = timeline.size, timeline.steps
        lag = min(lag, steps - 1)
        self._shape = Shape(size, timeline.clock.width, timeline.depth, dropped, lag, steps)
        self._work = 50.0 * size * (2 * len(timeline.rows.rhs) + steps * (dropped + size / 25))

    def run(self, begin: int, end: int, estimates: Estimates, watched: Watched) -> int:
        """Take those steps, filling in whichever results have room.

        Returns the first row that contradicts the earlier ones, or -1.
        """
        shape, timeline = self._shape, self.timeline
        room = room_to_slide(shape.size + shape.dropped)
        shares = np.empty((estimates.means.shape[1] + 1, shape.size))
        given = (timeline.first, timeline.rows, self._slots, shape, begin, end)
        return _sweep.sized(self._work)(*given, self.window, room, shares, estimates, watched)


@compiled_in_place
def _sweep(
    first: Ints,
    rows: Rows,
    slots: Ints,
    shape: Shape,
    begin: int,
    end: int,
    window: Floats,
    room: Floats,
    shares: Floats,
    estimates: Estimates,
    watched: Watched,
) -> int:
    size, count, conflict = shape.size, watched.kinds.shape[1], -1
    known = triangle_of(window, size)
    for step in range(begin, end):
        if count:  # the oldest watched column is 0 from now on
            known.kinds[size - 1] = FREE
            for pivot in range(size):
                known.values[pivot, size - 1] = known.doubts[pivot, size - 1] = 0.0
        slide(window, slots, shape.dropped, window, size, room)
        for index in range(first[step], first[step + 1]):
            kind = rows.kinds[index]
            if kind == FREE:
                continue
            if len(estimates.innovations):
                row = load(rows, index, room, room, size)
                if express(known, row, shares[0]):
                    estimates.variances[index] = np.inf
                else:
                    estimates.innovations[index] = row.values[size]
                    estimates.variances[index] = dot(shares[0], shares[0]) + (kind == SOFT)
            agrees = take_in(window, size, load(rows, index, room, room, size), kind)
            if not agrees and conflict < 0:
                conflict = index
        if len(estimates.means):
            youngest = 0 if step == shape.steps - 1 else shape.lag
            for age in range(youngest, min(shape.lag, step) + 1):
                _record(known, shape, age, estimates, step - age, shares, room)
        at = step - begin
        for pivot in range(count):
            kept = Triangle(watched.values[at], watched.doubts[at], watched.kinds[at])
            kept.kinds[pivot] = known.kinds[size - count + pivot]
            if kept.kinds[pivot] != FREE:
                copy_row(row_of(kept, pivot), row_of(known, size - count + pivot))
    return conflict


@helper
def _record(
    known: Triangle,
    shape: Shape,
    age: int,
    estimates: Estimates,
    step: int,
    shares: Floats,
    scratch: Floats,
) -> None:
    for one in range(estimates.means.shape[1]):
        row = blank_row(scratch, shape.size)
        row.values[one + shape.width * (age if one < shape.width else shape.depth - 1)] = 1.0
        estimates.free[step, one] = express(known, row, shares[one])
        estimates.means[step, one] = 0.0 - row.values[shape.size]
        for other in range(one + 1):
            covariance = dot(shares[one], shares[other])
            estimates.covariances[step, one, other] = covariance
            estimates.covariances[step, other, one] = covariance
