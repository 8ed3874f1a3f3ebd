"""The planning policy for tables, whose cost is exponential in the width."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from xograph._support.arrays import Bools
from xograph.tree import Tree

from .elimination import one_by_one
from .min_fill import min_fill

if TYPE_CHECKING:
    from .planner import Planner

_STEPS_PER_RESTART_ENTRY = 3000
_MOST_RESTARTS = 200


def search(planner: Planner) -> Tree:
    """The cheapest of several greedy trees."""
    trees = [planner.min_fill(), planner.min_degree()]
    if planner.follows_lattice:
        trees.append(planner.nested_dissection())
    return _improved(planner, min(trees, key=_flops), planner.min_fill)


def search_with_last(planner: Planner, last: Bools) -> Tree:
    """Likewise, among the trees that eliminate the marked x-nodes after all others."""

    def greedy(rng: np.random.Generator | None) -> Tree:
        order = min_fill(planner.scopes, planner.weights, rng, last)
        return planner.tree(one_by_one(order), "min-fill")

    return _improved(planner, greedy(None), greedy)


def _improved(planner: Planner, best: Tree, greedy: Callable[[np.random.Generator], Tree]) -> Tree:
    """Random restarts, for as long as they cost less than solving on the best tree would."""
    rng = np.random.default_rng(0)
    price = _STEPS_PER_RESTART_ENTRY * len(planner.scopes.items)
    for restart in range(1, _MOST_RESTARTS):
        if restart * price > best.cost.flops or restart * price > 1e10:
            break
        best = min(best, greedy(rng), key=_flops)
    return best


def _flops(tree: Tree) -> float:
    return tree.cost.flops
