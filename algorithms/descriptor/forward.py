"""The filter's loop, on beliefs of the form `R x + S e = b`, with `e` standard normal.

This is a square-root covariance filter in the generalised least squares form of Kourouklis and
Paige, "A constrained least squares approach to the general Gauss-Markov linear model". The noise
has columns of its own, so every row is exact: the shared Gaussian elimination decides which states
are determined, and Givens rotations of the noise columns compress the covariance factor `S`.

Exact readings can repeat what exact dynamics predict. To tell rounding error from a contradiction,
and to keep it from growing, it is then filtered too: as `T s`, where the *roundoff* `s` is a second
noise that is infinitely smaller than the first. An information factor has no place for it, which is
why this filter does not use the window of `xo.Filter`.

Error estimates decide three ranks: whether a column has a pivot, whether a row has any noise, and
whether a row depends on a free state. Close calls are counted, and give a warning.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats
from xograph._support.compiling import compiled_in_place, helper
from xograph._support.limits import reserve
from xograph._support.terms import ROUNDED_OFF

from ..linalg.dense import add_scaled, clear
from ..linalg.tolerances import LARGEST_NOISE, SMALLEST_NOISE, SOUND_PIVOT, SURELY_REAL, SURELY_ZERO
from ..relations.information import InformationFactor, project_errors
from ..relations.row_operations import (
    Row,
    copy_row,
    disagrees,
    is_significant,
    note_close_call,
    substitute,
    swap_rows,
)
from ..relations.tally import CLOSE_CALLS, TALLY, warn_of_close_calls
from ..relations.whitening import FREE, SOFT
from .steps import Steps


class FactoredBelief(NamedTuple):
    """RowBlock `[R | S | T | b]`. Row `j` starts at state `j`, or is zero."""

    values: Floats
    errors: Floats


class StepMoments(NamedTuple):
    """For each step: the means, a factor of the covariance, and which states are free."""

    means: Floats
    loadings: Floats
    free: Bools


def ignorance(states: int) -> FactoredBelief:
    """The belief that says nothing."""
    return FactoredBelief(*np.zeros((2, states, 3 * states + 1)))


def advance(
    belief: FactoredBelief, steps: Steps, missing: Bools, exact: bool
) -> tuple[FactoredBelief, StepMoments, int]:
    """Take steps whose rows are on `[readings, old state, new state]`.

    A reading is an unknown where it is `missing`, and elsewhere belongs in the sides. `exact`
    says whether any reading has no noise. The last result is the first step whose exact rows
    conflict, or -1.
    """
    count, states, (height, width) = len(missing), len(belief.values), steps.values.shape[1:]
    what = f"The covariances of {states:,} states at {count:,} times"
    reserve(24.0 * count * states**2, None, what, "Use xo.descriptor.Filter, or fewer times.")
    belief = FactoredBelief(belief.values.copy(), belief.errors.copy())
    found = StepMoments(
        np.zeros((count, states)),
        np.zeros((count, states, states)),
        np.zeros((count, states), bool),
    )
    rows = states + height
    work = FactoredBelief(*np.zeros((2, rows + 1, width + rows + exact * (states + rows) + 1)))
    run = _advance.sized(30.0 * count * work.values.size)
    tally = np.zeros(TALLY)
    conflict = run(belief, steps, np.ascontiguousarray(missing), work, found, tally)
    warn_of_close_calls(tally[CLOSE_CALLS])
    return belief, found, conflict


@compiled_in_place
def _advance(
    belief: FactoredBelief,
    steps: Steps,
    missing: Bools,
    work: FactoredBelief,
    found: StepMoments,
    tally: Floats,
) -> int:
    """The columns of `work` are `[readings, old state, new state, noise, roundoff, side]`."""
    values, errors = work
    noise, rows, side = steps.values.shape[2], len(values) - 1, values.shape[1] - 1
    new, roundoff = noise - len(belief.values), noise + rows
    for step in range(len(missing)):
        _fill(work, belief, steps, step, missing[step])
        first = _eliminate(work, 0, 0, new, tally)
        last = _eliminate(work, first, new, noise, tally)
        _simplify(work, first, last, new, noise, tally)
        for row in range(first, rows if side > roundoff else 0):
            values[row, side - rows + row] = errors[row, side]

        # A row with no unknown left is an innovation: it gives the value of one noise or roundoff.
        unseen, unseen_roundoff = noise, roundoff
        for row in range(rows - 1, last - 1, -1):
            _decide_rank(_from(work, row, 0), unseen, roundoff, tally)
            if _gather(work, first, row, unseen, roundoff):
                _condition(work, first, row, unseen, roundoff)
                unseen += 1
                continue
            rounded = _gather(work, first, row, unseen_roundoff, side)
            if disagrees(values[row, side], abs(values[row, unseen_roundoff]) * rounded):
                return step
            if rounded:
                _condition(work, first, row, unseen_roundoff, side)
                unseen_roundoff += 1
        column, seen_roundoff = unseen, unseen_roundoff
        for row in range(last - 1, first - 1, -1):
            _drop_rounding(_from(work, row, 0), column, roundoff)
            column += _gather(work, first, row, column, roundoff)
            seen_roundoff += _gather(work, first, row, seen_roundoff, side)
        _clear_rows(belief)
        for row in range(first, last):
            _keep(
                belief, _from(work, row, 0), new, (unseen, column), (unseen_roundoff, seen_roundoff)
            )
        kinds = values[rows][: len(belief.values)]  # the spare row
        for state in range(len(kinds)):
            kinds[state] = SOFT if belief.values[state, state] != 0.0 else FREE
        project_errors(InformationFactor(belief.values, belief.errors, kinds), None)
        _report(belief, work, found, step, tally)
    return -1


@helper
def _from(work: FactoredBelief, row: int, column: int) -> Row:
    return Row(work.values[row][column:], work.errors[row][column:])


@helper
def _clear_rows(work: FactoredBelief) -> None:
    for row in range(len(work.values)):
        clear(work.values[row])
        clear(work.errors[row])


@helper
def _copy(target: Row, to: int, source: Row, first: int, count: int) -> None:
    for column in range(count):
        target.values[to + column] = source.values[first + column]
        target.errors[to + column] = source.errors[first + column]


@helper
def _fill(
    work: FactoredBelief, belief: FactoredBelief, steps: Steps, step: int, missing: Bools
) -> None:
    states, noise, at = len(belief.values), steps.values.shape[2], min(step, len(steps.kinds) - 1)
    roundoff = noise + len(work.values) - 1
    _clear_rows(work)
    for state in range(states):
        row, known = _from(work, state, 0), _from(belief, state, 0)
        _copy(row, len(missing), known, 0, states)
        _copy(row, noise, known, states, states)
        _copy(row, roundoff, known, 2 * states, min(states, len(row.values) - 1 - roundoff))
        row.values[-1], row.errors[-1] = known.values[-1], abs(known.values[-1])
    for index in range(steps.kinds.shape[1]):
        row = _from(work, states + index, 0)
        _copy(row, 0, Row(steps.values[at, index], steps.errors[at, index]), 0, noise)
        for reading in range(len(missing)):
            row.values[reading] *= missing[reading]
            row.errors[reading] *= missing[reading]
        row.values[noise + states + index] = steps.kinds[at, index] == SOFT
        row.values[-1], row.errors[-1] = steps.sides[step, index], steps.side_errors[step, index]


@helper
def _surest(row: Row, first: int, end: int) -> int:
    """The entry in `first:end` that is largest beside its error, or any that is surely real."""
    best, surest = 0.0, -1
    for column in range(first, end):
        size, error = abs(row.values[column]), abs(row.errors[column])
        if size > SURELY_REAL * error:
            return column
        if size > best * error:
            best, surest = size / error, column
    return surest


@helper
def _decide_rank(row: Row, first: int, end: int, tally: Floats) -> bool:
    """Whether a row has a significant entry in `first:end`. If it has none, it is 0 there."""
    surest = _surest(row, first, end)
    if surest >= 0:
        note_close_call(row, surest, tally)
        if is_significant(row, surest):
            return True
    clear(row.values[first:end])
    clear(row.errors[first:end])
    return False


@helper
def _drop_rounding(row: Row, first: int, end: int) -> None:
    """Keep the rank of `S` from rising by mere rounding error, which unstable dynamics magnify.

    The noise of a mode that decays passes through every size, so a close call simply stays.
    """
    surest = _surest(row, first, end)
    if surest >= 0 and abs(row.values[surest]) <= SURELY_ZERO * abs(row.errors[surest]):
        clear(row.values[first:end])


@helper
def _eliminate(work: FactoredBelief, top: int, first: int, last: int, tally: Floats) -> int:
    """Clear some columns below their pivots, from row `top` on. Returns the first row left."""
    rows = len(work.values) - 1
    for column in range(first, last):
        best, largest = -1, 0.0
        for row in range(top, rows):
            size = abs(work.values[row, column])
            if size > largest and is_significant(_from(work, row, 0), column):
                best, largest = row, size
        if best < 0:
            for row in range(top, rows):
                _decide_rank(_from(work, row, 0), column, column + 1, tally)
            continue
        note_close_call(_from(work, best, 0), column, tally)
        if best != top:
            swap_rows(_from(work, top, column), _from(work, best, column))
        for row in range(top + 1, rows):
            if work.values[row, column] != 0.0 or work.errors[row, column] != 0.0:
                substitute(_from(work, top, column), _from(work, row, column), 0, False)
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
def _simplify(
    work: FactoredBelief, first: int, last: int, new: int, noise: int, tally: Floats
) -> None:
    """Bring `R` as near the identity as is safe, so that it cannot degrade from step to step."""
    for row in range(last - 1, first - 1, -1):
        values, errors = work.values[row], work.errors[row]
        pivot, largest = _pivot(values, new), _largest(values[new:noise])
        for column in range(pivot, len(values)):
            values[column], errors[column] = values[column] / largest, errors[column] / largest
        if not _decide_rank(Row(values, errors), pivot + 1, noise, tally):
            errors[pivot] = 0.0  # the state is determined, whatever the error of this scale
        if abs(values[pivot]) > SOUND_PIVOT:
            for above in range(first, row):
                if work.values[above, pivot] != 0.0 or work.errors[above, pivot] != 0.0:
                    substitute(_from(work, row, pivot), _from(work, above, pivot), 0, False)


@helper
def _gather(work: FactoredBelief, first: int, row: int, column: int, end: int) -> bool:
    """Rotate a row's noise in `column:end` into the first of those. Returns whether it has any.

    Any rotation is as good as any other, so the error of its angle adds nothing to the estimates.
    """
    values, errors = work.values, work.errors
    for other in range(column + 1, end):
        if values[row, other] == 0.0:
            continue
        length = math.sqrt(values[row, column] ** 2 + values[row, other] ** 2)
        c, s = values[row, column] / length, values[row, other] / length
        for at in range(first, row + 1):
            p, q = values[at, column], values[at, other]
            p_size = max(abs(p), abs(errors[at, column]))
            q_size = max(abs(q), abs(errors[at, other]))
            _set(work, at, column, c * p, s * q, max(abs(c) * p_size, abs(s) * q_size))
            _set(work, at, other, c * q, -s * p, max(abs(c) * q_size, abs(s) * p_size))
        values[row, other] = errors[row, other] = 0.0
    return column < end and values[row, column] != 0.0


@helper
def _set(
    work: FactoredBelief, row: int, column: int, first: float, second: float, error: float
) -> None:
    """Store a sum, which is 0 if its terms agree to their last bits, as in `sum_with_error`."""
    real = abs(first + second) > ROUNDED_OFF * (abs(first) + abs(second)) + SMALLEST_NOISE
    work.values[row, column], work.errors[row, column] = (first + second) * real, error


@helper
def _condition(work: FactoredBelief, first: int, row: int, column: int, changed: int) -> None:
    """Put in the value that `row` gives to one noise. It changes columns from `changed` on."""
    values = work.values
    for at in range(first, row):
        ratio = values[at, column] / values[row, column]
        add_scaled(values[at][changed:], -ratio, values[row][changed:])


@helper
def _keep(
    belief: FactoredBelief, row: Row, new: int, noise: tuple[int, int], roundoff: tuple[int, int]
) -> None:
    states = len(belief.values)
    state, spread = _pivot(row.values, new) - new, _largest(row.values[noise[0] : noise[1]])
    if max(spread, _largest(row.values[roundoff[0] : roundoff[1]])) > LARGEST_NOISE:
        return  # as good as unknown
    kept = _from(belief, state, 0)
    _copy(kept, 0, row, new, states)
    _copy(kept, states, row, noise[0], noise[1] - noise[0])
    _copy(kept, 2 * states, row, roundoff[0], roundoff[1] - roundoff[0])
    for column in range(states, 3 * states):  # these estimates are bounds, which must not pile up
        bound = min(abs(kept.errors[column]), spread) * (column < 2 * states)
        kept.errors[column] = bound * math.sin(1.0 + 7.0 * state + 13.0 * column)
    kept.values[-1] = row.values[-1]


@helper
def _report(
    belief: FactoredBelief, scratch: FactoredBelief, found: StepMoments, step: int, tally: Floats
) -> None:
    states = len(belief.values)
    start = scratch.values.shape[1] - belief.values.shape[1]  # the rows there are as long
    for state in range(states):
        row = _from(scratch, 0, start)
        copy_row(row, _from(belief, state, 0))
        free = row.values[state] == 0.0
        for later in range(state + 1, states):
            if row.values[later] != 0.0 and belief.values[later, later] == 0.0:
                free |= _decide_rank(row, later, later + 1, tally)
            elif row.values[later] != 0.0:
                substitute(_from(belief, later, later), _from(scratch, 0, start + later), 0, False)
        found.free[step, state] = free
        if not free:
            found.means[step, state] = row.values[-1] / row.values[state] + 0.0
            for column in range(states):
                found.loadings[step, state, column] = (
                    row.values[states + column] / row.values[state]
                )
