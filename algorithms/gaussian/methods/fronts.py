"""A clique's rows, gathered into a dense front and reduced to a triangle by QR.

A triangle is *packed* as its rows from their diagonals on, each with its right-hand side. A row
whose diagonal is 0 is absent, and the rest of it is undefined.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import helper

from ...linalg.dense import clear, copy, matrix, window
from ...linalg.householder import ABSENT, Staircase, staircase, triangularise
from ...protocol import Part, UpdateStack
from ..conditionals import Given, edges_into, is_pinned, largest_clique, size_of, slots_of
from ..placement import LocalRows, block_at

_SPARE_ROWS = 64


class RowFront(NamedTuple):
    """Room for a clique's rows as they come, for the first column of each, and for their QR."""

    values: Floats
    leads: Ints
    staircase: Staircase


@helper
def capacity(size: int) -> int:
    """The rows that a front takes before it is reduced to make room."""
    return 2 * size + _SPARE_ROWS


@helper
def packed_length(size: Any) -> Any:
    """The numbers in a packed triangle on `size` unknowns."""
    return size * (size + 3) // 2


def row_front(given: Given) -> RowFront:
    """Room for the largest clique of a part."""
    size, precision = largest_clique(given.part), given.rows.weights.dtype
    height, width = capacity(size), size + 1
    room = staircase(height, width, precision)
    return RowFront(np.empty(height * width, precision), np.empty(height, np.int64), room)


@helper
def assemble(
    front: RowFront,
    part: Part,
    rows: LocalRows,
    pinned: Bools,
    clique: int,
    least: int,
    updates: UpdateStack,
) -> int:
    """Fill the front with a clique's own rows and its children's, and return how many it holds."""
    size, count = size_of(part, clique), add_own(front, part, rows, pinned, clique, least)
    for edge in edges_into(part, clique):
        count = add_packed(
            front, size, count, slots_of(part, edge), updates.buffer, updates.start[edge]
        )
    return count


@helper
def add_own(
    front: RowFront, part: Part, rows: LocalRows, pinned: Bools, clique: int, least: int
) -> int:
    """Start the front with a clique's own rows, of the kinds from `least` up."""
    size, count = size_of(part, clique), 0
    for block in range(rows.first[clique], rows.first[clique + 1]):
        for index in range(rows.row[block], rows.row[block + 1]):
            if rows.kinds[index] < least:
                continue
            slots, weights = block_at(rows, block)
            given = weights[index - rows.row[block]]
            scale = rows.scales[index] if len(rows.scales) else 1.0
            count = _with_room(front, size, count)
            row, lead = window(front.values, count * (size + 1), size + 1), size - 1
            clear(row)
            for entry in range(len(slots)):
                if given[entry] != 0.0 and not is_pinned(part, pinned, clique, slots[entry]):
                    row[slots[entry]], lead = scale * given[entry], min(lead, slots[entry])
            row[size], front.leads[count] = scale * rows.rhs[index], lead
            count += 1
    return count


@helper
def add_packed(
    front: RowFront, size: int, count: int, slots: Ints, buffer: Floats, place: int
) -> int:
    """Add the rows of a packed triangle, whose column `j` is the front's `slots[j]`."""
    for line in range(len(slots)):
        given = window(buffer, place, len(slots) + 1 - line)
        place += len(given)
        if given[0] == 0.0:
            continue
        count = _with_room(front, size, count)
        row, lead = window(front.values, count * (size + 1), size + 1), slots[line]
        clear(row)
        for entry in range(len(given) - 1):
            slot = slots[np.uint64(line + entry)]
            row[np.uint32(slot)], lead = given[entry], min(lead, slot)
        row[size], front.leads[count] = given[len(given) - 1], lead
        count += 1
    return count


@helper
def _with_room(front: RowFront, size: int, count: int) -> int:
    """The rows in the front, after reducing it to a triangle if it was full."""
    if count < capacity(size):
        return count
    reduced, count = reduce(front, size, count), 0
    for column in range(size):
        if front.staircase.pivot_row[column] != ABSENT:
            row = window(front.values, count * (size + 1), size + 1)
            copy(row, reduced[front.staircase.pivot_row[column]])
            clear(window(row, 0, column))
            front.leads[count], count = column, count + 1
    return count


@helper
def reduce(front: RowFront, size: int, count: int) -> Floats:
    """Sort the front's rows by their first columns, and return their QR."""
    room = front.staircase
    rows, stair = matrix(room.values, 0, count, size + 1), room.stair
    for column in range(size + 1):
        stair[column] = 0
    for row in range(count):
        stair[front.leads[row] + 1] += 1
    for column in range(size):
        stair[column + 1] += stair[column]
    for row in range(count):
        lead = front.leads[row]
        copy(rows[stair[lead]], window(front.values, row * (size + 1), size + 1))
        stair[lead] += 1
    triangularise(rows, size, room)
    return rows


@helper
def pack(
    buffer: Floats, place: int, front: RowFront, reduced: Floats, first: int, last: int
) -> None:
    """Pack the reduced rows that start in the columns `first:last`."""
    for column in range(first, last):
        row, length = front.staircase.pivot_row[column], reduced.shape[1] - column
        if row == ABSENT:
            buffer[place] = 0.0
        else:
            copy(window(buffer, place, length), window(reduced[row], column, length))
        place += length
