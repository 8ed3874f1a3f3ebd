"""Randomised greedy search, for tables, whose cost is exponential in the width."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from xograph._support.limits import planning_limit
from xograph.tree import Tree, forest_of

HOPELESS = 96.0
"""Bits of a table: three times what can be solved, and so beyond the help of a better ordering."""
_WITHIN_REACH = 52.0  # bits; restarts take off only a few
_STEPS_PER_RESTART_ENTRY = 3000
_MOST_RESTARTS = 200
_MOST_STEPS, _MOST_STEPS_IN_VAIN = 1e10, 1e9


def table_bits(tree: Tree) -> float:
    """log2 of the entries of the largest table."""
    forest = forest_of(tree)
    return float(np.add(*forest.cliques.sums(forest.x.bits)).max(initial=0))


def restarted(best: Tree, greedy: Callable[[np.random.Generator], Tree], entries: int) -> Tree:
    """Random restarts, for as long as they cost less than solving on the best tree would.

    `entries` is the total length of the scopes, to which the time of a restart is proportional.
    While no tree fits in memory, the search is brief, since it will most likely end in a refusal.
    """
    rng = np.random.default_rng(0)
    price = _STEPS_PER_RESTART_ENTRY * entries
    for restart in range(1, _MOST_RESTARTS):
        spent = restart * price
        if spent > min(best.cost.flops, _MOST_STEPS) or table_bits(best) > _WITHIN_REACH:
            break
        working = float(forest_of(best).costs.working.max(initial=0))
        if spent > _MOST_STEPS_IN_VAIN and working > planning_limit(working):
            break
        best = min(best, greedy(rng), key=lambda tree: tree.cost.flops)
    return best
