"""A graph or a tree as a diagram, and the steps from one to the other."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from xograph._support.topology import neighbours
from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .checks import tree_for
from .framing import bare_axes
from .graphs import GraphView, natural_size
from .maps import edge_count, paint_fill, paint_grid
from .panels import MOST_EDGES, as_map, inset, panels
from .scene import Positions, Scene, scene_of
from .style import PALETTE, SHADE, tint, title
from .trees import Outline, TreeView, clique_colours, depths


def draw(
    graph_or_tree: Graph | Tree,
    ax: Axes | None = None,
    *,
    labels: bool | None = None,
    pos: Positions | None = None,
) -> Axes:
    """Draw an xo-graph or a clique tree, and return the axes.

    An x-node is a cross, boxed if discrete. An o-node is a ring: filled if exact, dotted if its
    readings are missing. A clique is a disc whose area shows its operations, and its label reads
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


def reduction(g: Graph, tree: Tree | None = None, *, pos: Positions | None = None) -> Figure:
    """Four panels: the graph, its triangulation, the aggregated groups, and the tree.

    A group is the x-nodes that one clique eliminates, and has that clique's colour. A large
    triangulation is shown as a matrix, and the groups of a large grid as a map. `tree` defaults
    to `xo.to_tree(g)`, and `pos` is as in `draw`.

    >>> import networkx as nx, xograph as xo
    >>> ring = xo.Graph.from_networkx(nx.cycle_graph(8))
    >>> xo.viz.reduction(ring, xo.to_tree(ring, "fold")).axes[1].get_title()
    'Triangulated: 8 fill edges'
    """
    tree = tree_for(g, tree, "reduction")
    scene = scene_of(model_of(g), pos)
    figure, axes = panels(scene, 4)
    graph = GraphView(axes[0], scene)
    graph.o_nodes()
    graph.x_nodes()
    graph.labels()
    title(axes[0], "The xo-graph")
    _triangulation(axes[1], scene, tree, graph.below)
    numbered = len(PALETTE) < len(tree) <= 30 and len(scene.x_ids) <= 70  # colours alone repeat
    _groups(axes[2], scene, tree, graph.below, numbered)
    TreeView(axes[3], Outline(tree), numbered=numbered)
    title(axes[3], f"The tree: width {tree.width:,}, depth {tree.depth:,}")
    return figure


def _triangulation(ax: Axes, scene: Scene, tree: Tree, below: float) -> None:
    whole = scene.whole
    if edge_count(tree) > MOST_EDGES and (scene.form not in ("line", "ring") or tree.width > 8):
        inset(ax, "In the order of elimination, with the fill in red.")
        paint_fill(ax, whole.scopes, tree)
        title(ax, f"Triangulated: {edge_count(tree):,} edges")
        return
    count, covered = len(scene.x_ids), forest_of(tree).cliques.covers(whole.scopes)
    tied = neighbours(scene.shown(whole.scopes.take(np.flatnonzero(covered))), count)
    fill = neighbours(scene.shown(forest_of(tree).cliques.lists), count) > tied
    view = GraphView(ax, scene, below)
    view.edges(tied)
    view.edges(fill, fill=True)
    view.x_nodes()
    view.labels()
    here = " here" if count < whole.x.count else ""
    title(ax, f"Triangulated: {fill.nnz or 'no'} fill edge{'s' * (fill.nnz != 1)}{here}")


def _groups(ax: Axes, scene: Scene, tree: Tree, below: float, numbered: bool) -> None:
    colours = clique_colours(tree)
    title(ax, f"Aggregated: {len(tree):,} group{'s' * (len(tree) != 1)}")
    if (owner := as_map(scene, tree)) is not None:
        inset(ax, "Each level of the tree has a colour.")
        # Numbered from the root, so that where cells share a pixel the upper clique shows.
        order = depths(tree).argsort(kind="stable")
        shades = ListedColormap(colours[order])
        paint_grid(ax, owner, order.argsort()[owner], cmap=shades, vmin=-0.5, vmax=len(tree) - 0.5)
        return
    view = GraphView(ax, scene, below)
    view.groups(group := forest_of(tree).cliques.owners()[scene.x_ids], tint(colours, SHADE))
    view.o_nodes(strength=0.6)
    view.x_nodes()
    if numbered:
        view.group_numbers(group)
