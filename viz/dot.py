"""Graphs and trees as text for Graphviz."""

from __future__ import annotations

import re

import numpy as np
from matplotlib.colors import to_hex

from xograph._model.record import Model
from xograph._model.structure import structure_of
from xograph._support.arrays import Ints
from xograph._support.ragged import Ragged
from xograph._support.topology import bipartite, components, hops
from xograph._support.units import count_text
from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .layers import children_of
from .scene import discrete_nodes, o_kinds
from .style import BLUE, GREY, INK, ORANGE, SHADE, printable, tint
from .trees import clique_colours, in_lines

_DEFAULTS = (
    "graph [nodesep=0.2, ranksep=0.3]",
    'node [fontname="Helvetica", fontsize=11, width=0, height=0, margin="0.07,0.04"]',
    f'edge [color="{GREY}", arrowsize=0.7]',
)
_O_STYLES = [
    f"shape=circle, width=0.12{style}"
    for style in ("", f', style=filled, fillcolor="{INK}"', f', style=dotted, color="{ORANGE}"')
]
_MOST_NAMED = 20  # o-nodes; the names of more would cover the edges, so they become tooltips


def to_dot(graph_or_tree: Graph | Tree) -> str:
    """The whole graph or tree in Graphviz's DOT language.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("a"), 0, std=1, name="gauge")
    >>> print(xo.viz.to_dot(g))
    graph {
      graph [nodesep=0.2, ranksep=0.3];
      node [fontname="Helvetica", fontsize=11, width=0, height=0, margin="0.07,0.04"];
      edge [color="#7F7F7F", arrowsize=0.7];
      x0 [label="a", shape=box, style=rounded];
      o0 [xlabel="gauge", label="", shape=circle, width=0.12];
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
    child = children_of(g, whole)
    styles = ("style=rounded", f'color="{BLUE}"')
    named = "xlabel" if child is None and o.count <= _MOST_NAMED else "tooltip"
    ends = np.c_[scopes.items, scopes.owners()]
    # `dot` puts the first node of an edge above the second.
    if child is None:
        distance = _from_the_top(scopes, x.count)
        down = distance[ends[:, 0]] < distance[x.count + ends[:, 1]]
    else:
        down = ends[:, 0] != child[ends[:, 1]]
    arrow = " [dir=forward, weight=4]" * (child is not None)
    return [
        *_DEFAULTS,
        *(
            f"x{node} [label={_quoted(x.text(node))}, shape=box, {styles[discrete]}]"
            for node, discrete in enumerate(discrete_nodes(x).tolist())
        ),
        *(
            f'o{node} [{named}={_quoted(o.text(node))}, label="", {_O_STYLES[kind]}]'
            for node, kind in enumerate(o_kinds(g, whole))
        ),
        *(
            f"x{a} -- o{b}" if first else f"o{b} -- x{a}{arrow}"
            for (a, b), first in zip(ends.tolist(), down.tolist(), strict=True)
        ),
    ]


def _from_the_top(scopes: Ragged, count: int) -> Ints:
    """The arcs from the first node of its component to each x-node, and then to each o-node."""
    arcs = bipartite(scopes, count)
    firsts = np.unique(components(arcs), return_index=True)[1]
    return hops(arcs, firsts) if len(firsts) else firsts


def _tree_lines(tree: Tree) -> list[str]:
    lines = [*_DEFAULTS, 'node [shape=box, style="rounded,filled"]']
    for clique, shade in enumerate(tint(clique_colours(tree), SHADE)):
        sides = tree.frontal(clique), tree.separator(clique)
        names = ([forest_of(tree).x.text(node) for node in side] for side in sides if len(side))
        text = "\n| ".join(",\n".join(in_lines(side, 30)) for side in names)
        cost = f"{count_text(forest_of(tree).costs.flops[clique])} operations"
        lines.append(
            f'c{clique} [label={_quoted(text)}, tooltip="{cost}", fillcolor="{to_hex(shade)}"]'
        )
    return lines + [f"c{p} -- c{c}" for c, p in enumerate(tree.parent.tolist()) if p >= 0]


def _quoted(text: str) -> str:
    """Graphviz reads backslash codes and HTML entities even in a quoted label."""
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return '"' + re.sub(r"&(?=#?\w+;)", "&amp;", escaped) + '"'
