"""Layouts that follow the arrays' indices: a line, a ring or a grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.structure import XNodes
from xograph._support.arrays import Bools, Floats, Ints, Shape
from xograph._support.ragged import Ragged

_MOST_STRAYS = 12
_MOST_LANES = 4
_GAP = 2.0  # the cells that stand for the part left out


class CellLayout(NamedTuple):
    """Each x-node's cell, as (column, row), and its place within the cell. Strays have NaN."""

    cell: Floats
    within: Floats
    lengths: tuple[int, int]
    pitch: float
    """The distance between cells."""
    closed: bool = False
    """Whether an o-node ties the two ends of a single line."""
    tight: bool = False
    """Whether all o-nodes tie adjacent cells."""

    @property
    def form(self) -> str:
        """'line', 'ring' or 'grid'."""
        return "grid" if self.lengths[1] > 1 else "ring" if self.closed else "line"

    def corners(self) -> tuple[Bools, CellLayout, Floats]:
        """The x-nodes near the ends, the lattice closed up to them, and where to put dots."""
        side = 5 if self.form == "grid" else 6
        kept, cell, lengths = np.ones(len(self.cell), bool), self.cell.copy(), list(self.lengths)
        cut = [axis for axis in range(2) if lengths[axis] > 2 * side + 2]
        for axis in cut:
            index, skipped = cell[:, axis], lengths[axis] - 2 * side
            kept &= ~((index > side - 1) & (index < side + skipped))
            index[index > side - 1] += _GAP - skipped
            lengths[axis] = int(2 * side + _GAP)
        dots = [np.zeros((0, 2))]
        for axis in cut:
            rows = [2, lengths[1 - axis] - 3] if len(cut) == 2 else [(lengths[1 - axis] - 1) / 2]
            along = side + (_GAP - 1) / 2 + np.array([-0.4, 0, 0.4])
            dots.append(np.array([(a, b)[:: 1 - 2 * axis] for a in along for b in rows]))
        short = self._replace(cell=cell[kept], within=self.within[kept])
        short = short._replace(lengths=(lengths[0], lengths[1]))
        lanes = self.within[kept].mean(axis=0) * (self.form == "line")
        return kept, short, short.placed(np.vstack(dots), lanes)

    def positions(self) -> Floats:
        """Where to draw each x-node. Strays stand in a row above the others."""
        at = self.placed(self.cell, self.within)
        stray = np.isnan(at[:, 0])
        if stray.any():
            low, high = at[~stray].min(axis=0), at[~stray].max(axis=0)
            steps = np.arange(stray.sum()) - (stray.sum() - 1) / 2
            at[stray, 0] = (low[0] + high[0]) / 2 + steps * max((high - low)[0] / len(steps), 1.5)
            at[stray, 1] = high[1] + max(1.6, (high - low)[0] / 8)
        return at

    def placed(self, cell: Floats, within: Floats) -> Floats:
        """Where to draw the points at those places within those cells."""
        if self.form != "ring":
            return np.asarray((cell * self.pitch + within) * (1, -1))
        count = self.lengths[0]  # the ends meet at the left, so x[i] is above x[N - i]
        angle = np.pi - 2 * np.pi * (cell[:, 0] + 0.5) / count
        return np.asarray(np.c_[np.cos(angle), np.sin(angle)] * 0.55 / np.sin(np.pi / count))


def lattice_of(x: XNodes, scopes: Ragged) -> CellLayout | None:
    """The lattice of the arrays, or else the order of declaration, if the o-nodes follow it."""
    if x.count == x.start[-1] > 0:
        found = _of_arrays([tuple(n for n in shape if n != 1) for shape in x.shapes], x.start)
        if found is not None:
            return _followed(found, scopes, chained=False)
    if not x.count:
        return None
    cell = np.c_[np.arange(x.count, dtype=float), np.zeros(x.count)]
    return _followed(CellLayout(cell, np.zeros_like(cell), (x.count, 1), 1.0), scopes, chained=True)


def _of_arrays(shapes: list[Shape], start: Ints) -> CellLayout | None:
    sizes = np.diff(start)
    main = shapes[int(sizes.argmax())]
    if len(main) not in (1, 2):
        return None
    in_lanes = len(main) == 1 or (main[1] <= _MOST_LANES and main[0] >= 4 * main[1])
    cell, within = np.full((start[-1], 2), np.nan), np.zeros((start[-1], 2))
    lanes, alike = 0, []
    for shape, first, size in zip(shapes, start, sizes, strict=False):
        block = slice(first, first + size)
        if not size or not shape or len(shape) > 2 or abs(shape[0] - main[0]) > 2:
            continue
        row, column = np.divmod(np.arange(size), size // shape[0])
        if in_lanes and size // shape[0] <= _MOST_LANES:
            cell[block] = np.c_[row + (main[0] - shape[0]) / 2, np.zeros(size)]
            within[block, 1] = 1.1 * (lanes + column)
            lanes += size // shape[0]
        elif not in_lanes and len(shape) == 2 and abs(shape[1] - main[1]) <= 2:
            cell[block] = np.c_[column, row] + np.subtract(main, shape)[::-1] / 2
            alike.append(parity := (shape[0] % 2, shape[1] % 2))
            within[block] = np.array([0.8, 0.55]) * (alike.count(parity) - 1)
    if np.isnan(cell[:, 0]).sum() > min(_MOST_STRAYS, start[-1] / 2):
        return None
    if in_lanes:
        return CellLayout(cell, within, (main[0], 1), 1.0 if lanes == 1 else 1.2)
    return CellLayout(
        cell, within, (main[1], main[0]), max(1.0, 0.8 * len(alike) + 0.4 * (len(alike) > 1))
    )


def _followed(lattice: CellLayout, scopes: Ragged, chained: bool) -> CellLayout | None:
    """The lattice, if nearly all o-nodes are local. `chained` asks that all neighbours be tied."""
    ties = scopes.take(np.flatnonzero(scopes.lengths > 1))
    length = np.array(lattice.lengths)
    if not ties.rows:
        return None if chained and length[0] > 1 else lattice._replace(tight=True)
    places = lattice.cell[ties.items]
    low = np.fmin.reduceat(places, ties.start[:-1])
    span = np.nan_to_num(np.fmax.reduceat(places, ties.start[:-1]) - low)
    reach = np.full(2, 2) if chained else np.clip(length // 5, 2, 4)
    wraps = (span >= length - 1 - (length > 8) * (reach - 1)) & (length > 3) & (span > reach)
    near = (span <= reach) | wraps | (span < ties.lengths[:, None])
    if (~near.all(axis=1)).sum() > (0 if chained else max(1, ties.rows / 10)):
        return None
    if chained and len(np.unique(low[~wraps[:, 0], 0])) < length[0] - 2:
        return None
    closed = wraps[ties.lengths <= _MOST_LANES, 0].any() and not lattice.within.any()
    return lattice._replace(closed=bool(closed), tight=bool(span.max() <= 1))
