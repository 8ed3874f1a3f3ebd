"""Orderings that sweep across the graph, which are perfect for chains and trees."""

from __future__ import annotations

import numpy as np

from xograph.arrays import Ints
from xograph.compiling import compiled
from xograph.ragged import Ragged

from .elimination import Ordering


def in_steps(step: Ints) -> Ordering:
    """The ordering that eliminates the x-nodes of equal `step` together, the lowest first."""
    order = step.argsort(kind="stable")
    start = np.flatnonzero(np.diff(step[order], prepend=-1))
    return Ordering(np.append(start, len(step)), order.astype(np.int32))


def breadth_first(scopes: Ragged, count: int, seeds: Ints) -> Ints:
    """The x-nodes by distance from the first of `seeds` in their component."""
    steps = 3 * len(scopes.items) + count
    return _breadth_first.sized(steps)(scopes, scopes.transposed(count), seeds.astype(np.int32))


@compiled
def _breadth_first(scopes: Ragged, incidence: Ragged, seeds: Ints) -> Ints:
    count = len(incidence.start) - 1
    order = np.empty(count, np.int32)
    reached, crossed = np.zeros(count, np.bool_), np.zeros(len(scopes.start), np.bool_)
    done = found = 0
    for seed in seeds:
        if not reached[seed]:
            reached[seed], order[found] = True, seed
            found += 1
        while done < found:
            for link in range(incidence.start[order[done]], incidence.start[order[done] + 1]):
                scope = incidence.items[link]
                if not crossed[scope]:
                    crossed[scope] = True
                    for entry in range(scopes.start[scope], scopes.start[scope + 1]):
                        node = scopes.items[entry]
                        if not reached[node]:
                            reached[node], order[found] = True, node
                            found += 1
            done += 1
    return order[:found]
