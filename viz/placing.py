"""Where the o-nodes go, once the x-nodes are placed about 1 apart."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from xograph._support.arrays import Floats, Ints
from xograph._support.ragged import Ragged

_STALK = 0.45  # from an x-node to an o-node that touches it alone
# The ways that a stalk may point, in degrees, best first.
_WAYS = np.exp(1j * np.radians([-90, -45, -135, 90, 45, 135, 0, 180, *np.arange(-67.5, 270, 45)]))


def ranks(keys: Ints) -> Ints:
    """For each key, how many equal ones come before it."""
    order = keys.argsort(kind="stable")
    rank = np.empty(len(keys), int)
    rank[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return rank


def place_o_nodes(
    x_at: Floats, scopes: Ragged, form: str, family: Ints, given: Floats | None = None
) -> Floats:
    """Each o-node amid its x-nodes or at its `given` place, stepping aside if that is taken.

    On a line or grid, the x-nodes of one `family` all hold their stalks the same way.
    """
    x = x_at @ np.array([1, 1j])
    o = np.zeros(scopes.rows, complex)
    tying = np.flatnonzero(scopes.lengths > 1)
    ties = scopes.take(tying)
    if ties.rows:
        o[tying] = _tying(x, ties, form, None if given is None else given @ np.array([1, 1j]))
    lone = np.flatnonzero(scopes.lengths == 1)
    if len(lone):
        ends, arcs = ties.items, o[tying][ties.owners()] - x[ties.items]
        if form == "general":  # steer clear of all marks nearby, not only the neighbours
            marks = np.concatenate([x, o[tying]])
            pairs = KDTree(np.c_[marks.real, marks.imag]).query_pairs(0.75, output_type="ndarray")
            one, other = np.vstack([pairs, pairs[:, ::-1]]).T
            ends = np.append(ends, one[one < len(x)])
            arcs = np.append(arcs, (marks[other] - marks[one])[one < len(x)])
        holder = scopes.items[scopes.start[lone]]
        o[lone] = x[holder] + _stalks(x, ends, arcs, holder, form, family)
    loose = np.flatnonzero(scopes.lengths == 0)
    corner = x.real.min(initial=0) + 1j * (x.imag.min(initial=0) - 1.2)
    o[loose] = corner + 0.6 * np.arange(len(loose))
    return np.asarray(np.c_[o.real, o.imag])


def wrapped(
    x_at: Floats, o_at: Floats, scopes: Ragged, sides: Floats
) -> tuple[Floats, Floats | None]:
    """The o-nodes of a grid with those `sides`, and the arcs' routes if any join opposite borders.

    Such an o-node stands outside the grid, and its long arc runs in a lane between the marks.
    """
    pairs = np.flatnonzero(scopes.lengths == 2)
    arcs = scopes.start[pairs, None] + np.arange(2)
    o_at, bends = o_at.copy(), []
    for side, along, lane in zip(
        sides, np.diag([1, -1]), np.array([(0, 0.25), (-0.25, 0)]), strict=True
    ):
        step = np.diff(x_at[scopes.items[arcs]], axis=1)[:, 0]
        found = (np.abs(step @ along) > max(side - 1e-6, 1.5)) & (np.abs(step @ lane) < 1e-6)
        ordered = np.where((step @ along > 0)[:, None], arcs, arcs[:, ::-1])[found]
        first, last = scopes.items[ordered].T
        o_at[pairs[found]] = x_at[last] + lane + along * (0.55 + 0.3 * ranks(last))[:, None]
        bends.append((ordered[:, 0], x_at[first] + lane + 0.25 * along))
    if not any(len(long) for long, _ in bends):
        return o_at, None
    routes = np.linspace(x_at[scopes.items], o_at[scopes.owners()], 3, axis=1)
    for long, bend in bends:
        routes[long, 1] = bend
    return o_at, routes


def _tying(x: Floats, ties: Ragged, form: str, given: Floats | None) -> Floats:
    ends, first = x[ties.items], ties.start[:-1]
    at = np.add.reduceat(ends, first) / ties.lengths if given is None else given
    if form == "pyramid":  # by its lowest x-node, and so within that one's level
        lowest = ends[np.lexsort((ends.imag, ties.owners()))[first]]
        at = lowest + (at - lowest) * np.minimum(0.4 / (np.abs(at - lowest) + 1e-9), 1)
    if form == "levels":  # midway between the parent's level and the children's
        levels = np.maximum.reduceat(ends.imag, first) + np.minimum.reduceat(ends.imag, first)
        parent = ends[np.lexsort((-ends.imag, ties.owners()))[first]].real
        children = (np.add.reduceat(ends.real, first) - parent) / (ties.lengths - 1)
        at = (parent + children) / 2 + 0.5j * levels
    along = ends[ties.start[1:] - 1] - ends[first]
    aside = 1j * np.exp(0.5j * np.angle(along * along + 1e-12j))
    spot = np.round(np.concatenate([x, at]) * 8 + 0.01 + 0.01j)
    rank = ranks(np.unique(spot, return_inverse=True)[1])[len(x) :]
    if form == "line":
        span = np.maximum.reduceat(ends.real, first) - np.minimum.reduceat(ends.real, first)
        height = np.maximum.reduceat(ends.imag, first)
        flat = height == np.minimum.reduceat(ends.imag, first)
        long = span > 1.3
        if (flat & (long | (rank > 0))).any():  # as in the paper: a row of o-nodes beside the line
            rank = ranks(np.unique(spot[len(x) :], return_inverse=True)[1])
            lift = (0.7 if np.ptp(x.imag) == 0 else 0.4 * long) + 0.35 * rank + 0.06 * span * long
            return np.asarray(at + np.where(flat, 1j * lift, 0.3 * aside * rank))
    if form == "grid":
        aside = np.where(ties.lengths > 2, np.exp(0.25j * np.pi) * 1.4, aside)
    return np.asarray(at + 0.27 * aside * ((rank + 1) // 2) * np.where(rank % 2, 1, -1))


def _stalks(x: Floats, ends: Ints, arcs: Floats, holder: Ints, form: str, family: Ints) -> Floats:
    """Each stalk points into the widest gap between the arcs at its x-node."""
    ways = np.broadcast_to(_WAYS, (len(x), len(_WAYS)))
    if form == "ring":
        ways = ways * 1j * np.exp(1j * np.angle(x))[:, None]  # down becomes outward
    crowding = np.full(ways.shape, -1.0)
    np.maximum.at(crowding, ends, np.cos(np.angle(ways[ends]) - np.angle(arcs)[:, None]))
    if form in ("line", "grid", "pyramid"):
        shared = np.full((family.max() + 1, len(_WAYS)), -1.0)
        np.maximum.at(shared, family, crowding)
        crowding = shared[family]
    rank, stalks = ranks(holder), np.zeros(len(holder), complex)
    room = -1.0 if form == "general" else 0.5  # a gap this wide will do, so the best way wins
    for turn in range(rank.max() + 1):
        nodes = holder[rank == turn]
        way = ways[nodes, np.maximum(crowding[nodes], room).round(6).argmin(axis=1)]
        stalks[rank == turn] = way * (
            {"grid": 0.37, "general": 0.38, "pyramid": 0.22}.get(form, _STALK)
        )
        taken = np.cos(np.angle(ways[nodes]) - np.angle(way)[:, None])
        crowding[nodes] = np.maximum(crowding[nodes], taken)
    return stalks
