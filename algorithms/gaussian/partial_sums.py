"""Dense rows, passed up the tree as partial sums.

A row that no clique holds is rewritten with one new unknown for each edge that its terms cross:
the sum of its terms below that edge. Each is defined by a short exact row, so the answers and the
likelihood are unchanged, and each clique grows by a few unknowns instead of one taking them all.
"""

from __future__ import annotations

import heapq
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xograph._model.cliques import Cliques
from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.blocks import BLOCK, ROW, of_rows, stacked_blocks
from xograph._support.compiling import compiled, helper
from xograph._support.ragged import buckets, offsets, spans
from xograph._support.sparse import SparseRows

from ..relations.whitening import FREE, HARD, WhiteSystem

_MANY_CHILDREN = 8


class PartialSums(NamedTuple):
    """How to rewrite any system of one pattern. The old rows and columns keep their numbers.

    A partial sum `s` of the terms `a x` is defined by `a x - k s = 0`, where `k` is the largest
    coefficient of the dense row. So `s` has the units of `x`, whatever the row's weight.
    """

    cuts: Ints
    """The runs `cuts[0]:cuts[1]`, `cuts[2]:cuts[3]`, ... are taken apart into rows."""
    ids: Ints
    """Those rows."""
    live: Bools
    """Which of their entries are read and not zero."""
    rewritten: SparseRows
    """Those rows made short, then a row for each sum. A weight `±(i + 1)` means ± entry `i`."""
    units: Ints
    """For each sum, the entry that is its `k`."""
    origins: Ints
    """For each sum, the dense row that it is a part of."""

    def fits(self, system: WhiteSystem) -> bool:
        """Whether a system of the same blocks has its gaps and zeros in the same places."""
        return np.array_equal(self.live, _live(system, self.ids)[1])

    def applied(self, system: WhiteSystem) -> WhiteSystem:
        """The equivalent system with no dense row."""
        blocks, entries = system.blocks, system.blocks.rows_at(self.ids).weights
        signs, sources = np.sign(self.rewritten.weights), np.abs(self.rewritten.weights) - 1
        rows = self.rewritten._replace(weights=signs * entries[sources])
        pieces = [blocks.of_runs(*ends) for ends in pairwise([0, *self.cuts, len(blocks.runs) - 1])]
        bounds = offsets(np.array([piece.runs[-1, ROW] for piece in pieces[1::2]], np.int64))
        *pieces[1::2], sums = (
            of_rows(rows.take(np.arange(*ends))) for ends in pairwise([*bounds, rows.rows])
        )
        blocks, zeros = stacked_blocks([*pieces, sums]), np.zeros(len(self.units))
        if not len(zeros):
            return system._replace(blocks=blocks)
        magnitudes = system.magnitudes if system.has_hard_rows else np.abs(system.rhs.real)
        return WhiteSystem(
            blocks,
            np.concatenate([system.rhs, zeros]),
            np.concatenate([system.kinds, np.full(len(zeros), HARD, np.int8)]),
            np.concatenate([magnitudes, zeros]),
            system.log_constant + float(np.log(np.abs(entries[self.units].real)).sum()),
            system.unknowns + len(zeros),
        )


def _live(system: WhiteSystem, ids: Ints) -> tuple[SparseRows, Bools]:
    rows = system.blocks.rows_at(ids)
    return rows, (rows.weights != 0) & np.repeat(system.kinds[ids] != FREE, rows.pattern.lengths)


def partial_sums(system: WhiteSystem, cliques: Cliques) -> tuple[PartialSums, Cliques]:
    """The rewriting of the rows that no clique holds, and a tree that covers the result."""
    runs = system.blocks.runs
    outside = offsets(~cliques.covers(system.blocks.scopes))[runs[:, BLOCK]]
    cuts = np.flatnonzero(np.diff(np.diff(outside) > 0, prepend=False, append=False))
    ids = spans(runs[cuts[::2], ROW], runs[cuts[1::2], ROW])[1]
    rows, live = _live(system, ids)
    given = rows._replace(weights=np.arange(1, len(live) + 1)).where(live)
    rewritten, units, origins, cliques = _rewritten(
        given, np.abs(rows.weights), cliques, system.unknowns
    )
    return PartialSums(cuts, ids, live, rewritten, units - 1, ids[origins]), cliques


def _rewritten(
    given: SparseRows, sizes: Floats, cliques: Cliques, unknowns: int
) -> tuple[SparseRows, Ints, Ints, Cliques]:
    """The fields of `PartialSums`, from rows whose weights number their entries from 1."""
    outside = ~cliques.covers(given.pattern)
    dense = np.flatnonzero(outside)
    if not len(dense):
        return given, dense, dense, cliques
    cliques = _chained(cliques)
    rows, owner = given.take(dense), cliques.owners()
    sizes, steps = sizes[rows.weights - 1], 20 * (len(rows.columns) + len(owner))
    # A *stop* is a row's visit to a clique. All but its last stop define a partial sum.
    entry_stop, stop_clique, stop_row, stop_next, stop_size = _stops.sized(steps)(
        rows._replace(weights=sizes), owner, cliques.parent
    )
    sums = np.flatnonzero(stop_next >= 0)
    new_columns = np.arange(unknowns, unknowns + len(sums), dtype=np.int32)
    new_row = dense[stop_row]
    new_row[sums] = given.rows + np.arange(len(sums))
    units = _largest_by(rows.pattern.owners(), sizes, rows.weights)[stop_row[sums]]

    # The terms at each stop: its own columns and the sums from below, less the sum that it sends.
    stops = np.concatenate([entry_stop, stop_next[sums]])
    columns = np.concatenate([rows.columns, new_columns])
    kept = given.where(np.repeat(~outside, given.pattern.lengths))
    placed = buckets(
        np.concatenate([kept.pattern.owners(), new_row[stops], new_row[sums]]),
        given.rows + len(sums),
    )
    rewritten = SparseRows(
        placed.start,
        np.concatenate([kept.columns, columns, new_columns])[placed.items],
        np.concatenate([kept.weights, rows.weights, units, -units])[placed.items],
    )
    pivots = _largest_by(stops, np.concatenate([sizes, stop_size[sums]]), columns)
    widened = _widened(cliques, new_columns, stop_clique[sums], pivots)
    return rewritten, units, dense[stop_row[sums]], widened


def _largest_by(groups: Ints, sizes: Floats, labels: Ints) -> Ints:
    """For each group, the label of a member of the largest size."""
    largest, found = np.zeros(groups.max() + 1), np.zeros(groups.max() + 1, labels.dtype)
    np.maximum.at(largest, groups, sizes)
    chosen = sizes == largest[groups]
    found[groups[chosen]] = labels[chosen]
    return found


def _chained(cliques: Cliques) -> Cliques:
    """Hang roots, and crowds of siblings with equal separators, each under the next.

    Then a sum runs along them, instead of all its parts meeting in one clique.
    """
    count = len(cliques.parent)
    families = buckets(cliques.parent + 1, count + 1)
    crowded = families.lengths > _MANY_CHILDREN
    crowded[0] = True
    families = families.take(np.flatnonzero(crowded))
    same_parent = np.diff(families.owners()) == 0
    one, following = families.items[:-1][same_parent], families.items[1:][same_parent]
    separators = cliques.separators()
    alike = separators.lengths[one] == separators.lengths[following]
    one, following = one[alike], following[alike]
    first, second = separators.take(one), separators.take(following)
    differing = np.bincount(first.owners()[first.items != second.items], minlength=len(one))
    parent = cliques.parent.copy()
    parent[one[differing == 0]] = following[differing == 0]
    return cliques._replace(parent=parent)


def _widened(cliques: Cliques, sums: Ints, senders: Ints, pivots: Ints) -> Cliques:
    """Put each sum in its sender's separator, and eliminate it in the clique above.

    Each clique eliminates its `pivots` first, so that no exact row pivots on a tiny term.
    """
    count, receivers = len(cliques.parent), cliques.parent[senders]
    owner = np.concatenate([cliques.owners(), receivers])
    early = np.zeros(len(owner), bool)
    early[pivots] = True
    old_order = np.concatenate([cliques.frontals().items, sums])
    order = old_order[buckets((2 * owner + ~early)[old_order], 2 * count).items]
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    holders = np.concatenate([cliques.lists.owners(), senders, receivers])
    members = np.concatenate([cliques.members, sums, sums])
    by_rank = buckets(rank[members], len(order)).items
    lists = buckets(holders[by_rank], count)
    frontal = np.bincount(owner, minlength=count).astype(np.int32)
    return Cliques(cliques.parent, lists.start, members[by_rank[lists.items]], frontal)


@compiled
def _stops(rows: SparseRows, owner: Ints, parent: Ints) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """The least subtree that joins each row's columns, by climbing from the lowest clique."""
    entry_stop = np.empty(len(rows.columns), np.int32)
    stop_at = np.zeros(len(parent), np.int64)  # one more than the latest stop at each clique
    cliques, stop_row, stop_next, sizes = [0][:0], [0][:0], [0][:0], [0.0][:0]
    for row in range(len(rows.start) - 1):
        first, open_stops = len(cliques), [0][:0]
        for entry in range(rows.start[row], rows.start[row + 1]):
            clique = np.int64(owner[rows.columns[entry]])
            if stop_at[clique] <= first:
                _open(clique, row, stop_at, cliques, stop_row, stop_next, sizes, open_stops)
            entry_stop[entry] = stop = stop_at[clique] - 1
            sizes[stop] = max(sizes[stop], abs(rows.weights[entry]))
        while len(open_stops) > 1:
            stop = stop_at[heapq.heappop(open_stops)] - 1
            above = np.int64(parent[cliques[stop]])
            if stop_at[above] <= first:
                _open(above, row, stop_at, cliques, stop_row, stop_next, sizes, open_stops)
            stop_next[stop] = stop_at[above] - 1
            sizes[stop_next[stop]] = max(sizes[stop_next[stop]], sizes[stop])
    return entry_stop, np.array(cliques), np.array(stop_row), np.array(stop_next), np.array(sizes)


@helper
def _open(
    clique: Any,
    row: int,
    stop_at: Ints,
    cliques: list[int],
    stop_row: list[int],
    stop_next: list[int],
    sizes: list[float],
    open_stops: list[int],
) -> None:
    cliques.append(clique)
    stop_row.append(row)
    stop_next.append(-1)
    sizes.append(0.0)
    stop_at[clique] = len(cliques)
    heapq.heappush(open_stops, clique)
