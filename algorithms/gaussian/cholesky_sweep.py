"""The fast sweep up: multifrontal Cholesky on the information matrix.

A clique's *front* is the upper triangle of `[A b]ᵀ [A b]` over its soft rows. Hard rows stay rows,
in a triangle beside it, and are substituted into it. This squares the condition number, so
`fast.py` checks the result before trusting it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from ..linalg.dense import (
    add_gram,
    add_scaled,
    clear,
    combine,
    matrix,
    multiply,
    set_scaled,
    window,
)
from ..relations.triangle import (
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
from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from ..scheduling.threads import scratch
from .conditionals import (
    Conditionals,
    Eliminated,
    Given,
    Pivots,
    edges_into,
    largest_clique,
    mark_runs,
    pivots_of,
    room_for_conditionals,
    row_of_u,
    size_of,
    slots_of,
)
from .givens_sweep import Workspace, absorb_given, workspace
from .grams import GATHERED, SharedGrams, add_rows, shared_grams
from .system import LocalRows

_LOST = 1e-10  # a pivot this far below its scale is taken for a free direction, to be verified
_PANEL, _BLOCK = 8, 128  # pivots between small and between large calls to BLAS
_QUICKER = 8  # than the careful path, when interpreted


class Room(NamedTuple):
    """Workspace for the largest front, and the scale of each of the part's pivots."""

    front: Floats
    scales: Floats
    gathered: Floats
    pivot_scales: Floats
    runs: Ints


class Exact(NamedTuple):
    """The messages and workspace of the hard rows."""

    mail: Mail
    work: Workspace


def eliminate(given: Given, inbox: list[list[Floats]]) -> tuple[Eliminated, list[Floats], Pivots]:
    """The first step up. A message is the front's last rows from their diagonals, then scales."""
    part, rows, steps, has_hard_rows = given
    separators, size = part.slots.lengths, largest_clique(part) + 1
    mails = [mail_for(part, separators * (separators + 5) // 2, room="mail")]
    mails += [mail_for(part, triangle_length(separators))] if has_hard_rows else []
    for layer, mail in enumerate(mails):
        mail.receive_from_below([packet[layer] for packet in inbox])
    exact = Exact(mails[1], workspace(part)) if has_hard_rows else None
    conditionals = room_for_conditionals(part, doubts=False)
    scales = np.empty(len(conditionals.kinds))
    front, gathered = scratch("front", size * size), np.empty(GATHERED * size)
    room = Room(front, np.empty(size), gathered, scales, np.empty(size, np.int64))
    steps /= _QUICKER
    _eliminate.sized(steps)(part, rows, shared_grams(rows), conditionals, mails[0], room, exact)
    state = Eliminated(part, conditionals, steps, scales=scales)
    tally = exact.work.tally if exact else np.zeros(TALLY)
    return state, [mail.send_up() for mail in mails], pivots_of(state, tally)


@compiled_in_place
def _eliminate(
    part: Part,
    rows: LocalRows,
    grams: SharedGrams,
    conditionals: Conditionals,
    mail: Mail,
    room: Room,
    exact: Exact | None,
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first = conditionals.first[clique]
        front, scales = matrix(room.front, 0, size + 1, size + 1), room.scales[:size]
        kinds = conditionals.kinds[first : first + frontal]
        clear(room.front[: front.size])
        add_rows(front, rows, grams, clique, room.gathered, room.runs)
        for column in range(size):
            scales[column] = front[column, column]
        for edge in edges_into(part, clique):
            _add_message(front, room, part, mail, edge)
        for pivot in range(frontal):
            kinds[pivot] = SOFT
        if exact is not None:
            hard = _hard_rows(part, rows, clique, exact)
            for pivot in range(frontal):
                if hard.kinds[pivot] == HARD:
                    kinds[pivot] = HARD
                    _substitute(front, scales, hard, pivot, room.gathered)
        _factorise(front, scales, kinds)
        for pivot in range(frontal):
            room.pivot_scales[first + pivot] = scales[pivot]
            kept = row_of_u(part, conditionals, clique, pivot)
            set_scaled(kept, 1.0, window(front[pivot], pivot, len(kept)))
            if exact is not None and kinds[pivot] == HARD:
                set_scaled(kept, 1.0, hard.values[pivot][pivot:])
        place = mail.start[part.inlets + clique]
        for row in range(frontal, size):
            sent = window(mail.buffer, place, size + 1 - row)
            set_scaled(sent, 1.0, window(front[row], row, len(sent)))
            place += len(sent)
        set_scaled(window(mail.buffer, place, size - frontal), 1.0, scales[frontal:])


@helper
def _add_message(front: Floats, room: Room, part: Part, mail: Mail, edge: int) -> None:
    slots, given, place = slots_of(part, edge), mail.buffer, mail.start[edge]
    size = len(slots)
    mark_runs(slots, room.runs)
    for row in range(size):
        target, column = front[np.uint32(slots[row])], row
        while column < size:
            length = room.runs[column]
            add_scaled(window(target, slots[column], length), 1.0, window(given, place, length))
            column, place = column + length, place + length
        target[len(target) - 1] += given[place]
        place += 1
    for row in range(size):
        room.scales[slots[row]] += given[place + row]


@helper
def _hard_rows(part: Part, rows: LocalRows, clique: int, exact: Exact) -> Triangle:
    """Reduce the clique's hard rows, and send up those that its frontal unknowns leave."""
    size, mail, work = size_of(part, clique), exact.mail, exact.work
    hard = empty_triangle_at(work.front, 0, size)
    for edge in edges_into(part, clique):
        slots = slots_of(part, edge)
        message = triangle_at(mail.buffer, mail.start[edge], len(slots))
        absorb_all(hard, message, 0, slots, work.scratch, work.tally)
    absorb_given(hard, rows, clique, HARD, work)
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
                row = window(front[pivot], pivot, len(front) - pivot)
                combine(row, 1.0, -1.0, front[panel:pivot, pivot], front[panel:pivot, pivot:])
                if kinds[pivot] == SOFT and not row[0] > _LOST * scales[pivot]:
                    kinds[pivot] = FREE
                if kinds[pivot] != SOFT:
                    clear(row)
                    row[0] = 1.0
                    continue
                set_scaled(row, 1.0 / math.sqrt(row[0]), row)
        if block_end < len(front) - 1:
            add_gram(front[block_end:, block_end:], -1.0, front[block:block_end, block_end:])
