"""The filter's loop, on beliefs of the form `R x + S e = b`, with `e` standard normal.

Whitened rows will not do here. A stable mode that no noise drives becomes known ever more exactly,
its row ever heavier, and within some dozen steps rotations with it swamp the lighter rows. So the
noise keeps columns of its own, where it merely fades. Every row is then exact, and the kernel's
substitution decides which states are determined. The noise columns only ever get rotated.

Exact readings can repeat what exact dynamics predict. To tell rounding error from a contradiction,
and to keep it from growing, it is then filtered too: as `T s`, where the *slips* `s` are a second
noise that is infinitely smaller than the first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats
from xograph._support.compiling import compiled_in_place, helper

from ..linalg.dense import add_scaled, clear
from ..relations.triangle import NEGLIGIBLE, SOFT, Row, copy_row, disagrees, substitute
from ..scheduling.memory import reserve
from .steps import Steps

_SOUND_PIVOT = 0.01  # of the largest coefficient in its row
_FAINTEST, _LOUDEST = 1e-140, 1e140  # beyond these, the square of a noise is out of range


class Belief(NamedTuple):
    """Rows `[R | S | T | b]`. Row `j` starts at state `j`, or is zero."""

    values: Floats
    doubts: Floats


class Moments(NamedTuple):
    """For each step: the means, a factor of the covariance, and which states are free."""

    means: Floats
    shares: Floats
    free: Bools


def ignorance(states: int) -> Belief:
    """The belief that says nothing."""
    return Belief(*np.zeros((2, states, 3 * states + 1)))


def advance(
    belief: Belief, steps: Steps, missing: Bools, exact: bool
) -> tuple[Belief, Moments, int]:
    """Take steps whose rows are on `[readings, old state, new state]`.

    A reading is an unknown where it is `missing`, and elsewhere belongs in the sides. `exact`
    says whether any reading has no noise. The last result is the first step whose exact rows
    conflict, or -1.
    """
    count, states, (height, width) = len(missing), len(belief.values), steps.values.shape[1:]
    what = f"The covariances of {states:,} states at {count:,} times"
    reserve(24.0 * count * states**2, None, what, "Use xo.descriptor.Filter, or fewer times.")
    belief = Belief(belief.values.copy(), belief.doubts.copy())
    found = Moments(
        np.zeros((count, states)),
        np.zeros((count, states, states)),
        np.zeros((count, states), bool),
    )
    rows = states + height
    table = Belief(*np.zeros((2, rows + 1, width + rows + exact * (states + rows) + 1)))
    run = _advance.sized(30.0 * count * table.values.size)
    return belief, found, run(belief, steps, np.ascontiguousarray(missing), table, found)


@compiled_in_place
def _advance(belief: Belief, steps: Steps, missing: Bools, table: Belief, found: Moments) -> int:
    """The table's columns are `[readings, old state, new state, noise, slips, side]`."""
    values, doubts = table
    noise, rows, side = steps.values.shape[2], len(values) - 1, values.shape[1] - 1
    new, slips = noise - len(belief.values), noise + rows
    for step in range(len(missing)):
        _fill(table, belief, steps, step, missing[step])
        first = _eliminate(table, 0, 0, new)
        last = _eliminate(table, first, new, noise)
        _simplify(table, first, last, new, noise)
        for row in range(first, rows if side > slips else 0):
            values[row, side - rows + row] = doubts[row, side]

        # A row with no unknown left is an innovation: it gives the value of one noise or slip.
        unseen, unseen_slip = noise, slips
        for row in range(rows - 1, last - 1, -1):
            if _gather(table, first, row, unseen, slips):
                _condition(table, first, row, unseen, slips)
                unseen += 1
                continue
            slipped = _gather(table, first, row, unseen_slip, side)
            if disagrees(values[row, side], abs(values[row, unseen_slip]) * slipped):
                return step
            if slipped:
                _condition(table, first, row, unseen_slip, side)
                unseen_slip += 1
        column, slip = unseen, unseen_slip
        for row in range(last - 1, first - 1, -1):
            column += _gather(table, first, row, column, slips)
            slip += _gather(table, first, row, slip, side)
        _clear_rows(belief)
        for row in range(first, last):
            _keep(belief, _from(table, row, 0), new, (unseen, column), (unseen_slip, slip))
        _report(belief, table, found, step)
    return -1


@helper
def _from(table: Belief, row: int, column: int) -> Row:
    return Row(table.values[row][column:], table.doubts[row][column:])


@helper
def _clear_rows(table: Belief) -> None:
    for row in range(len(table.values)):
        clear(table.values[row])
        clear(table.doubts[row])


@helper
def _copy(target: Row, to: int, source: Row, first: int, count: int) -> None:
    for column in range(count):
        target.values[to + column] = value = source.values[first + column]
        target.doubts[to + column] = source.doubts[first + column] * (value != 0.0)


@helper
def _fill(table: Belief, belief: Belief, steps: Steps, step: int, missing: Bools) -> None:
    states, noise, at = len(belief.values), steps.values.shape[2], min(step, len(steps.kinds) - 1)
    slips = noise + len(table.values) - 1
    _clear_rows(table)
    for state in range(states):
        row, known = _from(table, state, 0), _from(belief, state, 0)
        _copy(row, len(missing), known, 0, states)
        _copy(row, noise, known, states, states)
        _copy(row, slips, known, 2 * states, min(states, len(row.values) - 1 - slips))
        row.values[-1], row.doubts[-1] = known.values[-1], abs(known.values[-1])
    for index in range(steps.kinds.shape[1]):
        row = _from(table, states + index, 0)
        _copy(row, 0, Row(steps.values[at, index], steps.doubts[at, index]), 0, noise)
        for reading in range(len(missing)):
            row.values[reading] *= missing[reading]
            row.doubts[reading] *= missing[reading]
        row.values[noise + states + index] = steps.kinds[at, index] == SOFT
        row.values[-1], row.doubts[-1] = steps.sides[step, index], steps.side_doubts[step, index]


@helper
def _eliminate(table: Belief, top: int, first: int, last: int) -> int:
    """Clear some columns below their pivots, from row `top` on. Returns the first row left."""
    spare = len(table.values) - 1
    for column in range(first, last):
        best = spare
        table.values[spare, column] = 0.0
        for row in range(top, spare):
            if abs(table.values[row, column]) > abs(table.values[best, column]):
                best = row
        if best == spare:
            continue
        if best != top:
            copy_row(_from(table, spare, column), _from(table, top, column))
            copy_row(_from(table, top, column), _from(table, best, column))
            copy_row(_from(table, best, column), _from(table, spare, column))
        for row in range(top + 1, spare):
            if table.values[row, column] != 0.0:
                substitute(_from(table, top, column), _from(table, row, column))
        top += 1
    return top


@helper
def _pivot(values: Floats, column: int) -> int:
    while values[column] == 0.0:
        column += 1
    return column


@helper
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest


@helper
def _simplify(table: Belief, first: int, last: int, new: int, noise: int) -> None:
    """Bring `R` as near the identity as is safe, so that it cannot degrade from step to step."""
    for row in range(last - 1, first - 1, -1):
        values, doubts = table.values[row], table.doubts[row]
        pivot, largest = _pivot(values, new), _largest(values[new:noise])
        for column in range(pivot, len(values)):
            values[column], doubts[column] = values[column] / largest, doubts[column] / largest
        if _largest(values[pivot + 1 : noise]) == 0.0:
            doubts[pivot] = 0.0  # the state is determined, whatever the error of this scale
        if abs(values[pivot]) > _SOUND_PIVOT:
            for above in range(first, row):
                if table.values[above, pivot] != 0.0:
                    substitute(_from(table, row, pivot), _from(table, above, pivot))
                    table.doubts[above, pivot] = 0.0


@helper
def _gather(table: Belief, first: int, row: int, column: int, end: int) -> bool:
    """Rotate a row's noise in `column:end` into the first of those. Returns whether it has any.

    Any rotation is as good as any other, so the error of its angle is no cause for doubt.
    """
    values, doubts = table.values, table.doubts
    for other in range(column + 1, end):
        if values[row, other] == 0.0:
            continue
        length = math.sqrt(values[row, column] ** 2 + values[row, other] ** 2)
        c, s = values[row, column] / length, values[row, other] / length
        for at in range(first, row + 1):
            p, q = values[at, column], values[at, other]
            p_size = max(abs(p), abs(doubts[at, column]))
            q_size = max(abs(q), abs(doubts[at, other]))
            _set(table, at, column, c * p + s * q, max(abs(c) * p_size, abs(s) * q_size))
            _set(table, at, other, c * q - s * p, max(abs(c) * q_size, abs(s) * p_size))
        values[row, other] = 0.0
    return column < end and values[row, column] != 0.0


@helper
def _set(table: Belief, row: int, column: int, value: float, doubt: float) -> None:
    real = abs(value) > NEGLIGIBLE * doubt + _FAINTEST
    table.values[row, column], table.doubts[row, column] = value * real, doubt * real


@helper
def _condition(table: Belief, first: int, row: int, column: int, changed: int) -> None:
    """Put in the value that `row` gives to one noise. It changes columns from `changed` on."""
    values = table.values
    for at in range(first, row):
        ratio = values[at, column] / values[row, column]
        add_scaled(values[at][changed:], -ratio, values[row][changed:])


@helper
def _keep(
    belief: Belief, row: Row, new: int, noise: tuple[int, int], slips: tuple[int, int]
) -> None:
    states = len(belief.values)
    state, spread = _pivot(row.values, new) - new, _largest(row.values[noise[0] : noise[1]])
    if max(spread, _largest(row.values[slips[0] : slips[1]])) > _LOUDEST:
        return  # as good as unknown
    kept = _from(belief, state, 0)
    _copy(kept, 0, row, new, states)
    _copy(kept, states, row, noise[0], noise[1] - noise[0])
    _copy(kept, 2 * states, row, slips[0], slips[1] - slips[0])
    for column in range(states, 3 * states):  # these doubts are bounds, which must not pile up
        bound = min(abs(kept.doubts[column]), spread) * (column < 2 * states)
        kept.doubts[column] = bound * math.sin(1.0 + 7.0 * state + 13.0 * column)
    kept.values[-1] = row.values[-1]


@helper
def _report(belief: Belief, scratch: Belief, found: Moments, step: int) -> None:
    states = len(belief.values)
    work = scratch.values.shape[1] - belief.values.shape[1]  # the rows there are as long
    for state in range(states):
        row = _from(scratch, 0, work)
        copy_row(row, _from(belief, state, 0))
        free = row.values[state] == 0.0
        for later in range(state + 1, states):
            if row.values[later] != 0.0 and belief.values[later, later] == 0.0:
                free = True
            elif row.values[later] != 0.0:
                substitute(_from(belief, later, later), _from(scratch, 0, work + later))
        found.free[step, state] = free
        if not free:
            found.means[step, state] = row.values[-1] / row.values[state] + 0.0
            for column in range(states):
                found.shares[step, state, column] = row.values[states + column] / row.values[state]
