"""Multiscale models, drawn as levels that double in size from the top down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.structure import XNodes
from xograph._support.arrays import Floats, Ints
from xograph._support.ragged import Ragged

_LARGEST_LEVEL = {1: 64, 2: 256}  # x-nodes that stay legible, by the number of axes
_BACK = np.array([0.45, 0.42])  # a step along a level's first axis, which recedes


class Pyramid(NamedTuple):
    """Where each x-node goes, the outline of each level, and how many of the top ones to show."""

    at: Floats
    plates: Floats
    levels: int


def pyramid_of(x: XNodes, scopes: Ragged) -> Pyramid | None:
    """The layout, if each array is twice the one before and is tied to it."""
    shapes = x.shapes
    if len(x.merged) or len(shapes) < 3 or {len(s) for s in shapes} not in ({1}, {2}):
        return None
    sizes = np.diff(x.start)
    halved = [tuple((n + 1) // 2 for n in shape) for shape in shapes[1:]]
    if halved != list(shapes[:-1]) or (np.diff(sizes) <= 0).any():
        return None
    ties = scopes.take(np.flatnonzero(scopes.lengths > 1))
    level: Ints = np.searchsorted(x.start, ties.items, "right")
    if not ties.rows or np.mean(level[ties.start[:-1]] != level[ties.start[1:] - 1]) < 0.25:
        return None
    shown = max(int((sizes <= _LARGEST_LEVEL[len(shapes[0])]).sum()), 1)
    at, plates, top = [], [], 0.0
    for number, shape in enumerate(shapes):
        rows, columns = (1, *shape)[-2:]
        i, j = np.divmod(np.arange(rows * columns), columns)
        # On a line a parent stands over its children; a square's levels also shrink in depth.
        pitch = (2.0 if len(shape) == 1 else 1.3) ** max(shown - 1 - number, 0)
        steps = pitch * np.array([-_BACK, (1, 0)])
        half = pitch * _BACK[1] * rows / 2
        gap = 0.12 * shapes[shown - 1][-1] + 0.7
        centre = np.array([0, top - half * (len(shape) - 1)])
        top = 2 * centre[1] - top - gap
        at.append(centre + np.c_[i - (rows - 1) / 2, j - (columns - 1) / 2] @ steps)
        corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * (rows, columns) / 2
        plates.append(centre + corners @ steps)
    return Pyramid(np.vstack(at), np.array(plates)[: shown * (len(shapes[0]) - 1)], shown)
