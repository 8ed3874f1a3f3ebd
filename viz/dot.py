"""Graphs and trees as text for Graphviz."""

from __future__ import annotations

import re

import numpy as np
from matplotlib.colors import to_hex

from xograph._model.record import Model
from xograph._model.structure import structure_of
from xograph._support.units import count_text
from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .scene import discrete_nodes, o_kinds
from .style import BLUE, GREY, INK, ORANGE, SHADE, printable, tint
from .trees import clique_colours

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
        lines = _graph_lines(model_of(graph_or_tree))
    else:
        kind = type(graph_or_tree).__name__
        raise ModelError(f"to_dot needs an xo.Graph or an xo.Tree, not {kind}.")
    return "graph {\n" + "".join(f"  {line};\n" for line in lines) + "}"


def _graph_lines(g: Model) -> list[str]:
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
        text = " | ".join(
            ", ".join(map(forest_of(tree).x.text, side)) for side in sides if len(side)
        )
        cost = f"{count_text(forest_of(tree).costs.flops[clique])} operations"
        lines.append(
            f'c{clique} [label={_quoted(text)}, tooltip="{cost}", fillcolor="{to_hex(shade)}"]'
        )
    return lines + [f"c{p} -- c{c}" for c, p in enumerate(tree.parent.tolist()) if p >= 0]


def _quoted(text: str) -> str:
    """Graphviz reads backslash codes and HTML entities even in a quoted label."""
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return '"' + re.sub(r"&(?=#?\w+;)", "&amp;", escaped) + '"'
