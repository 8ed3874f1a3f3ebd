"""Distances, components and adjacency of x-nodes, and totals over subtrees."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled
from xograph._support.ragged import Ragged


def incidence(scopes: Ragged, count: int) -> Any:
    """A sparse matrix with a row for each scope, and a 1 for each of its members."""
    entries = np.ones(len(scopes.items), np.float32)
    return sparse.csr_array((entries, scopes.items, scopes.start), (scopes.rows, count), copy=True)


def neighbours(scopes: Ragged, count: int) -> Any:
    """A sparse upper triangle, true for each two x-nodes that share a scope."""
    members = incidence(scopes, count)
    return sparse.triu(members.T @ members, 1, format="csr").astype(bool)


def bipartite(scopes: Ragged, count: int) -> Any:
    """The arcs from o-nodes to x-nodes, as a sparse matrix over the x-nodes, then the o-nodes."""
    size = count + scopes.rows
    arcs = (count + scopes.owners(), scopes.items)
    return sparse.csr_array((np.ones(len(scopes.items)), arcs), (size, size))


def components(arcs: Any) -> Ints:
    """The connected component of each node, numbered in the order of their first nodes."""
    if not arcs.shape[0]:
        return np.zeros(0, np.int32)
    return renumbered(csgraph.connected_components(arcs, directed=False)[1])


def has_no_cycle(scopes: Ragged, count: int) -> bool:
    """Whether the bipartite graph is a forest: one arc fewer than nodes in each component."""
    nodes, arcs = count + scopes.rows, len(scopes.items)
    if arcs >= nodes:
        return arcs == 0
    return arcs == nodes - int(components(bipartite(scopes, count)).max()) - 1


def hops(arcs: Any, seeds: Ints) -> Ints:
    """The fewest arcs from a seed to each node; -1 where there is no way."""
    found = csgraph.dijkstra(arcs, False, seeds, unweighted=True, min_only=True)
    return np.where(np.isfinite(found), found, -1).astype(np.int64)


def farthest(distance: Ints, component: Ints) -> Ints:
    """In each component, the first node at the greatest distance."""
    order = np.lexsort((-distance, component))
    return np.asarray(order[np.diff(component[order], prepend=-1) != 0])


def renumbered(labels: Ints) -> Ints:
    """The same grouping, with labels 0, 1, ... in the order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(first.argsort().argsort()[inverse], np.int32)


def subtree_totals(parent: Ints, weights: Floats) -> Floats:
    """The sum of the weights at and below each node of a forest whose children come first."""
    parent = np.ascontiguousarray(parent, np.int32)
    return _subtree_totals.sized(len(parent))(parent, weights.astype(float))


@compiled
def _subtree_totals(parent: Ints, totals: Floats) -> Floats:
    for node in range(len(parent)):
        if parent[node] >= 0:
            totals[parent[node]] += totals[node]
    return totals
