"""Bayesian networks: telling one from its tables, and laying it out in layers.

The layout is that of Sugiyama, Tagawa and Toda: layers, then barycentre sweeps against crossings.
"""

from __future__ import annotations

from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression
from scipy.sparse import csgraph

from xograph._model.observations import Factors
from xograph._model.record import Model
from xograph._model.structure import Structure
from xograph._support.arrays import Floats, Ints
from xograph._support.ragged import Ragged

_ROUNDING = 0.02  # how far from 1 a row of probabilities printed to two digits may sum
_LANE = 0.22  # the width that an arc takes as it passes a layer, where an x-node takes 1
_SWEEPS, _SAMPLES = 24, 25


def children_of(g: Model, whole: Structure) -> Ints | None:
    """The x-node that each o-node is a distribution of, if the graph is a Bayesian network."""
    x, o, scopes = whole
    if not x.count or scopes.rows != x.count or len(x.merged) or len(o.merged):
        return None
    last = []
    for block in g.observations.values():
        if not isinstance(block, Factors) or not block.columns.shape[-1]:
            return None
        with np.errstate(over="ignore"):
            sums = (np.exp(block.table) if block.log else block.table).sum(axis=-1)
        if ((np.abs(sums - 1) > _ROUNDING) & (sums != 0)).any():  # 0: parents that cannot occur
            return None
        last.append(block.columns[..., -1].ravel())
    child = np.concatenate(last)
    if len(np.unique(child)) < x.count:
        return None
    arcs = (np.ones(len(scopes.items)), (scopes.items, child[scopes.owners()]))
    loops, _ = csgraph.connected_components(
        sparse.csr_array(arcs, (x.count, x.count)), connection="strong"
    )
    return child if loops == x.count else None


def in_layers(scopes: Ragged, child: Ints) -> tuple[Floats, Floats, Floats]:
    """The x-nodes; each table just above its child; and each arc as a curve from its x-node."""
    count, heads = len(child), child[scopes.owners()]
    arcs = np.flatnonzero(scopes.items != heads)
    pairs = np.c_[scopes.items[arcs], heads[arcs]].tolist()
    layer, paths = _layers(pairs, count).tolist(), []
    for tail, head in pairs:  # a long arc has a stand-in on each layer that it passes
        passed = range(layer[tail] + 1, layer[head])
        paths.append([tail, *range(len(layer), len(layer) + len(passed)), head])
        layer += passed
    links = np.array([link for path in paths for link in pairwise(path)], int).reshape(-1, 2)
    depth = np.array(layer)
    rows = _ordered(depth, links)
    across = _spaced(rows, links, np.where(np.arange(len(depth)) < count, 1.0, _LANE))
    drop = max(0.62, 0.55 * np.ptp(across) / len(rows))
    x_at = np.c_[across, -drop * depth][:count]
    o_at = x_at[child] + (0, min(0.36 * drop, 1.2))
    share = np.linspace(0, 1, _SAMPLES)[:, None]
    routes = x_at[scopes.items, None] * (1 - share) + o_at[scopes.owners(), None] * share
    for arc, path in zip(arcs, paths, strict=True):
        if len(path) > 2:
            heights = np.append(drop * depth[path[:-1]], -routes[arc, -1, 1])
            routes[arc, :, 0] = PchipInterpolator(heights, across[path])(-routes[arc, :, 1])
    return x_at, o_at, routes


def _layers(pairs: list[list[int]], count: int) -> Ints:
    """Each node below its parents, and then lower still where that shortens the arcs."""
    parents: list[list[int]] = [[] for _ in range(count)]
    children: list[list[int]] = [[] for _ in range(count)]
    for tail, head in pairs:
        parents[head].append(tail)
        children[tail].append(head)
    order = list(TopologicalSorter(dict(enumerate(parents))).static_order())
    layer = np.zeros(count, int)
    for node in order:
        layer[node] = layer[parents[node]].max(initial=-1) + 1
    for node in reversed(order):
        if children[node] and len(children[node]) >= len(parents[node]):
            layer[node] = layer[children[node]].min() - 1
    return np.asarray(np.unique(layer, return_inverse=True)[1])


def _pull(places: Floats, links: Ints) -> Floats:
    """For each node, the mean place of those that link to it; its own if there is none."""
    degree = np.bincount(links[:, 1], minlength=len(places))
    total = np.bincount(links[:, 1], places[links[:, 0]], len(places))
    return np.where(degree > 0, total / np.maximum(degree, 1), places)


def _ordered(depth: Ints, links: Ints) -> list[Ints]:
    """The nodes of each layer from left to right: the best that sweeps find from a few starts."""
    gaps = [links[depth[links[:, 0]] == d] for d in range(depth.max())]
    rng, best = np.random.default_rng(0), (np.inf, [depth[:0]])
    for start in range(int(np.clip(3000 // len(depth), 1, 12))):
        rows = [np.flatnonzero(depth == d) for d in range(depth.max() + 1)]
        rows = [rng.permutation(row) for row in rows] if start else rows
        places = np.zeros(len(depth))
        for row in rows:
            places[row] = (np.arange(len(row)) + 0.5) / len(row)
        for sweep in range(_SWEEPS if len(depth) < 5000 else 4):
            for d in range(len(rows) - 2, -1, -1) if sweep % 2 else range(1, len(rows)):
                wish = _pull(places, gaps[d][:, ::-1] if sweep % 2 else gaps[d - 1])
                rows[d] = rows[d][wish[rows[d]].argsort(kind="stable")]
                places[rows[d]] = (np.arange(len(rows[d])) + 0.5) / len(rows[d])
            crossings = sum(_crossings(places[gap]) for gap in gaps)
            if crossings < best[0]:
                best = crossings, list(rows)
    return best[1]


def _crossings(ends: Floats) -> float:
    some = ends[:: 1 + len(ends) // 400]  # a sample serves for many
    above, below = (side[:, None] - side for side in some.T)
    return float((above * below < 0).sum() * (len(ends) / max(len(some), 1)) ** 2)


def _spaced(rows: list[Ints], links: Ints, width: Floats) -> Floats:
    """Each node as near its neighbours as the order and the widths allow."""
    across, both = np.zeros(len(width)), np.vstack([links, links[:, ::-1]])
    packed = [width[row].cumsum() - width[row] / 2 for row in rows]
    for row, tight in zip(rows, packed, strict=True):
        across[row] = tight - tight.mean()
    for _ in range(40):
        wish = 0.97 * (across + _pull(across, both)) / 2  # drawn a little to the middle
        for row, tight in zip(rows, packed, strict=True):
            across[row] = tight + isotonic_regression(wish[row] - tight).x
    return across
