"""Approximate minimum degree, run on the xo-graph itself.

Eliminating an x-node aggregates its o-nodes into one, so the graph never grows. The degree
bound is that of Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm".
"""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper
from xograph._support.limits import reserve_planning
from xograph._support.ragged import Ragged, buckets

from .level_sets import breadth_first

# An x-node: its o-nodes are `incident[FIRST:LAST]`. Twins, x-nodes with the same o-nodes, are
# folded into one LEADER, which takes their WEIGHT. BEFORE and AFTER link nodes of equal degree.
FIRST, LAST, WEIGHT, DEGREE, BEFORE, AFTER, STAMP, LEADER = range(8)
# An o-node: its x-nodes are `pool[FIRST:LAST]`, of total WEIGHT (0 once aggregated away).
OUTSIDE, SEEN = 3, 4
NONE = -1
_HASHES = 1 << 13
_BYTES_PER_ENTRY = 30  # of the scopes
_BEYOND_CACHE = 50_000  # x-nodes


def min_degree(scopes: Ragged, weights: Floats, most: float = np.inf) -> Ints:
    """An order that next eliminates the x-node whose neighbours weigh least.

    It stops short after one whose neighbours weigh more than `most`.
    """
    remedy = "Simplify the model, or raise max_memory."
    reserve_planning(_BYTES_PER_ENTRY * len(scopes.items), "A minimum-degree ordering", remedy)
    count, unit = len(weights), max(weights.min(initial=np.inf), 0.5)
    whole = np.maximum(np.rint(weights / unit), 1)
    tying, nodes = np.flatnonzero(scopes.lengths > 1), np.arange(count, dtype=np.int32)
    if count > _BEYOND_CACHE:  # number neighbours alike, so that they lie together in memory
        number, nodes = nodes.copy(), breadth_first(scopes, count, nodes)
        number[nodes] = np.arange(count)
        scopes = Ragged(scopes.start, number.take(scopes.items))
        tying = tying[buckets(scopes.items[scopes.start[tying]], count).items]
    ties = scopes.take(tying)
    whole, used = whole[nodes].astype(np.int32), len(ties.items)
    x, o = np.zeros((count, 8), np.int32), np.zeros((ties.rows + count, 5), np.int32)
    o[: ties.rows, FIRST], o[: ties.rows, LAST] = ties.start[:-1], ties.start[1:]
    pool, step = np.empty(2 * (used + count), np.int32), np.full(count, NONE, np.int32)
    pool[:used] = ties.items
    head, by_hash = np.full(whole.sum() + 1, NONE, np.int32), np.full(_HASHES, NONE, np.int32)
    _min_degree.sized(100 * (used + count))(
        ties.transposed(count), whole, x, o, pool, head, by_hash, step, float(most) / float(unit)
    )
    return nodes[buckets(step, count).items]


@compiled_in_place
def _min_degree(
    incidence: Ragged,
    weights: Ints,
    x: Ints,
    o: Ints,
    pool: Ints,
    head: Ints,
    by_hash: Ints,
    step: Ints,
    most: float,
) -> None:
    """Find the step at which each x-node is eliminated."""
    count, made, left = len(x), len(o) - len(x), len(head) - 1
    incident, used = incidence.items, len(incidence.items)
    for scope in range(made):
        for entry in range(o[scope, FIRST], o[scope, LAST]):
            o[scope, WEIGHT] += weights[pool[entry]]
    for node in range(count - 1, -1, -1):
        x[node, FIRST], x[node, LAST] = incidence.start[node], incidence.start[node + 1]
        x[node, WEIGHT], x[node, LEADER] = weights[node], NONE
        degree = 0
        for entry in range(x[node, FIRST], x[node, LAST]):
            degree += o[incident[entry], WEIGHT] - weights[node]
        _enlist(x, head, node, min(degree, left))
    steps = lowest = 0
    while left > 0:
        while head[lowest] == NONE:
            lowest += 1
        pivot = head[lowest]
        _unlist(x, head, pivot)
        step[pivot], steps = steps, steps + 1
        left -= x[pivot, WEIGHT]
        x[pivot, WEIGHT] = 0
        if used + count > len(pool):
            used = _compact(o, made, pool)
        members = pool[used : _aggregate(x, o, incident, pool, used, pivot, steps)]
        for node in members:
            _unlist(x, head, node)
        _measure_outside(x, o, incident, members, steps)
        left -= _update_degrees(x, o, incident, members, pivot, made, by_hash)
        _fold_twins(x, incident, members, by_hash)
        o[made, FIRST] = used
        for node in members:
            if x[node, WEIGHT] > 0:
                o[made, WEIGHT] += x[node, WEIGHT]
                pool[used], used = node, used + 1
        o[made, LAST] = used
        for node in pool[o[made, FIRST] : used]:
            degree = min(x[node, DEGREE] + o[made, WEIGHT], left) - x[node, WEIGHT]
            _enlist(x, head, node, degree)
            lowest = min(lowest, degree)
        if o[made, WEIGHT] > most:
            break
        made += 1
    for node in range(count):
        leader = node
        while x[leader, LEADER] != NONE:
            leader = x[leader, LEADER]
        step[node] = step[leader]


@helper
def _compact(o: Ints, made: int, pool: Ints) -> int:
    """Close the gaps that retired o-nodes left in the pool, and return what is still used."""
    used = 0
    for scope in range(made):
        if o[scope, WEIGHT] > 0:
            first = used
            for place in range(o[scope, FIRST], o[scope, LAST]):
                pool[used], used = pool[place], used + 1
            o[scope, FIRST], o[scope, LAST] = first, used
    return used


@helper
def _enlist(x: Ints, head: Ints, node: int, degree: int) -> None:
    x[node, DEGREE], x[node, BEFORE], x[node, AFTER] = degree, NONE, head[degree]
    if head[degree] != NONE:
        x[head[degree], BEFORE] = node
    head[degree] = node


@helper
def _unlist(x: Ints, head: Ints, node: int) -> None:
    before, after = x[node, BEFORE], x[node, AFTER]
    if after != NONE:
        x[after, BEFORE] = before
    if before != NONE:
        x[before, AFTER] = after
    else:
        head[x[node, DEGREE]] = after


@helper
def _aggregate(
    x: Ints, o: Ints, incident: Ints, pool: Ints, used: int, pivot: int, stamp: int
) -> int:
    """Append the union of the pivot's o-nodes to the pool, and retire them."""
    for entry in range(x[pivot, FIRST], x[pivot, LAST]):
        scope = incident[entry]
        if o[scope, WEIGHT] > 0:
            o[scope, WEIGHT] = 0
            for place in range(o[scope, FIRST], o[scope, LAST]):
                node = pool[place]
                if x[node, WEIGHT] > 0 and x[node, STAMP] != stamp:
                    x[node, STAMP] = stamp
                    pool[used] = node
                    used += 1
    return used


@helper
def _measure_outside(x: Ints, o: Ints, incident: Ints, members: Ints, stamp: int) -> None:
    """For each o-node that meets `members`, the weight of its x-nodes outside them."""
    for node in members:
        for entry in range(x[node, FIRST], x[node, LAST]):
            scope = incident[entry]
            if o[scope, SEEN] != stamp:
                o[scope, SEEN], o[scope, OUTSIDE] = stamp, o[scope, WEIGHT]
            o[scope, OUTSIDE] -= x[node, WEIGHT]


@helper
def _update_degrees(
    x: Ints, o: Ints, incident: Ints, members: Ints, pivot: int, new: int, by_hash: Ints
) -> int:
    """Bound each member's degree outside the new o-node. Returns the weight that had none."""
    freed = 0
    for node in members:
        last, outside, signature = x[node, FIRST], 0, 0
        for entry in range(x[node, FIRST], x[node, LAST]):
            scope = incident[entry]
            if o[scope, OUTSIDE] > 0:
                incident[last] = scope
                last += 1
                outside += int(o[scope, OUTSIDE])
                signature += int(scope)
            else:
                o[scope, WEIGHT] = 0
        if outside == 0:
            freed += x[node, WEIGHT]
            x[node, WEIGHT], x[node, LEADER] = 0, pivot
        else:
            incident[last] = new
            x[node, LAST], x[node, DEGREE] = last + 1, min(x[node, DEGREE], outside)
            slot = signature & (_HASHES - 1)  # the degree links are idle, so they chain the hashes
            x[node, BEFORE], x[node, AFTER], by_hash[slot] = slot, by_hash[slot], node
    return freed


@helper
def _fold_twins(x: Ints, incident: Ints, members: Ints, by_hash: Ints) -> None:
    for member in members:
        if x[member, WEIGHT] == 0:
            continue
        node, by_hash[x[member, BEFORE]] = by_hash[x[member, BEFORE]], NONE
        while node != NONE:
            other = x[node, AFTER]
            while other != NONE and x[node, WEIGHT] > 0:
                if x[other, WEIGHT] > 0 and _same_o_nodes(x, incident, node, other):
                    x[node, WEIGHT] += x[other, WEIGHT]
                    x[other, WEIGHT], x[other, LEADER] = 0, node
                other = x[other, AFTER]
            node = x[node, AFTER]


@helper
def _same_o_nodes(x: Ints, incident: Ints, one: int, other: int) -> bool:
    length = x[one, LAST] - x[one, FIRST]
    if length != x[other, LAST] - x[other, FIRST]:
        return False
    for place in range(length):  # the lists ascend, since a new o-node has the highest number
        if incident[x[one, FIRST] + place] != incident[x[other, FIRST] + place]:
            return False
    return True
