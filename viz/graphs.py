"""The marks of an xo-graph: crosses, rings and arcs, with fill edges and shaded groups."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import CircleCollection, LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from scipy import spatial
from scipy.sparse import csgraph

from xograph._model.structure import Names, element_text
from xograph._support.arrays import Floats, Ints

from .framing import LINE, foot, frame, room
from .labels import Label, Labels
from .scene import EXACT, MISSING, NOISY, Scene
from .style import BLUE, FONT_SIZE, GREY, INK, ORANGE, PALE, RED, SKY, scatter, tint

_LARGEST_FIGURE = np.array([13.0, 9.0])
_MOST_LABELS = 150
_MARK_SIZES = {"grid": 0.17, "general": 0.21, "pyramid": 0.15, "layers": 0.4}  # of the unit
_DOTTED: Any = (0, (1.6, 1.0))
_CROSS = Path([(-1, -1), (1, 1), (-1, 1), (1, -1)], [Path.MOVETO, Path.LINETO] * 2)
_BOXED = Path.make_compound_path(
    Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True),
    Path(0.5 * np.asarray(_CROSS.vertices), _CROSS.codes),
)
# For each kind of node: its marker, edge colour, face colour and relative size.
_MARKS: dict[str, tuple[Any, str, str, float]] = {
    "x-node": (_CROSS, INK, "none", 0.9),
    "discrete x-node": (_BOXED, BLUE, "white", 1.3),
    "x-node cut off by evidence": ("s", INK, INK, 1.15),
    "o-node": ("o", INK, "white", 1.0),
    "exact o-node": ("o", INK, INK, 1.0),
    "missing o-node": ("o", ORANGE, "white", 1.0),
}


def node_name(side: Names, node: int) -> str:
    """A large group goes by its first member."""
    members = side.members.row(node) if len(side.merged) else [node]
    if len(members) <= 3:
        return side.text(node)
    return f"{{{element_text(*side.declared(members[0]))} + {len(members) - 1:,} more}}"


def _label_width(scene: Scene) -> float:
    """The points that the longer labels take, with a gap."""
    some = scene.x_ids[:: max(len(scene.x_ids) // 60, 1)]
    longest = max(
        (len(node_name(scene.whole.x, node)) for node in [*some, *scene.x_ids[-1:]]), default=0
    )
    return min(14 + 6.4 * longest, 206)


def _margin_of(scene: Scene) -> tuple[float, float]:
    """The points to leave at the sides, and above and below, for labels."""
    return _label_width(scene) / 2 + 13, 26


def natural_size(scene: Scene) -> Floats:
    """The inches in which the scene looks its best."""
    margin = np.array(_margin_of(scene))
    extent = np.ptp(scene.extremes, axis=0) / scene.unit if len(scene.points) else np.zeros(2)
    around = (2 * margin + (0, 2 * LINE * (1 + bool(scene.note)))) / 72
    largest = _LARGEST_FIGURE * (1.25 if scene.form == "layers" else 1)
    unit = min(_roomy(scene) / 72, *((largest - around) / np.maximum(extent, 1e-9)))
    return np.asarray(np.maximum(extent * unit + around, (4.2, 1.5)))


def _roomy(scene: Scene) -> float:
    """The points between adjacent x-nodes when there is no lack of room."""
    if scene.form in ("grid", "pyramid") and len(scene.x_ids) > 25:
        return 42.0
    if scene.form == "layers":
        return max(_label_width(scene) + 8, 76)
    return float(np.clip(_label_width(scene), 66 if len(scene.x_ids) < 25 else 48, 105))


class GraphView:
    """A scene framed in its axes. Each method adds one layer."""

    def __init__(
        self,
        ax: Axes,
        scene: Scene,
        below: float | None = None,
        spare: int = 0,
        margin: float | None = None,
    ) -> None:
        """`below` leaves that many points blank at the foot, in place of the caption and key.

        Otherwise the foot has room for at least `spare` lines. `margin` is for short labels.
        """
        self.ax, self.scene = ax, scene
        cut = (
            np.zeros(len(scene.x_ids), bool)
            if scene.cut_off is None
            else scene.cut_off[scene.x_ids]
        )
        self.nodes = {
            "x-node": scene.x_at[~scene.discrete],
            "discrete x-node": scene.x_at[scene.discrete & ~cut],
            "x-node cut off by evidence": scene.x_at[cut],
            "o-node": scene.o_at[scene.o_kind == NOISY],
            "exact o-node": scene.o_at[scene.o_kind == EXACT],
            "missing o-node": scene.o_at[scene.o_kind == MISSING],
        }
        kinds = [kind for kind, at in self.nodes.items() if len(at)]
        if below is None:
            key = [] if set(kinds) <= {"x-node", "o-node"} else [_key(kind) for kind in kinds]
            below = max(foot(ax, scene.note if kinds else "An empty graph", key), spare * LINE)
        margins = _margin_of(scene) if margin is None else (margin, margin)
        if len(scene.whole.x.merged):  # the long names of a few groups must not shrink the picture
            margins = min(margins[0], 0.14 * room(ax)[0]), margins[1]
        self.below: float = below
        self.lines = [np.zeros((0, 2, 2))]
        self.has_o_nodes = self.shaded = self.bowed = False
        most = np.full(2, 1.25 * _roomy(scene) / scene.unit)
        scale = frame(self.ax, scene.extremes, margins, below, most, equal=True)
        self.unit = float(scale[0] * scene.unit)
        """The points between adjacent x-nodes."""
        self.size = float(np.clip(self.unit * _MARK_SIZES.get(scene.form, 0.27), 1.3, 8.5))
        self.stroke = float(np.clip(self.size / 7, 0.33, 1.1))
        shade = self.unit * {"grid": 0.76, "line": 0.5}.get(scene.form, 0.56)
        self.shade_width = max(min(shade, 22), 2.4 * self.size)
        if len(scene.plates):
            plates = PolyCollection(
                list(scene.plates), color=tint(SKY, 0.16), zorder=0, gid="levels"
            )
            ax.add_collection(plates, autolim=False)

    def x_nodes(self) -> None:
        """The crosses."""
        for kind in "x-node", "discrete x-node", "x-node cut off by evidence":
            self._marks(kind, 1.0)
        if len(self.scene.dots):
            scatter(
                self.ax, self.scene.dots, 0.35 * self.size, c=GREY, linewidths=0, gid="ellipsis"
            )

    def o_nodes(self, strength: float = 1.0) -> None:
        """The rings and their arcs."""
        scene, self.has_o_nodes = self.scene, True
        owners, arcs = scene.scopes.owners(), scene.arcs
        missing = scene.o_kind[owners] == MISSING
        faint = scene.scopes.lengths[owners] > 12  # a sum over many must not hide the rest
        self._lines(arcs[~missing & ~faint], "arcs", GREY, strength)
        self._lines(arcs[~missing & faint], "wide arcs", PALE, 0.6 * strength)
        self._lines(arcs[missing], "missing arcs", ORANGE, strength, linestyles=[(0, (1.5, 1.5))])
        if scene.arrows is not None:
            self._arrowheads(arcs[scene.arrows], GREY if strength < 1 else INK)
        for kind in "o-node", "exact o-node", "missing o-node":
            self._marks(kind, strength)

    def branches(self, pairs: Ints, kind: str, colour: str, style: Any, among: int) -> Line2D:
        """Added branches between any marks, bowed to clear those between. Returns their key."""
        one, other = (self.scene.points[end] @ np.array([1, 1j]) for end in pairs.T)
        along, share = other - one, np.linspace(0, 1, 13)
        span = np.abs(along) / self.scene.unit
        bow = (
            (span > 0.9)
            * (self.scene.form != "ring")
            * -1.3
            / (span + 1)
            * np.sign(along.real + 1e-9)
        )
        curves = one[:, None] + along[:, None] * (share + 1j * bow[:, None] * share * (1 - share))
        strength = float(np.clip(7 * among**-0.5, 0.15, 1))
        lines = np.stack([curves.real, curves.imag], axis=-1)
        self._lines(lines, kind, colour, strength, 1.5, linestyles=style)
        return Line2D([], [], color=colour, linestyle=style, label=f"{kind}: {len(pairs):,}")

    def edges(self, pairs: Any, fill: bool = False, colour: Any = None) -> None:
        """Edges between x-nodes, from a sparse matrix. Those that might cross a node are bowed."""
        one, other = (self.scene.x_at[end] @ np.array([1, 1j]) for end in pairs.nonzero())
        along = other - one
        along, one = np.where(along.real < 0, -along, along), np.where(along.real < 0, other, one)
        form, unit = self.scene.form, self.scene.unit
        straight = form in ("ring", "general") or (form == "levels" and not fill)
        bowed = (np.abs(along) > 1.7 * unit) & (not straight)
        headroom = self.ax.dataLim.y1 - self.scene.x_at[:, 1].max(initial=-np.inf)
        rise = min(0.9 * unit, 0.95 * headroom) if form == "line" else 0.45 * unit
        span = np.maximum(np.abs(along), 1e-9)
        bow = bowed * 4 * rise / (span + unit)  # the longer, the higher, up to `rise`
        self.bowed |= bool(bowed.any())
        share = np.linspace(0, 1, 13 if bowed.any() else 2)
        curves = one[:, None] + along[:, None] * (share + 1j * bow[:, None] * share * (1 - share))
        lines = np.stack([curves.real, curves.imag], axis=-1)
        strength = float(np.clip(6 * (len(lines) + 1) ** -0.55, 0.07, 1)) if fill else 1.0
        gid, usual = ("fill edges", RED) if fill else ("edges", GREY)
        colour = usual if colour is None else colour
        self._lines(lines, gid, colour, strength, weight=1.25 if fill else 1)

    def groups(self, group: Ints, colours: Floats, of_o_nodes: bool = False) -> None:
        """Shade the nodes of each group in its colour, joined up. A negative group is none."""
        at = self.scene.o_at if of_o_nodes else self.scene.x_at
        unit, self.shaded, prefix = self.scene.unit, True, "o-" * of_o_nodes
        pairs = spatial.KDTree(at).query_pairs(1.45 * unit, output_type="ndarray")
        pairs = pairs[(group[pairs[:, 0]] == group[pairs[:, 1]]) & (group[pairs[:, 0]] >= 0)]
        links = [np.zeros((0, 2), int)]
        for label in np.unique(group[group >= 0]) if len(at) <= 200 else ():
            nodes = np.flatnonzero(group == label)
            spanning = csgraph.minimum_spanning_tree(spatial.distance.cdist(at[nodes], at[nodes]))
            links.append(nodes[np.c_[spanning.nonzero()]])
        far = np.vstack(links)
        width = self.shade_width * (0.62 if of_o_nodes else 1)
        width = max(width, 1.9 * self.size)
        slim = 1.0 if self.scene.form == "ring" else 0.3  # a long band may pass other nodes
        for ends, thickness, height in (far, slim * width, 0.1), (pairs, width, 0.2):
            bands = LineCollection(list(at[ends]), colors=colours[group[ends[:, 0]]], zorder=height)
            bands.set(linewidth=thickness, capstyle="round", gid=f"{prefix}group links")
            self.ax.add_collection(bands, autolim=False)
        if (
            len(at) <= 200 and not of_o_nodes
        ):  # bands around a triangle would leave a speck of white in it
            near = np.zeros((len(at), len(at)), bool)
            near[pairs[:, 0], pairs[:, 1]] = True
            pair, third = np.nonzero(near[pairs[:, 0]] & near[pairs[:, 1]])
            corners = list(at[np.c_[pairs[pair], third]])
            filled = PolyCollection(corners, color=colours[group[third]], zorder=0.2)
            self.ax.add_collection(filled, autolim=False)
        inside = group >= 0
        if len(far):  # a long band breaks at the nodes that it only passes
            scatter(self.ax, at, width, c="white", linewidths=0, zorder=0.15)
        style: dict[str, Any] = {"linewidths": 0, "zorder": 0.3, "gid": f"{prefix}groups"}
        scatter(self.ax, at[inside], width, c=colours[group[inside]], **style)

    def labels(self, wanted: bool | None = None, o_nodes: bool = True) -> None:
        """Name the nodes: by default as many as leave the picture clear."""
        if wanted is False:
            return
        scene, count = self.scene, len(self.scene.x_ids)
        size = FONT_SIZE if self.unit >= 36 else FONT_SIZE - 1.5
        x_side = int(scene.form == "line" and (self.bowed or scene.o_at[:, 1].sum() > 0))
        lowest = (scene.x_at[:, 1] == scene.x_at[:, 1].min(initial=0)) & (scene.form == "levels")
        side = np.full(count, 1) if scene.form == "layers" else x_side | lowest
        labels = [
            Label(node, node_name(scene.whole.x, scene.x_ids[node]), INK, size, side[node])
            for node in (range(min(count, 4 * _MOST_LABELS)) if wanted else self._named())
        ]
        roomy = self.unit >= 55 and len(scene.points) <= 32 and scene.form not in ("grid", "layers")
        if self.has_o_nodes and o_nodes and (wanted or roomy):
            labels += [
                Label(count + node, node_name(scene.whole.o, number), GREY, size - 1, 1 - x_side)
                for node, number in enumerate(scene.o_ids[: 4 * _MOST_LABELS])
            ]
        marks = scene.points if self.has_o_nodes else scene.x_at
        radii = np.full(len(marks), self.shade_width / 2 if self.shaded else 0.7 * self.size)
        Labels(self.ax, marks, radii, np.vstack(self.lines), labels)

    def name_marks(self, names: dict[int, str]) -> None:
        """Write beside some marks, among which the o-nodes come after the x-nodes."""
        labels = [Label(mark, text, INK, FONT_SIZE - 1) for mark, text in names.items()]
        radii = np.full(len(self.scene.points), 0.6 * self.size)
        Labels(self.ax, self.scene.points, radii, np.vstack(self.lines), labels)

    def _named(self) -> Ints:
        scene, count = self.scene, len(self.scene.x_ids)
        x, nodes = scene.whole.x, np.arange(len(scene.x_ids))
        if count <= 25 and self.unit >= (62 if scene.form == "grid" else 30):
            return nodes
        declared = x.members.items[x.members.start[scene.x_ids]] if len(x.merged) else scene.x_ids
        array = np.searchsorted(x.start, declared, "right")
        ends = (np.diff(array, prepend=-1) != 0) | (np.diff(array, append=-1) != 0)
        if scene.form in ("line", "ring"):
            needed = _label_width(scene) / self.unit
            stride = next((n for n in (1, 2, 5, 10, 20, 50) if n > needed), x.count + 1)
            ends |= (declared - x.start[array - 1]) % stride == 0
        elif scene.form == "pyramid":
            return np.flatnonzero(np.diff(array, append=-1))
        elif scene.form != "grid" and count <= _MOST_LABELS and self.unit >= 30:
            return nodes
        return nodes[ends] if ends.sum() <= _MOST_LABELS and self.unit > 4 else nodes[:0]

    def _marks(self, kind: str, strength: float) -> None:
        if not len(at := self.nodes[kind]):
            return
        marker, edge, face, size = _MARKS[kind]
        stroke = self.stroke * (1.5 if kind == "x-node" else 1)
        marks = scatter(
            self.ax,
            at,
            size * self.size * (1 if strength == 1 else 0.7),
            marker=marker,
            facecolors="none" if self.shaded and kind.endswith("x-node") else face,
            edgecolors=edge if strength == 1 else GREY,
            linewidths=stroke * strength,
            zorder=4 if "x-" in kind else 3,
            gid=kind.replace("node", "nodes"),
        )
        if kind == "missing o-node":
            marks.set_linestyle(_DOTTED)
        if kind == "x-node" and len(at) <= 400:  # a halo parts the cross from its arcs
            marks.set_path_effects([withStroke(linewidth=2.6 * stroke, foreground="white")])

    def _arrowheads(self, arcs: Floats, colour: str) -> None:
        """At the x-node's end of each arc."""
        tip, along = arcs[:, 0] @ np.array([1, 1j]), (arcs[:, -1] - arcs[:, 0]) @ np.array([1, 1j])
        back = self.size * self.scene.unit / self.unit * along / np.maximum(np.abs(along), 1e-9)
        corners = tip[:, None] + back[:, None] * np.array([0.7, 1.55 + 0.33j, 1.55 - 0.33j])
        heads = list(np.stack([corners.real, corners.imag], axis=-1))
        drawn = PolyCollection(heads, color=colour, linewidths=0, zorder=2, gid="arrows")
        self.ax.add_collection(drawn, autolim=False)

    def _lines(
        self, lines: Floats, gid: str, colour: str, alpha: float, weight: float = 1, **style: Any
    ) -> None:
        width = 0.9 * weight * self.stroke
        drawn = LineCollection(list(lines), colors=colour, linewidths=width, alpha=alpha, **style)
        drawn.set(gid=gid, zorder=0.9 if gid == "fill edges" else 1)
        if len(lines):
            self.ax.add_collection(drawn, autolim=False)
            points = lines[:, :: 4 if lines.shape[1] > 2 else 1]
            self.lines.append(np.stack([points[:, :-1], points[:, 1:]], 2).reshape(-1, 2, 2))


def _key(kind: str) -> Any:
    marker, edge, face, size = _MARKS[kind]
    if kind == "missing o-node":  # the markers of a line cannot be dotted
        style: dict[str, Any] = {"edgecolors": edge, "facecolors": face, "linestyles": [_DOTTED]}
        return CircleCollection([32], label=kind, **style)
    return Line2D([], [], ls="", marker=marker, mec=edge, mfc=face, ms=6 * size, label=kind)
