"""Greedy elimination of the x-node whose neighbours lack the fewest edges."""

from __future__ import annotations

import heapq
from functools import partial
from typing import Any

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled, helper
from xograph._support.ragged import Ragged
from xograph._support.threads import interruptibly

# Per x-node: the weight of the edges missing among its neighbours, the weight of those
# neighbours, and its own. An edge weighs the product of its ends.
FILL, AROUND, WEIGHT = range(3)
_BRIEF = 250  # x-nodes; beyond, fill that cannot be foreseen may make it take seconds
_int64: Any = np.int64  # int() would leave an int32 as it is in compiled code


def min_fill(
    scopes: Ragged,
    weights: Floats,
    rng: np.random.Generator | None = None,
    last: Bools | None = None,
    most: float = np.inf,
) -> Ints:
    """A weighted minimum-fill order. Ties go to the smaller clique, then the earlier x-node.

    With `rng`, each x-node's fill is scaled by a random factor, so that restarts differ. The
    x-nodes marked in `last` wait until all others are gone. It stops short at a clique that weighs
    more than `most`.
    """
    count = len(weights)
    scale = np.ones(count) if rng is None else rng.uniform(1.0, 1.5, count)
    steps = 8 * float((scopes.lengths.astype(float) ** 2).sum()) + 40 * count**1.5
    whole = np.maximum(np.rint(16 * weights), 1.0)  # whole numbers keep the running sums exact
    last = np.zeros(count, bool) if last is None else last
    search = partial(_min_fill.sized(steps), scopes, whole, scale, last, 16.0 * most)
    return interruptibly(search) if count > _BRIEF else search()


@compiled
def _min_fill(scopes: Ragged, weights: Floats, scale: Floats, last: Bools, most: float) -> Ints:
    count = len(weights)
    score = np.zeros((count, 3))
    for node in range(count):
        score[node, WEIGHT] = weights[node]
    edges = {_int64(-1)}
    head = np.zeros(count, np.int32)  # linked lists of neighbours: (node, next) pairs in `links`
    links = np.zeros(64, np.int32)
    gone, changed = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    touched = [_int64(0)][:0]
    for scope in range(len(scopes.start) - 1):
        members = scopes.items[scopes.start[scope] : scopes.start[scope + 1]]
        links = _connect(members, edges, head, links, gone, score, changed, touched)
    queue = [_rank(v, score, scale, last) for v in range(count)]
    heapq.heapify(queue)
    order, around = np.empty(count, np.int32), np.empty(count, np.int32)
    done = 0
    while done < count:
        _, fill, size, node = heapq.heappop(queue)
        if gone[node] or (fill, size) != _rank(node, score, scale, last)[1:3]:
            continue
        if size > most:
            break
        order[done] = node
        done += 1
        degree, link = 0, head[node]
        while link:
            if not gone[links[link]]:
                around[degree] = links[link]
                degree += 1
            link = links[link + 1]
        if fill > 0:
            links = _connect(around[:degree], edges, head, links, gone, score, changed, touched)
        gone[node] = True
        for other in around[:degree]:
            strangers = score[other, AROUND] - weights[node] - score[node, AROUND] + weights[other]
            score[other, FILL] -= weights[node] * strangers
            score[other, AROUND] -= weights[node]
            _touch(other, changed, touched)
        while touched:
            v = touched.pop()
            changed[v] = False
            if not gone[v]:
                heapq.heappush(queue, _rank(v, score, scale, last))
    return order[:done]


@helper
def _rank(node: int, score: Floats, scale: Floats, last: Bools) -> tuple[int, float, float, int]:
    size = score[node, AROUND] + score[node, WEIGHT]
    return _int64(last[node]), score[node, FILL] * scale[node], size, node


@helper
def _connect(
    members: Ints,
    edges: set[int],
    head: Ints,
    links: Ints,
    gone: Ints,
    score: Floats,
    changed: Ints,
    touched: list[int],
) -> Ints:
    """Make `members` a clique, keeping every score up to date. `links[0]` counts the links."""
    for place in range(len(members)):
        for earlier in range(place):
            a, b = _int64(members[place]), _int64(members[earlier])
            if _key(a, b) in edges:
                continue
            if score[a, AROUND] > score[b, AROUND]:
                a, b = b, a
            shared, link = 0.0, head[a]
            while link:
                other = links[link]
                if not gone[other] and _key(_int64(other), b) in edges:
                    shared += score[other, WEIGHT]
                    score[other, FILL] -= score[a, WEIGHT] * score[b, WEIGHT]
                    _touch(other, changed, touched)
                link = links[link + 1]
            edges.add(_key(a, b))
            if 2 * links[0] + 6 > len(links):
                links = _doubled(links)
            for one, two in ((a, b), (b, a)):
                score[one, FILL] += score[two, WEIGHT] * (score[one, AROUND] - shared)
                score[one, AROUND] += score[two, WEIGHT]
                links[0] += 1
                link = 2 * links[0]
                links[link], links[link + 1], head[one] = two, head[one], link
    return links


@helper
def _key(a: int, b: int) -> int:
    # numba's sets hash an integer to itself, so spread the pairs over the low bits.
    return max(a, b) * 2654435761 + min(a, b)


@helper
def _touch(node: int, changed: Ints, touched: list[int]) -> None:
    if not changed[node]:
        changed[node] = True
        touched.append(_int64(node))


@helper
def _doubled(links: Ints) -> Ints:
    larger = np.empty(2 * len(links), np.int32)
    for place in range(len(links)):
        larger[place] = links[place]
    return larger
