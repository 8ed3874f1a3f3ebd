"""The paper's reduction as data: the groups of the acyclic graph, and the branches they imply.

Nikoukhah, Taylor, Levy and Willsky add branches until no cycle lacks a chord, and then aggregate
the x-nodes, and the o-nodes, that are mutual neighbours.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from xograph._model.record import Model
from xograph._model.structure import Names, structure_of
from xograph._support.arrays import Ints
from xograph._support.ragged import Ragged, buckets


class Grouping(NamedTuple):
    """For each x-node and o-node of a graph, the node of the acyclic graph that it is part of."""

    x: Ints
    o: Ints
    merged_x: Ints
    """The x-nodes of the acyclic graph that are made of several."""
    merged_o: Ints
    added: int
    """How many unknowns the acyclic graph has added: copies, and partial sums."""
    sums: int
    """How many of those are partial sums of a dense row."""
    scopes: Ragged
    """For each o-node of the graph, the x-nodes of the acyclic graph that its group touches."""


def grouping(g: Model, acyclic: Model) -> Grouping:
    """The graph's declared nodes come first in the acyclic graph, so their labels are groups."""
    before, after = structure_of(g), structure_of(acyclic)
    x, merged_x = _groups(before.x, after.x)
    o, merged_o = _groups(before.o, after.o)
    new = list(acyclic.variables.values())[len(g.variables) :]
    sums = sum(variable.size for variable in new if str(variable.name).startswith("partial sum"))
    added = acyclic.unknowns - g.unknowns
    return Grouping(x, o, merged_x, merged_o, added, sums, after.scopes.take(o))


def _groups(before: Names, after: Names) -> tuple[Ints, Ints]:
    group = after.labels[before.members.items[before.members.start[:-1]]]
    parts = np.concatenate([group, after.labels[len(before.labels) :]])
    return group, np.flatnonzero(np.bincount(parts) > 1)


def branches(x_group: Ints, o_group: Ints, scopes: Ragged, tied: Ragged) -> dict[str, Ints]:
    """The branches to add, as pairs of nodes in which the o-nodes come after the x-nodes.

    Each group becomes a clique. Two adjacent cliques have no chordless cycle if the neighbours of
    one o-node include those of the one before. `tied` has the x-groups next to each o-node's group.
    """
    count = len(x_group)
    pairs: dict[str, list[tuple[int, int]]] = {"x to x": [], "o to o": [], "x to o": []}
    for members in _several(x_group):
        pairs["x to x"] += combinations(members, 2)
    for members in _several(o_group):
        pairs["o to o"] += combinations([count + o for o in members], 2)
        for group in tied.row(members[0]):
            own = {o: {x for x in scopes.row(o).tolist() if x_group[x] == group} for o in members}
            reached: set[int] = set()
            for o in sorted(members, key=lambda o: len(own[o])):
                pairs["x to o"] += [(x, count + o) for x in sorted(reached - own[o])]
                reached |= own[o]
    return {kind: np.array(found, int).reshape(-1, 2) for kind, found in pairs.items()}


def _several(group: Ints) -> list[list[int]]:
    members = buckets(group, int(group.max(initial=-1)) + 1)
    return [members.row(int(label)).tolist() for label in np.flatnonzero(members.lengths > 1)]
