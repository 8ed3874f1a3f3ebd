"""Reductions as images, which stay legible at any size."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from xograph._model.structure import structure_of
from xograph._support.arrays import Bools, Ints
from xograph._support.ragged import Ragged
from xograph._support.topology import incidence
from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .checks import require_tree, tree_for
from .coverage import coverage
from .style import (
    FONT_SIZE,
    GREY,
    INK,
    RED,
    VALUES,
    axes_for,
    counted,
    literal,
    new_figure,
    printable,
    title,
    whole_ticks,
)
from .trees import depths

_MOST_PIXELS = 240  # along a side; few enough that a separator one node thick stays visible


def elimination_map(tree: Tree, *, ax: Axes | None = None) -> Axes:
    """A grid coloured by when it is eliminated: rings, rows, or the dissection's separators.

    The darker a cell, the nearer its clique is to the root. The grid is the largest variable,
    which must have two axes.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> u = g.variable("u", shape=(9, 9))
    >>> g.observe(u[1:, 1:] - u[1:, :-1] - u[:-1, 1:] + u[:-1, :-1], 0, std=1)
    >>> xo.viz.elimination_map(xo.to_tree(g, "rings")).images[0].get_array()[4].tolist()
    [3, 2, 1, 0, 0, 0, 1, 2, 3]
    """
    require_tree(tree, "elimination_map")
    owner = grid_owners(tree)
    if owner is None:
        raise ModelError(
            "elimination_map needs a grid: the largest variable must have two axes. "
            "For other graphs, use xo.viz.reduction."
        )
    ax = axes_for(ax, 5.2, 4.3)
    image = paint_grid(ax, owner, depths(tree)[owner], cmap=VALUES)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8)
    whole_ticks(bar.ax.yaxis)
    bar.set_label("steps from the root", fontsize=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE, color=GREY)
    bar.ax.invert_yaxis()
    name = forest_of(tree).x.names[int(np.diff(forest_of(tree).x.start).argmax())]
    title(ax, f"{name} by {tree.method}: width {tree.width:,}")
    return ax


def grid_owners(tree: Tree) -> Ints | None:
    """The clique that eliminates each cell of the largest variable, if that is a grid."""
    x = forest_of(tree).x
    if not x.count or len(shape := x.shapes[array := int(np.diff(x.start).argmax())]) != 2:
        return None
    nodes = x.labels[x.start[array] : x.start[array + 1]]
    return np.asarray(forest_of(tree).cliques.owners()[nodes].reshape(shape))


def pooled(values: Ints, reduce: Any = np.minimum) -> Ints:
    """A large grid with blocks of cells reduced to one."""
    for axis, length in enumerate(values.shape):
        firsts = np.arange(0, length, -(-length // _MOST_PIXELS))
        values = reduce.reduceat(values, firsts, axis)
    return values


def paint_grid(ax: Axes, owner: Ints, values: Ints, **style: Any) -> Any:
    """An image of the values, with white lines between the cliques if there is room for them."""
    rows, columns = owner.shape
    image = ax.imshow(
        pooled(values),
        extent=(-0.5, columns - 0.5, rows - 0.5, -0.5),
        origin="upper",
        interpolation="nearest",
        aspect="equal" if max(rows, columns) < 8 * min(rows, columns) else "auto",
        **style,
    )
    if max(rows, columns) <= 100:
        across = np.argwhere(owner[1:] != owner[:-1])[:, None, ::-1] + [(-0.5, 0.5), (0.5, 0.5)]
        down = np.argwhere(owner[:, 1:] != owner[:, :-1])[:, None, ::-1] + [(0.5, -0.5), (0.5, 0.5)]
        width = min(1.5, 30 / max(rows, columns))
        walls = LineCollection([*across, *down], colors="white", linewidths=width)
        walls.set_capstyle("projecting")
        ax.add_collection(walls, autolim=False)
    _index_axes(ax)
    ax.spines[:].set_visible(False)
    return image


def sparsity(g: Graph, tree: Tree | None = None) -> Figure:
    """Which x-nodes share an o-node: as declared, in the order of elimination, and with the fill.

    For a Gaussian graph these are the block patterns of the precision matrix, of the same
    reordered, and of its Cholesky factor with the transpose. `tree` defaults to `xo.to_tree(g)`.

    >>> import networkx as nx, xograph as xo
    >>> ring = xo.Graph.from_networkx(nx.cycle_graph(8))
    >>> xo.viz.sparsity(ring).axes[2].get_title()
    'With the fill in red: 13 edges'
    """
    tree = tree_for(g, tree, "sparsity")
    held, count = coverage(structure_of(model_of(g)), tree), forest_of(tree).x.count
    scopes = held.scopes
    figure = new_figure(10, 3.7, layout="constrained")
    declared, reordered, filled = figure.subplots(1, 3)
    _paint_pattern(declared, _pattern(scopes, scopes, np.arange(count)), count)
    _paint_pattern(reordered, _pattern(scopes, scopes, tree.order.argsort()), count)
    fill = paint_fill(filled, scopes, tree)
    title(declared, "As declared")
    title(reordered, f"Ordered by {tree.method}")
    title(filled, f"With {fill}: {counted(edge_count(tree), 'edge')}")
    notes = [printable(held.note), "The edges that no clique holds are left out."] * bool(held.note)
    if count > _MOST_PIXELS:
        each = f"{count / _MOST_PIXELS:,.0f}"
        notes.append(f"A summary: each dot stands for about {each} x-nodes a side.")
    if note := "\n".join(textwrap.wrap(" ".join(notes), 160)):
        figure.supxlabel(note, fontsize=FONT_SIZE - 1, color=GREY, **literal(note))
    return figure


def edge_count(tree: Tree) -> int:
    """The edges of the triangulated graph."""
    frontal = forest_of(tree).cliques.frontal.astype(np.int64)
    return int(frontal @ (2 * forest_of(tree).cliques.lists.lengths - frontal - 1)) // 2


def paint_fill(ax: Axes, scopes: Ragged, tree: Tree) -> str:
    """The reordered pattern in ink, over its fill in red. Returns words for the fill."""
    rank, cliques = tree.order.argsort(), forest_of(tree).cliques
    filled = _pattern(cliques.frontals(), cliques.lists, rank)
    kinds = np.where(_pattern(scopes, scopes, rank), 1, 2 * filled)
    _paint_pattern(ax, kinds, len(rank))
    if (kinds == 2).any():
        return "the fill in red"
    return "no fill" if len(rank) <= _MOST_PIXELS else "no fill at this scale"


def _pattern(rows: Ragged, columns: Ragged, rank: Ints) -> Bools:
    """The pixels where a member of `rows[i]` meets one of `columns[i]`, made symmetric."""
    side = min(len(rank), _MOST_PIXELS)
    pixel = (rank * side // max(len(rank), 1)).astype(np.int32)
    left, right = (incidence(Ragged(r.start, pixel[r.items]), side) for r in (rows, columns))
    met = (left.T @ right).toarray() > 0
    return np.asarray(met | met.T | np.eye(side, dtype=bool))


def _paint_pattern(ax: Axes, kinds: Ints, count: int) -> None:
    end = max(count, 1) - 0.5
    ax.imshow(
        kinds.astype(int) if count else [[0]],
        ListedColormap(["white", INK, RED]),
        vmin=0,
        vmax=2,
        origin="upper",
        extent=(-0.5, end, end, -0.5),
        interpolation="nearest",
    )
    _index_axes(ax)
    ax.spines[:].set_color(GREY)


def _index_axes(ax: Axes) -> None:
    for axis in ax.xaxis, ax.yaxis:
        whole_ticks(axis, 4)
        axis.set_major_formatter("{x:,.0f}")
    ax.tick_params(labelsize=FONT_SIZE - 1, colors=GREY, length=2)
    ax.grid(False)
