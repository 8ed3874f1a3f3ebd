"""Sliding a window whose rows differ so much in weight that a fixed column order blurs them."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place

from ..relations.pivoted import pivot_into
from ..relations.table import Shelf, empty_table, new_row, shelf_for
from ..relations.triangle import FREE, empty_triangle_at, extract
from .window import (
    Slide,
    begin_slide,
    column_of,
    integrate,
    room_for_window,
    room_to_slide,
    set_column,
    triangle_of,
)


def slide_pivoting(old: Floats, plan: Slide) -> Floats:
    """The window that `slide` writes, with the old unknowns that stay in a safer order."""
    size = plan.dropped + plan.size
    new, targets = room_for_window(plan.size), np.empty(len(plan.slots), np.int32)
    work = (shelf_for(size), room_to_slide(size), np.empty((2, size), np.int32))
    _slide.sized(100 * size * len(targets))(old, plan, new, targets, *work)
    return new


@compiled_in_place
def _slide(
    old: Floats, plan: Slide, new: Floats, targets: Ints, shelf: Shelf, room: Floats, orders: Ints
) -> None:
    begin_slide(old, plan, new, targets)
    known, size = triangle_of(old, len(targets)), plan.dropped + plan.size
    table, stay, watched = empty_table(shelf, size), size, size - plan.watched
    for pivot in range(len(targets)):
        if targets[pivot] >= plan.dropped:
            stay = min(stay, targets[pivot])
        if known.kinds[pivot] != FREE:
            row = new_row(table, known.kinds[pivot], new)
            for column in range(pivot, len(targets) + 1):
                slot = targets[column] if column < len(targets) else size
                row.values[slot] = known.values[pivot, column]
                row.doubts[slot] = known.doubts[pivot, column]
    order, ends, front = orders[0], orders[1], empty_triangle_at(room, 0, size)
    # Columns move only among those that came in with them, so that steps stay newest first.
    step = stay - plan.dropped if 0 < plan.dropped < stay else size
    for column in range(size):
        ends[column] = column + 1
        if column < plan.dropped:
            ends[column] = plan.dropped
        elif stay <= column < watched:
            end = column + step - (column - stay) % step
            ends[column] = end if end + step <= watched else watched
    pivot_into(front, table, order, ends, new)
    rank = ends
    for column in range(size):
        rank[order[column]] = column - plan.dropped
    for place in range(plan.size):
        set_column(new, place, rank[plan.dropped + column_of(new, place)])
    integrate(front, plan.dropped, new)
    extract(triangle_of(new, plan.size), front, new)
