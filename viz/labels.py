"""Labels that never overlap: each finds room near its mark whenever it is drawn, or hides."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xograph._support.arrays import Floats

from .style import FONT_SIZE, INK, literal, printable

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], float)
_SIDE_LENGTHS = np.hypot(*_SIDES.T)[:, None]
_ELBOW_ROOM = 8.0  # points; nearer than this, two labels read as one
_CLEARANCES = np.array([1.5, 7.0])  # points between a mark and its label
_DISLIKE = 0.01 * np.arange(16) + 1.5 * (np.arange(16) >= 8)  # of each clearance and side
_MOST_LINES = 3000  # beyond, labels do not try to avoid them


class Label(NamedTuple):
    """The text for mark number `mark`. `side` is the best: 0 above, 1 below, 2 right, 3 left."""

    mark: int
    text: str
    colour: str = INK
    size: float = FONT_SIZE
    side: int = 0


class Labels(Artist):
    """Places the labels, earlier ones first, just before the axes draw them."""

    zorder = -1

    def __init__(
        self, ax: Axes, marks: Floats, radii: Floats, lines: Floats, labels: Iterable[Label]
    ) -> None:
        """`marks` and the segments `lines` are in data coordinates, and `radii` in points."""
        super().__init__()
        self._ax, self._marks, self._radii = ax, marks, radii
        share = np.linspace(0, 1, 17)[1:-1, None, None]
        lines = lines[: _MOST_LINES * (len(lines) <= _MOST_LINES)]
        self._ink = (share * lines[:, 0] + (1 - share) * lines[:, 1]).reshape(-1, 2)
        self._view: Any = None
        self._entries = [(label, self._annotation(label)) for label in labels]
        ax.add_artist(self)
        self.set_in_layout(False)
        ax.apply_aspect()
        self._arrange(None)
        for _, text in self._entries:
            if not text.get_visible():
                text.remove()
        self._entries = [entry for entry in self._entries if entry[1].get_visible()]

    def draw(self, renderer: Any) -> None:
        """Arrange again if the view has changed."""
        self._arrange(renderer)

    def _annotation(self, label: Label) -> Any:
        return self._ax.annotate(
            printable(label.text),
            tuple(self._marks[label.mark]),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=label.colour,
            fontsize=label.size,
            in_layout=False,
            annotation_clip=False,
            zorder=6,
            **literal(label.text),
        )

    def _arrange(self, renderer: Any) -> None:
        ax = self._ax
        view = (ax.bbox.bounds, ax.viewLim.bounds, ax.figure.dpi)
        if view == self._view or not self._entries:
            return
        self._view, points = view, 72 / ax.figure.dpi
        marks, ink = (ax.transData.transform(at) * points for at in (self._marks, self._ink))
        low, high = ax.bbox.get_points() * points + [[2], [-2]]
        centres, halves = marks, np.repeat(0.85 * self._radii[:, None], 2, axis=1)  # boxes taken
        for label, text in self._entries:
            text.set_visible(True)
            mark, half = marks[label.mark], text.get_window_extent(renderer).size * points / 2
            half += 0.75
            gaps = (self._radii[label.mark] + _CLEARANCES[:, None, None]) / _SIDE_LENGTHS
            shifts = (_SIDES * (half + gaps)).reshape(-1, 2)
            spots, reach = mark + shifts, 3 * (half + gaps.max())
            near = (np.abs(centres - mark) < reach + halves).all(axis=1)
            apart = np.abs(spots[:, None] - centres[near]) - half - halves[near]
            inside = ((spots - half >= low) & (spots + half <= high)).all(axis=1)
            free = inside & ~(apart < 0).all(2).any(1)

            cost = _DISLIKE.copy()
            cost[label.side] -= 0.5
            close = ink[(np.abs(ink - mark) < reach).all(axis=1)]
            cost += (np.abs(spots[:, None] - close) < half).all(2).sum(1)  # lines crossed
            others = marks[near[: len(marks)]]
            cost += 0.3 * (apart[:, len(others) :] < _ELBOW_ROOM).all(2).any(1)
            distances = np.linalg.norm(spots[:, None] - others, axis=2)
            claims = (distances < 1.15 * np.linalg.norm(shifts, axis=1)[:, None]).sum(axis=1)
            cost += 2.5 * (claims > 1)  # it could be taken for another mark's
            if "\n" not in label.text:  # a block of lines points to its mark by its alignment
                offsets = (np.abs(spots[:, None] - np.vstack([mark, others])) - half).clip(0)
                gap = np.linalg.norm(offsets, axis=2)
                free &= gap.min(axis=1) > 0.8 * gap[:, 0]  # no name is better than a neighbour's

            best = int(np.where(free, cost, np.inf).argmin())
            text.set_visible(bool(free[best]))
            if free[best]:
                text.xyann = tuple(shifts[best])
                text.set_multialignment(("center", "left", "right")[int(np.sign(shifts[best, 0]))])
                centres, halves = np.vstack([centres, spots[best]]), np.vstack([halves, half])
