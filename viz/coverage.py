"""What a tree leaves out of its graph: x-nodes that evidence cuts off, and dense rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.structure import Structure
from xograph._support.arrays import Bools, Ints
from xograph._support.ragged import Ragged, offsets
from xograph.tree import Tree, forest_of

from .graphs import node_name
from .scene import discrete_nodes
from .style import counted


class Coverage(NamedTuple):
    """The graph as the tree sees it."""

    scopes: Ragged
    """Those of the o-nodes, without what the tree leaves out."""
    cut_off: Bools
    """The x-nodes that are observed, or whose neighbours all are. A tree does not record which."""
    outside: Ints
    """The o-nodes that lie in no clique even so."""
    note: str
    """Both of those in words; empty if the tree holds everything."""


def coverage(whole: Structure, tree: Tree) -> Coverage:
    """A discrete x-node is cut off if it has neighbours, and yet shares no clique with any."""
    cliques, scopes, count = forest_of(tree).cliques, whole.scopes, whole.x.count
    loose = np.flatnonzero(~cliques.covers(scopes))
    cut_off = np.zeros(count, bool)
    if not len(loose):
        return Coverage(scopes, cut_off, loose, "")
    cut_off[scopes.take(loose).items] = True
    cut_off &= discrete_nodes(whole.x)
    cut_off[cliques.lists.take(np.flatnonzero(cliques.lists.lengths > 1)).items] = False
    outside = loose[cliques.places(scopes.take(loose), ~cut_off) < 0]
    kept = ~cut_off[scopes.items] & ~np.isin(scopes.owners(), outside)
    notes = []
    if cut_off.any():
        notes.append(
            "The tree was planned under evidence, which cuts off "
            f"{counted(int(cut_off.sum()), 'x-node')}: those observed, and any tied only to them."
        )
    if len(outside):
        others = f" or {counted(len(outside) - 1, 'other o-node')}" * (len(outside) > 1)
        notes.append(f"No clique holds {node_name(whole.o, outside[0])}{others}.")
    held = Ragged(offsets(kept)[scopes.start], scopes.items[kept])
    return Coverage(held, cut_off, outside, " ".join(notes))
