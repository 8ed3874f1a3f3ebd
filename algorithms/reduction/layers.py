"""The orderings that eliminate a layer at a time: rows, columns, rings, a fold, odd-even.

Those of Nikoukhah, Taylor, Levy and Willsky turn a grid or a ring into a chain of layers. Each
function gives the layer of every x-node, and lower layers go first.
"""

from __future__ import annotations

import math

import numpy as np

from xograph._support.arrays import Ints
from xograph._support.topology import bipartite, components, farthest, hops
from xograph.errors import ModelError

from .planner import Planner


class NoLattice(ModelError):
    """The ordering follows array indices that this graph does not have."""


def rows(planner: Planner) -> Ints:
    """By the first index."""
    ((row, _),) = _indices(planner, "rows", 1)
    return _strays_last(row, row)


def columns(planner: Planner) -> Ints:
    """By the second index."""
    _, (column, _) = _indices(planner, "columns", 2)
    return _strays_last(column, column)


def rings(planner: Planner) -> Ints:
    """From the edge of the first two axes to their centre."""
    depth = _from_edge(planner, "rings", 2)
    return _strays_last(depth, depth)


def rings_outward(planner: Planner) -> Ints:
    """From the centre to the edge."""
    depth = _from_edge(planner, "rings-outward", 2)
    return _strays_last(depth.max() - depth, depth)


def fold(planner: Planner) -> Ints:
    """x[i] with x[N - i], from the ends to the middle."""
    if planner.follows_lattice:
        depth = _from_edge(planner, "fold", 1)
        return _strays_last(depth, depth)
    # With no indices to go by, the ends are the first x-node and its last neighbour.
    scopes, count = planner.sparse_scopes, planner.x.count
    arcs = bipartite(scopes, count)
    component = components(arcs)[:count]
    first = farthest(np.zeros(count, int), component)
    near = hops(arcs, first)[:count] == 2
    other = farthest(np.where(near, np.arange(count), 0), component)
    return _dense_last(planner, hops(arcs, np.concatenate([first, other]))[:count] // 2)


def odd_even(planner: Planner) -> Ints:
    """Every other link of a chain, then every other one left, and so on: depth log₂ n."""
    if planner.follows_lattice:
        assert planner.lattice is not None
        shape, reach = planner.lattice.shape, planner.lattice.reach
        axis = int(np.argmax(np.where(reach >= 1, shape, 0)))
        index = _indices(planner, "odd-even", axis + 1)[axis][0]
        link = index // math.ceil(reach[axis])
    else:
        count = planner.x.count
        arcs = bipartite(planner.sparse_scopes, count)
        component = components(arcs)[:count]
        first = farthest(np.zeros(count, int), component)
        link = hops(arcs, farthest(hops(arcs, first)[:count], component))[:count] // 2
    round_ = (link + 1) & -(link + 1)  # the lowest set bit
    return _dense_last(planner, _strays_last(round_ * (link.max() + 1) + link, link))


def _indices(planner: Planner, method: str, axes: int) -> list[tuple[Ints, int]]:
    """For each of the first axes, every x-node's index (-1 off the lattice), and its length."""
    x, lattice = planner.x, planner.lattice
    if lattice is None or len(lattice.shape) < axes:
        raise NoLattice(
            f"The method {method!r} needs nearly all the x-nodes in arrays of "
            f"{'one axis' if axes == 1 else 'two axes'} or more, not aggregated. "
            "Declare them with shape=, or use 'auto', 'nested-dissection' or order=."
        )
    found = []
    for axis, length in enumerate(lattice.shape[:axes]):
        index = np.full(x.count, -1, np.int64)
        for array in lattice.arrays:
            shape = x.shapes[array]
            stretched = (2 * np.arange(shape[axis]) + 1) * length // (2 * shape[axis])
            block = index[x.start[array] : x.start[array + 1]].reshape(shape)
            np.moveaxis(block, axis, -1)[...] = stretched
        found.append((index, length))
    return found


def _from_edge(planner: Planner, method: str, axes: int) -> Ints:
    depths = [np.minimum(i, length - 1 - i) for i, length in _indices(planner, method, axes)]
    return np.asarray(np.min(depths, axis=0))


def _strays_last(layer: Ints, index: Ints) -> Ints:
    return np.where(index < 0, layer.max() + 1, layer)


def _dense_last(planner: Planner, layer: Ints) -> Ints:
    layer[planner.dense_columns] = layer.max() + 1
    return layer
