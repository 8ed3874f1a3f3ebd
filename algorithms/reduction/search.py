"""Randomised greedy search, for tables, whose cost is exponential in the width."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from xograph.tree import Tree

_STEPS_PER_RESTART_ENTRY = 3000
_MOST_RESTARTS = 200


def restarted(best: Tree, greedy: Callable[[np.random.Generator], Tree], entries: int) -> Tree:
    """Random restarts, for as long as they cost less than solving on the best tree would.

    `entries` is the total length of the scopes, to which the time of a restart is proportional.
    """
    rng = np.random.default_rng(0)
    price = _STEPS_PER_RESTART_ENTRY * entries
    for restart in range(1, _MOST_RESTARTS):
        if restart * price > best.cost.flops or restart * price > 1e10:
            break
        best = min(best, greedy(rng), key=lambda tree: tree.cost.flops)
    return best
