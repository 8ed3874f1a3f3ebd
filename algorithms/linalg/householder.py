"""Householder reflections on rows that are sorted by their first non-zero column."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import helper

from .dense import add_scaled, clear, combine, dot, matrix, multiply, set_scaled, window

ABSENT = -1
_PANEL, _WIDE_PANEL, _WIDE = 8, 32, 160


class Staircase(NamedTuple):
    """Room for a matrix, and for reducing it. Its column `k` is zero from row `stair[k]` on."""

    values: Floats
    stair: Ints
    floor: Floats
    """What is left of a column counts as zero unless its square exceeds this."""
    pivot_row: Ints
    """Afterwards, the row that starts in each column, or ABSENT."""
    mirrors: Floats
    overlaps: Floats
    shadows: Floats


def staircase(height: int, width: int) -> Staircase:
    """Room for any matrix up to that size."""
    columns = np.empty(width, np.int64), np.zeros(width), np.empty(width, np.int64)
    panels = (np.empty(_WIDE_PANEL * length) for length in (height, 1, width))
    return Staircase(np.empty(height * width), *columns, *panels)


@helper
def triangularise(rows: Floats, columns: int, room: Staircase) -> None:
    """Replace `rows` by `Q rows`, in echelon form on the first `columns`, with `Q` orthogonal.

    Entries left of a pivot, and rows that get no pivot, are left undefined.
    """
    top, step = 0, _WIDE_PANEL if columns > _WIDE else _PANEL
    for begin in range(0, columns, step):
        end = min(begin + step, columns)
        active = rows[top : max(room.stair[end - 1], top)]
        mirrors = matrix(room.mirrors, 0, step, len(active))
        done = made = 0
        for column in range(begin, end):
            panel = active[done : max(room.stair[column] - top, done), column:end]
            length = 0.0
            for row in range(len(panel)):
                length += panel[row, 0] * panel[row, 0]
            room.pivot_row[column] = ABSENT
            if not length > room.floor[column]:
                continue
            if len(panel) > 1:
                clear(mirrors[made])
                _reflect(panel, math.sqrt(length), window(mirrors[made], done, len(panel)), room)
                made += 1
            room.pivot_row[column], done = top + done, done + 1
        if made and end < rows.shape[1]:
            _reflect_all(active[:, end:], mirrors[:made], room)
        top += done


@helper
def _reflect(panel: Floats, length: float, mirror: Floats, room: Staircase) -> None:
    """Apply the `I - v vᵀ` that clears the first column below its top. `mirror` gets `v`."""
    first, width = panel[0, 0], panel.shape[1] - 1
    for row in range(len(panel)):
        mirror[row] = panel[row, 0]
    mirror[0] += math.copysign(length, first)
    set_scaled(mirror, 1.0 / (math.sqrt(length) * math.sqrt(length + abs(first))), mirror)
    panel[0, 0] = -math.copysign(length, first)
    shadow = window(room.shadows, 0, width)
    combine(shadow, 0.0, 1.0, mirror, panel[:, 1:])
    for row in range(len(panel)):
        add_scaled(window(panel[row], 1, width), -mirror[row], shadow)


@helper
def _reflect_all(rest: Floats, mirrors: Floats, room: Staircase) -> None:
    """Apply a panel's reflections in turn, as two matrix products."""
    shadows = matrix(room.shadows, 0, len(mirrors), rest.shape[1])
    multiply(shadows, 0.0, 1.0, mirrors, rest)
    for later in range(1, len(mirrors)):
        for earlier in range(later):
            room.overlaps[earlier] = dot(mirrors[earlier], mirrors[later])
        combine(shadows[later], 1.0, -1.0, window(room.overlaps, 0, later), shadows[:later])
    multiply(rest, 1.0, -1.0, mirrors.T, shadows)
