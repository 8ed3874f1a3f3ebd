"""Small vertex separators, by the multilevel method, for every component of a graph at once.

Neighbours are paired off until each component is tiny. A separator is grown there, and improved
on the way back. See Karypis and Kumar, "A fast and high quality multilevel scheme for partitioning
irregular graphs".
"""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np
from scipy import sparse

from xograph._support.arrays import Ints
from xograph._support.compiling import compiled, compiled_in_place, helper
from xograph._support.ragged import Ragged, offsets

SEPARATOR = 2
"""The two sides are 0 and 1."""
_COARSEST = 60  # nodes of a component
_SEEDS = 6  # from which a separator is grown
_LARGER_SIDE = 0.6  # of a component's weight
_PASSES, _VAIN_MOVES = 10, 300
_NODES = 1 << 31


def separated(links: Any, component: Ints, rng: np.random.Generator) -> Ints:
    """The side of each node, given a symmetric adjacency matrix. `component` must ascend."""
    return _sides(links, np.ones(len(component), np.int64), component, rng)


def _sides(links: Any, weights: Ints, component: Ints, rng: np.random.Generator) -> Ints:
    count, sizes = len(weights), np.bincount(component)
    graph = Ragged(links.indptr.astype(np.int64), links.indices.astype(np.int32, copy=False))
    steps, mate = count + len(graph.items), np.arange(count, dtype=np.int32)
    heaviest = (1.5 / _COARSEST * np.bincount(component, weights))[component]
    turns = rng.permutation(np.flatnonzero(sizes[component] > _COARSEST))
    _match.sized(3 * steps)(graph, links.data, weights, heaviest, turns, mate)
    leads = mate >= np.arange(count)
    if count - leads.sum() <= 0.05 * len(turns):
        side, seeds = np.zeros(count, np.int8), rng.integers(0, _NODES, _SEEDS)
    else:
        coarse = (np.cumsum(leads) - 1)[np.minimum(mate, np.arange(count))].astype(np.int32)
        merged = np.bincount(coarse, weights).astype(np.int64)
        side = _sides(_contracted(links, coarse, len(merged)), merged, component[leads], rng)
        side, seeds = side[coarse], np.zeros(0, np.int64)
    _improve.sized(20 * steps * (1 + len(seeds)))(graph, weights, offsets(sizes), seeds, side)
    return side


def _contracted(links: Any, coarse: Ints, count: int) -> Any:
    """The links among the pairs, each weighing as much as those that it stands for."""
    ones, start = np.ones(len(coarse), np.float32), np.arange(len(coarse) + 1, dtype=np.int32)
    members = sparse.csr_array((ones, coarse, start), (len(coarse), count)).T.tocsr()
    renamed = sparse.csr_array((links.data, coarse[links.indices], links.indptr), members.T.shape)
    merged = members @ renamed
    merged.data[merged.indices == np.repeat(np.arange(count), np.diff(merged.indptr))] = 0
    merged.eliminate_zeros()
    return merged


@compiled_in_place
def _match(
    graph: Ragged, strength: Ints, weights: Ints, heaviest: Ints, turns: Ints, mate: Ints
) -> None:
    """Pair each node with the free neighbour to which it is most strongly tied."""
    for node in turns:
        if mate[node] != node:
            continue
        best, strongest = node, 0.0
        for entry in range(graph.start[node], graph.start[node + 1]):
            other = graph.items[entry]
            free = mate[other] == other and weights[node] + weights[other] <= heaviest[node]
            if free and strength[entry] > strongest:
                best, strongest = other, strength[entry]
        mate[node], mate[best] = best, node


@compiled
def _improve(graph: Ragged, weights: Ints, bounds: Ints, seeds: Ints, side: Ints) -> None:
    """Refine each component's separator; or with `seeds`, grow one from each and keep the best."""
    trial = np.empty(len(side), np.int8)
    loss, log = np.empty(len(side), np.int64), np.empty(2 * len(side), np.int64)
    for component in range(len(bounds) - 1):
        low, high, least = bounds[component], bounds[component + 1], np.inf
        for attempt in range(max(len(seeds), 1)):
            for node in range(low, high):
                trial[node] = 1 if len(seeds) else side[node]
            if len(seeds):
                _grow(graph, weights, low, high, low + seeds[attempt] % (high - low), trial, log)
            totals = np.zeros(3, np.int64)
            for node in range(low, high):
                totals[trial[node]] += weights[node]
            into, vain = int(totals[1] < totals[0]), 0
            for _ in range(_PASSES):
                better = _shift(graph, weights, low, high, into, trial, totals, loss, log)
                into, vain = 1 - into, 0 if better else vain + 1
                if vain == 2:
                    break
            if _cost(totals) < least:
                least = _cost(totals)
                for node in range(low, high):
                    side[node] = trial[node]


@helper
def _cost(totals: Ints) -> float:
    """The separator's weight. Between equals, the more even cut wins."""
    whole = totals[0] + totals[1] + totals[SEPARATOR]
    cost: float = totals[SEPARATOR] + abs(totals[0] - totals[1]) / whole
    return cost


@helper
def _grow(
    graph: Ragged, weights: Ints, low: int, high: int, seed: int, side: Ints, queue: Ints
) -> None:
    """Spread side 0 breadth first, until it weighs as much as side 1. Its front separates them."""
    lead = weights[seed]
    for node in range(low, high):
        lead -= weights[node]
    side[seed], queue[0], done, found = SEPARATOR, seed, 0, 1
    while done < found and lead < 0:
        node, done = queue[done], done + 1
        side[node], lead = 0, lead + weights[node]
        for other in graph.items[graph.start[node] : graph.start[node + 1]]:
            if side[other] == 1:
                side[other], queue[found], found = SEPARATOR, other, found + 1
                lead += weights[other]


@helper
def _shift(
    graph: Ragged,
    weights: Ints,
    low: int,
    high: int,
    into: int,
    side: Ints,
    totals: Ints,
    loss: Ints,
    log: Ints,
) -> bool:
    """Move nodes from the separator `into` one side, the least `loss` first, and keep the best.

    Each takes its neighbours on the far side into the separator. Returns whether that helped.
    """
    far, most = 1 - into, _LARGER_SIDE * (totals[0] + totals[1] + totals[SEPARATOR])
    queue = [np.int64(0)][:0]
    for node in range(low, high):
        if side[node] == SEPARATOR:
            _enter(graph, weights, node, far, side, loss, queue)
    least, patience = _cost(totals), min(3 * len(queue), _VAIN_MOVES)
    logged = kept = vain = 0
    while len(queue) and vain <= patience:
        node = int(heapq.heappop(queue)) % _NODES
        if side[node] != SEPARATOR:  # a loss only falls, so a stale entry comes after the fresh
            continue
        if totals[into] + weights[node] > most:
            break
        _move(node, into, side, weights, totals)
        log[logged], logged, vain = node, logged + 1, vain + 1
        for taken in graph.items[graph.start[node] : graph.start[node + 1]]:
            if side[taken] == far:
                for other in graph.items[graph.start[taken] : graph.start[taken + 1]]:
                    if side[other] == SEPARATOR:
                        loss[other] -= weights[taken]
                        heapq.heappush(queue, loss[other] * _NODES + other)
                _move(np.int64(taken), np.int64(SEPARATOR), side, weights, totals)
                _enter(graph, weights, np.int64(taken), far, side, loss, queue)
                log[logged], logged = taken, logged + 1
        if _cost(totals) < least:
            least, kept, vain = _cost(totals), logged, 0
    for place in range(logged - 1, kept - 1, -1):
        _move(log[place], SEPARATOR if side[log[place]] == into else far, side, weights, totals)
    return kept > 0


@helper
def _enter(
    graph: Ragged, weights: Ints, node: Any, far: int, side: Ints, loss: Ints, queue: list[Any]
) -> None:
    loss[node] = -weights[node]
    for other in graph.items[graph.start[node] : graph.start[node + 1]]:
        if side[other] == far:
            loss[node] += weights[other]
    heapq.heappush(queue, loss[node] * _NODES + node)


@helper
def _move(node: Any, to: Any, side: Ints, weights: Ints, totals: Ints) -> None:
    totals[side[node]] -= weights[node]
    totals[to] += weights[node]
    side[node] = to
