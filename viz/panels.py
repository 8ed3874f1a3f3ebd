"""Figures that show one graph in several panels, as marks or, if it is large, as images."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xograph._support.arrays import Floats, Ints
from xograph.tree import Tree

from .graphs import natural_size
from .maps import grid_owners
from .scene import Scene
from .style import FONT_SIZE, GREY, new_figure

MOST_EDGES = 3000  # in a triangulation drawn as lines; more are clearer as a matrix
_TITLE = 0.36  # inches


def panels(scene: Scene, count: int) -> tuple[Figure, list[Axes]]:
    """Axes of the scene's shape: in a row, or in several where it is wide."""
    width, height = natural_size(scene)
    if width > 2 * height:
        columns = 2 if width < 7 else 1
        size = np.array([max(width, 5.0), max(height, 2.0)])
    elif scene.form == "layers" and 12 < len(scene.x_ids) <= 70:  # room for every name
        columns, size = 2, np.array([width, height])
    elif len(scene.x_ids) > 20 or (scene.form == "general" and len(scene.points) > 30):
        columns, size = 2, np.array([6.0, max(6.0 * min(height / width, 1), 4.0)])
    else:
        columns, size = count, np.array([3.5, 3.8] if count > 2 else [5.2, 5.6])
    rows = count // columns
    total: Floats = (size + np.array([0, _TITLE])) * (columns, rows)
    figure = new_figure(*total)
    corners = [(c / columns, 1 - (r + 1) / rows) for r in range(rows) for c in range(columns)]
    across, up = size / total
    return figure, [figure.add_axes((left, bottom, across, up)) for left, bottom in corners]


def inset(ax: Axes, caption: str) -> None:
    """Make room around an image for its ticks and a caption."""
    left, bottom, width, height = ax.get_position().bounds
    across, up = (
        np.array([0.6, 0.55 + 0.14 * caption.count("\n")]) / ax.figure.bbox.size * ax.figure.dpi
    )
    ax.set_position((left + across, bottom + up, width - 1.5 * across, height - up))
    ax.set_anchor("N")
    ax.set_xlabel(caption, fontsize=FONT_SIZE - 1, color=GREY)


def as_map(scene: Scene, tree: Tree) -> Ints | None:
    """The clique of each cell, if the graph is a grid too large to shade node by node."""
    large = scene.whole.x.count > 400 and scene.form == "grid"
    return grid_owners(tree) if large else None
