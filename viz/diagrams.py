"""A graph or a tree as a diagram."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree

from .framing import bare_axes
from .graphs import GraphView, natural_size
from .scene import Positions, scene_of
from .style import title
from .trees import Outline, TreeView


def draw(
    graph_or_tree: Graph | Tree,
    ax: Axes | None = None,
    *,
    labels: bool | None = None,
    pos: Positions | None = None,
) -> Axes:
    """Draw an xo-graph or a clique tree, and return the axes.

    An x-node is a cross, boxed if discrete. An o-node is a ring: filled if exact, dotted if its
    readings are missing. In a Bayesian network, an arrow leads from each table to its child.
    A clique is a disc whose area shows its operations, and its label reads
    "frontal | separator". What is too large to draw whole is drawn as a summary, which says so.

    Args:
        graph_or_tree: What to draw.
        ax: Where; by default a new figure of a fitting size.
        labels: True for every label that has room, False for none. By default, as many as
            leave the picture clear. Labels never overlap.
        pos: For a graph, your own places: `{variable: points}` with a last axis of 2, or one
            array with a row for each x-node.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("a") - g.variable("b"), 0, std=1, name="link")
    >>> [text.get_text() for text in xo.viz.draw(g).texts]
    ['a', 'b', 'link']
    """
    if not isinstance(labels, bool | np.bool_ | None):
        raise ModelError(f"labels= must be True, False or None, not {labels!r}.")
    if isinstance(graph_or_tree, Tree):
        if pos is not None:
            raise ModelError("pos= places a graph's x-nodes. Leave it out for a tree.")
        outline = Outline(graph_or_tree)
        ax = bare_axes(ax, outline.natural_size())
        TreeView(ax, outline, labels)
        title(ax, f"{graph_or_tree.method}: width {graph_or_tree.width:,}, {graph_or_tree.cost}")
        return ax
    if not isinstance(graph_or_tree, Graph):
        raise ModelError(
            f"draw needs an xo.Graph or an xo.Tree, not {type(graph_or_tree).__name__}."
        )
    scene = scene_of(model_of(graph_or_tree), pos)
    view = GraphView(bare_axes(ax, natural_size(scene)), scene)
    view.o_nodes()
    view.x_nodes()
    view.labels(labels)
    return view.ax
