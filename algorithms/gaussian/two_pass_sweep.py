"""The careful sweeps for the "two-pass" schedule, which never goes back through a conditional.

Messages are tables of rows, so this is also the remedy wherever triangles lose accuracy.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from ..linalg.dense import clear, matrix
from ..relations.table import (
    Shelf,
    Table,
    add_message,
    compress,
    eliminate_column,
    empty_table,
    express_in,
    new_row,
    row_at,
    shelf_for,
    write_message,
)
from ..relations.triangle import (
    FREE,
    NEGLIGIBLE,
    SOFT,
    TALLY,
    Triangle,
    copy_row,
    tail,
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
    pivots_of,
    room_for_conditionals,
    size_of,
    slots_of,
)
from .givens_sweep import Answers, keep_row, query_row, record, room_for_answers, steps_to_answer
from .system import LocalQueries, LocalRows, block_at, fill_row

# A field's messages are full of faint entries. Clear only those that are surely rounding error.
_LIMIT = 2e-15
_OUTGROWN = 1e3
_FIRMEST = 1e-9


class Workspace(NamedTuple):
    """Room for two tables, what each child's later siblings say, a row, and a query's shares."""

    front: Shelf
    other: Shelf
    siblings: Floats
    scratch: Floats
    shares: Floats
    identity: Ints
    tally: Floats
    heavy: float
    """A soft row with an entry above this has outgrown the graph's own rows."""


def siblings_length(children: Ints, sizes: Ints) -> int:
    """The room that the pass down needs for what each child's later siblings say."""
    return int((children * triangle_length(sizes)).max(initial=0))


def _workspace(part: Part, rows: LocalRows, steps: float, height: int = 0) -> Workspace:
    size = largest_clique(part)
    siblings = siblings_length(part.children.lengths, part.members.lengths) if height else 0
    rest = np.empty(siblings), np.empty(2 * size + 2), np.empty(height * size)
    # The more verdicts on rank, the likelier that some doubt is small by chance.
    firm = min(NEGLIGIBLE * max(steps / 1e5, 1.0), _FIRMEST)
    identity = np.arange(size, dtype=np.int32)
    return Workspace(
        shelf_for(size, _LIMIT, firm),
        shelf_for(size, _LIMIT, firm),
        *rest,
        identity,
        np.zeros(TALLY),
        _OUTGROWN * float(np.abs(rows.weights).max(initial=0.0)) or np.inf,
    )


def eliminate(given: Given, inbox: list[Floats]) -> tuple[Eliminated, Floats, Pivots]:
    """The first step up. The rows and the messages are kept for the pass down."""
    part = given.part
    mail = mail_for(part, triangle_length(part.slots.lengths), keep=True)
    mail.receive_from_below(inbox)
    conditionals, work = (
        room_for_conditionals(part, doubts=True),
        _workspace(part, given.rows, given.steps),
    )
    _eliminate.sized(2 * given.steps)(part, given.rows, conditionals, mail, work)
    state = Eliminated(part, conditionals, given.steps, (given.rows, mail))
    return state, mail.send_up(), pivots_of(state, work.tally)


@compiled_in_place
def _eliminate(
    part: Part, rows: LocalRows, conditionals: Conditionals, mail: Mail, work: Workspace
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        front, done = empty_table(work.front, size), 0
        _add_own(front, rows, clique, work.tally)
        for edge in edges_into(part, clique):
            _add_from(front, mail, edge, slots_of(part, edge), work.tally)
        for pivot in range(frontal):
            found = eliminate_column(front, done, pivot)
            row, kind = tail(row_at(front, done), pivot), front.kinds[done] if found else FREE
            keep_row(part, conditionals, clique, pivot, row, kind)
            done += found
        sent = triangle_at(mail.buffer, mail.start[part.inlets + clique], size - frontal)
        write_message(sent, front, done, work.identity[frontal:size], work.tally)
        _trust_heavy_rows(sent, work)


@helper
def _trust_heavy_rows(message: Triangle, work: Workspace) -> None:
    """Forget the doubts of rows that have grown heavy.

    Where the driven modes decay faster than an undriven one, the error in its row grows at each
    step. Taken as real, that error is a noise at the level of rounding, which stops the growth.
    Doubted, it would be cleared each time, until the row was nothing but error.
    """
    for index in range(len(message.kinds)):
        if message.kinds[index] == SOFT:
            for column in range(len(message.kinds)):
                if abs(message.values[index, column]) > work.heavy:
                    clear(message.doubts[index][:-1])
                    break


@helper
def _add_own(table: Table, rows: LocalRows, clique: int, tally: Floats) -> None:
    for block in range(rows.first[clique], rows.first[clique + 1]):
        slots, weights = block_at(rows, block)
        for line in range(len(weights)):
            index = rows.row[block] + line
            if rows.kinds[index] != FREE:
                row = new_row(table, float(rows.kinds[index]), tally)
                fill_row(row, rows, index, slots, weights[line])


@helper
def _add_from(table: Table, mail: Mail, edge: int, slots: Ints, tally: Floats) -> None:
    add_message(table, triangle_at(mail.buffer, mail.start[edge], len(slots)), slots, tally)


def answer(
    state: Eliminated, queries: LocalQueries, packet: Any
) -> tuple[list[Floats], tuple[Ints, Answers, Floats]]:
    """The step down: merge all that reaches each clique, and read the queries off."""
    part, (rows, upward) = state.part, state.for_two_pass
    mail = mail_for(part, triangle_length(part.slots.lengths))
    mail.receive_from_above(packet)
    answers, work = room_for_answers(queries), _workspace(part, rows, state.steps, queries.height)
    _answer.sized(3 * steps_to_answer(state, queries))(
        part, rows, upward, mail, queries, answers, work
    )
    return mail.send_down(), (queries.ids, answers, work.tally)


@compiled_in_place
def _answer(
    part: Part,
    rows: LocalRows,
    upward: Mail,
    mail: Mail,
    queries: LocalQueries,
    answers: Answers,
    work: Workspace,
) -> None:
    """Each child hears what all the rest of the tree says, and nothing of its own."""
    tally = work.tally
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, edges = size_of(part, clique), edges_into(part, clique)
        belief, whole = empty_table(work.front, size), work.identity[:size]
        _add_from(belief, mail, part.inlets + clique, whole[part.frontal[clique] :], tally)
        _add_own(belief, rows, clique, tally)
        length = triangle_length(size)
        for child in range(len(edges) - 1, -1, -1):
            later = empty_table(work.other, size)
            if child + 1 < len(edges):
                add_message(
                    later, triangle_at(work.siblings, (child + 1) * length, size), whole, tally
                )
                _add_from(later, upward, edges[child + 1], slots_of(part, edges[child + 1]), tally)
            write_message(triangle_at(work.siblings, child * length, size), later, 0, whole, tally)
        for child in range(len(edges)):
            others, slots = empty_table(work.other, size), slots_of(part, edges[child])
            for index in range(belief.used[0]):
                copy_row(new_row(others, belief.kinds[index], tally), row_at(belief, index))
            add_message(others, triangle_at(work.siblings, child * length, size), whole, tally)
            _send_down(others, mail, edges[child], slots, work)
            _add_from(belief, upward, edges[child], slots, tally)
        if queries.first[clique] < queries.first[clique + 1]:
            compress(belief, 0, tally)
        shares = matrix(work.shares, 0, queries.height, size)
        for group in range(queries.first[clique], queries.first[clique + 1]):
            for one in range(queries.height):
                row = query_row(queries, group, one, work.scratch, size)
                record(answers, group, one, express_in(belief, row, shares[one]), row, shares)


@helper
def _send_down(others: Table, mail: Mail, edge: int, slots: Ints, work: Workspace) -> None:
    done = found = 0
    for column in range(others.values.shape[1] - 1):
        if found < len(slots) and slots[found] == column:
            found += 1
        else:
            done += eliminate_column(others, done, column)
    sent = triangle_at(mail.buffer, mail.start[edge], len(slots))
    write_message(sent, others, done, slots, work.tally)
    _trust_heavy_rows(sent, work)
