"""The "two-pass" schedule, which sends rows down as well as up, and merges them at each clique.

See section 6 of Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive estimation of
noisy linear relations". The pass up, and the merging, are those of QR.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ...linalg.dense import clear, copy, dot, matrix, window
from ...linalg.householder import ABSENT
from ...protocol import Part, UpdateStack
from ...relations.whitening import FREE, SOFT
from ..conditionals import Eliminated, Given, Pivots, edges_into, largest_clique, size_of, slots_of
from ..placement import LocalQueries, LocalRows
from . import qr
from .fronts import RowFront, add_own, add_packed, pack, packed_length, reduce, row_front
from .square_roots import PANEL, extend, read_off


class Merging(NamedTuple):
    """Room to merge all but each of a clique's messages, and to invert its belief."""

    front: RowFront
    triangles: Floats
    """What all before one child say, then for each child what all after it say."""
    identity: Ints
    moved: Ints
    kinds: Ints
    work: Floats


class CliqueMoments(NamedTuple):
    """What the pass down finds: by pivot, and for the queries."""

    means: Floats
    variances: Floats
    blocks: Floats


def eliminate(given: Given, inbox: list[Floats]) -> tuple[Eliminated, Floats, Pivots]:
    """The step up, which keeps the rows and the messages."""
    return qr.eliminate(given, inbox, keep=True)


def means(
    state: Eliminated, queries: LocalQueries, contribution: Any
) -> tuple[list[Floats], Floats]:
    """The step down to the mean at each pivot."""
    contributions, found = _step_down(state, queries, contribution)
    return contributions, found.means


def covariances(
    state: Eliminated, queries: LocalQueries, contribution: Any
) -> tuple[list[Floats], tuple[Floats, Ints, Floats]]:
    """The step down. Reports the variance at each pivot, and the queries' ids and covariances."""
    contributions, found = _step_down(state, queries, contribution)
    return contributions, (found.variances, queries.ids, found.blocks)


def _step_down(
    state: Eliminated, queries: LocalQueries, contribution: Any
) -> tuple[list[Floats], CliqueMoments]:
    part, (given, upward), precision = state.part, state.kept, state.conditionals.values.dtype
    size, pivots, height = largest_clique(part), len(state.conditionals.kinds), queries.height
    updates = UpdateStack.for_part(part, packed_length(part.slots.lengths), dtype=precision)
    updates.receive_from_above(contribution)
    triangles = ((part.children.lengths + 1) * packed_length(part.members.lengths)).max(initial=0)
    indices = np.arange(size, dtype=np.int32), np.empty(size, np.int32), np.empty(size, np.int8)
    work = np.empty((size + max(height, PANEL)) * size, precision)
    room = Merging(row_front(given), np.empty(triangles, precision), *indices, work)
    blocks = np.empty((len(queries.ids), height, height), precision)
    found = CliqueMoments(np.empty(pivots, precision), np.empty(pivots), blocks)
    _merge_down.sized(10 * state.steps + 10 * blocks.size)(
        part,
        given.rows,
        given.pinned,
        state.conditionals.first,
        upward,
        updates,
        queries,
        room,
        found,
    )
    return updates.send_down(), found


@compiled_in_place
def _merge_down(
    part: Part,
    rows: LocalRows,
    pinned: Bools,
    first: Ints,
    upward: UpdateStack,
    updates: UpdateStack,
    queries: LocalQueries,
    room: Merging,
    found: CliqueMoments,
) -> None:
    """Each child hears what all the rest of the tree says, and nothing of its own."""
    front, triangles = room.front, room.triangles
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, frontal, edges = size_of(part, clique), part.frontal[clique], edges_into(part, clique)
        whole, length = room.identity[:size], packed_length(size)
        clear(window(triangles, len(edges) * length, length))
        for child in range(len(edges) - 1, 0, -1):
            reduced = _merge(room, size, (child + 1) * length, part, upward, edges[child])
            pack(triangles, child * length, front, reduced, 0, size)
        count = add_own(front, part, rows, pinned, clique, SOFT)
        above = updates.start[part.inlets + clique]
        count = add_packed(front, size, count, whole[frontal:], updates.buffer, above)
        reduced = reduce(front, size, count)
        for child in range(len(edges)):
            pack(triangles, 0, front, reduced, 0, size)
            _send_down(room, size, (child + 1) * length, part, updates, edges[child])
            reduced = _merge(room, size, 0, part, upward, edges[child])
        factor = _invert(room, reduced, size, window(found.means, first[clique], frontal))
        variances = window(found.variances, first[clique], frontal)
        read_off(factor, room.work, queries, clique, variances, found.blocks)


@helper
def _merge(
    room: Merging, size: int, place: int, part: Part, upward: UpdateStack, edge: int
) -> Floats:
    """The triangle at `place`, reduced together with what came up one edge."""
    count = add_packed(room.front, size, 0, room.identity[:size], room.triangles, place)
    slots = slots_of(part, edge)
    count = add_packed(room.front, size, count, slots, upward.buffer, upward.start[edge])
    return reduce(room.front, size, count)


@helper
def _send_down(
    room: Merging, size: int, place: int, part: Part, updates: UpdateStack, edge: int
) -> None:
    """Merge the triangles at 0 and at `place` with the edge's separator last, and extract it."""
    slots, moved, found = slots_of(part, edge), room.moved[:size], 0
    for column in range(size):
        if found < len(slots) and slots[found] == column:
            moved[column], found = size - len(slots) + found, found + 1
        else:
            moved[column] = column - found
    count = add_packed(room.front, size, 0, moved, room.triangles, 0)
    count = add_packed(room.front, size, count, moved, room.triangles, place)
    reduced = reduce(room.front, size, count)
    pack(updates.buffer, updates.start[edge], room.front, reduced, size - len(slots), size)


@helper
def _invert(room: Merging, reduced: Floats, size: int, means: Floats) -> Floats:
    """The factor of the covariance that a reduced belief implies. Also fills in the means."""
    belief, pivot_row = matrix(room.front.values, 0, size + 1, size), room.front.staircase.pivot_row
    for column in range(size):
        row = pivot_row[column]
        room.kinds[column] = FREE if row == ABSENT else SOFT
        if row == ABSENT:
            clear(belief[column])
            belief[column, column], belief[size, column] = 1.0, 0.0
        else:
            copy(belief[column], window(reduced[row], 0, size))
            belief[size, column] = reduced[row, size]
    factor = matrix(room.work, 0, size, size)
    clear(window(room.work, 0, size * size))
    for end in range(size, 0, -PANEL):
        begin = max(end - PANEL, 0)
        extend(factor, matrix(room.front.values, begin * size, end - begin, size), room.kinds, end)
    for pivot in range(len(means)):
        means[pivot] = dot(factor[pivot], belief[size])
    return factor
