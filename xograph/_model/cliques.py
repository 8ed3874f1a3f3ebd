"""A rooted forest of cliques as flat arrays, over x-nodes or over their columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled
from xograph._support.ragged import Ragged, buckets, offsets, spans


class Cliques(NamedTuple):
    """Cliques in postorder: every subtree is a run that ends at its root.

    Clique `c` is `members[start[c]:start[c + 1]]`, in the order of elimination. Its first
    `frontal[c]` members are eliminated there. The others are its separator, and stand in the
    same order in clique `parent[c]`. A root has parent -1 and no separator.
    """

    parent: Ints
    start: Ints
    members: Ints
    frontal: Ints

    @property
    def lists(self) -> Ragged:
        """The members of each clique."""
        return Ragged(self.start, self.members)

    def frontals(self) -> Ragged:
        """The frontal members of each clique. End to end, they are the elimination order."""
        start, entries = spans(self.start[:-1], self.start[:-1] + self.frontal)
        return Ragged(start, self.members[entries])

    def separators(self) -> Ragged:
        """The separator of each clique."""
        start, entries = spans(self.start[:-1] + self.frontal, self.start[1:])
        return Ragged(start, self.members[entries])

    def owners(self) -> Ints:
        """The clique in which each member is frontal; -1 for an id that is in none."""
        owner = np.full(self.members.max(initial=-1) + 1, -1, np.int32)
        _owners.sized(len(owner))(self, owner)
        return owner

    def sums(self, weights: Floats) -> tuple[Floats, Floats]:
        """The total weight of each clique's frontal members, and of its separator."""
        if not len(weights) or weights.min() == weights.max():
            weight = float(weights[0]) if len(weights) else 0.0
            return weight * self.frontal, weight * (self.lists.lengths - self.frontal)
        return self.frontals().totals(weights), self.separators().totals(weights)

    def path_totals(self, weights: Floats) -> Floats:
        """The sum of the cliques' weights from each clique to its root, both included."""
        return _path_totals.sized(len(self.parent))(self.parent, weights.astype(float))

    def expanded(self, contents: Ragged) -> Cliques:
        """The same forest with each member replaced by its `contents`."""
        inner = contents.take(self.members)
        start = inner.start[self.start]
        frontal = inner.start[self.start[:-1] + self.frontal] - start[:-1]
        return Cliques(self.parent, start, inner.items, frontal.astype(np.int32))

    def homes(self, scopes: Ragged, owner: Ints) -> Ints:
        """For each scope, the first clique to eliminate one of its members; -1 if it is empty.

        If any clique holds the whole scope, that one does.
        """
        return _homes.sized(len(scopes.items) + scopes.rows)(scopes, owner)

    def places(self, scopes: Ragged, is_open: Bools) -> Ints:
        """`homes` under evidence, where a clique need hold only the members that are open.

        It is -1 for a scope that no clique holds even so, such as a dense row.
        """
        owner, kept = self.owners(), is_open[scopes.items]
        homes, covered = self.homes(scopes, owner), self.covers(scopes)
        if kept.all():
            return np.where(covered, homes, -1)
        rest = Ragged(offsets(kept)[scopes.start], scopes.items[kept])
        others = np.where(self.covers(rest), self.homes(rest, owner), -1)
        return np.where(covered | (rest.lengths == 0), homes, others)

    def covers(self, scopes: Ragged) -> Bools:
        """Whether each scope lies within one clique."""
        owner = self.owners()
        residents = buckets(self.homes(scopes, owner), len(self.parent))
        steps = len(self.members) + 2 * len(scopes.items)
        return _covers.sized(steps)(self, scopes, residents, len(owner))


@compiled
def _path_totals(parent: Ints, totals: Floats) -> Floats:
    for clique in range(len(parent) - 1, -1, -1):
        if parent[clique] >= 0:
            totals[clique] += totals[parent[clique]]
    return totals


@compiled
def _homes(scopes: Ragged, owner: Ints) -> Ints:
    home = np.empty(len(scopes.start) - 1, np.int32)
    for scope in range(len(home)):
        first = -1
        for entry in range(scopes.start[scope], scopes.start[scope + 1]):
            clique = owner[scopes.items[entry]]
            if first < 0 or clique < first:
                first = clique
        home[scope] = first
    return home


@compiled
def _owners(cliques: Cliques, owner: Ints) -> None:
    for clique in range(len(cliques.parent)):
        for place in range(cliques.frontal[clique]):
            owner[cliques.members[cliques.start[clique] + place]] = clique


@compiled
def _covers(cliques: Cliques, scopes: Ragged, residents: Ragged, count: int) -> Bools:
    covered = np.empty(len(scopes.start) - 1, np.bool_)
    covered[:] = True
    seen_in = np.zeros(count, np.int32)
    for clique in range(len(cliques.parent)):
        if residents.start[clique] == residents.start[clique + 1]:
            continue
        for entry in range(cliques.start[clique], cliques.start[clique + 1]):
            seen_in[cliques.members[entry]] = clique + 1
        for place in range(residents.start[clique], residents.start[clique + 1]):
            scope = residents.items[place]
            for entry in range(scopes.start[scope], scopes.start[scope + 1]):
                if seen_in[scopes.items[entry]] != clique + 1:
                    covered[scope] = False
    return covered
