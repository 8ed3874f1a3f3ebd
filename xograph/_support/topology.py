"""Distances, components and adjacency of x-nodes, and totals over subtrees."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled
from xograph._support.limits import reserve_planning
from xograph._support.ragged import Ragged

_PAIRS_AT_ONCE = 1e6
_BYTES_PER_PAIR = 60  # with the copies that partitioning makes


def incidence(scopes: Ragged, count: int) -> Any:
    """A sparse matrix with a row for each scope, and a 1 for each of its members."""
    entries = np.ones(len(scopes.items), np.float32)
    return sparse.csr_array((entries, scopes.items, scopes.start), (scopes.rows, count), copy=True)


def neighbours(scopes: Ragged, count: int) -> Any:
    """A sparse upper triangle, true for each two x-nodes that share a scope."""
    members = incidence(scopes, count)
    holders, pieces, found = members.T.tocsr(), [], 0
    # How many there are is known only afterwards, so they are found a few x-nodes at a time.
    bound = np.cumsum(np.minimum(holders @ scopes.lengths, count)) // _PAIRS_AT_ONCE
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(bound)) + 1), count]):
        pieces.append(sparse.triu(holders[low:high] @ members, low + 1, "csr").astype(bool))
        found += pieces[-1].nnz
        what = f"Listing {found:,} or more pairs of neighbours"
        reserve_planning(_BYTES_PER_PAIR * found, what, "Tie fewer unknowns in each observation.")
    return sparse.vstack(pieces, format="csr")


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
