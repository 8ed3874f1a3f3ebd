"""Pictures of hybrid results: the histories of the modes, and their number."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from xograph._support.arrays import as_count
from xograph.errors import ModelError
from xograph.variables import DiscreteVariable, Selection

from .checks import modes_in_time, require_posterior
from .style import GREY, INK, PALE, axes_for, colours, key, name_axis, plain_frame, whole_ticks

History = tuple[int, ...]
_MOST_HISTORIES = 2000


def history_tree(post: Any, mode: Selection, *, steps: int = 7, ax: Axes | None = None) -> Axes:
    """The first `steps` of the tree of histories that `HybridMAP` grew along a chain.

    A dot has its mode's colour, and a cross marks a history as it is pruned. Grey lines lead to
    the histories still alive at the last step shown, and the black one is the best in the end.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x, mode = xo.models.switching(
    ...     g, "x", [0, 0, 9, 0], transition=[[0.9, 0.1], [0.5, 0.5]], Q=0.1, R=[1, 100]
    ... )
    >>> xo.viz.history_tree(xo.solve(g), mode, steps=3).get_xlabel()
    'step'
    """
    require_posterior(post, "histories", "history_tree", "xo.HybridMAP()")
    mode = modes_in_time(post, mode)
    fates = _fates(post, mode, as_count(steps, 1, "steps"))
    last = max(map(len, fates))
    nodes = sorted({history[:length] for history in fates for length in range(len(history) + 1)})
    heights = _heights(nodes)
    alive = {h[:n] for h, kept in fates.items() if kept and len(h) == last for n in range(last + 1)}
    best = tuple(post.assignment(mode[:last]).tolist())

    ax = axes_for(ax, 7.0, min(2.0 + 0.16 * heights[()], 8.0))
    styles = [
        ("dead end", PALE, 0.8, [node for node in nodes if node not in alive]),
        ("still alive", GREY, 1.6, list(alive)),
        ("best", INK, 2.4, [best[:n] for n in range(last + 1) if best[:n] in heights]),
    ]
    handles = []
    for label, colour, width, chosen in styles:
        lines = [[(len(n) - 2, heights[n[:-1]]), (len(n) - 1, heights[n])] for n in chosen if n]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width))
        handles.append(Line2D([], [], color=colour, linewidth=width, label=label))
    for marker, kept in (("o", True), ("x", False)):
        chosen = [node for node in nodes[1:] if fates.get(node, True) == kept]
        places = [len(node) - 1 for node in chosen], [heights[node] for node in chosen]
        ax.scatter(*places, 22, colours([node[-1] for node in chosen]), marker=marker, zorder=3)
    handles.append(Line2D([], [], color=GREY, marker="x", linestyle="", label="pruned"))
    handles += [
        Line2D([], [], color=tuple(colours(state)), marker="o", linestyle="", label=str(label))
        for state, label in enumerate(mode.states)
    ]
    _finish(ax, "step", handles[::-1])
    ax.set(yticks=[], xticks=range(0, last, 1 + last // 15))
    ax.spines["left"].set_visible(False)
    return ax


def survivor_counts(posts: Any, *, ax: Axes | None = None) -> Axes:
    """How many histories each message kept, for a `HybridMAP` result or a dict of them by label.

    Along a chain, the messages are in order of time. The scale is logarithmic.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> _ = xo.models.switching(g, "x", [0, 9, 0], transition=[[0.5, 0.5]] * 2, Q=1, R=[1, 99])
    >>> xo.viz.survivor_counts(xo.solve(g)).get_ylabel()
    'histories kept'
    """
    labelled = posts if isinstance(posts, Mapping) else {None: posts}
    for post in labelled.values():
        require_posterior(post, "survivors", "survivor_counts", "xo.HybridMAP()")
    ax, handles = axes_for(ax, 7.0, 3.0), []
    for number, (label, post) in enumerate(labelled.items()):
        sent = np.flatnonzero(post.tree.parent >= 0)  # a root keeps the winner alone
        style, colour = ".-" if len(sent) < 50 else "-", colours(number)
        lines = ax.plot(sent, post.survivors[sent], style, c=colour, lw=1.2, label=str(label))
        handles += lines if label is not None else []
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:,g}")
    name_axis(ax.yaxis, "histories kept")
    _finish(ax, "message", handles)
    return ax


def _fates(post: Any, mode: DiscreteVariable, steps: int) -> dict[History, bool]:
    """Each history of at most `steps` that was weighed, and whether it was kept."""
    fates: dict[History, bool] = {}
    for clique in range(len(post.tree)):
        states, kept = post.histories(mode[: steps + 1], clique)
        reached = (states >= 0).all(axis=0)
        length = int(reached.sum())
        if not length or not reached[:length].all():
            continue
        if length > steps and fates:
            break
        for history, lives in zip(map(tuple, states[:, :length].tolist()), kept, strict=True):
            fates[history[:steps]] = fates.get(history[:steps], False) or bool(lives)
        if len(fates) > _MOST_HISTORIES:
            raise ModelError(f"Over {_MOST_HISTORIES:,} histories cannot be drawn. Lower steps.")
    if not fates:
        raise ModelError(f"No history of {mode!r} is left to draw. Raise the kernel's cap.")
    return fates


def _heights(nodes: list[History]) -> dict[History, float]:
    """Leaves evenly spaced in sorted order, and each parent midway between its children."""
    children: dict[History, list[float]] = {}
    heights, leaves = {}, 0
    for node in reversed(nodes):
        below = children.get(node)
        heights[node] = (min(below) + max(below)) / 2 if below else float(leaves)
        leaves += not below
        children.setdefault(node[:-1], []).append(heights[node])
    return heights


def _finish(ax: Axes, xlabel: str, handles: list[Any]) -> None:
    plain_frame(ax)
    name_axis(ax.xaxis, xlabel)
    whole_ticks(ax.xaxis)
    if handles:
        key(ax, handles)
