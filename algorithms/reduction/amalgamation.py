"""Supernode amalgamation: joining runs of tiny cliques, whose overhead exceeds their arithmetic."""

from __future__ import annotations

import numpy as np

from xograph._model.cliques import Cliques
from xograph._support.arrays import Ints
from xograph._support.compiling import compiled


def amalgamated(cliques: Cliques, largest: int) -> Cliques:
    """Each clique joined with the descendants just before it, up to `largest` members in all.

    The order of elimination stays as it was. Where few would join, all stay as they are.
    """
    if np.count_nonzero(cliques.lists.lengths < largest) < len(cliques.parent) / 2:
        return cliques
    return Cliques(*_amalgamate.sized(3 * len(cliques.members))(cliques, largest))


@compiled
def _amalgamate(cliques: Cliques, largest: int) -> tuple[Ints, Ints, Ints, Ints]:
    count, start = len(cliques.parent), cliques.start
    from_end = np.empty(count, np.int32)  # each clique's run, counted from the last
    runs, top, size = 0, -1, 0
    for clique in range(count - 1, -1, -1):
        size += cliques.frontal[clique]
        if not 0 <= cliques.parent[clique] <= top or size > largest:
            runs, top, size = runs + 1, clique, start[clique + 1] - start[clique]
        from_end[clique] = runs
    parent, frontal = np.empty(runs, np.int32), np.zeros(runs, np.int32)
    new_start, members = np.zeros(runs + 1, np.int64), np.empty(len(cliques.members), np.int32)
    filled = 0
    for clique in range(count):
        run, above = runs - from_end[clique], cliques.parent[clique]
        last = clique + 1 == count or from_end[clique + 1] != from_end[clique]
        end = start[clique + 1] if last else start[clique] + cliques.frontal[clique]
        for entry in range(start[clique], end):
            members[filled] = cliques.members[entry]
            filled += 1
        frontal[run] += cliques.frontal[clique]
        new_start[run + 1], parent[run] = filled, -1 if above < 0 else runs - from_end[above]
    return parent, new_start, members[:filled], frontal
