"""The planning policy for tables, whose cost is exponential in the width."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xograph.tree import Tree

if TYPE_CHECKING:
    from .planner import Planner

_STEPS_PER_RESTART_ENTRY = 3000
_MOST_RESTARTS = 200


def search(planner: Planner) -> Tree:
    """The cheapest of several greedy trees. Random restarts go on while they could still pay."""
    trees = [planner.min_fill(), planner.min_degree()]
    if planner._dissection is not None:
        trees.append(planner.nested_dissection())
    best = min(trees, key=lambda tree: tree.cost.flops)
    rng = np.random.default_rng(0)
    price = _STEPS_PER_RESTART_ENTRY * len(planner.scopes.items)
    for restart in range(1, _MOST_RESTARTS):
        if restart * price > best.cost.flops or restart * price > 1e10:
            break
        best = min(best, planner.min_fill(rng), key=lambda tree: tree.cost.flops)
    return best
