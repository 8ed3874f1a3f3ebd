"""The tree for a hybrid graph: each mode is eliminated with the continuous x-node it switches.

A general planner sees no harm in eliminating all the modes of a chain first, or in starting from
both ends. Here the harm is great: pruning is strongest on the smallest continuous separator.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from xograph._model.cliques import Cliques
from xograph._model.structure import XNodes, structure_of
from xograph._support.arrays import Floats, Ints
from xograph._support.limits import memory_limit
from xograph._support.ragged import Ragged, buckets, joined, offsets
from xograph._support.sparse import SparseRows
from xograph._support.units import bytes_text
from xograph.errors import ModelError, TooLarge
from xograph.tree import Tree, forest_of, planned_for

from ..protocol import Problem
from ..reduction.elimination import Ordering, eliminate
from ..reduction.planner import Planner
from ..reduction.search import HOPELESS, table_bits

_MOST_BITS = 5.0  # of the modes that one x-node takes with it
_HUB = 4  # times the usual number of o-nodes


def plan(problem: Problem, also: Ragged | None = None) -> tuple[Tree, Cliques]:
    """The user's tree or a new one, and its cliques over columns. They hold the lists in `also`."""
    if not problem.graph.unknowns:
        raise ModelError("The graph has no unknowns. Declare some with g.variable.")
    if problem.tree is not None and also is None:
        return problem.plan()[:2]
    x, _, scopes = structure_of(problem.graph)
    guests, hosts = _candidates(x, scopes)
    if also is not None:
        scopes = joined([scopes, also.relabelled(x.node_of_column)])

    # Order the x-nodes as if each mode were part of a host that is no hub. Lone modes go first.
    degrees = np.bincount(scopes.items, minlength=x.count)
    host = _hosts(x, guests, hosts, degrees > _HUB * np.median(degrees))
    labels = np.unique(host + x.count * (x.continuous[host] > 0), return_inverse=True)[1]
    labels = labels.astype(np.int32)
    planner = Planner(replace(x, merged=labels[x.labels]), scopes.relabelled(labels))
    if planner.banded is None:
        _refuse_if_hopeless(problem, x, scopes)
    step = np.argsort(planner.auto().order)[labels]

    # Then let each mode leave with the first of its hosts to go.
    groups = buckets(
        np.unique(step[_hosts(x, guests, hosts, step)], return_inverse=True)[1], x.count
    )
    ordering = Ordering(np.unique(groups.start), groups.items)
    tree = planned_for(Tree(eliminate(scopes, ordering), x, "hybrid sweep"), problem.graph)
    return tree, forest_of(tree).over_columns()


def table_too_large(needed: float, limit: float, clique: int | None = None) -> TooLarge:
    """The refusal of a clique's own table of modes, which is formed before any is pruned."""
    where = "one clique" if clique is None else f"clique {clique:,}"
    return TooLarge(
        f"The table of the modes in {where} needs {bytes_text(needed)}, but the limit is "
        f"{bytes_text(limit)}. No cap makes it smaller. Tie fewer modes together, give evidence "
        "for some, or raise max_memory.",
        needed,
        limit,
        clique,
    )


def _refuse_if_hopeless(problem: Problem, x: XNodes, scopes: Ragged) -> None:
    """Spare the search if the ties among the unobserved modes alone need a hopeless table."""
    free = x.continuous == 0
    free[x.node_of_column[problem.evidence.columns]] = False
    if x.bits[free].sum() <= HOPELESS:
        return
    kept = free[scopes.items]
    tables = Ragged(offsets(kept)[scopes.start], scopes.items[kept])
    bits = min(map(table_bits, Planner(x, tables).quick_trees(HOPELESS)))
    if bits > HOPELESS:  # the search gave up there, so the bits beyond mean little
        raise table_too_large(8 * 2**HOPELESS, memory_limit(problem.resources.max_memory))


def _candidates(x: XNodes, scopes: Ragged) -> tuple[Ints, Ints]:
    """Pairs of a mode and a continuous x-node that is in every linear o-node that it switches."""
    touches = SparseRows(*scopes, np.ones(len(scopes.items))).to_scipy(x.count)
    continuous = x.continuous > 0
    linear = touches[np.flatnonzero(touches @ continuous.astype(float))]
    modes = np.flatnonzero(~continuous)
    shared = sparse.coo_array(linear[:, modes].T @ linear)
    guests, hosts = modes[shared.row], shared.col
    always = continuous[hosts] & (shared.data == linear.sum(axis=0)[guests])
    return guests[always], hosts[always]


def _hosts(x: XNodes, guests: Ints, hosts: Ints, price: Floats) -> Ints:
    """For each x-node its cheapest host; or itself, if it has none or that one is crowded."""
    alone = np.arange(x.count)
    order = np.lexsort((hosts, price[hosts], guests))
    order = order[np.unique(guests[order], return_index=True)[1]]
    host = alone.copy()
    host[guests[order]] = hosts[order]
    crowded = np.bincount(host, x.bits, x.count) > _MOST_BITS
    crowded &= np.bincount(host, minlength=x.count) > 2
    return np.where(crowded[host], alone, host)
