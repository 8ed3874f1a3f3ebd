"""The picture of a clique tree: a disc for each clique, its area growing with the cost."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xograph._model.structure import XNodes
from xograph._support.arrays import Floats, Ints
from xograph._support.topology import subtree_totals
from xograph.tree import Tree, forest_of

from .framing import LINE, foot, frame, room
from .labels import Label, Labels
from .layout import levels
from .style import FONT_SIZE, GREY, INK, PALE, PALETTE, SHADE, colours, scatter, tint

_MOST_CLIQUES, _DEEPEST = 800, 120
_SUMMARY_CLIQUES, _SUMMARY_DEPTH = 63, 9
_MOST_LABELS = 40
_LONGEST_TEXT, _LINE_LENGTH, _MOST_NAMES = 26, 16, 8


def depths(tree: Tree) -> Ints:
    """How many cliques stand above each."""
    return np.asarray(forest_of(tree).cliques.path_totals(np.ones(len(tree))) - 1, int)


def clique_colours(tree: Tree) -> Floats:
    """A colour for each clique: its own in a small tree, and its level's in a large one."""
    if len(tree) > 2 * len(PALETTE) + 2:
        depth = depths(tree)
        bushy = len(tree) > max(100, 8 * tree.depth)  # then the many low cliques fade
        return tint(colours(depth), np.clip(1.6 - 0.22 * bushy * depth, 0.3, 1)[:, None])
    number, parent = np.arange(len(tree))[::-1].copy(), tree.parent
    for clique in reversed(range(len(tree))):
        above = parent[clique]
        number[clique] += 3 * (above >= 0 and (number[clique] - number[above]) % len(PALETTE) == 0)
    return colours(number)


def nodes_text(x: XNodes, nodes: Ints) -> str:
    """X-nodes in few words: `a, b`, `u[3, :]`, or `12 x-nodes`."""
    nodes = np.sort(nodes)
    texts: list[str] = []
    array = nodes if len(x.merged) else np.searchsorted(x.start, nodes, "right") - 1
    for run in np.split(nodes, np.flatnonzero(np.diff(array)) + 1)[:_LONGEST_TEXT]:
        texts += _as_slice(x, run) or [x.text(node) for node in run[:_LONGEST_TEXT]]
    if len(texts) <= 1 or len(", ".join(texts)) <= _LINE_LENGTH:
        return ", ".join(texts)
    if len(nodes) <= _MOST_NAMES or len(", ".join(texts)) <= _LONGEST_TEXT:
        return ",\n".join(in_lines(texts, _LINE_LENGTH))
    return f"{len(nodes):,} x-nodes"


def in_lines(texts: list[str], length: int) -> list[str]:
    """Names joined by commas, in lines that break only between names."""
    lines = texts[:1]
    for text in texts[1:]:
        longer = f"{lines[-1]}, {text}"
        lines[-1:] = [longer] if len(longer) <= length else [lines[-1], text]
    return lines


def _as_slice(x: XNodes, nodes: Ints) -> list[str]:
    if len(nodes) < 2:
        return []
    array = int(np.searchsorted(x.start, nodes[0], "right")) - 1
    shape = x.shapes[array]
    axes = [np.unique(index) for index in np.unravel_index(nodes - x.start[array], shape)]
    if np.prod([len(a) for a in axes]) > len(nodes) or any(np.ptp(a) >= len(a) for a in axes):
        return []
    if len(nodes) == 2 and len(shape) == 1:
        return []
    ranges = [
        str(a[0]) if len(a) == 1 else ":" if len(a) == length else f"{a[0]}:{a[-1] + 1}"
        for a, length in zip(axes, shape, strict=True)
    ]
    return [f"{x.names[array]}[{', '.join(ranges)}]"]


class Outline:
    """The cliques shown, then a mark for each bunch of subtrees that a summary leaves out."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        parent, flops, count = tree.parent, forest_of(tree).costs.flops, len(tree)
        shown = np.ones(count, bool)
        if count > _MOST_CLIQUES or tree.depth > _DEEPEST:
            work = subtree_totals(parent, flops) * (depths(tree) < _SUMMARY_DEPTH)
            best = np.lexsort((np.arange(count), work))[-_SUMMARY_CLIQUES:]
            shown = np.isin(np.arange(count), best[work[best] > 0])
        self.cliques = np.flatnonzero(shown)
        place = np.append(np.cumsum(shown) - 1, -1)  # index -1 is above the roots
        cut = np.flatnonzero(~shown & np.append(shown, True)[parent])
        holders, bunch = np.unique(place[parent[cut]], return_inverse=True)
        self.parent = np.concatenate([place[parent[shown]], holders])
        self.hidden = np.bincount(bunch, subtree_totals(parent, ~shown)[cut]).astype(int)
        self.flops = flops[shown]
        self.across, self.depth = levels(self.parent)
        self.leaves = self.across.max(initial=0) + 1
        self.height = self.depth.max(initial=0) + 1
        self.texts = (
            [self.text(c) for c in self.cliques.tolist()]
            if len(self.cliques) <= _MOST_LABELS
            else []
        )
        longest = max((len(line) for text in self.texts for line in text.split("\n")), default=0)
        capitals = any(text.isupper() for text in self.texts)
        self.label_width = (5.9 if capitals else 5.2) * min(longest, 40)
        self.label_lines = max((text.count("\n") + 1 for text in self.texts), default=0)

    @property
    def note(self) -> str:
        """What the marks mean, and whether some cliques are left out."""
        if len(self.hidden):
            return (
                f"A summary: the top {len(self.cliques):,} of {len(self.tree):,} cliques. "
                "Triangles stand for the rest."
            )
        if not len(self.tree):
            return "An empty tree"
        return "Area shows operations."

    def natural_size(self) -> Floats:
        """The inches in which the tree looks its best."""
        wide, tall = (self.label_width + 30) / 72, max(0.8, (self.label_lines + 2) * 0.14)
        if self.height > 2 * self.leaves:
            size = (max(wide, 0.45) * self.height + 0.6, (tall + 0.2) * self.leaves + 0.9)
        else:
            size = (max(wide, 0.25) * (self.leaves + 0.6), tall * self.height + 0.9)
        return np.asarray(np.clip(size, (4.6, 1.8), (18, 14) if self.texts else (13, 9)))

    def text(self, clique: int) -> str:
        """A clique's label: its frontal x-nodes, and then its separator."""
        tree = self.tree
        frontal, separator = tree.frontal(clique), tree.separator(clique)
        given = f"\n| {nodes_text(forest_of(tree).x, separator)}" if len(separator) else ""
        return nodes_text(forest_of(tree).x, frontal) + given


class TreeView:
    """An outline drawn in its axes. `discs` and `links` can be recoloured."""

    def __init__(
        self, ax: Axes, outline: Outline, labels: bool | None = None, preface: str = ""
    ) -> None:
        self.ax, self.outline = ax, outline
        tree, size, count = outline.tree, room(ax), len(outline.cliques)
        lying = bool(outline.height > 2 * outline.leaves and size[0] > 1.3 * size[1])
        steps = (outline.height, outline.leaves) if lying else (outline.leaves, outline.height)
        needed = 0.55 * outline.label_width, max(26, LINE * outline.label_lines + 4)
        spacious = bool((size / steps > needed).all())
        named = bool(outline.texts) and spacious if labels is None else labels
        key = " Labels: frontal | separator." if named and count else ""
        below = foot(ax, preface + outline.note + key + " The root is at the right." * lying)
        self.at = at = np.c_[outline.across, -outline.depth][:, :: -1 if lying else 1]
        half = outline.label_width / 2 + 6 if named else 18
        margin = (max(half, 18), max(outline.label_lines, 2.6) * LINE + 10 if named else 32)
        most = np.array([max(2.6 * half, 70), 80])
        self.scale = scale = frame(ax, at, margin, below, most, equal=False)
        self.child = np.flatnonzero(outline.parent >= 0)
        lines = np.stack([at[self.child], at[outline.parent[self.child]]], axis=1)
        self.radii = self._radii(at * scale)
        self.links: Any = LineCollection(list(lines), colors=PALE, zorder=1, gid="links")
        self.links.set_linewidth(1.4 if count <= 100 else 0.6)
        ax.add_collection(self.links, autolim=False)
        self.colours = clique_colours(tree)[outline.cliques]
        self.discs = scatter(
            ax,
            at[:count],
            2 * self.radii[:count],
            facecolors=tint(self.colours, SHADE),
            edgecolors=self.colours * (0.8, 0.8, 0.8, 1),
            linewidths=np.clip(self.radii[:count] / 6, 0.3, 1.3),
            zorder=3,
            gid="cliques",
        )
        if len(outline.hidden):
            style: dict[str, Any] = {"marker": "<" if lying else "^", "zorder": 3, "linewidths": 0}
            scatter(ax, at[count:], 2 * self.radii[count:], c=GREY, gid="subtrees", **style)
        if labels is not False:
            Labels(ax, at, self.radii + 1, lines, self._labels(named, lying))

    def _radii(self, points: Floats) -> Floats:
        """Areas in proportion to the operations, as large as lets no two discs touch."""
        outline = self.outline
        relative = np.sqrt(outline.flops / outline.flops.max(initial=1e-300))
        relative = np.append(relative, np.full(len(outline.hidden), 0.4))
        apart = np.hypot(*(points[:, None] - points).transpose(2, 0, 1))
        np.fill_diagonal(apart, np.inf)
        largest = min(15.0, 0.8 * (apart / (relative[:, None] + relative)).min(initial=np.inf))
        return np.asarray(max(largest, 5.0 * (len(points) > _DEEPEST)) * relative).clip(min=1.0)

    def _labels(self, named: bool, lying: bool) -> list[Label]:
        outline, count = self.outline, len(self.outline.cliques)
        labels = [
            Label(count + bunch, f"{hidden:,} more", GREY, FONT_SIZE - 1, 1)
            for bunch, hidden in enumerate(outline.hidden if len(outline.hidden) <= 8 else [])
        ]
        leaf = np.bincount(outline.parent[self.child], minlength=len(self.at)) == 0
        # With no room for all, name the root, the costliest, and a few along a chain.
        chosen = [count - 1, int(outline.flops.argmax())] if count else []
        chosen += range(0, count - 4, max(count // 7, 1)) if outline.leaves <= 2 else []
        for place in reversed(range(count)) if named else dict.fromkeys(chosen):
            side = 1 if lying or (leaf[place] and outline.leaves > 1) else 2
            side = 0 if outline.parent[place] < 0 and outline.leaves > 1 else side
            clique = outline.cliques[place]
            text = outline.text(clique)
            labels.append(Label(place, text, INK, FONT_SIZE - 1, side))
        return labels
