"""Pictures as files and as notebook output."""

from __future__ import annotations

import base64
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from xograph.cost import count_text
from xograph.errors import ModelError, suggestion
from xograph.graph import Graph
from xograph.structure import structure_of
from xograph.tree import Tree

from .diagrams import SHADE, draw
from .scene import discrete_nodes, o_kinds
from .style import BLUE, GREY, INK, ORANGE, off_screen, printable, tint
from .trees import clique_colours

__all__ = ["save", "to_dot"]

_MOST_FOR_SVG = 200  # unknowns; a larger picture is lighter as pixels
_O_STYLES = ("", f', style=filled, fillcolor="{INK}"', f', style=dotted, color="{ORANGE}"')


def to_dot(graph_or_tree: Graph | Tree) -> str:
    """The whole graph or tree in Graphviz's DOT language.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("a"), 0, std=1, name="gauge")
    >>> print(xo.viz.to_dot(g))
    graph {
      node [fixedsize=true, width=0.16, height=0.16, fontsize=11];
      x0 [xlabel="a", label="×", shape=none];
      o0 [xlabel="gauge", label="", shape=circle];
      x0 -- o0;
    }
    """
    if isinstance(graph_or_tree, Tree):
        lines = _tree_lines(graph_or_tree)
    elif isinstance(graph_or_tree, Graph):
        lines = _graph_lines(graph_or_tree)
    else:
        kind = type(graph_or_tree).__name__
        raise ModelError(f"to_dot needs an xo.Graph or an xo.Tree, not {kind}.")
    return "graph {\n" + "".join(f"  {line};\n" for line in lines) + "}"


def _graph_lines(g: Graph) -> list[str]:
    whole = x, o, scopes = structure_of(g)
    shapes = ("none", f'square, color="{BLUE}"')
    return [
        "node [fixedsize=true, width=0.16, height=0.16, fontsize=11]",
        *(
            f'x{node} [xlabel={_quoted(x.text(node))}, label="×", shape={shapes[discrete]}]'
            for node, discrete in enumerate(discrete_nodes(x).tolist())
        ),
        *(
            f'o{node} [xlabel={_quoted(o.text(node))}, label="", shape=circle{_O_STYLES[kind]}]'
            for node, kind in enumerate(o_kinds(g, whole))
        ),
        *(f"x{a} -- o{b}" for a, b in np.c_[scopes.items, scopes.owners()].tolist()),
    ]


def _tree_lines(tree: Tree) -> list[str]:
    lines = ['node [shape=box, style="rounded,filled", fontsize=11]', f'edge [color="{GREY}"]']
    for clique, shade in enumerate(tint(clique_colours(tree), SHADE)):
        sides = tree.frontal(clique), tree.separator(clique)
        text = " | ".join(", ".join(map(tree._x.text, side)) for side in sides if len(side))
        cost = f"{count_text(tree._costs.flops[clique])} operations"
        lines.append(
            f'c{clique} [label={_quoted(text)}, tooltip="{cost}", fillcolor="{to_hex(shade)}"]'
        )
    return lines + [f"c{p} -- c{c}" for c, p in enumerate(tree.parent.tolist()) if p >= 0]


def _quoted(text: str) -> str:
    """Graphviz reads backslash codes and HTML entities even in a quoted label."""
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return '"' + re.sub(r"&(?=#?\w+;)", "&amp;", escaped) + '"'


def save(picture: Graph | Tree | Figure | Axes, path: str | os.PathLike[str]) -> None:
    """Write a graph, a tree or a figure, by extension: `.png`, `.svg`, `.pdf`, `.dot` and others.

    In an SVG, text stays text, so the viewer's fonts can show any script.

    >>> import xograph as xo
    >>> xo.viz.save(xo.Graph(), "empty.svg")
    """
    kind = file_kind(path)
    if kind in ("dot", "gv"):
        Path(path).write_text(to_dot(picture) + "\n", encoding="utf-8")  # type: ignore[arg-type]
    else:
        Path(path).write_bytes(_rendered(picture, kind, dpi=150))


def file_kind(path: str | os.PathLike[str]) -> str:
    """The extension, if `save` knows it."""
    kind = Path(path).suffix.lower()[1:]
    kinds = ["png", "svg", "pdf", "dot", "gv", "eps", "jpg", "jpeg", "tif", "tiff", "webp"]
    if kind not in kinds:
        raise ModelError(
            f"Cannot write {str(path)!r}: unknown extension. {suggestion(kind, kinds)}"
        )
    return kind


def notebook_bundle(thing: Graph | Tree) -> dict[str, str]:
    """What Jupyter shows for a graph or a tree."""
    size = thing._x.count if isinstance(thing, Tree) else thing._unknowns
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
