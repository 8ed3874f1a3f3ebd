"""The pivoted front: a dense block of rows whose weights may differ without bound.

A mode that decays with no noise to drive it is known ever better, so its row outgrows the others
geometrically. With a fixed column order that row is mixed into light ones, which then lose
their digits (Powell and Reid, "On applying Householder transformations to linear least squares
problems"). A front keeps rows in no fixed order, and so can choose its pivots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from ..linalg.dense import clear, matrix
from ..linalg.tolerances import FRESH_ERROR, ROUNDING
from .information import InformationFactor
from .row_operations import (
    Row,
    check_parity,
    is_significant,
    note_close_call,
    rotate,
    substitute,
    swap_rows,
)
from .tally import TALLY
from .whitening import FREE, HARD


class FrontWorkspace(NamedTuple):
    """Storage for a front on up to a given number of unknowns."""

    numbers: Floats
    indices: Ints
    tally: Floats
    """Counts the close calls of every front that has used it."""


class PivotedFront(NamedTuple):
    """The first `used[0]` rows are in use. Once compressed, row `r` pivots on `pivots[r]`."""

    values: Floats
    errors: Floats
    kinds: Floats
    growth: Floats
    pivots: Ints
    turns: Ints
    used: Ints
    tally: Floats


@helper
def _capacity(size: int) -> int:
    return 2 * size + 8


def front_workspace(size: int) -> FrontWorkspace:
    """Storage for a front on up to `size` unknowns."""
    rows = _capacity(size)
    return FrontWorkspace(
        np.empty(rows * (2 * size + 4)), np.empty(2 * rows + 1, np.int64), np.zeros(TALLY)
    )


@helper
def empty_front(workspace: FrontWorkspace, size: int) -> PivotedFront:
    """A front on `size` unknowns that says nothing."""
    rows, indices = _capacity(size), workspace.indices
    area = rows * (size + 1)
    notes = matrix(workspace.numbers, 2 * area, 2, rows)
    indices[0] = 0
    values, errors = (
        matrix(workspace.numbers, 0, rows, size + 1),
        matrix(workspace.numbers, area, rows, size + 1),
    )
    return PivotedFront(
        values,
        errors,
        notes[0],
        notes[1],
        indices[1 : rows + 1],
        indices[rows + 1 :],
        indices[:1],
        workspace.tally,
    )


@helper
def row_at(front: PivotedFront, index: int) -> Row:
    """A view of one row."""
    return Row(front.values[index], front.errors[index])


@helper
def new_row(front: PivotedFront, kind: float, tally: Floats) -> Row:
    """Append a row of zeros for the caller to fill."""
    if front.used[0] == len(front.kinds):
        compress(front, 0, tally)
    row = row_at(front, front.used[0])
    clear(row.values)
    clear(row.errors)
    front.kinds[front.used[0]] = kind
    front.used[0] += 1
    return row


@helper
def add_message(
    front: PivotedFront, message: InformationFactor, slots: Ints, tally: Floats
) -> None:
    """Append a message's rows, taken whole. Its column `j` is the front's `slots[j]`."""
    for index in range(len(message.kinds)):
        if message.kinds[index] != FREE:
            row = new_row(front, message.kinds[index], tally)
            for column in range(len(slots) + 1):
                slot = slots[column] if column < len(slots) else -1
                row.values[slot] = message.values[index, column]
                row.errors[slot] = message.errors[index, column]


@helper
def eliminate_column(front: PivotedFront, done: int, column: int) -> bool:
    """Clear a column from the rows after the first `done`, but for one that becomes row `done`.

    Returns whether there was any. Rows take their turn by growth factor: their largest entry
    over their entry in this column. So each is changed by no more than its own size.
    """
    count, last = 0, len(front.turns)
    for index in range(done, front.used[0]):
        row = row_at(front, index)
        if row.errors[column] != 0.0 and not is_significant(row, column):
            last -= 1
            front.turns[last] = index
        elif row.values[column] != 0.0:
            largest = front.values[index, _largest_entry(front.values[index])]
            growth, place = abs(largest / front.values[index, column]), count
            if front.kinds[index] == HARD:  # an inaccurate pivot row would pass its errors on
                growth *= (1.0 + abs(row.errors[column] / row.values[column]) / FRESH_ERROR) ** 0.5
            while place > 0 and front.growth[place - 1] > growth:
                front.growth[place], front.turns[place] = (
                    front.growth[place - 1],
                    front.turns[place - 1],
                )
                place -= 1
            front.growth[place], front.turns[place] = growth, index
            count += 1
    held = front.turns[0] if count else -1
    for turn in range(1, count):
        index = front.turns[turn]
        # Of two hard rows that say the same, the larger stays, as it does in a factor.
        alike = front.growth[turn] < (1 + 1e-9) * front.growth[0]
        larger = abs(front.values[index, column]) > abs(front.values[held, column])
        if front.kinds[held] == HARD and not (front.kinds[index] == HARD and alike and larger):
            substitute(row_at(front, held), row_at(front, index), column, False)
        elif front.kinds[index] == HARD:
            substitute(row_at(front, index), row_at(front, held), column, True)
            held = index
        else:
            rotate(row_at(front, held), row_at(front, index), column, True)
    if count:
        note_close_call(row_at(front, held), column, front.tally)
    # An insignificant entry may not take the pivot. Below a pivot, it is cleared like any other.
    for index in front.turns[last:]:
        row, kind = row_at(front, index), front.kinds[held] if count else FREE
        if kind < front.kinds[index]:
            note_close_call(row, column, front.tally)
        elif kind == HARD:
            substitute(row_at(front, held), row, column, False)
        elif abs(row.values[column]) < abs(front.values[held, column]):
            # Rotating by a heavy row's own rounding would only smear it over the pivot row.
            largest = abs(row.values[_largest_entry(row.values)])
            row.values[column] *= abs(row.values[column]) > ROUNDING * largest
            rotate(row_at(front, held), row, column, True)
        row.values[column] = row.errors[column] = 0.0
    if count == 0:
        return False
    swap_rows(row_at(front, held), row_at(front, done))
    front.kinds[held], front.kinds[done] = front.kinds[done], front.kinds[held]
    front.pivots[done] = column
    return True


@helper
def heaviest_column(front: PivotedFront, done: int, columns: Ints) -> int:
    """Which of `columns` has the best pivot after the first `done` rows: exact, then large."""
    best_kind, best, chosen = FREE, 0.0, 0
    for index in range(done, front.used[0] if len(columns) > 1 else 0):
        kind, row = front.kinds[index], row_at(front, index)
        for candidate in range(len(columns)):
            weight = abs(row.values[columns[candidate]])
            better = kind > best_kind or (kind == best_kind and weight > best)
            if better and is_significant(row, columns[candidate]):
                best_kind, best, chosen = kind, weight, candidate
    return chosen


@helper
def compress(front: PivotedFront, done: int, tally: Floats) -> None:
    """Reduce the rows after the first `done` to independent ones, heaviest pivots first."""
    while done < front.used[0]:
        best_kind, best, column = FREE, 0.0, -1
        for index in range(done, front.used[0]):
            kind, largest = front.kinds[index], _largest_significant_entry(row_at(front, index))
            size = abs(front.values[index, largest]) if largest >= 0 else 0.0
            if size > 0.0 and (kind > best_kind or (kind == best_kind and size > best)):
                best_kind, best, column = kind, size, largest
        if column < 0:
            break
        eliminate_column(front, done, column)
        done += 1
    for index in range(done, front.used[0]):
        check_parity(row_at(front, index), front.kinds[index], tally)
    front.used[0] = done


@helper
def _largest_significant_entry(row: Row) -> int:
    """`_largest_entry` among those that may raise the rank."""
    best, where = 0.0, -1
    for column in range(len(row.values) - 1):
        if abs(row.values[column]) > best and is_significant(row, column):
            best, where = abs(row.values[column]), column
    return where


@helper
def _largest_entry(values: Floats) -> int:
    """The column of the largest coefficient; -1 if all are zero."""
    best, where = 0.0, -1
    for column in range(len(values) - 1):
        if abs(values[column]) > best:
            best, where = abs(values[column]), column
    return where
