"""What a filter knows: running totals, and a square-root information factor on its unknowns.

Each unknown has a *place* that callers know it by, and a *column* of the factor. New unknowns
take the first columns, so each row gives a state in terms of earlier ones. Read the other way,
exact dynamics that contract would have to be inverted, which magnifies every error.

The rows are on the unknowns less an *origin*. It is 0 until a mean lies many deviations from 0, and
then follows the means, so that a large offset does not multiply the rounding errors of the rows.

See Dyer and McReynolds, "Extension of square-root filtering to include process noise".
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper
from xograph._support.sparse import SparseRows

from ..linalg.dense import dot
from ..linalg.double_double import multiply_add, plus
from ..linalg.tolerances import FAR_FROM_ORIGIN, HEAVIEST_ROW, WORTH_MOVING
from ..relations.column_pivoting import is_stiff
from ..relations.information import (
    InformationFactor,
    absorb,
    absorb_all,
    empty_factor_at,
    express,
    extract,
    factor_at,
    factor_length,
)
from ..relations.row_operations import Row, blank_row
from ..relations.tally import (
    CHI2,
    CLOSE_CALLS,
    CONFLICTS,
    LOG_SCALE,
    LOST_DIGITS,
    TALLY,
    warn_of_close_calls,
)
from ..relations.whitening import FREE, LOG_SQRT_2PI, SOFT, WhiteSystem

NOISES = TALLY  # the soft rows taken in, less those that determined a forgotten unknown
_TOTALS = TALLY + 1
ACCEPTED, CONTRADICTED, OUT_OF_RANGE = range(3)
_UNBOUNDED = 1e60  # the deviation of a free unknown, in choosing an origin


class WindowRows(NamedTuple):
    """White rows on the places of a window. Places beyond it stand for readings given later."""

    start: Ints
    places: Ints
    weights: Floats
    rhs: Floats
    kinds: Floats
    magnitudes: Floats


class Slide(NamedTuple):
    """Place `j` goes to `slots[j] - dropped` in a window of `size`, or is forgotten if that is < 0.

    The places that nothing goes to are new. The last `watched` places keep the last columns.
    """

    slots: Ints
    dropped: int
    size: int
    watched: int = 0


class Totals(NamedTuple):
    """The totals of all the rows that a window has taken in."""

    chi2: float
    dof: int
    log_likelihood: float


def rows_of(
    rows: SparseRows, places: Ints, rhs: Floats, kinds: Ints, magnitudes: Floats
) -> WindowRows:
    """WindowRows whose entries are moved to `places`, in the types that the compiled loops take."""
    numbers = (np.array(array, float) for array in (rows.weights, rhs, kinds, magnitudes))
    return WindowRows(np.array(rows.start, np.int64), np.array(places, np.int32), *numbers)


def sides_of(system: WhiteSystem) -> tuple[Floats, Ints, Floats]:
    """A system's right-hand sides, kinds and magnitudes."""
    magnitudes = system.magnitudes if system.has_hard_rows else np.abs(system.rhs)
    return system.rhs, system.kinds, magnitudes


def empty_window(size: int) -> Floats:
    """A window that knows nothing of its `size` unknowns."""
    window = allocate_window(size)
    window[_TOTALS : _TOTALS + size] = np.arange(size)
    return window


def warn_if_unsure(window: Floats) -> None:
    """Say so if rounding error may have decided a rank, at any time so far."""
    if window[CLOSE_CALLS]:
        warn_of_close_calls(window[CLOSE_CALLS])


def allocate_window(size: int) -> Floats:
    """An array for `slide` to write a window in."""
    return np.zeros(_TOTALS + 2 * size + factor_length(size))


def slide_workspace(size: int) -> Floats:
    """Workspace for `slide`, where the old and the new unknowns together number `size`."""
    return np.empty(factor_length(size) + 2 * size + 2)


def totals_of(window: Floats, size: int) -> Totals:
    """Integrate out the unknowns that are still held."""
    tally = window[:_TOTALS].copy()
    integrate(factor_of(window, size), size, tally)
    chi2 = float(tally[CHI2])
    return Totals(chi2, int(tally[NOISES]), float(tally[LOG_SCALE]) - chi2 / 2)


@helper
def factor_of(window: Floats, size: int) -> InformationFactor:
    """A view of a window's rows."""
    return factor_at(window, _TOTALS + size, size)


@helper
def column_of(window: Floats, place: int) -> int:
    """Where an unknown stands in the factor."""
    return int(window[_TOTALS + place])


@helper
def origin_at(window: Floats, place: int) -> int:
    """Where the window holds an unknown's origin. They come last, from the end backwards."""
    return len(window) - 1 - place


@helper
def set_column(window: Floats, place: int, column: int) -> None:
    """Record where an unknown stands."""
    window[_TOTALS + place] = column


@helper
def load(
    window: Floats, size: int, rows: WindowRows, index: int, readings: Floats, scratch: Floats
) -> Row:
    """One row, spread over the window, with the readings moved to its right-hand side."""
    row = blank_row(scratch, size)
    side, magnitude, offset = rows.rhs[index], rows.magnitudes[index], 0.0
    for entry in range(rows.start[index], rows.start[index + 1]):
        place = rows.places[entry]
        if place < size:
            row.values[column_of(window, place)] = rows.weights[entry]
            offset += abs(rows.weights[entry] * window[origin_at(window, place)])
        else:
            term = rows.weights[entry] * readings[place - size]
            side, magnitude = side - term, magnitude + abs(term)
    if offset:
        total = rows.rhs[index] + 0j  # in double-double
        for entry in range(rows.start[index], rows.start[index + 1]):
            place = rows.places[entry]
            value = window[origin_at(window, place)] if place < size else readings[place - size]
            total = multiply_add(total, -rows.weights[entry], value)
        side = total.real
    row.values[size], row.errors[size] = side, magnitude + offset
    return row


@helper
def load_centred(
    window: Floats,
    size: int,
    rows: WindowRows,
    index: int,
    readings: Floats,
    scratch: Floats,
    kept: int,
) -> Row:
    """`load`. If the row brings in one new unknown, its origin first moves to where the row holds.

    Only the first `kept` places may have an origin.
    """
    row = load(window, size, rows, index, readings, scratch)
    wanted = rows.kinds[index] == SOFT and abs(row.values[size]) > FAR_FROM_ORIGIN
    for entry in range(rows.start[index], rows.start[index + 1]):
        wanted |= rows.places[entry] < kept and window[origin_at(window, rows.places[entry])] != 0.0
    if not wanted:
        return row
    known, count, new = factor_of(window, size), 0, 0
    for entry in range(rows.start[index], rows.start[index + 1]):
        place = rows.places[entry]
        if place < kept and rows.weights[entry] and _is_new(known, column_of(window, place)):
            count, new = count + 1, place
    if count != 1:
        return row
    window[origin_at(window, new)] += row.values[size] / row.values[column_of(window, new)]
    return load(window, size, rows, index, readings, scratch)


@helper
def _is_new(known: InformationFactor, column: int) -> bool:
    for pivot in range(column, -1, -1):
        if known.kinds[pivot] != FREE and known.values[pivot, column] != 0.0:
            return False
    return True


@helper
def recentre(window: Floats, size: int, scratch: Floats, kept: int) -> None:
    """If the origin is far from the means, move it there. Only the first `kept` places move."""
    values, errors, kinds = factor_of(window, size)
    far = False
    for pivot in range(kept):
        far |= kinds[pivot] == SOFT and abs(values[pivot, size]) > FAR_FROM_ORIGIN
    if not far:
        return
    # One draw from the posterior stands in for the deviations.
    move, draw = scratch[:kept], scratch[kept : 2 * kept]
    for pivot in range(kept - 1, -1, -1):
        noise = math.sin(1.0 + pivot * pivot)
        move[pivot], draw[pivot] = 0.0, _UNBOUNDED * noise
        if kinds[pivot] != FREE:
            later, diagonal = values[pivot][pivot + 1 : kept], values[pivot, pivot]
            move[pivot] = (values[pivot, size] - dot(later, move[pivot + 1 :])) / diagonal
            noise *= kinds[pivot] == SOFT
            draw[pivot] = (noise - dot(later, draw[pivot + 1 :])) / diagonal
    for place in range(kept):
        column, at = column_of(window, place), origin_at(window, place)
        if abs(move[column]) > WORTH_MOVING * abs(draw[column]):
            total = plus(window[at] + 0j, move[column])
            window[at] = total.real
            move[column] -= total.imag  # the origin is a float, and moved only by the rest
        else:
            move[column] = 0.0
    for pivot in range(kept):
        total = values[pivot, size] + 0j
        for column in range(pivot, kept if kinds[pivot] != FREE else 0):
            total = multiply_add(total, -values[pivot, column], move[column])
            errors[pivot, size] = max(
                errors[pivot, size], abs(values[pivot, column] * move[column])
            )
        values[pivot, size] = total.real


@helper
def take_in(window: Floats, size: int, row: Row, kind: float) -> bool:
    """Absorb a row, and return whether the exact rows still agree."""
    window[CONFLICTS] = 0.0
    window[NOISES] += kind == SOFT
    absorb(factor_of(window, size), row, kind, window)
    return bool(window[CONFLICTS] == 0.0)


@helper
def slide(old: Floats, plan: Slide, new: Floats, work: Floats, targets: Ints) -> bool:
    """Write the moved window. Returns False if it needs `slide_pivoting` instead."""
    known = factor_of(old, len(targets))
    if is_stiff(known, len(targets) - plan.watched):
        return False
    begin_slide(old, plan, new, targets)
    joint = empty_factor_at(work, 0, plan.dropped + plan.size)
    scratch = work[factor_length(plan.dropped + plan.size) :]
    absorb_all(joint, known, 0, targets, scratch, new)
    integrate(joint, plan.dropped, new)
    extract(factor_of(new, plan.size), joint, new)
    # The rows were independent, so this order is at fault if one of them seemed not to be.
    if new[LOST_DIGITS] or new[CLOSE_CALLS] > old[CLOSE_CALLS] or _rank(joint) < _rank(known):
        return False
    return not (is_stiff(factor_of(new, plan.size), plan.size - plan.watched))


@helper
def _rank(factor: InformationFactor) -> int:
    rank = 0
    for kind in factor.kinds:
        rank += kind != FREE
    return rank


@helper
def begin_slide(old: Floats, plan: Slide, new: Floats, targets: Ints) -> None:
    """Carry the totals over, and give out the columns. Old column `j` goes to `targets[j]`."""
    for total in range(_TOTALS):
        new[total] = old[total]
    new[LOST_DIGITS], column = 0.0, plan.size - plan.watched
    for place in range(plan.size):
        set_column(new, place, -1 if place < column else place)
        new[origin_at(new, place)] = 0.0
    for place in range(len(targets)):
        targets[column_of(old, place)] = slot = plan.slots[place]
        if slot >= plan.dropped:
            new[origin_at(new, slot - plan.dropped)] = old[origin_at(old, place)]
    for source in range(len(targets) - 1, -1, -1):
        place = targets[source] - plan.dropped
        if 0 <= place < plan.size - plan.watched:
            column -= 1
            set_column(new, place, column)
            targets[source] = plan.dropped + column
    for place in range(plan.size - 1, -1, -1):
        if column_of(new, place) < 0:
            column -= 1
            set_column(new, place, column)


@helper
def integrate(factor: InformationFactor, count: int, totals: Floats) -> None:
    """Add to the totals what integrating out the first `count` unknowns contributes."""
    for pivot in range(count):
        if factor.kinds[pivot] != FREE:
            totals[LOG_SCALE] -= math.log(abs(factor.values[pivot, pivot]))
        if factor.kinds[pivot] == SOFT:
            totals[LOG_SCALE] += LOG_SQRT_2PI
            totals[NOISES] -= 1.0


@compiled_in_place
def update(
    window: Floats,
    size: int,
    rows: WindowRows,
    log_constant: float,
    readings: Floats,
    scratch: Floats,
) -> int:
    """Take in an observation. Unless it is ACCEPTED, the window must be discarded."""
    window[LOG_SCALE] += log_constant
    for index in range(len(rows.kinds)):
        if rows.kinds[index] != FREE:
            row = load_centred(window, size, rows, index, readings, scratch, size)
            if not row.errors[size] < HEAVIEST_ROW:
                return OUT_OF_RANGE
            if not take_in(window, size, row, rows.kinds[index]):
                return CONTRADICTED
    recentre(window, size, scratch, size)
    return ACCEPTED


@compiled_in_place
def slide_in_order(old: Floats, plan: Slide, new: Floats, work: Floats, targets: Ints) -> bool:
    """`slide`, called from Python."""
    return slide(old, plan, new, work, targets)


@compiled_in_place
def evaluate(
    window: Floats, rows: WindowRows, means: Floats, loadings: Floats, free: Floats, scratch: Floats
) -> int:
    """Each function's mean and loading on each noise, and whether it is free. Counts the free."""
    size, count = loadings.shape[1], 0
    for index in range(len(means)):
        row = load(window, size, rows, index, means, scratch)
        free[index] = unknown = express(factor_of(window, size), row, loadings[index])
        means[index] = 0.0 - row.values[size]
        count += unknown
    return count
