"""The pass down for the best history: from survivors back to the modes that made them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Ints

from .mixture import by_kind
from .upward import Tape


class TracedHistories(NamedTuple):
    """The state of each discrete column in each history followed through a part."""

    states: dict[int, Ints]
    kept: Bools


def trace(tape: Tape, origin: int | None, contribution: Any) -> tuple[list[Any], TracedHistories]:
    """Follow survivors back to the histories that made them.

    They are those that `contribution` names on each outlet, or all candidates at clique `origin`.
    """
    part = tape.part
    outlets = np.flatnonzero(part.target < 0).tolist()
    chosen = dict(zip(outlets, contribution or [None] * len(outlets), strict=True))
    states: dict[int, Ints] = {}
    kept = np.zeros(0, bool)
    for clique in reversed(range(len(tape.scopes))):
        *folds, last = tape.stages[clique]
        survivors = chosen.pop(part.inlets + clique, None)
        if clique == origin:
            candidates = np.flatnonzero(last.thinned.real)
            kept = np.isin(candidates, last.thinned.kept)
        elif survivors is None:
            continue
        else:
            candidates = last.thinned.kept[survivors]
        table = tape.states[clique][last.right[candidates]]
        columns = (unknown.column for unknown in by_kind(tape.scopes[clique])[1])
        states.update(zip(columns, table.T, strict=True))
        survivors, edges = last.left[candidates], part.children.row(clique).tolist()
        for stage in reversed(folds):
            candidates = stage.thinned.kept[survivors]
            chosen[edges.pop()], survivors = stage.right[candidates], stage.left[candidates]
        if edges:
            chosen[edges[0]] = survivors
    senders = zip(part.inlet_start[:-1], part.inlet_start[1:], strict=True)
    return [[chosen.get(edge) for edge in range(*ends)] for ends in senders], TracedHistories(
        states, kept
    )
