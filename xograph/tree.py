"""The clique tree that a graph reduces to: a plan, as plain data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from xograph._model.cliques import Cliques
from xograph._model.cost import Cost
from xograph._model.forest import Forest
from xograph._model.record import Model
from xograph._model.structure import XNodes
from xograph._pickles import pickled
from xograph._support.arrays import Ints
from xograph._support.lazy import cached_property
from xograph._support.units import bytes_text, count_text
from xograph.errors import ModelError
from xograph.graph import Graph, graph_of, model_of, pictures, require_graph

if TYPE_CHECKING:
    import networkx as nx

_CLIQUES_SHOWN = 8


@pickled("tree")
@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A forest of cliques of x-nodes, made by `xo.to_tree` from a graph's structure alone.

    X-nodes are numbered in the order declared, and cliques so that children come first. A tree
    can be reused for any graph with the same x-nodes whose o-nodes each lie within a clique.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=4)
    >>> g.observe(x[1:] - x[:-1], 0, std=1)
    >>> tree = xo.to_tree(g)
    >>> tree.width, tree.parent.tolist(), tree.frontal(0).tolist(), tree.separator(0).tolist()
    (1, [1, 2, -1], [0], [1])
    """

    _cliques: Cliques
    _x: XNodes
    method: str
    """The ordering that made it."""
    _graph: Model | None = None
    """The graph as it was when planned. It shares that graph's arrays, and is not pickled."""
    _declared: int | None = None
    """`Model.checksum` of that graph."""

    def __len__(self) -> int:
        return len(self._cliques.parent)

    @property
    def parent(self) -> Ints:
        """The parent of each clique; -1 for a root."""
        return self._cliques.parent.copy()

    @property
    def order(self) -> Ints:
        """The x-nodes in the order of elimination."""
        return self._cliques.frontals().items

    def frontal(self, clique: int) -> Ints:
        """The x-nodes that a clique eliminates."""
        return self._forest.frontal(clique)

    def separator(self, clique: int) -> Ints:
        """The x-nodes that a clique shares with its parent."""
        return self._forest.separator(clique)

    @cached_property
    def width(self) -> int:
        """The x-nodes in the largest clique, less one."""
        return int(self._cliques.lists.lengths.max(initial=1)) - 1

    @cached_property
    def depth(self) -> int:
        """The cliques on the longest path from a leaf to a root."""
        return int(self._cliques.path_totals(np.ones(len(self))).max(initial=0))

    @cached_property
    def cost(self) -> Cost:
        """`flops` of the pass up, and peak `bytes` of a solve."""
        return self._forest.costs.total(self._graph)

    @cached_property
    def _forest(self) -> Forest:
        return Forest(self._cliques, self._x, self._graph, self._declared)

    def to_networkx(self) -> nx.Graph[int]:
        """The clique tree as a NetworkX forest on the clique numbers.

        A node carries `frontal`, `separator`, `members`, `parent`, `flops` and `bytes`, and an
        edge its `separator`. X-nodes are named as in `Graph.to_networkx`.

        >>> import networkx as nx, xograph as xo
        >>> xo.to_tree(xo.Graph.from_networkx(nx.path_graph("abc"))).to_networkx().edges[0, 1]
        {'separator': ('b',)}
        """
        from xograph._convert.interchange import forest_to_networkx

        return forest_to_networkx(self._forest)

    def to_graph(self, g: Graph | None = None) -> Graph:
        """The equivalent acyclic xo-graph, in which the old variables still work.

        Each clique's frontal x-nodes are aggregated, and so are its o-nodes. Where that would
        leave a cycle, unknowns are handed down as exact copies. `g` defaults to the graph as it
        was when planned; give it for a tree that is reused, unpickled or read from a file.

        >>> import networkx as nx, xograph as xo
        >>> ring = xo.Graph.from_networkx(nx.cycle_graph(6))
        >>> ring.is_acyclic(), xo.to_tree(ring, "fold").to_graph().is_acyclic()
        (False, True)
        """
        from xograph._convert.acyclic import acyclic_model

        if g is not None:
            require_graph(g, "to_graph")
        model = self._graph if g is None else model_of(g)
        if model is None:
            raise ModelError("This tree does not hold its graph. Pass it: tree.to_graph(g).")
        return graph_of(acyclic_model(self._forest, model))

    def __repr__(self) -> str:
        return (
            f"<Tree by {self.method}: {self._x.count:,} x-nodes in {len(self):,} "
            f"clique{'s' * (len(self) != 1)}, width {self.width:,}; {self.cost}>"
        )

    def __str__(self) -> str:
        costs = self._forest.costs
        shown = range(len(self))
        lines = [
            f"Tree by {self.method}: {self._x.count:,} x-nodes in {len(self):,} "
            f"clique{'s' * (len(self) != 1)}, width {self.width:,}, depth {self.depth:,}",
            f"Cost: {self.cost}",
        ]
        if len(self) > _CLIQUES_SHOWN:
            shown = (-costs.flops).argsort(kind="stable")[: _CLIQUES_SHOWN // 2].tolist()
            lines.append("The costliest cliques:")
        table = [("clique", "parent", "frontal", "separator", "operations", "kept")] + [
            (
                str(clique),
                "-" if self._cliques.parent[clique] < 0 else str(self._cliques.parent[clique]),
                self._forest.nodes_text(self.frontal(clique)),
                self._forest.nodes_text(self.separator(clique)),
                count_text(costs.flops[clique]),
                bytes_text(costs.kept[clique]),
            )
            for clique in shown
        ]
        return "\n".join(lines + [table_text(table, indent="  ")] * bool(shown))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return pictures().export.notebook_bundle(self)


forest_of: Callable[[Tree], Forest] = attrgetter("_forest")
"""The arrays and costs of a tree, for the rest of the package."""


def planned_for(tree: Tree, model: Model) -> Tree:
    """The tree, holding the model that it was made for."""
    return replace(tree, _graph=model, _declared=model.checksum())


def table_text(table: Sequence[Sequence[str]], indent: str = "") -> str:
    """The rows, with their columns aligned."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
