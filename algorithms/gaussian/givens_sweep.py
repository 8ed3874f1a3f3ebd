"""The careful sweeps: every message is a triangle of rows, so rank and tiny variances survive."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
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
from .dense import clear, dot, matrix
from .system import LocalQueries, LocalRows, block_at
from .triangle import (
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
    extract,
    row_of,
    substitute,
    tail,
    triangle_at,
    triangle_length,
)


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


def eliminate(
    given: tuple[Part, LocalRows, float, bool], inbox: list[Floats]
) -> tuple[Eliminated, Floats, Pivots]:
    """The first step up. For two passes, the rows and the messages are kept too."""
    part, rows, steps, two_pass = given
    mail = mail_for(part, triangle_length(part.slots.lengths), keep=two_pass)
    mail.receive_from_below(inbox)
    conditionals, work = room_for_conditionals(part, doubts=True), workspace(part)
    _eliminate.sized(steps)(part, rows, conditionals, mail, work)
    state = Eliminated(part, conditionals, steps, (rows, mail) if two_pass else None)
    return state, mail.send_up(), pivots_of(state, work.tally, np.zeros(0))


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
        kept = _conditional(part, conditionals, clique)
        for pivot in range(frontal):
            kept.kinds[pivot] = front.kinds[pivot]
            row = row_of(kept, pivot)
            if front.kinds[pivot] == FREE:
                clear(row.values)
                clear(row.doubts)
                row.values[0] = 1.0
            else:
                copy_row(row, row_of(front, pivot))
        sent = triangle_at(mail.buffer, mail.start[part.inlets + clique], size - frontal)
        extract(sent, front, work.tally)


@helper
def absorb_given(
    front: Triangle, rows: LocalRows, clique: int, least: float, work: Workspace
) -> None:
    """Add a clique's own rows to a triangle: all of them from SOFT, or only the HARD."""
    for block in range(rows.first[clique], rows.first[clique + 1]):
        slots, weights = block_at(rows.blocks, block)
        for line in range(len(weights)):
            index = rows.blocks.first[block] + line
            if rows.kinds[index] >= least:
                row = _scattered(slots, weights[line], work.scratch, len(front.kinds))
                row.values[-1], row.doubts[-1] = rows.rhs[index], rows.magnitudes[index]
                absorb(front, row, float(rows.kinds[index]), work.tally)


@helper
def _scattered(slots: Ints, weights: Floats, scratch: Floats, size: int) -> Row:
    row = blank_row(scratch, size)
    for entry in range(len(slots)):
        row.values[slots[entry]] = weights[entry]
    return row


@helper
def _absorb_message(front: Triangle, part: Part, mail: Mail, edge: int, work: Workspace) -> None:
    slots = slots_of(part, edge)
    message = triangle_at(mail.buffer, mail.start[edge], len(slots))
    absorb_all(front, message, 0, slots, work.scratch, work.tally)


@helper
def _conditional(part: Part, conditionals: Conditionals, clique: int) -> Triangle:
    return Triangle(
        rows_at(part, conditionals, conditionals.values, clique),
        rows_at(part, conditionals, conditionals.doubts, clique),
        conditionals.kinds[conditionals.first[clique] : conditionals.first[clique + 1]],
    )


def answer(
    state: Eliminated, queries: LocalQueries, packet: Any
) -> tuple[list[Floats], tuple[Ints, Answers]]:
    """The step down: form each needed clique's belief as a triangle, and read the queries off."""
    part, height, count = state.part, queries.height, len(queries.ids)
    mail = mail_for(part, triangle_length(part.slots.lengths))
    mail.receive_from_above(packet)
    means, doubts, free = (np.zeros((count, height)) for _ in range(3))
    answers = Answers(means, doubts, np.empty((count, height, height)), free)
    work = workspace(part, height)
    steps = 2 * state.steps + count * height * (largest_clique(part) * 10 + height * 4)
    if state.for_two_pass is None:
        _answer_by_rts.sized(steps)(part, state.conditionals, mail, queries, answers, work)
    else:
        rows, upward = state.for_two_pass
        spare = np.empty(siblings_length(part.children.lengths, part.members.lengths))
        _answer_by_two_passes.sized(2 * steps)(
            part, rows, upward, mail, queries, answers, work, spare
        )
    return mail.send_down(), (queries.ids, answers)


def siblings_length(children: Ints, sizes: Ints) -> int:
    """The room that two passes need to keep what each child's later siblings say."""
    return int((children * triangle_length(sizes)).max(initial=0))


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
        kept = _conditional(part, conditionals, clique)
        for pivot in range(part.frontal[clique]):
            belief.kinds[pivot] = kept.kinds[pivot]
            copy_row(row_of(belief, pivot), row_of(kept, pivot))
        _read_off(belief, queries, clique, answers, work)
        for edge in edges_into(part, clique):
            _send_down(part, mail, edge, belief, triangle_at(work.shuffled, 0, 0), work)


@compiled_in_place
def _answer_by_two_passes(
    part: Part,
    rows: LocalRows,
    upward: Mail,
    mail: Mail,
    queries: LocalQueries,
    answers: Answers,
    work: Workspace,
    spare: Floats,
) -> None:
    """Each child hears what all the rest of the tree says, and nothing of its own."""
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, edges = size_of(part, clique), edges_into(part, clique)
        belief = _from_above(part, mail, clique, work)
        absorb_given(belief, rows, clique, SOFT, work)
        length = triangle_length(size)
        for child in range(len(edges) - 1, -1, -1):
            later = empty_triangle_at(spare, child * length, size)
            if child + 1 < len(edges):
                extract(later, triangle_at(spare, (child + 1) * length, size), work.tally)
                _absorb_message(later, part, upward, edges[child + 1], work)
        for child in range(len(edges)):
            later = triangle_at(spare, child * length, size)
            _send_down(part, mail, edges[child], belief, later, work)
            _absorb_message(belief, part, upward, edges[child], work)
        _read_off(belief, queries, clique, answers, work)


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
def _send_down(
    part: Part, mail: Mail, edge: int, known: Triangle, more: Triangle, work: Workspace
) -> None:
    """Reorder the columns so that the edge's separator comes last, and extract it."""
    slots, size = slots_of(part, edge), len(known.kinds)
    if len(slots) == 0:
        return
    # With one source, rows that start before the separator say nothing about it.
    first = slots[0] if len(more.kinds) == 0 else 0
    moved, others, found = work.slots, 0, 0
    for column in range(first, size):
        if found < len(slots) and slots[found] == column:
            moved[column], found = size - first - len(slots) + found, found + 1
        else:
            moved[column], others = others, others + 1
    shuffled = empty_triangle_at(work.shuffled, 0, size - first)
    absorb_all(shuffled, known, first, moved, work.scratch, work.tally)
    absorb_all(shuffled, more, first, moved, work.scratch, work.tally)
    extract(triangle_at(mail.buffer, mail.start[edge], len(slots)), shuffled, work.tally)


@helper
def _read_off(
    belief: Triangle, queries: LocalQueries, clique: int, answers: Answers, work: Workspace
) -> None:
    size, height = len(belief.kinds), queries.height
    shares = matrix(work.shares, 0, height, size)
    start, slots, weights = queries.rows
    for group in range(queries.first[clique], queries.first[clique + 1]):
        for one in range(height):
            begin, end = start[group * height + one], start[group * height + one + 1]
            row = _scattered(slots[begin:end], weights[begin:end], work.scratch, size)
            answers.free[group, one] = express(belief, row, shares[one])
            answers.means[group, one], answers.doubts[group, one] = -row.values[-1], row.doubts[-1]
            for other in range(one + 1):
                covariance = dot(shares[one], shares[other])
                answers.covariances[group, one, other] = covariance
                answers.covariances[group, other, one] = covariance


@helper
def express(belief: Triangle, row: Row, shares: Floats) -> bool:
    """Write a linear function as a sum of the belief's rows; return whether that is impossible.

    The row's right-hand side becomes minus the mean, and `shares` the weight of each noise.
    """
    free = False
    for pivot in range(len(belief.kinds)):
        shares[pivot] = 0.0
        if row.values[pivot] == 0.0:
            continue
        if belief.kinds[pivot] == FREE:
            free = True
            continue
        share = substitute(row_of(belief, pivot), tail(row, pivot))
        if belief.kinds[pivot] == SOFT:
            shares[pivot] = share
    return free
