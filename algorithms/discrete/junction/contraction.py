"""One clique's product of tables, visited a block at a time and never stored.

The clique's last axes make a *block* that fits in the processor's cache, and its first axes
number the blocks. A clique of very many tables makes do with smaller blocks.
"""

from __future__ import annotations

from xograph._model.table_cost import WORKSPACE_ENTRIES
from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from ..arithmetic import (
    CUSTOM,
    Ring,
    add_to,
    fill,
    gather,
    repeat_shifted,
    scatter,
    set_multiple,
    set_product,
    set_total,
)
from .operands import BASE, OFFSET, STORE, STRIDES, VARIES, ContractionWorkspace, Stores

WITHIN, BETWEEN, BOTH = 1, 2, 3  # what a row varies with: a block's axes, the others, or both
BLOCK = 512


@helper
def lay_out(workspace: ContractionWorkspace, count: int, sizes: Ints) -> tuple[int, int, int]:
    """Index the first `count` rows. Returns a block's first axis, its length, and how many."""
    split, length, blocks = len(sizes), 1, 1
    while split > 0 and length * sizes[split - 1] * max(count, 1) <= WORKSPACE_ENTRIES:
        if length * sizes[split - 1] > BLOCK and length > BLOCK // 32:
            break
        split -= 1
        length *= sizes[split]
    for axis in range(split):
        blocks *= sizes[axis]
    for row in range(count):
        index = workspace.places[row * length : (row + 1) * length]
        index[0], filled, varies = 0, 1, 0
        for axis in range(len(sizes) - 1, -1, -1):
            stride = workspace.rows[row, STRIDES + axis]
            if stride and sizes[axis] > 1:
                varies |= WITHIN if axis >= split else BETWEEN
            if axis >= split:
                repeat_shifted(index, filled, sizes[axis], stride)
                filled *= sizes[axis]
        workspace.rows[row, VARIES] = varies if varies else WITHIN
    return split, length, blocks


@helper
def seek(rows: Ints, count: int, outer: Ints, number: int) -> None:
    """Point each row's base at a block. `outer` has the sizes of the axes that number them."""
    for row in range(count):
        rows[row, BASE] = rows[row, OFFSET]
    axis = len(outer)
    while number:
        axis -= 1
        digit, number = number % outer[axis], number // outer[axis]
        if digit:
            for row in range(count):
                rows[row, BASE] += digit * rows[row, STRIDES + axis]


@helper
def multiply_in(
    ring: Ring, workspace: ContractionWorkspace, stores: Stores, row: int, block: Floats
) -> None:
    """Multiply a row's entries for the current block into `block`."""
    index = workspace.places[row * len(block) : (row + 1) * len(block)]
    gather(ring, block, stores[workspace.rows[row, STORE]][workspace.rows[row, BASE] :], index)


@helper
def _add_out(
    ring: Ring, workspace: ContractionWorkspace, stores: Stores, row: int, block: Floats
) -> None:
    index = workspace.places[row * len(block) : (row + 1) * len(block)]
    scatter(ring, stores[workspace.rows[row, STORE]][workspace.rows[row, BASE] :], block, index)


@helper
def contract(
    ring: Ring,
    workspace: ContractionWorkspace,
    stores: Stores,
    sizes: Ints,
    inputs: int,
    count: int,
) -> None:
    """Multiply the first `inputs` rows, and add the product into each other row below `count`.

    A row that is the same for every block is visited once, and one that is constant within a
    block costs one operation there.
    """
    rows = workspace.rows
    split, length, blocks = lay_out(workspace, count, sizes)
    shared, block = workspace.blocks[:length], workspace.blocks[length : 2 * length]
    totals, single = (
        workspace.blocks[2 * length : 3 * length],
        workspace.blocks[3 * length : 3 * length + 1],
    )
    seek(rows, count, sizes[:split], 0)
    fill(shared, ring.one)
    for row in range(inputs):
        if rows[row, VARIES] == WITHIN:
            multiply_in(ring, workspace, stores, row, shared)
    wanted = 0
    for row in range(inputs, count):
        wanted |= 1 << rows[row, VARIES]
    if blocks == 1:
        totals, blocks = shared, 0
    else:
        fill(totals, ring.zero)
    for number in range(blocks):
        seek(rows, count, sizes[:split], number)
        fill(single, ring.one)
        for row in range(inputs):
            if rows[row, VARIES] == BETWEEN:
                set_multiple(ring, single, single, stores[rows[row, STORE]][rows[row, BASE] :])
        if ring.kind != CUSTOM and single[0] == ring.zero:
            continue
        set_multiple(ring, block, shared, single)
        for row in range(inputs):
            if rows[row, VARIES] == BOTH:
                multiply_in(ring, workspace, stores, row, block)
        if wanted & (1 << WITHIN):
            add_to(ring, totals, block)
        if wanted & (1 << BETWEEN):
            set_total(ring, single, block)
        for row in range(inputs, count):
            if rows[row, VARIES] == BOTH:
                _add_out(ring, workspace, stores, row, block)
            elif rows[row, VARIES] == BETWEEN:
                base = rows[row, BASE]
                add_to(ring, stores[rows[row, STORE]][base : base + 1], single)
    for row in range(inputs, count):
        if rows[row, VARIES] == WITHIN:
            _add_out(ring, workspace, stores, row, totals)


@helper
def contract_all_but_each(
    ring: Ring,
    workspace: ContractionWorkspace,
    stores: Stores,
    sizes: Ints,
    children: int,
    inputs: int,
    count: int,
) -> None:
    """`contract`, where each of the first `children` outputs omits the input of the same rank.

    Products of the inputs before and after it take the place of division.
    """
    split, length, blocks = lay_out(workspace, count, sizes)
    block, after = workspace.blocks[:length], workspace.blocks[length : 2 * length]
    before = workspace.blocks[2 * length :]
    for number in range(blocks):
        seek(workspace.rows, count, sizes[:split], number)
        fill(after, ring.one)
        fill(block, ring.one)
        for row in range(inputs - 1, -1, -1):
            if row < children:
                set_product(ring, before[row * length : (row + 1) * length], block, after)
            multiply_in(ring, workspace, stores, row, block)
        for row in range(inputs + children, count):
            _add_out(ring, workspace, stores, row, block)
        for row in range(children):
            set_product(ring, block, before[row * length : (row + 1) * length], after)
            _add_out(ring, workspace, stores, inputs + row, block)
            multiply_in(ring, workspace, stores, row, after)
