"""Adding a clique's own soft rows to its front, as the upper triangle of `[A b]ᵀ [A b]`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper
from xograph._support.ragged import offsets

from ...linalg.dense import add_gram, add_scaled, clear, combine, matrix, window
from ...relations.whitening import SOFT
from ..conditionals import mark_runs
from ..placement import LocalRows, block_at

GATHERED = 64  # rows that are multiplied out together
_DENSE_ROW = 4  # entries; shorter rows are not gathered
_TALL = 4  # rows to a block, on average, that repay the search for shared matrices
_OFTEN = 16  # uses


class SharedGrams(NamedTuple):
    """`AᵀA` of the matrices that many blocks share, as the steps of a constant model do."""

    start: Ints
    """Where each block's stands in `values`; -1 if it has none, or a row that is not soft."""
    values: Floats


def shared_grams(rows: LocalRows) -> SharedGrams:
    """Multiply out the matrices that one part uses often."""
    start, grams = np.full(len(rows.matrix), -1), [np.zeros(0)]
    if len(start) >= _OFTEN and len(rows.rhs) >= _TALL * len(start):
        heights, soft = np.diff(rows.row), np.diff(offsets(rows.kinds == SOFT)[rows.row])
        blocks = np.flatnonzero((soft == heights) & (heights * rows.slots.lengths > 0))
        _, first, which, uses = np.unique(
            rows.matrix[blocks], return_index=True, return_inverse=True, return_counts=True
        )
        places, filled = np.full(len(uses), -1), 0
        for shared in np.flatnonzero(uses >= _OFTEN):
            weights = block_at(rows, blocks[first[shared]])[1]
            grams.append((weights.T @ weights).ravel())
            places[shared], filled = filled, filled + len(grams[-1])
        start[blocks] = places[which]
    return SharedGrams(start, np.concatenate(grams))


@helper
def add_rows(
    front: Floats, given: LocalRows, grams: SharedGrams, clique: int, room: Floats, runs: Ints
) -> None:
    """Add the soft rows of one clique. `room` holds `GATHERED` rows of the front."""
    last, waiting = len(front) - 1, 0
    gathered = matrix(room, 0, GATHERED, len(front))
    for block in range(given.first[clique], given.first[clique + 1]):
        slots, weights = block_at(given, block)
        if grams.start[block] >= 0:
            pull = window(gathered[waiting], 0, len(slots))
            combine(pull, 0.0, 1.0, window(given.rhs, given.row[block], len(weights)), weights)
            gram = matrix(grams.values, grams.start[block], len(slots), len(slots))
            _add_block(front, slots, gram, pull, runs)
            continue
        for line in range(len(weights)):
            row = given.row[block] + line
            if given.kinds[row] != SOFT:
                continue
            if len(slots) < _DENSE_ROW or 8 * len(slots) < last:
                _add_row(front, slots, weights[line], given.rhs[row])
                continue
            clear(gathered[waiting])
            for entry in range(len(slots)):
                gathered[waiting, np.uint32(slots[entry])] = weights[line, entry]
            gathered[waiting, last] = given.rhs[row]
            waiting += 1
            if waiting == GATHERED:
                add_gram(front, 1.0, gathered)
                waiting = 0
    if waiting:
        add_gram(front, 1.0, gathered[:waiting])


@helper
def _add_block(front: Floats, slots: Ints, gram: Floats, pull: Floats, runs: Ints) -> None:
    """Slots come in any order, so both triangles are added."""
    mark_runs(slots, runs)
    for row in range(len(slots)):
        target, column = front[np.uint32(slots[row])], 0
        while column < len(slots):
            length = runs[column]
            add_scaled(
                window(target, slots[column], length), 1.0, window(gram[row], column, length)
            )
            column += length
        target[len(target) - 1] += pull[row]


@helper
def _add_row(front: Floats, slots: Ints, weights: Floats, rhs: float) -> None:
    for entry in range(len(slots)):
        slot = np.uint32(slots[entry])
        front[slot, len(front) - 1] += weights[entry] * rhs
        for partner in range(entry + 1):
            other = np.uint32(slots[partner])
            front[min(slot, other), max(slot, other)] += weights[entry] * weights[partner]
