"""The same cliques, hung from another root."""

from __future__ import annotations

import numpy as np

from xograph._model.cliques import Cliques
from xograph._support.arrays import Ints
from xograph._support.ragged import uniform
from xograph._support.topology import subtree_totals

from .elimination import eliminate
from .level_sets import in_steps


def rooted_at(cliques: Cliques, nodes: Ints) -> Cliques:
    """The tree in which `nodes`, which one clique must hold, are eliminated last.

    Only the cliques between that one and the old root change direction.
    """
    count, owner = len(cliques.parent), cliques.owners()
    new_root = np.arange(count) == cliques.homes(uniform(nodes[None]), owner)[0]
    path = np.flatnonzero(subtree_totals(cliques.parent, new_root))
    on_path = cliques.lists.take(path)
    step = owner.astype(np.int64)
    np.maximum.at(step, on_path.items, count + len(path) - on_path.owners().astype(np.int64))
    step[nodes] = count + len(path) + 1
    return eliminate(cliques.lists, in_steps(step))
