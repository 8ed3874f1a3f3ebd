"""The tree in a native `.npz`, checked against every promise that `Cliques` makes."""

from __future__ import annotations

from typing import Any

import numpy as np

from xograph._model.cliques import Cliques
from xograph._model.structure import XNodes
from xograph._support.arrays import Ints
from xograph._support.ragged import offsets
from xograph.formats.archive import Pools, Record
from xograph.tree import Tree, forest_of


def tree_as_json(tree: Tree, x: XNodes, pools: Pools) -> dict[str, Any]:
    """The fields of a tree, which must be on the x-nodes `x`."""
    forest_of(tree).check_x_nodes(x)
    cliques = forest_of(tree).cliques
    return {
        "method": tree.method,
        "parent": pools.integers(cliques.parent),
        "sizes": pools.integers(cliques.lists.lengths),
        "frontal": pools.integers(cliques.frontal),
        "members": pools.integers(cliques.members),
    }


def read_tree(record: Record, x: XNodes) -> Tree:
    """A valid tree on `x`. Whether it covers the o-nodes is for `solve` to say, as for any tree."""
    # Unknown fields are passed over: a tree changes the cost of the answers, never the answers.
    parent, sizes, frontal = map(record.integers, ("parent", "sizes", "frontal"))
    members = record.indices("members", x.count)
    alike = parent.ndim == 1 and parent.shape == sizes.shape == frontal.shape
    record.require(alike, "must have a parent, a size and a frontal count for each clique")
    record.require(((frontal > 0) & (frontal <= sizes)).all(), "has a wrong frontal count")
    start = offsets(sizes)
    record.require(members.shape == (start[-1],), "must have as many members as its sizes say")
    later = (parent > np.arange(len(parent))) & (parent < len(parent))
    record.require((later | (parent == -1)).all(), "must list children before their parents")
    cliques = Cliques(parent, start, members, frontal)
    record.require(_in_postorder(cliques), "must list each subtree in one run")

    frontals = cliques.frontals()
    order = frontals.items
    once = len(order) == x.count and (np.bincount(order) == 1).all()
    record.require(once, "must eliminate each x-node once")
    rank = np.empty(x.count, np.int64)
    rank[order] = np.arange(x.count)

    def keys(holders: Ints, nodes: Ints) -> Ints:
        return np.asarray(holders.astype(np.int64) * x.count + rank[nodes])

    held = keys(cliques.lists.owners(), members)
    record.require((np.diff(held) > 0).all(), "must list members in the order of elimination")
    separators = cliques.separators()
    shared = keys(parent[separators.owners()], separators.items)  # negative at a root
    found = held[np.minimum(np.searchsorted(held, shared), len(held) - 1)]
    record.require((found == shared).all(), "must have each separator within the parent clique")
    # Elimination gives only such trees, and the kernels have met no other.
    children = np.flatnonzero(parent >= 0)
    record.require(separators.lengths[children].all(), "must have a separator below each parent")
    first = separators.items[separators.start[children]]
    nearest = (frontals.owners()[rank[first]] == parent[children]).all()
    record.require(nearest, "must eliminate each separator's first x-node in the parent")
    return Tree(cliques, x, record.field("method", str))


def _in_postorder(cliques: Cliques) -> bool:
    """It is so if each clique's parent is the first later clique that is nearer to the root."""
    count = len(cliques.parent)
    depth = cliques.path_totals(np.ones(count)).astype(np.int64)
    if (depth[:-1] > depth[1:] + 1).any():  # so that the first nearer one is just one step nearer
        return False
    places = np.sort(depth * count + np.arange(count))
    children = np.flatnonzero(cliques.parent >= 0)
    first = np.searchsorted(places, (depth[children] - 1) * count + children)
    return bool((places[first] % count == cliques.parent[children]).all())
