"""Gaussian elimination with partial pivoting, which proposes the rank of unweighted rows.

An entry that cancels is proposed to be zero. A column that is then left with no pivot is free, and
a row that never becomes one is redundant. These numbers never enter an answer. A row's right-hand
side is its own number, so that each pivot tells which row it came from.

That holds because a row is subtracted from others only once it is a pivot for good. A clique with
too many rows left over eliminates a copy to choose among them, and sends those up as they were.
This is tournament pivoting (Grigori, Demmel and Xiang, "CALU: a communication optimal LU
factorization algorithm").
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled_in_place, helper, native

from ...linalg.dense import clear, copy, matrix, window
from ...linalg.double_double import multiply_add, over
from ...linalg.householder import ABSENT
from ...protocol import Part, UpdateStack
from ...relations.whitening import FREE, SOFT
from ..conditionals import (
    Conditionals,
    Eliminated,
    Given,
    Pivots,
    edges_into,
    is_pinned,
    largest_clique,
    pivots_of,
    room_for_conditionals,
    row_of_u,
    size_of,
    slots_of,
)
from ..methods.fronts import capacity
from ..placement import LocalRows, block_at

_FADED = 2.0**-400  # a row may shrink geometrically along a chain, and is then scaled back up


class Rules(NamedTuple):
    """How to eliminate."""

    cancelled: float
    """The share of its terms below which a number is proposed to be zero."""
    normwise: bool = False
    """Whether whole columns are judged, beside their largest term, and not single entries."""
    echelon: bool = False
    """Whether rows go up reduced, which keeps nearly parallel ones apart but loses their ids."""


class Tableau(NamedTuple):
    """A clique's rows, and for each entry the largest term that went into it."""

    values: Floats
    terms: Floats
    order: Ints
    """The rows in use come first."""
    pivot_row: Ints
    rules: Rules
    weakest: Floats
    """The least share of its terms that any pivot has kept."""


class Proposal(NamedTuple):
    """What one part adds to its report."""

    independent: Ints
    weakest: float


def eliminate(
    rules: Rules, given: Given, inbox: list[list[Floats]]
) -> tuple[Eliminated, list[Floats], Pivots]:
    """The step up. One message holds the rows that are left, and another their terms."""
    part, conditionals, size = given.part, room_for_conditionals(given), largest_clique(given.part)
    precision, lengths = conditionals.values.dtype, part.slots.lengths * (part.slots.lengths + 1)
    stacks = (
        UpdateStack.for_part(part, lengths, dtype=precision),
        UpdateStack.for_part(part, lengths),
    )
    for layer, updates in enumerate(stacks):
        updates.receive_from_below([contribution[layer] for contribution in inbox])
    area = 2 * capacity(size) * (size + 1)  # the copies follow the rows
    order, pivots = np.empty((2, capacity(size)), np.int64)
    room = Tableau(np.empty(area, precision), np.empty(area), order, pivots, rules, np.ones(1))
    sources = np.empty(len(conditionals.kinds))
    _eliminate.sized(5 * given.steps)(
        part, given.rows, given.pinned, conditionals, *stacks, room, sources
    )
    state = Eliminated(part, conditionals, given.steps)
    found = Proposal(sources[conditionals.kinds == SOFT].astype(np.int64), float(room.weakest[0]))
    return state, [updates.send_up() for updates in stacks], pivots_of(state, found)


@compiled_in_place
def _eliminate(
    part: Part,
    rows: LocalRows,
    pinned: Bools,
    conditionals: Conditionals,
    updates: UpdateStack,
    term_updates: UpdateStack,
    room: Tableau,
    sources: Floats,
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal, count = size_of(part, clique), part.frontal[clique], 0
        for row in range(capacity(size)):
            room.order[row] = row
        for block in range(rows.first[clique], rows.first[clique + 1]):
            slots, weights = block_at(rows, block)
            for index in range(rows.row[block], rows.row[block + 1]):
                if rows.scales[index] != 0.0:
                    count, values, terms = _new_row(room, size, count)
                    for entry in range(len(slots)):
                        if not is_pinned(part, pinned, clique, slots[entry]):
                            weight = rows.scales[index] * weights[index - rows.row[block], entry]
                            values[slots[entry]], terms[slots[entry]] = weight, abs(weight.real)
                    values[size] = rows.rhs[index]
        for edge in edges_into(part, clique):
            count = _add_message(
                room, size, count, slots_of(part, edge), updates, term_updates, edge
            )
        done = _reduce(room, size, 0, count, 0, frontal, 0)
        for pivot in range(frontal):
            at, kept = (
                conditionals.first[clique] + pivot,
                row_of_u(part, conditionals, clique, pivot),
            )
            conditionals.kinds[at] = FREE if room.pivot_row[pivot] == ABSENT else SOFT
            clear(kept)
            kept[0] = 1.0
            if room.pivot_row[pivot] != ABSENT:
                copy(kept, _row(room, size, room.pivot_row[pivot])[0][pivot:])
                sources[at] = kept[len(kept) - 1].real
        left = room.order[done : _choose(room, size, done, count, frontal)]
        _send(room, size, frontal, left, updates.start[part.inlets + clique], updates, term_updates)


@helper
def _row(room: Tableau, size: int, row: int) -> tuple[Floats, Floats]:
    start = row * (size + 1)
    return window(room.values, start, size + 1), window(room.terms, start, size + 1)


@helper
def _new_row(room: Tableau, size: int, count: int) -> tuple[int, Floats, Floats]:
    """The rows in use with one more, and that row, cleared."""
    count = _choose(room, size, 0, count, 0) if count == capacity(size) else count
    values, terms = _row(room, size, room.order[count])
    clear(values)
    clear(terms)
    return count + 1, values, terms


@helper
def _add_message(
    room: Tableau,
    size: int,
    count: int,
    slots: Ints,
    updates: UpdateStack,
    term_updates: UpdateStack,
    edge: int,
) -> int:
    width = len(slots)
    for line in range(width):
        place = updates.start[edge] + line * (width + 1)
        if updates.buffer[place + width].real != ABSENT:
            count, values, terms = _new_row(room, size, count)
            for entry in range(width):
                values[slots[entry]] = updates.buffer[place + entry]
                terms[slots[entry]] = term_updates.buffer[place + entry]
            values[size] = updates.buffer[place + width]
    return count


@helper
def _send(
    room: Tableau,
    size: int,
    frontal: int,
    left: Ints,
    place: int,
    updates: UpdateStack,
    term_updates: UpdateStack,
) -> None:
    width = size - frontal
    for line in range(width):
        updates.buffer[place + line * (width + 1) + width] = ABSENT
    for row in left:
        (values, terms), largest = _row(room, size, row), 0.0
        for entry in range(frontal, size):
            largest = max(largest, terms[entry])
        scale = _FADED**-0.5 if largest < _FADED else 1.0
        for entry in range(width):
            updates.buffer[place + entry] = scale * values[frontal + entry]
            term_updates.buffer[place + entry] = scale * terms[frontal + entry]
        updates.buffer[place + width] = values[size] if largest else ABSENT
        place += width + 1


@helper
def _choose(room: Tableau, size: int, done: int, count: int, first: int) -> int:
    """Keep at most one row for each column from `first` on. Returns where the rows kept end."""
    if room.rules.echelon:
        return _reduce(room, size, done, count, first, size, 0)
    if count - done <= size - first:
        return count
    for place in range(done, count):
        values, terms = _row(room, size, room.order[place])
        copied_values, copied_terms = _row(room, size, room.order[place] + capacity(size))
        copy(copied_values, values)
        copy(copied_terms, terms)
    weakest = room.weakest[0]
    count = _reduce(room, size, done, count, first, size, capacity(size))
    room.weakest[0] = weakest  # a row that is kept in doubt will be judged again
    return count


@helper
def _reduce(
    room: Tableau, size: int, done: int, count: int, first: int, last: int, shift: int
) -> int:
    """Eliminate the columns `first:last`, in the rows `shift` on. Returns where the pivots end."""
    order, rules, start = room.order, room.rules, shift * (size + 1)
    values = matrix(room.values, start, capacity(size), size + 1)
    all_terms = matrix(room.terms, start, capacity(size), size + 1)
    cancelled, begun = 0.0 if rules.normwise else rules.cancelled, done
    for column in range(first, last):
        largest, chosen, term = 0.0, done, 0.0
        for place in range(done, count):
            if abs(values[order[place], column].real) > largest:
                largest, chosen = abs(values[order[place], column].real), place
        room.pivot_row[column] = ABSENT
        if largest == 0.0:
            continue
        for place in range(begun, count):
            if rules.normwise or place == chosen:
                term = max(term, all_terms[order[place], column])
        if largest > rules.cancelled * term:
            order[done], order[chosen] = order[chosen], order[done]
            room.pivot_row[column], done = order[done], done + 1
            room.weakest[0] = min(room.weakest[0], largest / term)
        for place in range(done, count):
            row, terms = _row(room, size, order[place] + shift)
            if row[column] != 0.0 and room.pivot_row[column] != ABSENT:
                pivot, pivot_terms = _row(room, size, room.pivot_row[column] + shift)
                ratio, later = over(row[column], pivot[column]), slice(column + 1, size)
                given = pivot[later], pivot_terms[later]
                _subtract(row[later], terms[later], ratio, given, cancelled)
            row[column] = terms[column] = 0.0
    return done


@helper
def _difference(
    value: Any, term: Any, ratio: Any, other: Any, other_term: Any, cancelled: float
) -> tuple[Any, Any]:
    value = multiply_add(value, -ratio, other)
    term = np.maximum(term, abs(ratio.real) * other_term)
    kept = abs(value.real) > cancelled * term
    return value * kept, term * kept


def _subtract_each(
    row: Floats, terms: Floats, ratio: Any, pivot: tuple[Floats, Floats], cancelled: float
) -> None:
    for entry in range(len(row)):
        row[entry], terms[entry] = _difference(
            row[entry], terms[entry], ratio, pivot[0][entry], pivot[1][entry], cancelled
        )


@native(lambda: _subtract_each)
def _subtract(
    row: Floats, terms: Floats, ratio: Any, pivot: tuple[Floats, Floats], cancelled: float
) -> None:
    row[:], terms[:] = _difference(row, terms, ratio, *pivot, cancelled)
