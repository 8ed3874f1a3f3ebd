"""The careful sweeps for the "rts" schedule.

Every message is a triangle of rows, so rank and tiny variances survive.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from ..linalg.dense import clear, dot, matrix
from ..relations.triangle import (
    FREE,
    SOFT,
    TALLY,
    Row,
    Triangle,
    absorb,
    absorb_all,
    blank_row,
    copy_row,
    empty_triangle_at,
    express,
    extract,
    row_of,
    triangle_at,
    triangle_length,
)
from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .conditionals import (
    Conditionals,
    Eliminated,
    Given,
    Pivots,
    edges_into,
    largest_clique,
    pivot_row,
    pivots_of,
    room_for_conditionals,
    size_of,
    slots_of,
)
from .system import LocalQueries, LocalRows, block_at, fill_row


class Answers(NamedTuple):
    """For groups of query rows: means, their doubts, covariances, and which rows are free."""

    means: Floats
    doubts: Floats
    covariances: Floats
    free: Floats


class Workspace(NamedTuple):
    """Room for the triangles of one clique, a row, a list of slots, and the shares of a query."""

    front: Floats
    shuffled: Floats
    scratch: Floats
    slots: Ints
    shares: Floats
    tally: Floats


def workspace(part: Part, height: int = 0) -> Workspace:
    """Room for a part's largest clique, and queries in groups of `height`."""
    size = largest_clique(part)
    triangles = np.empty(triangle_length(size)), np.empty(triangle_length(size) * (height > 0))
    rest = np.empty(2 * size + 2), np.empty(size, np.int32), np.empty(height * size)
    return Workspace(*triangles, *rest, np.zeros(TALLY))


def eliminate(given: Given, inbox: list[Floats]) -> tuple[Eliminated, Floats, Pivots]:
    """The first step up."""
    part = given.part
    mail = mail_for(part, triangle_length(part.slots.lengths))
    mail.receive_from_below(inbox)
    conditionals, work = room_for_conditionals(part, doubts=True), workspace(part)
    _eliminate.sized(given.steps)(part, given.rows, conditionals, mail, work)
    state = Eliminated(part, conditionals, given.steps)
    return state, mail.send_up(), pivots_of(state, work.tally)


@compiled_in_place
def _eliminate(
    part: Part, rows: LocalRows, conditionals: Conditionals, mail: Mail, work: Workspace
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        front = empty_triangle_at(work.front, 0, size)
        for edge in edges_into(part, clique):
            _absorb_message(front, part, mail, edge, work)
        absorb_given(front, rows, clique, SOFT, work)
        for pivot in range(frontal):
            keep_row(part, conditionals, clique, pivot, row_of(front, pivot), front.kinds[pivot])
        sent = triangle_at(mail.buffer, mail.start[part.inlets + clique], size - frontal)
        extract(sent, front, work.tally)


@helper
def absorb_given(
    front: Triangle, rows: LocalRows, clique: int, least: float, work: Workspace
) -> None:
    """Add a clique's own rows to a triangle: all of them from SOFT, or only the HARD."""
    for block in range(rows.first[clique], rows.first[clique + 1]):
        slots, weights = block_at(rows, block)
        for line in range(len(weights)):
            index = rows.row[block] + line
            if rows.kinds[index] >= least:
                row = blank_row(work.scratch, len(front.kinds))
                fill_row(row, rows, index, slots, weights[line])
                absorb(front, row, float(rows.kinds[index]), work.tally)


@helper
def _absorb_message(front: Triangle, part: Part, mail: Mail, edge: int, work: Workspace) -> None:
    slots = slots_of(part, edge)
    message = triangle_at(mail.buffer, mail.start[edge], len(slots))
    absorb_all(front, message, 0, slots, work.scratch, work.tally)


@helper
def keep_row(
    part: Part, conditionals: Conditionals, clique: int, pivot: int, row: Row, kind: float
) -> None:
    """Store a pivot's row, given from its diagonal on."""
    target = _kept_row(part, conditionals, clique, pivot)
    conditionals.kinds[conditionals.first[clique] + pivot] = kind
    if kind == FREE:
        clear(target.values)
        clear(target.doubts)
        target.values[0] = 1.0
    else:
        copy_row(target, row)


@helper
def _kept_row(part: Part, conditionals: Conditionals, clique: int, pivot: int) -> Row:
    return Row(
        pivot_row(part, conditionals.start, conditionals.values, clique, pivot),
        pivot_row(part, conditionals.start, conditionals.doubts, clique, pivot),
    )


def answer(
    state: Eliminated, queries: LocalQueries, packet: Any
) -> tuple[list[Floats], tuple[Ints, Answers, Floats]]:
    """The step down: form each clique's belief as a triangle, and read the queries off."""
    part = state.part
    mail = mail_for(part, triangle_length(part.slots.lengths))
    mail.receive_from_above(packet)
    answers, work = room_for_answers(queries), workspace(part, queries.height)
    steps = steps_to_answer(state, queries)
    _answer_by_rts.sized(steps)(part, state.conditionals, mail, queries, answers, work)
    return mail.send_down(), (queries.ids, answers, work.tally)


def room_for_answers(queries: LocalQueries) -> Answers:
    """Unfilled answers."""
    shape = (len(queries.ids), queries.height)
    return Answers(*(np.zeros(s) for s in (shape, shape, (*shape, queries.height), shape)))


def steps_to_answer(state: Eliminated, queries: LocalQueries) -> float:
    """The size of a pass down."""
    each = 10 * largest_clique(state.part) + 4 * queries.height
    return 2 * state.steps + len(queries.ids) * queries.height * each


@compiled_in_place
def _answer_by_rts(
    part: Part,
    conditionals: Conditionals,
    mail: Mail,
    queries: LocalQueries,
    answers: Answers,
    work: Workspace,
) -> None:
    """A clique's belief is its conditional stacked on the belief about its separator."""
    for clique in range(len(part.frontal) - 1, -1, -1):
        belief = _from_above(part, mail, clique, work)
        for pivot in range(part.frontal[clique]):
            belief.kinds[pivot] = conditionals.kinds[conditionals.first[clique] + pivot]
            copy_row(row_of(belief, pivot), _kept_row(part, conditionals, clique, pivot))
        _read_off(belief, queries, clique, answers, work)
        for edge in edges_into(part, clique):
            _send_down(part, mail, edge, belief, work)


@helper
def _from_above(part: Part, mail: Mail, clique: int, work: Workspace) -> Triangle:
    """The message from the parent, as a triangle on the whole clique."""
    size, frontal = size_of(part, clique), part.frontal[clique]
    front = empty_triangle_at(work.front, 0, size)
    given = triangle_at(mail.buffer, mail.start[part.inlets + clique], size - frontal)
    for pivot in range(size - frontal):
        front.kinds[frontal + pivot] = given.kinds[pivot]
        copy_row(row_of(front, frontal + pivot), row_of(given, pivot))
    return front


@helper
def _send_down(part: Part, mail: Mail, edge: int, known: Triangle, work: Workspace) -> None:
    """Reorder the columns so that the edge's separator comes last, and extract it."""
    slots, size = slots_of(part, edge), len(known.kinds)
    if len(slots) == 0:
        return
    first = slots[0]  # rows that start before the separator say nothing about it
    moved, others, found = work.slots, 0, 0
    for column in range(first, size):
        if found < len(slots) and slots[found] == column:
            moved[column], found = size - first - len(slots) + found, found + 1
        else:
            moved[column], others = others, others + 1
    shuffled = empty_triangle_at(work.shuffled, 0, size - first)
    absorb_all(shuffled, known, first, moved, work.scratch, work.tally)
    extract(triangle_at(mail.buffer, mail.start[edge], len(slots)), shuffled, work.tally)


@helper
def _read_off(
    belief: Triangle, queries: LocalQueries, clique: int, answers: Answers, work: Workspace
) -> None:
    size, height = len(belief.kinds), queries.height
    shares = matrix(work.shares, 0, height, size)
    for group in range(queries.first[clique], queries.first[clique + 1]):
        for one in range(height):
            row = query_row(queries, group, one, work.scratch, size)
            record(answers, group, one, express(belief, row, shares[one]), row, shares)


@helper
def query_row(queries: LocalQueries, group: int, one: int, scratch: Floats, size: int) -> Row:
    """One function of a group, as a row on its clique."""
    start, slots, weights = queries.rows
    row, index = blank_row(scratch, size), group * queries.height + one
    for entry in range(start[index], start[index + 1]):
        row.values[slots[entry]] = weights[entry]
    return row


@helper
def record(answers: Answers, group: int, one: int, free: bool, row: Row, shares: Floats) -> None:
    """Note what expressing one function of a group has left in `row` and `shares[one]`."""
    answers.free[group, one] = free
    answers.means[group, one], answers.doubts[group, one] = -row.values[-1], row.doubts[-1]
    for other in range(one + 1):
        covariance = dot(shares[one], shares[other])
        answers.covariances[group, one, other] = answers.covariances[group, other, one] = covariance
