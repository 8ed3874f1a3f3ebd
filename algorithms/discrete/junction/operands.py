"""The strides of the operands in one clique's contraction.

Each table that is read or written is a *row* of the workspace, with a stride for each axis of the
clique: 0 for an axis that it lacks. A function that *binds* tables adds rows for them from `row`
on, and returns the next free row.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from xograph._model.table_cost import WORKSPACE_ENTRIES
from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper
from xograph._support.ragged import Ragged

from ...protocol import Part

Stores: TypeAlias = tuple[Floats, Floats, Floats, Floats, Floats]
TABLES, UPWARD, DOWNWARD, OUTLETS, ANSWERS = range(5)

# A row: its store, where it starts there, where the current block starts, what it varies with,
# and then its strides.
STORE, OFFSET, BASE, VARIES, STRIDES = range(5)


class PlacedTables(NamedTuple):
    """Tables placed in the cliques of a part. Clique `c` has `start[c]:start[c + 1]`."""

    start: Ints
    offset: Ints
    """Where each starts in its store."""
    slots: Ragged
    """The clique's axis for each of its own."""
    strides: Ints


class ContractionPlan(NamedTuple):
    """A part, with the sizes and places of its tables and messages, but none of their numbers."""

    part: Part
    sizes: Ints
    """The states of each entry of `part.members`; 1 where the evidence fixes it."""
    lengths: Ints
    """Of the message on each edge."""
    start: Ints
    """Of the message up each edge. Outlets have a store of their own: the part above keeps it."""
    factors: PlacedTables


class ContractionWorkspace(NamedTuple):
    """The rows of strides, and the blocks, with which a pass contracts one clique after another."""

    rows: Ints
    places: Ints
    """For each row, where the entries of a block stand from its base."""
    blocks: Floats


def workspace_for(
    plan: ContractionPlan, largest: int, dtype: type, extra: Ints | int = 0, spare: bool = False
) -> ContractionWorkspace:
    """Room for any clique's inputs, its separator and `extra` rows. `spare` adds a block per row.

    `largest` is the size of the largest clique's table.
    """
    part, block = plan.part, min(largest, WORKSPACE_ENTRIES)
    count = int((part.children.lengths + np.diff(plan.factors.start) + extra).max()) + 1
    room = min(count * block, max(WORKSPACE_ENTRIES, count))
    rows = np.empty((count, STRIDES + int(part.members.lengths.max())), np.int64)
    return ContractionWorkspace(
        rows, np.empty(room, np.int64), np.empty(3 * block + 1 + spare * room, dtype)
    )


@helper
def of_members(part: Part, values: Ints, clique: int) -> Ints:
    """One clique's slice of `values`, which follow the entries of `part.members`."""
    return values[part.members.start[clique] : part.members.start[clique + 1]]


@helper
def edges_into(part: Part, clique: int) -> Ints:
    """The edges that enter a clique from below."""
    return part.children.items[part.children.start[clique] : part.children.start[clique + 1]]


@helper
def message_on(plan: ContractionPlan, store: Floats, start: Ints, edge: int) -> Floats:
    """The message on an edge, in a store where each has that `start`."""
    return store[start[edge] : start[edge] + plan.lengths[edge]]


@helper
def _new_row(rows: Ints, row: int, store: int, offset: int, axes: int) -> None:
    rows[row, STORE], rows[row, OFFSET] = store, offset
    for axis in range(axes):
        rows[row, STRIDES + axis] = 0


@helper
def bind_inputs(rows: Ints, plan: ContractionPlan, clique: int, sizes: Ints) -> int:
    """Begin with what a clique multiplies: the messages from below, and then its factors."""
    row = bind_children(rows, 0, UPWARD, plan.start, plan.part, clique, sizes)
    return bind_tables(rows, row, TABLES, plan.factors, clique, len(sizes))


@helper
def bind_tables(
    rows: Ints, row: int, store: int, tables: PlacedTables, clique: int, axes: int
) -> int:
    """Bind a clique's tables."""
    for table in range(tables.start[clique], tables.start[clique + 1]):
        _new_row(rows, row, store, tables.offset[table], axes)
        for entry in range(tables.slots.start[table], tables.slots.start[table + 1]):
            rows[row, STRIDES + tables.slots.items[entry]] += tables.strides[entry]
        row += 1
    return row


@helper
def bind_children(
    rows: Ints, row: int, store: int, start: Ints, part: Part, clique: int, sizes: Ints
) -> int:
    """Bind the messages on the edges that enter a clique."""
    slots = part.slots
    for edge in edges_into(part, clique):
        _new_row(rows, row, store, start[edge], len(sizes))
        stride = 1
        for entry in range(slots.start[edge + 1] - 1, slots.start[edge] - 1, -1):
            rows[row, STRIDES + slots.items[entry]] = stride
            stride *= sizes[slots.items[entry]]
        row += 1
    return row


@helper
def bind_separator(
    rows: Ints, row: int, store: int, offset: int, frontal: int, sizes: Ints
) -> None:
    """Make `row` the message on the edge that leaves a clique."""
    _new_row(rows, row, store, offset, len(sizes))
    stride = 1
    for axis in range(len(sizes) - 1, frontal - 1, -1):
        rows[row, STRIDES + axis] = stride
        stride *= sizes[axis]
