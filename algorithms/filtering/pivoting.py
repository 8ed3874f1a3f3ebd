"""Sliding a window whose rows differ so much in weight that it needs column pivoting."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place

from ..relations.column_pivoting import pivot_into
from ..relations.front import FrontWorkspace, empty_front, front_workspace, new_row
from ..relations.information import empty_factor_at, extract
from ..relations.whitening import FREE
from .window import (
    Slide,
    allocate_window,
    begin_slide,
    column_of,
    factor_of,
    integrate,
    set_column,
    slide_workspace,
)


def slide_pivoting(old: Floats, plan: Slide) -> Floats:
    """The window that `slide` writes, with the old unknowns that stay in a safer order."""
    size = plan.dropped + plan.size
    new, targets = allocate_window(plan.size), np.empty(len(plan.slots), np.int32)
    work = (front_workspace(size), slide_workspace(size), np.empty((2, size), np.int32))
    _slide.sized(100 * size * len(targets))(old, plan, new, targets, *work)
    return new


@compiled_in_place
def _slide(
    old: Floats,
    plan: Slide,
    new: Floats,
    targets: Ints,
    workspace: FrontWorkspace,
    scratch: Floats,
    orders: Ints,
) -> None:
    begin_slide(old, plan, new, targets)
    known, size = factor_of(old, len(targets)), plan.dropped + plan.size
    front, stay, watched = empty_front(workspace, size), size, size - plan.watched
    for pivot in range(len(targets)):
        if targets[pivot] >= plan.dropped:
            stay = min(stay, targets[pivot])
        if known.kinds[pivot] != FREE:
            row = new_row(front, known.kinds[pivot], new)
            for column in range(pivot, len(targets) + 1):
                slot = targets[column] if column < len(targets) else size
                row.values[slot] = known.values[pivot, column]
                row.errors[slot] = known.errors[pivot, column]
    order, ends, joint = orders[0], orders[1], empty_factor_at(scratch, 0, size)
    # Columns move only among those that came in with them, so that steps stay newest first.
    step = stay - plan.dropped if 0 < plan.dropped < stay else size
    for column in range(size):
        ends[column] = column + 1
        if column < plan.dropped:
            ends[column] = plan.dropped
        elif stay <= column < watched:
            end = column + step - (column - stay) % step
            ends[column] = end if end + step <= watched else watched
    pivot_into(joint, front, order, ends, new)
    rank = ends
    for column in range(size):
        rank[order[column]] = column - plan.dropped
    for place in range(plan.size):
        set_column(new, place, rank[plan.dropped + column_of(new, place)])
    integrate(joint, plan.dropped, new)
    extract(factor_of(new, plan.size), joint, new)
