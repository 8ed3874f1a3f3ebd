"""The look that all pictures share. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from xograph.arrays import Floats
from xograph.errors import ModelError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW)
INK, GREY, PALE = "#222222", "#7F7F7F", "#C4C4C4"
VALUES, UNCERTAINTY = "viridis", "magma_r"
"""Colour maps whose lightness alone carries the order."""
UNESTIMABLE: dict[str, Any] = {"facecolor": "#EEEEEE", "edgecolor": GREY, "hatch": "///", "lw": 0}
"""How a patch marks what the data do not determine."""
FONT_SIZE = 9.0

_off_screen = ContextVar("off_screen", default=False)
_NOT_IN_XML = re.compile("[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def colours(numbers: Any) -> Floats:
    """The RGBA colour of each number: the palette, over and over."""
    return np.asarray(to_rgba_array(PALETTE)[np.asarray(numbers, int) % len(PALETTE)])


def tint(colour: Any, strength: Any) -> Floats:
    """Colours mixed with white. Unlike transparent ones, they do not darken where they overlap."""
    return np.asarray(1 - strength * (1 - to_rgba_array(colour)))


def printable(text: object) -> str:
    """The text, with control characters spelt out: no picture format can hold them."""
    return _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(text))


def literal(text: object) -> dict[str, Any]:
    """Text properties that show `text` as typed: no mathematics, and fonts that have its script.

    Use it as `ax.set_title(name, **literal(name))`.
    """
    usual = _font(font_manager.findfont(font_manager.FontProperties()))
    foreign = sorted(c for c in set(str(text)) if c > "~" and not usual.get_char_index(ord(c)))
    extra = dict.fromkeys(family for c in foreign if (family := _family_with(c)))
    return {"parse_math": False, "usetex": False, "fontfamily": [*rcParams["font.family"], *extra]}


@contextmanager
def off_screen() -> Iterator[None]:
    """Within this, new figures are for files alone: pyplot neither shows nor keeps them."""
    token = _off_screen.set(True)
    try:
        yield
    finally:
        _off_screen.reset(token)


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """A figure of that many inches, known to pyplot so that the user's `plt.show()` shows it."""
    if _off_screen.get():
        return FigureCanvasAgg(Figure((width, height), **options)).figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), **options)


def axes_for(ax: Axes | None, width: float, height: float) -> Axes:
    """The user's axes, or those of a new figure of that many inches."""
    if ax is None:
        return new_figure(width, height, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise ModelError(f"ax= needs one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def scatter(ax: Axes, at: Floats, diameter: Any, **style: Any) -> Any:
    """Marks at the rows of `at`, `diameter` points across."""
    return ax.scatter(at[:, 0], at[:, 1], s=diameter**2, **style)


def plain_frame(ax: Axes) -> None:
    """Keep only the left and bottom spines of a chart."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=FONT_SIZE)


def _font(path: str) -> Any:
    return font_manager.get_font(path)


@cache
def _family_with(character: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        try:
            if "Last Resort" not in entry.name and _font(entry.fname).get_char_index(
                ord(character)
            ):
                return entry.name
        except (OSError, RuntimeError):  # removed since matplotlib listed it, or unreadable
            continue
    return None
