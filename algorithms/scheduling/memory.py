"""Fitting a plan into the memory allowed, and the refusal when it needs more."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.limits import memory_limit
from xograph._support.threads import MOST_KEPT
from xograph._support.units import bytes_text
from xograph.errors import TooLarge
from xograph.tree import Tree, forest_of

from .capacity import capacity_of
from .local import RECOMPUTED_AT_ONCE
from .parts import Parts
from .steps import Resources

_BYTES_PER_PART = 10e3  # of the Python objects that hold its arrays
_CUTS_TRIED = (48, 24, 12, 96, 6, 384)  # into how many parts


def reserve_plan(tree: Tree, max_memory: float | None, needed: float | None = None) -> None:
    """Raise `TooLarge`, blaming the largest clique, if solving on `tree` needs too much."""
    needed = tree.cost.bytes if needed is None else needed
    limit = memory_limit(max_memory, needed)
    if needed > limit:
        raise _too_large(tree, needed, limit, "the limit is", "raise max_memory")


def _too_large(tree: Tree, needed: float, limit: float, holder: str, remedy: str) -> TooLarge:
    clique = int(forest_of(tree).costs.working.argmax())
    members = forest_of(tree).nodes_text(forest_of(tree).cliques.lists.row(clique))
    return TooLarge(
        f"This plan, of width {tree.width:,}, needs {bytes_text(needed)}, but {holder} "
        f"{bytes_text(limit)}. Its largest clique is number {clique}: {members}. "
        f"Try another method in xo.to_tree, simplify the model, or {remedy}.",
        needed,
        limit,
        clique,
    )


class Footprint(NamedTuple):
    """For each clique, in bytes: its state, its message, and the room that it needs at work."""

    kept: Floats
    message: Floats
    working: Floats


def fit_in_memory(
    parts: Parts, footprint: Footprint, fixed: float, tree: Tree, resources: Resources
) -> tuple[Parts, frozenset[int]]:
    """The parts to use, and those to checkpoint, so as to stay within the limit.

    A checkpointed part keeps only what entered it, and is eliminated again when a pass needs it.
    `fixed` bytes are needed whatever is kept. Raises `TooLarge` if checkpointing is not enough.
    """
    kept, working = float(footprint.kept.sum()), float(footprint.working.max(initial=0))
    if resources.client is not None:
        reserve_plan(tree, resources.max_memory, fixed)
        _reserve_cluster(resources.client, tree, kept, working)
        return parts, frozenset()
    least = fixed + working + kept
    limit = memory_limit(resources.max_memory, least)
    if least <= limit:
        return parts, frozenset()
    for pieces in _CUTS_TRIED:
        cut = Parts(parts.cliques, parts.clique_work, parts.total / pieces)
        order, peaks = _peaks_with_checkpoints(cut, footprint)
        # The largest cliques now go one at a time, while the other thread holds its scratch.
        peaks += fixed + working / 2 + min(working / 2, 2 * 8 * MOST_KEPT)
        if (peaks <= limit).any():
            return cut, frozenset(order[: (peaks <= limit).argmax() + 1].tolist())
        least = min(least, peaks.min())
    raise _too_large(tree, least, limit, "the limit is", "raise max_memory")


def _peaks_with_checkpoints(parts: Parts, footprint: Footprint) -> tuple[Ints, Floats]:
    """The parts, most worth checkpointing first; and the bytes needed if the first so many are.

    A checkpointed part keeps the messages that entered it, so whole subtrees come first.
    """
    parent, part_of = parts.cliques.parent, parts.part_of
    crosses = (parent >= 0) & (part_of[parent] != part_of)
    inbox = np.bincount(part_of[parent[crosses]], footprint.message[crosses], len(parts))
    state = np.bincount(part_of, footprint.kept, len(parts))
    order = np.argsort(inbox / state, kind="stable")
    redone = RECOMPUTED_AT_ONCE * np.maximum.accumulate(state[order])
    overhead = _BYTES_PER_PART * len(parts)
    return order, state.sum() - np.cumsum((state - inbox)[order]) + redone + overhead


def _reserve_cluster(client: Any, tree: Tree, kept: float, working: float) -> None:
    _, largest, total = capacity_of(client)
    if working > largest:
        raise _too_large(tree, working, largest, "the largest worker has", "use larger workers")
    if kept + working > total:
        raise _too_large(tree, kept + working, total, "the cluster has at most", "add workers")
