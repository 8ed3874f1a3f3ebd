"""The fast sweep up: multifrontal Cholesky on the information matrix.

A clique's *front* is the upper triangle of `[A b]ᵀ [A b]` over its soft rows. Hard rows stay rows,
in a triangle beside it, and are substituted into it. This squares the condition number, so
`fast.py` checks the result before trusting it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats
from xograph.compiling import compiled_in_place, helper

from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .conditionals import (
    Conditionals,
    Eliminated,
    Pivots,
    edges_into,
    largest_clique,
    pivots_of,
    room_for_conditionals,
    rows_at,
    size_of,
    slots_of,
)
from .dense import add_scaled, clear, downdate, matrix, multiply, set_scaled
from .givens_sweep import Workspace, absorb_given, workspace
from .system import LocalRows
from .triangle import (
    FREE,
    HARD,
    SOFT,
    TALLY,
    Triangle,
    absorb_all,
    empty_triangle_at,
    extract,
    triangle_at,
    triangle_length,
)

_LOST = 1e-10  # a pivot this far below its scale is taken for a free direction, to be verified
_PANEL, _BLOCK = 8, 128  # pivots between small and between large calls to BLAS
_DENSE_ROW = 12  # entries; longer rows are gathered, and multiplied out by BLAS
_GATHERED = 64


class Room(NamedTuple):
    """Workspace for the largest front, and the scale of each of the part's pivots."""

    front: Floats
    scales: Floats
    gathered: Floats
    pivot_scales: Floats


class Exact(NamedTuple):
    """The messages and workspace of the hard rows."""

    mail: Mail
    work: Workspace


def eliminate(
    given: tuple[Part, LocalRows, float, bool], inbox: list[list[Floats]]
) -> tuple[Eliminated, list[Floats], Pivots]:
    """The first step up. A message has `[information | vector | scale]` for each unknown."""
    part, rows, steps, has_hard_rows = given
    separators, size = part.slots.lengths, largest_clique(part) + 1
    mails = [mail_for(part, separators * (separators + 2))]
    mails += [mail_for(part, triangle_length(separators))] if has_hard_rows else []
    for layer, mail in enumerate(mails):
        mail.receive_from_below([packet[layer] for packet in inbox])
    exact = Exact(mails[1], workspace(part)) if has_hard_rows else None
    conditionals = room_for_conditionals(part, doubts=False)
    scales = np.empty(len(conditionals.kinds))
    room = Room(np.empty(size * size), np.empty(size), np.empty(_GATHERED * size), scales)
    _eliminate.sized(steps)(part, rows, conditionals, mails[0], room, exact)
    state = Eliminated(part, conditionals, steps)
    tally = exact.work.tally if exact else np.zeros(TALLY)
    return state, [mail.send_up() for mail in mails], pivots_of(state, tally, scales)


@compiled_in_place
def _eliminate(
    part: Part,
    rows: LocalRows,
    conditionals: Conditionals,
    mail: Mail,
    room: Room,
    exact: Exact | None,
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal, first = (
            size_of(part, clique),
            part.frontal[clique],
            conditionals.first[clique],
        )
        front, scales = matrix(room.front, 0, size + 1, size + 1), room.scales[:size]
        kinds = conditionals.kinds[first : first + frontal]
        clear(room.front[: front.size])
        _add_rows(front, rows, clique, room.gathered)
        for column in range(size):
            scales[column] = front[column, column]
        for edge in edges_into(part, clique):
            _add_message(front, scales, part, mail, edge)
        for pivot in range(frontal):
            kinds[pivot] = SOFT
        if exact is not None:
            hard = _hard_rows(part, rows, clique, exact)
            for pivot in range(frontal):
                if hard.kinds[pivot] == HARD:
                    kinds[pivot] = HARD
                    _substitute(front, scales, hard, pivot, room.gathered)
        _factorise(front, scales, kinds)
        kept = rows_at(part, conditionals, conditionals.values, clique)
        for pivot in range(frontal):
            room.pivot_scales[first + pivot] = scales[pivot]
            set_scaled(kept[pivot][pivot:], 1.0, front[pivot][pivot:])
            if exact is not None and kinds[pivot] == HARD:
                set_scaled(kept[pivot][pivot:], 1.0, hard.values[pivot][pivot:])
        separator = size - frontal
        sent = matrix(mail.buffer, mail.start[part.inlets + clique], separator, separator + 2)
        for row in range(separator):
            set_scaled(sent[row][row:-1], 1.0, front[frontal + row][frontal + row :])
            sent[row, separator + 1] = scales[frontal + row]


@helper
def _add_rows(front: Floats, given: LocalRows, clique: int, room: Floats) -> None:
    rows, last = given.rows, len(front) - 1
    gathered, waiting = matrix(room, 0, _GATHERED, len(front)), 0
    for row in range(given.first[clique], given.first[clique + 1]):
        begin, end = rows.start[row], rows.start[row + 1]
        if given.kinds[row] != SOFT:
            continue
        if end - begin > _DENSE_ROW and 6 * (end - begin) > last:
            clear(gathered[waiting])
            for entry in range(begin, end):
                gathered[waiting, np.uint32(rows.columns[entry])] = rows.weights[entry]
            gathered[waiting, last] = given.rhs[row]
            waiting += 1
            if waiting == _GATHERED:
                multiply(front, 1.0, 1.0, gathered.T, gathered)
                waiting = 0
            continue
        for entry in range(begin, end):
            slot, weight = np.uint32(rows.columns[entry]), rows.weights[entry]
            front[slot, last] += weight * given.rhs[row]
            for partner in range(entry, end):
                other = np.uint32(rows.columns[partner])
                front[min(slot, other), max(slot, other)] += weight * rows.weights[partner]
    if waiting:
        multiply(front, 1.0, 1.0, gathered[:waiting].T, gathered[:waiting])


@helper
def _add_message(front: Floats, scales: Floats, part: Part, mail: Mail, edge: int) -> None:
    slots = slots_of(part, edge)
    size = len(slots)
    given = matrix(mail.buffer, mail.start[edge], size, size + 2)
    # Separators are mostly runs of neighbouring slots, which add as vectors.
    begin = 0
    while begin < size:
        end = begin + 1
        while end < size and slots[end] == slots[end - 1] + 1:
            end += 1
        shift = slots[begin] - begin
        if end - begin < 3:
            for column in range(begin, end):
                for row in range(column + 1):
                    front[np.uint32(slots[row]), column + shift] += given[row, column]
        else:
            for row in range(end):
                low = max(row, begin)
                target = front[np.uint32(slots[row])][low + shift : end + shift]
                add_scaled(target, 1.0, given[row][low:end])
        begin = end
    for row in range(size):
        front[slots[row], -1] += given[row, size]
        scales[slots[row]] += given[row, size + 1]


@helper
def _hard_rows(part: Part, rows: LocalRows, clique: int, exact: Exact) -> Triangle:
    """Reduce the clique's hard rows, and send up those that its frontal unknowns leave."""
    size, mail, work = size_of(part, clique), exact.mail, exact.work
    hard = empty_triangle_at(work.front, 0, size)
    for edge in edges_into(part, clique):
        slots = slots_of(part, edge)
        message = triangle_at(mail.buffer, mail.start[edge], len(slots))
        absorb_all(hard, message, 0, slots, work.scratch, work.tally)
    for row in range(rows.first[clique], rows.first[clique + 1]):
        if rows.kinds[row] == HARD:
            absorb_given(hard, rows, row, work.scratch, work.tally)
    start = mail.start[part.inlets + clique]
    extract(triangle_at(mail.buffer, start, size - part.frontal[clique]), hard, work.tally)
    return hard


@helper
def _substitute(front: Floats, scales: Floats, hard: Triangle, pivot: int, room: Floats) -> None:
    """Put `x[pivot] = m · [x, -1]` into the front: it gains `t mᵀ + m tᵀ` and loses a column."""
    width, diagonal = len(front), front[pivot, pivot]
    m, t = matrix(room, 0, 2, width)[0], matrix(room, 0, 2, width)[1]
    clear(m)
    set_scaled(m[pivot + 1 :], -1.0 / hard.values[pivot, pivot], hard.values[pivot][pivot + 1 :])
    for column in range(pivot):
        t[column], front[column, pivot] = front[column, pivot], 0.0
    set_scaled(t[pivot:], 1.0, front[pivot][pivot:])
    add_scaled(t, 0.5 * diagonal, m)
    t[pivot] = 0.0
    clear(front[pivot][pivot:])
    first = pivot + 1
    while first < width - 1 and m[first] == 0.0:
        first += 1
    for row in range(width - 1):
        low = max(row, first)
        if t[row] != 0.0:
            add_scaled(front[row][low:], t[row], m[low:])
        if m[row] != 0.0:
            add_scaled(front[row][row:], m[row], t[row:])
            scales[row] += m[row] * m[row] * abs(diagonal)


@helper
def _factorise(front: Floats, scales: Floats, kinds: Floats) -> None:
    """Blocked Cholesky of the first rows. A pivot that is hard, or lost, gets a unit row."""
    frontal = len(kinds)
    for block in range(0, frontal, _BLOCK):
        block_end = min(block + _BLOCK, frontal)
        for panel in range(block, block_end, _PANEL):
            end = min(panel + _PANEL, block_end)
            if panel > block:
                done = front[block:panel, panel:]
                multiply(front[panel:end, panel:], 1.0, -1.0, done[:, : end - panel].T, done)
            for pivot in range(panel, end):
                row = front[pivot][pivot:]
                if kinds[pivot] == SOFT and not row[0] > _LOST * scales[pivot]:
                    kinds[pivot] = FREE
                if kinds[pivot] != SOFT:
                    clear(row)
                    row[0] = 1.0
                    continue
                set_scaled(row, 1.0 / math.sqrt(row[0]), row)
                for later in range(pivot + 1, end):
                    add_scaled(front[later][later:], -row[later - pivot], row[later - pivot :])
        if block_end < len(front) - 1:
            downdate(front[block_end:, block_end:], front[block:block_end, block_end:])
