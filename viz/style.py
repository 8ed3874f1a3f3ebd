"""The look that all pictures share. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ticker import MaxNLocator

from xograph._support.arrays import Floats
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
SHADE = 0.55
"""The `tint` of an area that marks or words stand on."""
FONT_SIZE = 9.0
MOST_POINTS = 4000
"""Along a chart. In a longer series, each run of points is drawn as one."""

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
    usual = get_font(findfont(FontProperties()))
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


def title(ax: Axes, text: str) -> None:
    """A panel's heading. One wider than its panel is set smaller, and at last cut short."""
    text = printable(text).replace("\n", " ")
    heading = ax.set_title(text, fontsize=FONT_SIZE + 2, color=INK, pad=4, **literal(text))
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure).width
    # Widths vary by some per cent with the resolution, hence the margin.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # drawing it will say so
        while (excess := heading.get_window_extent().width / room) > 0.9 and len(text) > 4:
            if (size := float(heading.get_fontsize())) > FONT_SIZE - 1:
                heading.set_fontsize(size - 1)
            else:
                text = text[: min(int(len(text) / excess), len(text) - 1)]
                heading.set_text(text + "…")


def counted(count: int, one: str, many: str = "") -> str:
    """`1 branch`, `2 branches`, `no branches`."""
    return f"{f'{count:,}' if count else 'no'} {one if count == 1 else many or one + 's'}"


def name_axis(axis: Any, text: str) -> None:
    """What runs along `ax.xaxis` or `ax.yaxis`."""
    axis.set_label_text(printable(text), fontsize=FONT_SIZE + 1, **literal(text))


def whole_ticks(axis: Any, most: int = 9) -> None:
    """Ticks at round indices."""
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def key(ax: Axes, handles: list[Any], above: bool = False) -> None:
    """A legend to the right of a chart, or above it, with its names as typed."""
    place: dict[str, Any] = {"loc": "lower right", "ncols": 7} if above else {"loc": "upper left"}
    place |= {"bbox_to_anchor": (1, 1), "borderaxespad": 0 if above else 0.5}
    blank = [""] * len(handles)  # matplotlib would drop a name that starts with an underscore
    legend = ax.legend(handles, blank, frameon=False, fontsize=FONT_SIZE, **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=printable(handle.get_label()), **literal(handle.get_label()))


@cache
def _family_with(character: str) -> str | None:
    for entry in fontManager.ttflist:
        try:
            has_it = get_font(entry.fname).get_char_index(ord(character))
            if has_it and "Last Resort" not in entry.name:
                return entry.name
        except (OSError, RuntimeError):  # removed since matplotlib listed it, or unreadable
            continue
    return None
