"""The sweeps on square roots: multifrontal QR going up, and factors of covariances going down.

They leave the same conditionals as Cholesky does, for a few times its arithmetic, but lose only
half as many digits. They take no hard rows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from ..linalg.dense import add_scaled, clear, combine, dot, matrix, multiply, set_scaled, window
from ..linalg.householder import ABSENT, Staircase, staircase, triangularise
from ..relations.triangle import FREE, SOFT, TALLY
from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .conditionals import (
    Conditionals,
    Eliminated,
    Given,
    Pivots,
    edges_into,
    largest_clique,
    pivots_of,
    room_for_conditionals,
    row_of_u,
    size_of,
    slots_of,
    unpack,
)
from .system import LocalQueries, LocalRows, block_at

_LOST = 1e-22  # a squared pivot this far below its scale is taken for a free direction
_SPARE_ROWS = 64
_PANEL = 32
_QUICKER = 4  # than the careful path, when interpreted


class Pile(NamedTuple):
    """A clique's rows as they come, with the first column of each, and its columns' scales."""

    values: Floats
    leads: Ints
    scales: Floats


def eliminate(given: Given, inbox: list[Floats]) -> tuple[Eliminated, Floats, Pivots]:
    """The first step up. A message is a triangle's rows from their diagonals, then scales."""
    part, separators, width = given.part, given.part.slots.lengths, largest_clique(given.part) + 1
    mail = mail_for(part, separators * (separators + 5) // 2, room="mail")
    mail.receive_from_below(inbox)
    conditionals = room_for_conditionals(part, doubts=False)
    height, scales = 2 * width + _SPARE_ROWS, np.empty(len(conditionals.kinds))
    pile = Pile(np.empty(height * width), np.empty(height, np.int64), np.empty(width))
    steps, room = given.steps / _QUICKER, staircase(height, width)
    _eliminate.sized(steps)(part, given.rows, conditionals, mail, pile, room, scales)
    state = Eliminated(part, conditionals, steps, scales=scales)
    return state, mail.send_up(), pivots_of(state, np.zeros(TALLY))


@compiled_in_place
def _eliminate(
    part: Part,
    rows: LocalRows,
    conditionals: Conditionals,
    mail: Mail,
    pile: Pile,
    room: Staircase,
    pivot_scales: Floats,
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first, scales = conditionals.first[clique], window(pile.scales, 0, size)
        clear(scales)
        count = _pile_rows(pile, size, rows, clique, room)
        for edge in edges_into(part, clique):
            count = _pile_message(pile, size, count, slots_of(part, edge), mail, edge, room)
        set_scaled(window(pivot_scales, first, frontal), 1.0, window(scales, 0, frontal))
        set_scaled(window(room.floor, 0, frontal), _LOST, window(scales, 0, frontal))
        _reduce(pile, size, count, room)
        reduced = matrix(room.values, 0, count, size + 1)
        clear(window(room.floor, 0, frontal))
        place = mail.start[part.inlets + clique]
        for column in range(size):
            length, row = size + 1 - column, room.pivot_row[column]
            if column < frontal:
                target = row_of_u(part, conditionals, clique, column)
                conditionals.kinds[first + column] = FREE if row == ABSENT else SOFT
            else:
                target, place = window(mail.buffer, place, length), place + length
            if row == ABSENT:
                clear(target)
                target[0] = column < frontal
            else:
                set_scaled(target, 1.0, window(reduced[row], column, length))
        set_scaled(window(mail.buffer, place, size - frontal), 1.0, scales[frontal:])


@helper
def _pile_rows(pile: Pile, size: int, given: LocalRows, clique: int, room: Staircase) -> int:
    """Start the pile with a clique's own rows, and return how many it holds."""
    count = 0
    for block in range(given.first[clique], given.first[clique + 1]):
        slots, weights = block_at(given, block)
        for line in range(len(weights)):
            if given.kinds[given.row[block] + line] != SOFT:
                continue
            count = _with_room(pile, size, count, room)
            row, lead = window(pile.values, count * (size + 1), size + 1), size - 1
            clear(row)
            for entry in range(len(slots)):
                row[slots[entry]], lead = weights[line, entry], min(lead, slots[entry])
                pile.scales[slots[entry]] += weights[line, entry] ** 2
            row[size], pile.leads[count] = given.rhs[given.row[block] + line], lead
            count += 1
    return count


@helper
def _pile_message(
    pile: Pile, size: int, count: int, slots: Ints, mail: Mail, edge: int, room: Staircase
) -> int:
    place = mail.start[edge]
    for line in range(len(slots)):
        given = window(mail.buffer, place, len(slots) + 1 - line)
        place += len(given)
        if given[0] == 0.0:
            continue
        count = _with_room(pile, size, count, room)
        row = window(pile.values, count * (size + 1), size + 1)
        clear(row)
        for entry in range(len(given) - 1):
            row[np.uint32(slots[line + entry])] = given[entry]
        row[size], pile.leads[count] = given[len(given) - 1], slots[line]
        count += 1
    for line in range(len(slots)):
        pile.scales[slots[line]] += mail.buffer[place + line]
    return count


@helper
def _with_room(pile: Pile, size: int, count: int, room: Staircase) -> int:
    """The rows in the pile, after reducing it to a triangle if it was full."""
    if count < 2 * size + _SPARE_ROWS:
        return count
    _reduce(pile, size, count, room)
    reduced, count = matrix(room.values, 0, count, size + 1), 0
    for column in range(size):
        if room.pivot_row[column] != ABSENT:
            row = window(pile.values, count * (size + 1), size + 1)
            set_scaled(row, 1.0, reduced[room.pivot_row[column]])
            clear(window(row, 0, column))
            pile.leads[count], count = column, count + 1
    return count


@helper
def _reduce(pile: Pile, size: int, count: int, room: Staircase) -> None:
    """Sort the pile's rows into the staircase, and triangularise them there."""
    rows, stair = matrix(room.values, 0, count, size + 1), room.stair
    for column in range(size + 1):
        stair[column] = 0
    for row in range(count):
        stair[pile.leads[row] + 1] += 1
    for column in range(size):
        stair[column + 1] += stair[column]
    for row in range(count):
        lead = pile.leads[row]
        set_scaled(rows[stair[lead]], 1.0, window(pile.values, row * (size + 1), size + 1))
        stair[lead] += 1
    triangularise(rows, size, room)


def covariances(
    state: Eliminated, queries: LocalQueries, packet: Any
) -> tuple[list[Floats], tuple[Floats, Ints, Floats]]:
    """The step down. A message is an upper triangular `L` with `Σ = L Lᵀ`."""
    part, size = state.part, largest_clique(state.part)
    mail = mail_for(part, part.slots.lengths**2, room="mail")
    mail.receive_from_above(packet)
    variances = np.empty(len(state.conditionals.kinds))
    blocks = np.empty((len(queries.ids), queries.height, queries.height))
    work, room = np.empty((size + max(queries.height, _PANEL)) * size), staircase(size, size)
    _covariances.sized(state.steps)(
        part, state.conditionals, mail, work, room, queries, variances, blocks
    )
    return mail.send_down(), (variances, queries.ids, blocks)


@compiled_in_place
def _covariances(
    part: Part,
    conditionals: Conditionals,
    mail: Mail,
    work: Floats,
    room: Staircase,
    queries: LocalQueries,
    variances: Floats,
    blocks: Floats,
) -> None:
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first, shared = conditionals.first[clique], size - frontal
        root = matrix(work, 0, size, size)
        clear(window(work, 0, size * size))
        given = matrix(mail.buffer, mail.start[part.inlets + clique], shared, shared)
        for row in range(shared):
            set_scaled(root[frontal + row][frontal + row :], 1.0, given[row][row:])
        for end in range(frontal, 0, -_PANEL):
            rows = matrix(work, size * size, min(_PANEL, end), size)
            unpack(rows, part, conditionals, clique, end - len(rows))
            _extend(root, rows, window(conditionals.kinds, first, frontal), end)
        for pivot in range(frontal):
            variances[first + pivot] = dot(root[pivot], root[pivot])
        shares = matrix(work, size * size, queries.height, size)
        for group in range(queries.first[clique], queries.first[clique + 1]):
            _read_off(root, queries, group, shares, blocks[group])
        for edge in edges_into(part, clique):
            slots = slots_of(part, edge)
            _restrict(
                matrix(mail.buffer, mail.start[edge], len(slots), len(slots)), root, slots, room
            )


@helper
def _extend(root: Floats, rows: Floats, kinds: Floats, end: int) -> None:
    """Solve `U L = I` for the rows of `L` that end at `end`. A free pivot is held still."""
    begin = end - len(rows)
    multiply(root[begin:end, end:], 0.0, -1.0, rows[:, end:], root[end:, end:])
    for pivot in range(end - 1, begin - 1, -1):
        given, row = rows[pivot - begin], root[pivot][pivot + 1 :]
        inverse = 1.0 / given[pivot]
        combine(row, inverse, -inverse, given[pivot + 1 : end], root[pivot + 1 : end, pivot + 1 :])
        root[pivot, pivot] = inverse if kinds[pivot] == SOFT else 0.0


@helper
def _restrict(sent: Floats, root: Floats, slots: Ints, room: Staircase) -> None:
    """A triangular factor for some of the unknowns. Turned over, their rows are a staircase."""
    count, size = len(slots), len(root)
    if count == 0:
        return
    turned = matrix(room.values, 0, size - slots[0], count)
    for column in range(count):
        source = root[slots[count - 1 - column]]
        room.stair[column] = size - slots[count - 1 - column]
        for row in range(len(turned)):
            turned[row, column] = source[np.uint64(size - 1 - row)]
    triangularise(turned, count, room)
    for column in range(count):
        row, last = room.pivot_row[column], count - 1
        for other in range(column, count):
            value = 0.0 if row == ABSENT else turned[np.uint64(row), other]
            sent[np.uint64(last - other), np.uint64(last - column)] = value


@helper
def _read_off(
    root: Floats, queries: LocalQueries, group: int, shares: Floats, block: Floats
) -> None:
    start, slots, weights = queries.rows
    for one in range(queries.height):
        index = group * queries.height + one
        clear(shares[one])
        for entry in range(start[index], start[index + 1]):
            add_scaled(shares[one], weights[entry], root[slots[entry]])
        for other in range(one + 1):
            block[one, other] = block[other, one] = dot(shares[one], shares[other])
