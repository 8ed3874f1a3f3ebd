"""The filter's recursion over a whole timeline, compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ..linalg.dense import dot, set_scaled
from ..relations.information import InformationFactor, express, row_of
from ..relations.row_operations import blank_row, copy_row
from ..relations.whitening import FREE, SOFT
from .pivoting import slide_pivoting
from .timeline import Timeline
from .window import (
    Slide,
    WindowRows,
    allocate_window,
    column_of,
    empty_window,
    factor_of,
    load,
    load_centred,
    origin_at,
    recentre,
    slide,
    slide_workspace,
    take_in,
)


class StepEstimates(NamedTuple):
    """For each step, of its unknowns and then the constants. For each row, its white innovation."""

    means: Floats
    covariances: Floats
    free: Floats
    innovations: Floats
    variances: Floats


class Watched(NamedTuple):
    """For each step, the last rows of the window: what the data say of the watched columns."""

    values: Floats
    errors: Floats
    kinds: Floats


class PassSizes(NamedTuple):
    """The unknowns in one step, the steps in a window, the lag, and the steps in all."""

    width: int
    depth: int
    lag: int
    steps: int


class PassWorkspace(NamedTuple):
    """The next window, scratch for `slide`, a query's loadings, and the first conflict."""

    window: Floats
    scratch: Floats
    targets: Ints
    loadings: Floats
    conflict: Ints


def allocate_estimates(steps: int, count: int, rows: int) -> StepEstimates:
    """Arrays for `count` unknowns at each step."""
    means, free = np.zeros((steps, count)), np.zeros((steps, count))
    unread = np.full(rows, np.nan)
    return StepEstimates(means, np.zeros((steps, count, count)), free, unread, unread.copy())


def allocate_watched(steps: int, count: int) -> Watched:
    """Arrays for `count` columns at each step."""
    shape = (steps, count, count + 1)
    return Watched(np.zeros(shape), np.zeros(shape), np.zeros(shape[:2]))


class FilterPass:
    """One forward pass of the filter, whose window moves along a timeline."""

    def __init__(self, timeline: Timeline, lag: int = 0) -> None:
        self.timeline, self.window = timeline, empty_window(timeline.size)
        size, steps = timeline.size, timeline.steps
        self._slide = timeline.slide()
        self._sizes = PassSizes(timeline.clock.width, timeline.depth, min(lag, steps - 1), steps)
        rows = 2 * len(timeline.rows.rhs) + steps * (self._slide.dropped + size / 25)
        self._work = 50.0 * size * rows

    def run(self, begin: int, end: int, estimates: StepEstimates, watched: Watched) -> int:
        """Take those steps, filling in whichever results are not empty.

        Returns the first row that contradicts the earlier ones, or -1.
        """
        timeline, plan, size = self.timeline, self._slide, self.timeline.size
        scratch = (
            allocate_window(size),
            slide_workspace(size + plan.dropped),
            np.empty(size, np.int32),
        )
        work = PassWorkspace(
            *scratch, np.empty((estimates.means.shape[1] + 1, size)), np.full(1, -1)
        )
        given = (timeline.first, timeline.rows, plan, self._sizes, work, estimates, watched, begin)
        run = _take_steps.sized(self._work)
        step = run(*given, begin, end, self.window, False)
        while step < end:
            self.window = slide_pivoting(self.window, plan)
            step = run(*given, step, end, self.window, True)
        return int(work.conflict[0])


@compiled_in_place
def _take_steps(
    first: Ints,
    rows: WindowRows,
    plan: Slide,
    sizes: PassSizes,
    work: PassWorkspace,
    estimates: StepEstimates,
    watched: Watched,
    origin: int,
    begin: int,
    end: int,
    window: Floats,
    slid: bool,
) -> int:
    """Returns `end`, or the step that the window could not slide to without pivoting."""
    size, count = plan.size, plan.watched
    known = factor_of(window, size)
    for step in range(begin, end):
        if step > begin or not slid:
            for pivot in range(size if count else 0):  # the oldest watched column is 0 from now on
                known.values[pivot, size - 1] = known.errors[pivot, size - 1] = 0.0
                known.kinds[size - 1] = FREE
            if not slide(window, plan, work.window, work.scratch, work.targets):
                return step
            set_scaled(window, 1.0, work.window)
        for index in range(first[step], first[step + 1]):
            if rows.kinds[index] != FREE:
                _take(window, plan, rows, index, estimates, work)
        recentre(window, size, work.scratch, size - count)
        if len(estimates.means):
            youngest = 0 if step == sizes.steps - 1 else sizes.lag
            for age in range(youngest, min(sizes.lag, step) + 1):
                _record(window, size, sizes, age, estimates, step - age, work)
        at = step - origin
        for pivot in range(count):
            kept = InformationFactor(watched.values[at], watched.errors[at], watched.kinds[at])
            kept.kinds[pivot] = known.kinds[size - count + pivot]
            if kept.kinds[pivot] != FREE:
                copy_row(row_of(kept, pivot), row_of(known, size - count + pivot))
    return end


@helper
def _take(
    window: Floats,
    plan: Slide,
    rows: WindowRows,
    index: int,
    estimates: StepEstimates,
    work: PassWorkspace,
) -> None:
    size, kind, loadings = plan.size, rows.kinds[index], work.loadings[0]
    if len(estimates.innovations):
        row = load(window, size, rows, index, work.scratch, work.scratch)
        if express(factor_of(window, size), row, loadings):
            estimates.variances[index] = np.inf
        else:
            estimates.innovations[index] = row.values[size]
            estimates.variances[index] = dot(loadings, loadings) + (kind == SOFT)
    row = load_centred(window, size, rows, index, work.scratch, work.scratch, size - plan.watched)
    agrees = take_in(window, size, row, kind)
    if not agrees and work.conflict[0] < 0:
        work.conflict[0] = index


@helper
def _record(
    window: Floats,
    size: int,
    sizes: PassSizes,
    age: int,
    estimates: StepEstimates,
    step: int,
    work: PassWorkspace,
) -> None:
    for one in range(estimates.means.shape[1]):
        row = blank_row(work.scratch, size)
        place = one + sizes.width * (age if one < sizes.width else sizes.depth - 1)
        row.values[column_of(window, place)] = 1.0
        estimates.free[step, one] = express(factor_of(window, size), row, work.loadings[one])
        estimates.means[step, one] = window[origin_at(window, place)] - row.values[size]
        for other in range(one + 1):
            covariance = dot(work.loadings[one], work.loadings[other])
            estimates.covariances[step, one, other] = covariance
            estimates.covariances[step, other, one] = covariance
