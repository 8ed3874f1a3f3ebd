"""One call to `solve`, as a kernel sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xograph.arrays import Ints
from xograph.cliques import Cliques
from xograph.graph import Graph
from xograph.ragged import Ragged, joined
from xograph.structure import structure_of
from xograph.tree import Tree

from ..reduction.crowding import wide_o_nodes
from ..reduction.planner import Planner
from ..reduction.to_tree import check_fit, narrow_scopes
from .scheduler import Resources


class Evidence(NamedTuple):
    """Discrete column `columns[i]` is known to have the state `states[i]`."""

    columns: Ints
    states: Ints


class Plan(NamedTuple):
    """A tree that fits the graph, and the same cliques over columns."""

    tree: Tree
    cliques: Cliques
    has_wide_rows: bool
    """Whether some o-nodes may lie in no clique, and must go up as partial sums."""


@dataclass(frozen=True)
class Problem:
    """A private copy of the graph, and how the user wants it solved."""

    graph: Graph
    tree: Tree | None
    schedule: str
    evidence: Evidence
    resources: Resources

    def plan(self, partial_sums: bool = False, also: Ragged | None = None) -> Plan:
        """The user's tree once checked, or a new one.

        `partial_sums` says that the kernel can pass wide rows up that way. `also` asks for a new
        tree, whose cliques hold those lists of columns too.
        """
        structure = structure_of(self.graph)
        x = structure.x
        wide = wide_o_nodes(structure) if partial_sums else np.zeros(structure.scopes.rows, bool)
        if self.tree is not None and also is None:
            check_fit(tree := self.tree, structure, excused=wide)
        else:
            extra = [] if also is None else [also.relabelled(x.node_of_column)]
            tree = Planner(x, joined([narrow_scopes(structure, wide), *extra])).auto()
            tree = tree._planned_for(self.graph)
        return Plan(tree, tree._over_columns(), bool(wide.any()))
