"""Blocked Householder QR, with row pivoting, of rows that are sorted by their first entry.

Row pivoting keeps a heavy row from being smeared over light ones (Powell and Reid, "On applying
Householder transformations to linear least squares problems").
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from .dense import add_scaled, clear, combine, dot, matrix, multiply, set_scaled, window
from .double_double import over, plus, root, times
from .tolerances import UNDERFLOW

ABSENT = -1
_PANEL, _WIDE_PANEL, _WIDE = 8, 32, 160


class Staircase(NamedTuple):
    """Room for a matrix, and for reducing it. Its column `k` is zero from row `stair[k]` on."""

    values: Floats
    stair: Ints
    floor: Floats
    """What is left of a column counts as zero unless some entry exceeds this."""
    pivot_row: Ints
    """Afterwards, the row that starts in each column, or ABSENT."""
    vectors: Floats
    """A panel's Householder vectors."""
    overlaps: Floats
    products: Floats


def staircase(height: int, width: int, precision: DTypeLike) -> Staircase:
    """Room for any matrix up to that size."""
    columns = np.empty(width + 1, np.int64), np.full(width, UNDERFLOW), np.empty(width, np.int64)
    panel = _WIDE_PANEL if width > _WIDE else _PANEL
    panels = (np.empty(panel * length, precision) for length in (height, 1, width))
    return Staircase(np.empty(height * width, precision), *columns, *panels)


@helper
def triangularise(rows: Floats, columns: int, room: Staircase) -> None:
    """Replace `rows` by `Q rows`, in echelon form on the first `columns`, with `Q` orthogonal.

    Entries left of a pivot, and rows that get no pivot, are left undefined.
    """
    top, step = 0, _WIDE_PANEL if columns > _WIDE else _PANEL
    for begin in range(0, columns, step):
        end = min(begin + step, columns)
        active = rows[top : max(room.stair[end - 1], top)]
        vectors = matrix(room.vectors, 0, step, len(active))
        done = made = 0
        for column in range(begin, end):
            last, largest, chosen, entries = room.stair[column] - top, 0.0, done, 0
            for row in range(done, last):
                size = abs(active[np.uint64(row), np.uint64(column)].real)
                entries += size != 0.0
                if size > largest:
                    largest, chosen = size, row
            room.pivot_row[column] = ABSENT
            if not largest > room.floor[column]:
                continue
            if chosen != done:
                _swap(active[:, column:], done, chosen)
                _swap(vectors[:made].T, done, chosen)
            if entries > 1:
                clear(vectors[made])
                vector = window(vectors[made], done, last - done)
                _reflect(active[done:last, column:end], vector, room)
                made += 1
            room.pivot_row[column], done = top + done, done + 1
        if made and end < rows.shape[1]:
            _reflect_all(active[:, end:], vectors[:made], room)
        top += done


@helper
def _swap(rows: Any, one: int, other: int) -> None:
    first, second = rows[one], rows[other]
    for column in range(len(first)):
        first[column], second[column] = second[column], first[column]


@helper
def _reflect(panel: Floats, vector: Floats, room: Staircase) -> None:
    """Apply the `I - v vᵀ` that clears the first column below its top. `vector` gets `v`."""
    for row in range(len(panel)):
        vector[row] = panel[row, 0]
    length, width = root(dot(vector, vector)), panel.shape[1] - 1
    length = length if vector[0].real > 0.0 else -length
    vector[0] = plus(vector[0], length)
    set_scaled(vector, over(1.0, root(times(length, vector[0]))), vector)
    panel[0, 0] = -length
    product = window(room.products, 0, width)
    combine(product, 0.0, 1.0, vector, panel[:, 1:])
    for row in range(len(panel)):
        add_scaled(window(panel[row], 1, width), -vector[row], product)


@helper
def _reflect_all(rest: Floats, vectors: Floats, room: Staircase) -> None:
    """Apply a panel's reflections in turn, as two matrix products."""
    products = matrix(room.products, 0, len(vectors), rest.shape[1])
    multiply(products, 0.0, 1.0, vectors, rest)
    for later in range(1, len(vectors)):
        for earlier in range(later):
            room.overlaps[earlier] = dot(vectors[earlier], vectors[later])
        combine(products[later], 1.0, -1.0, window(room.overlaps, 0, later), products[:later])
    multiply(rest, 1.0, -1.0, vectors.T, products)
