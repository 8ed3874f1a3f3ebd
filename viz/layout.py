"""Layouts with no indices to follow: trees in levels, and the rest by their distances."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from xograph._support.arrays import Floats, Ints
from xograph._support.ragged import Ragged, buckets
from xograph._support.topology import bipartite, components, farthest, hops

_ALL_PAIRS = 350  # nodes; a larger component is placed by its distances to a few pivots
_PIVOTS, _LANDMARKS = 40, 8
_ARC = 0.6  # the length of an arc, where adjacent x-nodes of a lattice are 1 apart


def levels(parent: Ints) -> tuple[Floats, Ints]:
    """For a forest: leaves side by side with each parent midway over its own, and the depths."""
    count = len(parent)
    children = buckets(np.where(parent < 0, count, parent), count + 1)
    across, depth = np.zeros(count), np.zeros(count, int)
    order, stack = [], children.row(count)[::-1].tolist()
    while stack:
        order.append(node := stack.pop())
        depth[children.row(node)] = depth[node] + 1
        stack += children.row(node)[::-1].tolist()
    leaves = [node for node in order if children.start[node] == children.start[node + 1]]
    across[leaves] = np.arange(len(leaves))
    for node in reversed(order):
        if len(below := children.row(node)):
            across[node] = (across[below[0]] + across[below[-1]]) / 2
    return across, depth


def in_levels(ties: Ragged, count: int) -> tuple[Floats, bool]:
    """The x-nodes of a forest, and whether it is made of paths, which are drawn lying down."""
    arcs = bipartite(ties, count)
    component = components(arcs)[:count]
    first = farthest(np.zeros(count, int), component)
    end = farthest(hops(arcs, first)[:count], component)
    from_end = hops(arcs, end)[:count]
    other_end = farthest(from_end, component)
    paths = ties.lengths.max(initial=0) <= 2 and np.bincount(ties.items).max(initial=0) <= 2
    if paths:
        roots = np.minimum(end, other_end)
    else:  # the centre makes the shallowest picture
        roots = farthest(-np.maximum(from_end, hops(arcs, other_end)[:count]), component)
    before = csgraph.dijkstra(arcs, False, roots, True, unweighted=True, min_only=True)[1]
    # With the o-nodes as a level of their own, the children of each stay side by side.
    across, depth = (part[:count] for part in levels(np.maximum(before, -1)))
    depth = depth // 2
    if paths:
        return np.c_[depth, -1.3 * across], True
    drop = max(1.1, 0.4 * across.max() / depth.max())
    return np.c_[across, -drop * depth], False


def by_distance(ties: Ragged, count: int) -> Floats:
    """The x-nodes, then the o-nodes, with distances close to those along the arcs."""
    arcs = bipartite(ties, count)
    arcs = sparse.csr_array(arcs + arcs.T)
    component = components(arcs)
    pieces = buckets(component, int(component.max()) + 1)
    at = np.zeros((len(component), 2))
    for piece in np.flatnonzero(pieces.lengths > 1).tolist():
        nodes = pieces.row(piece)
        at[nodes] = _ARC * _least_stress(arcs[nodes][:, nodes])
    return _on_shelves(at, pieces)


def by_landmarks(ties: Ragged, count: int, chosen: Ints) -> Floats:
    """Some x-nodes of a large graph, by classical scaling of their distances to a few others."""
    arcs = bipartite(ties, count)
    arcs = sparse.csr_array(arcs + arcs.T)
    rows, nearest = [], np.full(len(chosen), np.inf)
    for _ in range(_LANDMARKS):
        found = csgraph.dijkstra(arcs, indices=chosen[nearest.argmax()], unweighted=True)[chosen]
        rows.append(np.minimum(found, found[np.isfinite(found)].max() + 4))
        nearest = np.minimum(nearest, rows[-1])
    distance = np.array(rows).T / 2
    at = _scaled(distance)
    at *= distance.max() / (np.ptp(at[:, 0]) or 1.0)
    return np.asarray(at + np.random.default_rng(0).normal(0, 0.25, at.shape))  # parts twins


def _scaled(distance: Floats) -> Floats:
    squares = distance**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    return np.asarray(centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1])


def _least_stress(arcs: Any) -> Floats:
    """Classical scaling, then majorization (Gansner, Koren and North) on pivots and arcs."""
    count = arcs.shape[0]
    pivots, distance = _pivots(arcs)
    squares, at = distance**2, _scaled(distance)
    rng = np.random.default_rng(0)
    z = (at[:, 0] + 1j * at[:, 1]) * distance.max() / (np.ptp(at[:, 0]) or 1.0)
    z += rng.normal(0, 0.2, count) + 1j * rng.normal(0, 0.2, count)  # parts twins
    weight = np.divide(count / len(pivots), squares, np.zeros_like(squares), where=distance > 0)
    one, other = arcs.nonzero()
    spring = 1.0 if len(pivots) == count else 3.0
    total = weight.sum(axis=1) + spring * np.bincount(one, minlength=count)
    for _ in range(250 if len(pivots) == count else 60):
        apart, along = z[:, None] - z[pivots], z[one] - z[other]
        wish = (weight * (z[pivots] + distance * apart / (np.abs(apart) + 1e-9))).sum(axis=1)
        wish += spring * _sums(one, z[other] + along / (np.abs(along) + 1e-9), count)
        z += 0.9 * (wish / total - z)
    for _ in range(30 if len(pivots) == count else 5):  # push apart the marks that would touch
        one, other = spatial.KDTree(np.c_[z.real, z.imag]).query_pairs(0.7, output_type="ndarray").T
        apart = z[one] - z[other]
        push = 0.25 * apart * (0.7 / (np.abs(apart) + 1e-9) - 1)
        z += _sums(one, push, count) - _sums(other, push, count)
    z -= z.mean()
    turned = np.exp(1j * np.radians(np.arange(0, 180, 5)))[:, None] * z
    page_heights = np.maximum(np.ptp(turned.real, 1) / 1.4, np.ptp(turned.imag, 1))
    z = turned[page_heights.argmin()]
    z *= -1 if z[0].real > 0 else 1
    return np.asarray(np.c_[z.real, z.imag])


def _sums(places: Ints, values: Any, count: int) -> Any:
    return np.bincount(places, values.real, count) + 1j * np.bincount(places, values.imag, count)


def _pivots(arcs: Any) -> tuple[Ints, Floats]:
    count = arcs.shape[0]
    if count <= _ALL_PAIRS:
        return np.arange(count), csgraph.shortest_path(arcs, unweighted=True)
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(_PIVOTS):
        pivots.append(int(nearest.argmax()))
        rows.append(csgraph.dijkstra(arcs, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows).T


def _on_shelves(at: Floats, pieces: Ragged) -> Floats:
    """Pack the components in rows, the tallest first."""
    low = np.minimum.reduceat(at[pieces.items], pieces.start[:-1])
    size = np.maximum.reduceat(at[pieces.items], pieces.start[:-1]) - low + 1.2
    width = max(size[:, 0].max(), 1.3 * np.sqrt(size.prod(axis=1).sum()))
    left = top = height = 0.0
    for piece in np.argsort(-size[:, 1], kind="stable"):
        if left + size[piece, 0] > width + 1e-9:
            left, top, height = 0.0, top - height, 0.0
        at[pieces.row(piece)] += (left, top - size[piece, 1]) - low[piece]
        left, height = left + size[piece, 0], max(height, size[piece, 1])
    return at
