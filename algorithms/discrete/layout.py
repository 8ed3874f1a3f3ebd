"""A plan for tables under evidence, cut into parts, with each factor in its clique."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xograph.arrays import Bools, Floats, Ints
from xograph.cliques import Cliques
from xograph.compiling import compiled
from xograph.errors import ModelError
from xograph.ragged import Ragged, joined, offsets, spans
from xograph.structure import Names, Structure
from xograph.tree import Tree

from ..reduction.planner import Planner
from ..reduction.search import search_with_last
from ..reduction.to_tree import check_fit
from ..scheduling.memory import reserve_plan
from ..scheduling.parts import Part, Parts
from ..scheduling.problem import Problem
from .arithmetic import Arithmetic
from .contraction import Operands
from .sweeps import Share
from .tables import Sliced, Tables, Values

_NANOSECONDS_PER_CLIQUE, _NANOSECONDS_PER_ENTRY = 150.0, 3.0


class Layout:
    """Where everything stands. It depends on which columns are observed, but on no table.

    `over` marks the columns to maximise after summing the rest. `also` asks for a new tree whose
    cliques hold those lists of columns too.
    """

    def __init__(
        self,
        problem: Problem,
        tables: Tables,
        over: Bools | None = None,
        also: Ragged | None = None,
    ) -> None:
        self.tables = tables
        self.tree = tree = _tree(problem, tables, over, also)
        x = tree._x
        cliques = tree._cliques if x.scalar else tree._cliques.expanded(x.columns)
        bits = np.log2(tables.sizes)
        observed = len(problem.evidence.columns) > 0
        reserve_plan(
            _under_evidence(tree, bits) if observed else tree, problem.resources.max_memory
        )
        self.summed = np.zeros(len(cliques.parent), bool)
        if over is not None:
            cliques, self.summed = _sums_first(cliques, over, tables.sizes)
        frontal, separator = cliques.sums(bits)
        work = _NANOSECONDS_PER_CLIQUE + _NANOSECONDS_PER_ENTRY * np.exp2(frontal + separator)
        self.parts = Parts(cliques, work)
        self.residents = self.parts.residents(tables.factors.scopes)

    def share(self, index: int, arithmetic: Arithmetic, values: Values) -> Share:
        """The input of one part."""
        tables, part = self.tables, self.parts.part(index)
        ids, factors = self.placed(index, tables.factors, self.residents)
        used = tables.table_of[ids]
        if len(self.parts) == 1:
            own, start = values.entries, tables.start[used]
        else:
            distinct, which = np.unique(used, return_inverse=True)
            first, entries = spans(tables.start[distinct], tables.start[distinct + 1])
            own, start = values.entries[entries], first[which]
        factors = factors._replace(offset=factors.offset + start)
        sizes, cliques = tables.sizes[part.members.items], self.parts.contents.row(index)
        entries, lengths = _measured.sized(2 * len(sizes))(part, sizes)
        summed, least = self.summed[cliques], values.least[used]
        return Share(arithmetic, part, sizes, entries, lengths, summed, factors, own, least)

    def placed(self, index: int, views: Sliced, residents: Ragged) -> tuple[Ints, Operands]:
        """Which of the views go to one part, and those as operands with their shifts as offsets."""
        placed = self.parts.place(index, views.scopes, residents)
        strides = views.strides[placed.entries]
        return placed.ids, Operands(placed.start, views.shift[placed.ids], placed.slots, strides)


@compiled
def _measured(part: Part, sizes: Ints) -> tuple[Ints, Ints]:
    """The entries of each clique's table, and of each edge's message."""
    start, slots = part.members.start, part.slots
    entries, lengths = np.ones(len(part.frontal), np.int64), np.ones(len(part.target), np.int64)
    for edge in range(part.inlets):
        for entry in range(slots.start[edge], slots.start[edge + 1]):
            lengths[edge] *= sizes[start[part.target[edge]] + slots.items[entry]]
    for clique in range(len(entries)):
        for entry in range(start[clique], start[clique + 1]):
            entries[clique] *= sizes[entry]
            if entry >= start[clique] + part.frontal[clique]:
                lengths[part.inlets + clique] *= sizes[entry]
    return entries, lengths


def _tree(problem: Problem, tables: Tables, over: Bools | None, also: Ragged | None) -> Tree:
    """An observed column ties nothing together, so a tree need not cover its edges."""
    x, scopes = tables.x, tables.factors.scopes
    if problem.tree is not None and also is None:
        names, shapes = (tuple(getattr(b, key) for b in tables.blocks) for key in ("name", "shape"))
        structure = Structure(
            x, Names(names, shapes, np.zeros(0, np.int32)), scopes.relabelled(x.node_of_column)
        )
        check_fit(problem.tree, structure, np.zeros(scopes.rows, bool))
        return problem.tree
    if over is not None:  # an aggregate might hold columns of both kinds
        x = replace(x, merged=np.zeros(0, np.int32))
    scopes = scopes if also is None else joined([scopes, also])
    planner = Planner(x, scopes.relabelled(x.node_of_column))
    tree = planner.auto() if over is None else search_with_last(planner, over)
    return tree._planned_for(problem.graph)


def _under_evidence(tree: Tree, bits: Floats) -> Tree:
    """The same tree, costed with the tables that the evidence leaves."""
    x = replace(tree._x)
    vars(x)["bits"] = np.bincount(x.node_of_column, bits, x.count)
    return replace(tree, _x=x)


def _sums_first(cliques: Cliques, over: Bools, sizes: Ints) -> tuple[Cliques, Bools]:
    """Cut in two each clique that both sums and maximises, and say which cliques then sum."""
    lists = cliques.lists
    owners, free = lists.owners(), sizes[lists.items] > 1
    place = np.arange(len(owners)) - lists.start[owners]
    maximised, summed = free & over[lists.items], free & ~over[lists.items]
    cut = lists.lengths  # the place of each clique's first maximised column
    np.minimum.at(cut, owners[maximised], place[maximised])
    if (place[summed] > cut[owners[summed]]).any():
        raise ModelError(
            "This tree maximises some unknowns before it has summed out the others. Leave tree= "
            "out, or give xo.to_tree an order that ends with the variables in over=."
        )
    mixed = (cut > 0) & (cut < cliques.frontal)
    source = np.repeat(np.arange(len(cut)), 1 + mixed)
    lower = offsets(1 + mixed)[:-1]
    skipped = np.zeros(len(source), np.int64)
    skipped[lower[mixed] + 1] = cut[mixed]
    frontal = cliques.frontal[source] - skipped
    frontal[lower[mixed]] = cut[mixed]
    parent = np.where(cliques.parent < 0, -1, lower[cliques.parent])[source]
    parent[lower[mixed]] = lower[mixed] + 1
    start, entries = spans(lists.start[source] + skipped, lists.start[source + 1])
    halves = Cliques(parent.astype(np.int32), start, lists.items[entries], frontal.astype(np.int32))
    return halves, cut[source] > skipped
