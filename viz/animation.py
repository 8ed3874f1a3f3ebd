"""Moving pictures: the elimination, and the messages."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from PIL import Image

from xograph._support.arrays import Floats
from xograph._support.indexing import BadIndex
from xograph._support.topology import neighbours
from xograph.errors import ModelError
from xograph.graph import Graph, model_of
from xograph.tree import Tree, forest_of

from .checks import file_kind, require_tree, tree_for
from .coverage import coverage
from .framing import bare_axes
from .graphs import GraphView
from .maps import edge_count, paint_grid, pooled
from .panels import MOST_EDGES, as_map, inset, panels
from .scene import Positions, Scene, scene_of
from .style import BLUE, ORANGE, PALE, RED, SHADE, off_screen, tint, title
from .trees import Outline, TreeView, clique_colours, nodes_text

_MOST_FRAMES = 30
_SECONDS = 0.8  # for which a frame shows
_FADED = "#E4E4E4"
_UP, _DOWN = "Up: each clique sums up its subtree", "Down: each clique hears of the rest"


class Animation:
    """A short film. It plays by itself in a notebook, and `len` counts its frames."""

    def __init__(self, figure: Figure, show: Callable[[int], None], frames: int) -> None:
        self._figure, self._show, self._frames = figure, show, frames

    def __len__(self) -> int:
        return self._frames

    def __repr__(self) -> str:
        return f"<Animation of {len(self)} frames>"

    def frame(self, number: int) -> Figure:
        """The film's one figure, set to that frame: for a slide, save it."""
        if not isinstance(number, Integral) or not -len(self) <= int(number) < len(self):
            raise BadIndex(f"The frames are numbered from 0 to {len(self) - 1}, not {number!r}.")
        self._show(int(number) % len(self))
        return self._figure

    def save(self, path: str | os.PathLike[str], *, seconds: float = _SECONDS) -> None:
        """Write a looping GIF that shows each frame for `seconds`."""
        file_kind(path, [".gif"])
        if not (isinstance(seconds, Real) and 0.01 <= float(seconds) <= 200):
            raise ModelError(f"seconds must be from 0.01 to 200, not {seconds!r}.")
        Path(path).write_bytes(self._gif(float(seconds)))

    def _repr_html_(self) -> str:
        gif = base64.b64encode(self._gif(_SECONDS)).decode()
        return f'<img alt="An animation of {len(self)} frames" src="data:image/gif;base64,{gif}">'

    def _gif(self, seconds: float) -> bytes:
        canvas: Any = FigureCanvasAgg(self._figure)
        images = []
        for number in range(len(self)):
            self._show(number)
            canvas.draw()
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            images.append(image.quantize(96, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))
        times = [1000 * seconds] * (len(self) - 1) + [3000 * seconds]
        file = io.BytesIO()
        duration = times if len(times) > 1 else times[0]
        images[0].save(
            file, "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0
        )
        return file.getvalue()


def animate_elimination(
    g: Graph, tree: Tree | None = None, *, pos: Positions | None = None
) -> Animation:
    """The graph eliminated a clique at a time, beside the tree that grows from it.

    Each step's new fill edges are red. A large tree takes several cliques to a frame.

    >>> import networkx as nx, xograph as xo
    >>> xo.viz.animate_elimination(xo.Graph.from_networkx(nx.cycle_graph(6)))
    <Animation of 5 frames>
    """
    tree = tree_for(g, tree, "animate_elimination")
    scene = scene_of(model_of(g), pos)
    scene = replace(scene, cut_off=coverage(scene.whole, tree).cut_off)
    with off_screen():
        figure, (left, right) = panels(scene, 2)
    grid = as_map(scene, tree)
    show_graph = (
        _fading_graph(left, scene, tree) if grid is None else _growing_map(left, tree, grid)
    )
    view = TreeView(right, Outline(tree))
    ends = np.linspace(0, len(tree), min(len(tree), _MOST_FRAMES) + 1).round().astype(int)

    def show(frame: int) -> None:
        begin, end = ends[max(frame - 1, 0)], ends[frame]
        show_graph(begin, end)
        made = (view.outline.cliques < end)[:, None]
        _colour(view, np.where(made, view.colours, to_rgba(PALE)), np.where(made, SHADE, 0))
        if end - begin == 1:
            title(left, f"Eliminate {nodes_text(forest_of(tree).x, tree.frontal(begin))}")
        else:
            title(left, f"Eliminate cliques {begin:,} to {end - 1:,}" if frame else "The graph")
        title(right, f"{end:,} of {len(tree):,} cliques")

    return Animation(figure, show, len(ends))


def _fading_graph(ax: Axes, scene: Scene, tree: Tree) -> Callable[[int, int], None]:
    count, view = len(scene.x_ids), GraphView(ax, scene)
    tied, cliques = neighbours(scene.scopes, count), scene.shown(forest_of(tree).cliques.lists)
    owner, colours = forest_of(tree).cliques.owners()[scene.x_ids], clique_colours(tree)
    with_fill = edge_count(tree) <= 10 * MOST_EDGES or count < forest_of(tree).x.count
    view.shaded = True  # as it will be, so that the labels leave room
    view.edges(tied, colour=_FADED)
    view.x_nodes()
    view.labels()
    still = set(ax.collections)

    def show(begin: int, end: int) -> None:
        for layer in set(ax.collections) - still:
            layer.remove()
        now = (np.arange(len(tree)) >= begin)[:, None]
        shades = np.where(now, tint(colours, 0.75), tint(colours, 0.25))
        view.groups(np.where(owner < end, owner, -1), shades)
        left = owner >= begin
        old, new = (neighbours(cliques.take(np.arange(n * with_fill)), count) for n in (begin, end))
        view.edges(tied.multiply(left).multiply(left[:, None]))
        view.edges((old > tied).multiply(left).multiply(left[:, None]), colour=tint(RED, 0.5))
        view.edges(new > (old + tied), fill=True)

    return show


def _growing_map(ax: Axes, tree: Tree, owner: Any) -> Callable[[int, int], None]:
    inset(ax, "Grey is still to be eliminated.")
    shades = ListedColormap(clique_colours(tree)).with_extremes(bad=_FADED)
    image = paint_grid(ax, owner, owner, cmap=shades, vmin=-0.5, vmax=len(tree) - 0.5)
    latest = pooled(owner, np.maximum)
    return lambda begin, end: image.set_data(np.ma.masked_greater_equal(latest, end))


def animate_messages(tree: Tree) -> Animation:
    """Messages going up the tree in orange, then down in blue. Those that can, go together.

    >>> import networkx as nx, xograph as xo
    >>> xo.viz.animate_messages(xo.to_tree(xo.Graph.from_networkx(nx.path_graph(4))))
    <Animation of 6 frames>
    """
    require_tree(tree, "animate_messages")
    outline = Outline(tree)
    with off_screen():
        ax = bare_axes(None, np.minimum(outline.natural_size(), (10, 6)))
    view, count = TreeView(ax, outline), len(outline.cliques)
    child, parent = view.child, outline.parent[view.child]
    height = np.zeros(len(outline.parent), int)
    for node in child[np.argsort(-outline.depth[child])]:
        height[outline.parent[node]] = max(height[outline.parent[node]], height[node] + 1)
    rounds = int(height.max(initial=0))
    steps = min(rounds, _MOST_FRAMES // 2)
    # The frame in which each node sends its message up, and the one in which it hears back.
    up = 1 + height * steps // max(rounds, 1)
    down = np.where(
        outline.depth, 1 + steps + (outline.depth - 1) * steps // max(rounds, 1), steps + 1
    )
    state_colours = np.array([to_rgba(colour) for colour in (PALE, ORANGE, BLUE)])
    still = set(ax.collections)

    def show(frame: int) -> None:
        for layer in set(ax.collections) - still:
            layer.remove()
        state = np.where(down <= frame, 2, (up <= frame).astype(int))
        _colour(view, state_colours[state[:count]], SHADE * (state[:count, None] > 0))
        view.links.set_color(tint(state_colours[state[child]], 0.6))
        rising = frame <= steps
        now = (up if rising else down)[child] == frame
        source, target = (child[now], parent[now])[:: 1 if rising else -1]
        if now.any():
            _arrows(view, source, target, ORANGE if rising else BLUE)
            title(ax, _UP if rising else _DOWN)
        else:
            title(ax, f"Each clique has its {'posterior' if frame else 'own o-nodes'}")

    return Animation(cast(Figure, ax.figure), show, 2 * steps + 2)


def _colour(view: TreeView, colours: Floats, strength: Any) -> None:
    view.discs.set_facecolor(tint(colours, strength))
    view.discs.set_edgecolor(colours)


def _arrows(view: TreeView, source: Any, target: Any, colour: str) -> None:
    """From rim to rim."""
    along = view.at[target] - view.at[source]
    length = np.hypot(*(along * view.scale).T)
    first = np.minimum((view.radii[source] + 1) / length, 0.4)[:, None]
    last = np.maximum(1 - (view.radii[target] + 1) / length, 0.6)[:, None]
    view.ax.quiver(
        *(view.at[source] + first * along).T,
        *((last - first) * along).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=0.035 if len(view.at) < 100 else 0.015,
        color=colour,
        zorder=2,
        gid="messages",
    )
