"""Fitting a diagram into its axes, with a strip at the foot for a caption and a key."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from xograph._support.arrays import Floats

from .style import FONT_SIZE, GREY, axes_for, literal, new_figure, printable

LINE = 1.45 * FONT_SIZE  # points


def bare_axes(ax: Axes | None, size: Floats) -> Axes:
    """The user's axes, or ones that fill a new figure of `size` inches, under room for a title."""
    if ax is None:
        width, height = size[0], size[1] + 0.3
        return new_figure(width, height).add_axes((0, 0, 1, size[1] / height))
    return axes_for(ax, *size)


def room(ax: Axes) -> Floats:
    """The width and height of the axes, in points."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return np.asarray(np.array([box.width, box.height]) * 72 / ax.figure.dpi)


def foot(ax: Axes, caption: str, key: Sequence[Any] = ()) -> float:
    """Write the caption and the key at the foot of the axes. Returns the points that they take."""
    width = room(ax)[0]
    lines = textwrap.wrap(printable(caption), max(int(width / (0.52 * FONT_SIZE)), 12))
    style = {"fontsize": FONT_SIZE - 1, "color": GREY, "ha": "center", "va": "bottom"}
    if lines:
        options: dict[str, Any] = {**style, **literal(caption), "in_layout": False}
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        ax.annotate("\n".join(lines), (0.5, 0), (0, 4), **place, **options)
    height = LINE * len(lines) + 4 * bool(lines)
    if key:
        needed = sum(4.4 * len(handle.get_label()) + 28 for handle in key)
        columns = -(-len(key) // int(np.ceil(needed / width)))
        legend = ax.legend(
            handles=key,
            loc="lower center",
            bbox_to_anchor=(0.5, height / room(ax)[1]),
            ncols=columns,
            frameon=False,
            fontsize=FONT_SIZE - 1,
            handletextpad=0.3,
            columnspacing=1.2,
            borderaxespad=0,
            scatteryoffsets=[0.5],
        )
        legend.set_in_layout(False)
        height += LINE * -(-len(key) // columns) + 5
    return height


def frame(
    ax: Axes, points: Floats, margin: Sequence[float], below: float, most: Floats, equal: bool
) -> Floats:
    """Centre the points, within `margin` points and above `below`. Returns points per data unit.

    That scale is at most `most`, and with `equal` it is the same along both axes.
    """
    points = points if len(points) else np.zeros((1, 2))
    low, high, size = points.min(axis=0), points.max(axis=0), room(ax)
    free = np.maximum(size - 2 * np.asarray(margin) - (0, below), 0.4 * size)
    scale = np.minimum(free / np.maximum(high - low, 1e-300 + free / most), most)
    if equal:
        scale = np.full(2, scale.min())
        tied = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
        ax.set_aspect("equal", adjustable="box" if tied else "datalim")
    centre = (low + high - (0, below) / scale) / 2
    ax.update_datalim([centre - size / scale / 2, centre + size / scale / 2])
    ax.margins(0)
    ax.autoscale()
    ax.set_axis_off()
    return np.asarray(scale)
