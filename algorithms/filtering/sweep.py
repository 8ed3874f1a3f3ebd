"""The filter's recursion over a whole timeline, compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ..linalg.dense import dot, set_scaled
from ..relations.triangle import FREE, SOFT, Triangle, blank_row, copy_row, express, row_of
from .pivoting import slide_pivoting
from .timeline import Timeline
from .window import (
    Rows,
    Slide,
    column_of,
    empty_window,
    load,
    load_centred,
    origin_at,
    recentre,
    room_for_window,
    room_to_slide,
    slide,
    take_in,
    triangle_of,
)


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
    """The unknowns in one step, the steps in a window, the lag, and the steps in all."""

    width: int
    depth: int
    lag: int
    steps: int


class Workspace(NamedTuple):
    """Room for the next window, for `slide`, and for a query's shares; and the first conflict."""

    window: Floats
    room: Floats
    targets: Ints
    shares: Floats
    conflict: Ints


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
        size, steps = timeline.size, timeline.steps
        self._slide = timeline.slide()
        self._shape = Shape(timeline.clock.width, timeline.depth, min(lag, steps - 1), steps)
        rows = 2 * len(timeline.rows.rhs) + steps * (self._slide.dropped + size / 25)
        self._work = 50.0 * size * rows

    def run(self, begin: int, end: int, estimates: Estimates, watched: Watched) -> int:
        """Take those steps, filling in whichever results have room.

        Returns the first row that contradicts the earlier ones, or -1.
        """
        timeline, plan, size = self.timeline, self._slide, self.timeline.size
        room = room_for_window(size), room_to_slide(size + plan.dropped), np.empty(size, np.int32)
        work = Workspace(*room, np.empty((estimates.means.shape[1] + 1, size)), np.full(1, -1))
        given = (timeline.first, timeline.rows, plan, self._shape, work, estimates, watched, begin)
        run = _sweep.sized(self._work)
        step = run(*given, begin, end, self.window, False)
        while step < end:
            self.window = slide_pivoting(self.window, plan)
            step = run(*given, step, end, self.window, True)
        return int(work.conflict[0])


@compiled_in_place
def _sweep(
    first: Ints,
    rows: Rows,
    plan: Slide,
    shape: Shape,
    work: Workspace,
    estimates: Estimates,
    watched: Watched,
    origin: int,
    begin: int,
    end: int,
    window: Floats,
    slid: bool,
) -> int:
    """Returns `end`, or the step that the window could not slide to without pivoting."""
    size, count = plan.size, plan.watched
    known = triangle_of(window, size)
    for step in range(begin, end):
        if step > begin or not slid:
            for pivot in range(size if count else 0):  # the oldest watched column is 0 from now on
                known.values[pivot, size - 1] = known.doubts[pivot, size - 1] = 0.0
                known.kinds[size - 1] = FREE
            if not slide(window, plan, work.window, work.room, work.targets):
                return step
            set_scaled(window, 1.0, work.window)
        for index in range(first[step], first[step + 1]):
            if rows.kinds[index] != FREE:
                _take(window, plan, rows, index, estimates, work)
        recentre(window, size, work.room, size - count)
        if len(estimates.means):
            youngest = 0 if step == shape.steps - 1 else shape.lag
            for age in range(youngest, min(shape.lag, step) + 1):
                _record(window, size, shape, age, estimates, step - age, work)
        at = step - origin
        for pivot in range(count):
            kept = Triangle(watched.values[at], watched.doubts[at], watched.kinds[at])
            kept.kinds[pivot] = known.kinds[size - count + pivot]
            if kept.kinds[pivot] != FREE:
                copy_row(row_of(kept, pivot), row_of(known, size - count + pivot))
    return end


@helper
def _take(
    window: Floats, plan: Slide, rows: Rows, index: int, estimates: Estimates, work: Workspace
) -> None:
    size, kind, shares = plan.size, rows.kinds[index], work.shares[0]
    if len(estimates.innovations):
        row = load(window, size, rows, index, work.room, work.room)
        if express(triangle_of(window, size), row, shares):
            estimates.variances[index] = np.inf
        else:
            estimates.innovations[index] = row.values[size]
            estimates.variances[index] = dot(shares, shares) + (kind == SOFT)
    row = load_centred(window, size, rows, index, work.room, work.room, size - plan.watched)
    agrees = take_in(window, size, row, kind)
    if not agrees and work.conflict[0] < 0:
        work.conflict[0] = index


@helper
def _record(
    window: Floats,
    size: int,
    shape: Shape,
    age: int,
    estimates: Estimates,
    step: int,
    work: Workspace,
) -> None:
    for one in range(estimates.means.shape[1]):
        row = blank_row(work.room, size)
        place = one + shape.width * (age if one < shape.width else shape.depth - 1)
        row.values[column_of(window, place)] = 1.0
        estimates.free[step, one] = express(triangle_of(window, size), row, work.shares[one])
        estimates.means[step, one] = window[origin_at(window, place)] - row.values[size]
        for other in range(one + 1):
            covariance = dot(work.shares[one], work.shares[other])
            estimates.covariances[step, one, other] = covariance
            estimates.covariances[step, other, one] = covariance
