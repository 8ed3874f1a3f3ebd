"""Pictures as files and as notebook output."""

from __future__ import annotations

import base64
import io
import os
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .animation import Animation
from .checks import file_kind
from .diagrams import draw
from .dot import to_dot
from .page.document import Page
from .style import off_screen

IMAGES = [".png", ".svg", ".pdf"]
_MOST_FOR_SVG = 200  # unknowns; a larger picture is lighter as pixels


def save(
    picture: Graph | Tree | Figure | Axes | Animation | Page, path: str | os.PathLike[str]
) -> None:
    """Write a picture in the format that the extension names.

    A graph, a tree, a figure or its axes go in `.png`, `.svg` or `.pdf`; a graph or a tree also
    in `.dot`; an animation in `.gif`; a page in `.html`. In an SVG, text stays text, so the
    viewer's fonts can show any script.

    >>> import xograph as xo
    >>> xo.viz.save(xo.Graph(), "empty.svg")
    """
    if isinstance(picture, Animation):
        picture.save(path)
    elif isinstance(picture, Page):
        file_kind(path, [".html"])
        Path(path).write_text(picture.html, encoding="utf-8")
    elif not isinstance(picture, Graph | Tree | Figure | Axes):
        raise ModelError(
            "save needs a graph, a tree, a figure, an animation or a page, "
            f"not {type(picture).__name__}."
        )
    elif isinstance(picture, Graph | Tree) and file_kind(path, [*IMAGES, ".dot"]) == ".dot":
        Path(path).write_text(to_dot(picture) + "\n", encoding="utf-8")
    else:
        image = _rendered(picture, file_kind(path, IMAGES)[1:], dpi=150)
        Path(path).write_bytes(image)


def notebook_bundle(thing: Graph | Tree) -> dict[str, str]:
    """What Jupyter shows for a graph or a tree."""
    size = forest_of(thing).x.count if isinstance(thing, Tree) else model_of(thing).unknowns
    if size <= _MOST_FOR_SVG:
        return {"image/svg+xml": _rendered(thing, "svg", dpi=100).decode()}
    return {"image/png": base64.b64encode(_rendered(thing, "png", dpi=100)).decode()}


def _rendered(picture: Any, kind: str, dpi: int) -> bytes:
    file = io.BytesIO()
    with off_screen(), matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawn: Any = picture if isinstance(picture, Figure | Axes) else draw(picture)
        drawn.figure.savefig(file, format=kind, dpi=dpi, facecolor="white")
    return file.getvalue()
