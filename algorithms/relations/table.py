"""The arithmetic of `triangle.py`, for rows whose weights differ without bound.

A mode that decays with no noise to drive it is known ever better, so its row outgrows the others
geometrically. In a triangle with a fixed column order that row is smeared over light ones, and
drowns them (Powell and Reid, "On applying Householder transformations to linear least squares
problems"). A table keeps rows in no fixed order, and so can choose its pivots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from ..linalg.dense import clear, matrix
from .triangle import (
    FREE,
    HARD,
    SOFT,
    TALLY,
    Row,
    Triangle,
    check_parity,
    is_firm,
    keep_in_range,
    note_close_call,
    rotate,
    substitute_at,
    swap_rows,
)

_FRESH = 10.0  # about the doubt, over its value, of an entry that few operations have formed


class Shelf(NamedTuple):
    """Room for a table on up to a given number of unknowns."""

    numbers: Floats
    indices: Ints
    tally: Floats
    """Counts the close calls of every table that has stood here."""


class Table(NamedTuple):
    """The first `used[0]` rows are in use. Once compressed, row `r` pivots on `pivots[r]`."""

    values: Floats
    doubts: Floats
    kinds: Floats
    steepness: Floats
    pivots: Ints
    turns: Ints
    used: Ints
    tally: Floats


@helper
def _capacity(size: int) -> int:
    return 2 * size + 8


def shelf_for(size: int) -> Shelf:
    """Room for a table on up to `size` unknowns."""
    rows = _capacity(size)
    return Shelf(np.empty(rows * (2 * size + 4)), np.empty(2 * rows + 1, np.int64), np.zeros(TALLY))


@helper
def empty_table(shelf: Shelf, size: int) -> Table:
    """A table on `size` unknowns that says nothing."""
    rows, indices = _capacity(size), shelf.indices
    area = rows * (size + 1)
    notes = matrix(shelf.numbers, 2 * area, 2, rows)
    indices[0] = 0
    values, doubts = (
        matrix(shelf.numbers, 0, rows, size + 1),
        matrix(shelf.numbers, area, rows, size + 1),
    )
    return Table(
        values,
        doubts,
        notes[0],
        notes[1],
        indices[1 : rows + 1],
        indices[rows + 1 :],
        indices[:1],
        shelf.tally,
    )


@helper
def row_at(table: Table, index: int) -> Row:
    """A view of one row."""
    return Row(table.values[index], table.doubts[index])


@helper
def new_row(table: Table, kind: float, tally: Floats) -> Row:
    """Append a row of zeros for the caller to fill."""
    if table.used[0] == len(table.kinds):
        compress(table, 0, tally)
    row = row_at(table, table.used[0])
    clear(row.values)
    clear(row.doubts)
    table.kinds[table.used[0]] = kind
    table.used[0] += 1
    return row


@helper
def add_message(table: Table, message: Triangle, slots: Ints, tally: Floats) -> None:
    """Append the rows that `write_message` wrote. Its column `j` is the table's `slots[j]`."""
    for index in range(len(message.kinds)):
        if message.kinds[index] != FREE:
            row = new_row(table, message.kinds[index], tally)
            for column in range(len(slots) + 1):
                slot = slots[column] if column < len(slots) else -1
                row.values[slot] = message.values[index, column]
                row.doubts[slot] = message.doubts[index, column]


@helper
def write_message(message: Triangle, table: Table, done: int, slots: Ints, tally: Floats) -> None:
    """Store the rows after the first `done`, which involve only the columns `slots`.

    They take a triangle's room, but are whole rows in no particular order.
    """
    compress(table, done, tally)
    clear(message.kinds)
    for index in range(table.used[0] - done):
        row = Row(message.values[index], message.doubts[index])
        for column in range(len(slots) + 1):
            slot = slots[column] if column < len(slots) else -1
            row.values[column] = table.values[done + index, slot]
            row.doubts[column] = table.doubts[done + index, slot]
        message.kinds[index] = table.kinds[done + index]
        keep_in_range(row, message.kinds[index], tally)


@helper
def eliminate_column(table: Table, done: int, column: int) -> bool:
    """Clear a column from the rows after the first `done`, but for one that becomes row `done`.

    Returns whether there was any. Rows take their turn by *steepness*, their largest entry over
    their entry in this column. So each is changed by no more than its own size.
    """
    count, last = 0, len(table.turns)
    for index in range(done, table.used[0]):
        row = row_at(table, index)
        if row.doubts[column] != 0.0 and not is_firm(row, column):
            last -= 1
            table.turns[last] = index
        elif row.values[column] != 0.0:
            largest = table.values[index, _largest_entry(table.values[index])]
            steepness, place = abs(largest / table.values[index, column]), count
            if table.kinds[index] == HARD:  # a doubtful pivot row would pass its errors on
                steepness *= 1.0 + abs(row.doubts[column] / row.values[column]) / _FRESH
            while place > 0 and table.steepness[place - 1] > steepness:
                table.steepness[place], table.turns[place] = (
                    table.steepness[place - 1],
                    table.turns[place - 1],
                )
                place -= 1
            table.steepness[place], table.turns[place] = steepness, index
            count += 1
    held = table.turns[0] if count else -1
    for turn in range(1, count):
        index = table.turns[turn]
        # Of two hard rows that say the same, the larger stays, as it does in a triangle.
        alike = table.steepness[turn] < (1 + 1e-9) * table.steepness[0]
        larger = abs(table.values[index, column]) > abs(table.values[held, column])
        if table.kinds[held] == HARD and not (table.kinds[index] == HARD and alike and larger):
            substitute_at(row_at(table, held), row_at(table, index), column, False, 0.0)
        elif table.kinds[index] == HARD:
            substitute_at(row_at(table, index), row_at(table, held), column, True, 0.0)
            held = index
        else:
            rotate(row_at(table, held), row_at(table, index), column, True)
    if count:
        note_close_call(row_at(table, held), column, table.tally)
    # A doubtful entry may not take the pivot. Below a firm one, it is cleared like any other.
    for index in table.turns[last:]:
        row, kind = row_at(table, index), table.kinds[held] if count else FREE
        if kind < table.kinds[index]:
            note_close_call(row, column, table.tally)
        elif kind == HARD:
            substitute_at(row_at(table, held), row, column, False, 0.0)
        elif abs(row.values[column]) < abs(table.values[held, column]):
            rotate(row_at(table, held), row, column, True)
        row.values[column] = row.doubts[column] = 0.0
    if count == 0:
        return False
    swap_rows(row_at(table, held), row_at(table, done))
    table.kinds[held], table.kinds[done] = table.kinds[done], table.kinds[held]
    table.pivots[done] = column
    return True


@helper
def heaviest_column(table: Table, done: int, columns: Ints) -> int:
    """Which of `columns` has the best pivot after the first `done` rows: exact, then large."""
    best_kind, best, chosen = FREE, 0.0, 0
    for index in range(done, table.used[0] if len(columns) > 1 else 0):
        kind, row = table.kinds[index], row_at(table, index)
        for candidate in range(len(columns)):
            weight = abs(row.values[columns[candidate]])
            better = kind > best_kind or (kind == best_kind and weight > best)
            if better and is_firm(row, columns[candidate]):
                best_kind, best, chosen = kind, weight, candidate
    return chosen


@helper
def compress(table: Table, done: int, tally: Floats) -> None:
    """Reduce the rows after the first `done` to independent ones, heaviest pivots first."""
    while done < table.used[0]:
        best_kind, best, column = FREE, 0.0, -1
        for index in range(done, table.used[0]):
            kind, largest = table.kinds[index], _largest_firm_entry(row_at(table, index))
            size = abs(table.values[index, largest]) if largest >= 0 else 0.0
            if size > 0.0 and (kind > best_kind or (kind == best_kind and size > best)):
                best_kind, best, column = kind, size, largest
        if column < 0:
            break
        eliminate_column(table, done, column)
        done += 1
    for index in range(done, table.used[0]):
        check_parity(row_at(table, index), table.kinds[index], tally)
    table.used[0] = done


@helper
def express_in(table: Table, row: Row, shares: Floats) -> bool:
    """`givens_sweep.express`, for a compressed table."""
    clear(shares)
    for index in range(table.used[0]):
        if row.values[table.pivots[index]] != 0.0 or row.doubts[table.pivots[index]] != 0.0:
            noisy = table.kinds[index] == SOFT and is_firm(row, table.pivots[index])
            share = substitute_at(row_at(table, index), row, table.pivots[index], False, 0.0)
            shares[index] = share if noisy else 0.0
    return _largest_firm_entry(row) >= 0


@helper
def _largest_firm_entry(row: Row) -> int:
    """`_largest_entry` among those firm enough to raise the rank."""
    best, where = 0.0, -1
    for column in range(len(row.values) - 1):
        if abs(row.values[column]) > best and is_firm(row, column):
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
