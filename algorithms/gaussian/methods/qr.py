"""Multifrontal Householder QR, in floats or in double-double.

It leaves the same conditionals as Cholesky, for a few times the arithmetic, and loses half as many
digits. Exact rows enter with a large weight (Van Loan, "On the method of weighting for equality-
constrained least-squares problems"), whose bias the check measures and refinement removes.
"""

from __future__ import annotations

from xograph._support.arrays import Bools, Floats
from xograph._support.compiling import compiled_in_place

from ...linalg.dense import clear
from ...protocol import Part, UpdateStack
from ...relations.whitening import FREE, SOFT
from ..conditionals import (
    Conditionals,
    Eliminated,
    Given,
    Pivots,
    pivots_of,
    room_for_conditionals,
    row_of_u,
    size_of,
)
from ..placement import LocalRows
from .fronts import RowFront, assemble, pack, packed_length, reduce, row_front


def eliminate(
    given: Given, inbox: list[Floats], keep: bool = False
) -> tuple[Eliminated, Floats, Pivots]:
    """The step up. A message is a packed triangle. With `keep`, the state holds them all."""
    part, conditionals = given.part, room_for_conditionals(given)
    updates = UpdateStack.for_part(
        part, packed_length(part.slots.lengths), keep, conditionals.values.dtype
    )
    updates.receive_from_below(inbox)
    front = row_front(given)
    _eliminate.sized(2 * given.steps)(part, given.rows, given.pinned, conditionals, updates, front)
    state = Eliminated(part, conditionals, given.steps, (given, updates) if keep else None)
    return state, updates.send_up(), pivots_of(state)


@compiled_in_place
def _eliminate(
    part: Part,
    rows: LocalRows,
    pinned: Bools,
    conditionals: Conditionals,
    updates: UpdateStack,
    front: RowFront,
) -> None:
    for clique in range(len(part.frontal)):
        size, frontal = size_of(part, clique), part.frontal[clique]
        reduced = reduce(front, size, assemble(front, part, rows, pinned, clique, SOFT, updates))
        pack(conditionals.values, conditionals.start[clique], front, reduced, 0, frontal)
        pack(updates.buffer, updates.start[part.inlets + clique], front, reduced, frontal, size)
        for pivot in range(frontal):
            row = row_of_u(part, conditionals, clique, pivot)
            conditionals.kinds[conditionals.first[clique] + pivot] = SOFT if row[0] != 0.0 else FREE
            if row[0] == 0.0:
                clear(row)
                row[0] = 1.0
