"""The clique tree that a graph reduces to: a plan, as plain data."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xograph._model.cliques import Cliques
from xograph._model.cost import CliqueCosts, Cost, bytes_text, clique_costs, count_text
from xograph._model.structure import XNodes
from xograph._pickles import pickled
from xograph._support.arrays import Ints
from xograph._support.indexing import BadIndex
from xograph.errors import ModelError, listing
from xograph.graph import Graph, pictures, require_graph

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
    _graph: Graph | None = None
    """The graph as it was when planned. It shares that graph's arrays, and is not pickled."""
    _declared: int | None = None
    """`declarations` of that graph."""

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
        clique = self._clique(clique)
        return self._cliques.lists.row(clique)[: self._cliques.frontal[clique]].copy()

    def separator(self, clique: int) -> Ints:
        """The x-nodes that a clique shares with its parent."""
        clique = self._clique(clique)
        return self._cliques.lists.row(clique)[self._cliques.frontal[clique] :].copy()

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
        return self._costs.total(self._graph)

    @cached_property
    def _costs(self) -> CliqueCosts:
        return clique_costs(self._cliques, self._x, self._graph)

    def _over_columns(self) -> Cliques:
        """The cliques, with each x-node replaced by its columns."""
        x, cliques = self._x, self._cliques
        if x.scalar:
            return cliques
        if len(x.merged) or len(set(x.dims)) > 1:
            return cliques.expanded(x.columns)
        dim = x.dims[0]
        members = np.arange(x.count * dim, dtype=np.int32).reshape(-1, dim).take(cliques.members, 0)
        return Cliques(cliques.parent, dim * cliques.start, members.ravel(), dim * cliques.frontal)

    def to_networkx(self) -> Any:
        """The clique tree as a NetworkX forest on the clique numbers.

        A node carries `frontal`, `separator`, `members`, `parent`, `flops` and `bytes`, and an
        edge its `separator`. X-nodes are named as in `Graph.to_networkx`.

        >>> import networkx as nx, xograph as xo
        >>> xo.to_tree(xo.Graph.from_networkx(nx.path_graph("abc"))).to_networkx().edges[0, 1]
        {'separator': ('b',)}
        """
        from xograph._convert.interchange import tree_to_networkx

        return tree_to_networkx(self)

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
        from xograph._convert.acyclic import acyclic_graph

        g = self._graph if g is None else g
        if g is None:
            raise ModelError("This tree does not hold its graph. Pass it: tree.to_graph(g).")
        require_graph(g, "to_graph")
        return acyclic_graph(self, g)

    def _clique(self, number: object) -> int:
        if not isinstance(number, int | np.integer) or not -len(self) <= number < len(self):
            raise BadIndex(f"There is no clique {number!r}: they run from 0 to {len(self) - 1}.")
        return int(number) % len(self)

    def _planned_for(self, g: Graph) -> Tree:
        return replace(self, _graph=g.copy(), _declared=declarations(g))

    def _check_x_nodes(self, x: XNodes) -> None:
        made_for = self._x
        same = made_for.count == x.count and (
            (made_for.shapes, made_for.dims, made_for.states) == (x.shapes, x.dims, x.states)
            and np.array_equal(made_for.merged, x.merged)
        )
        if not same:
            raise ModelError(
                f"The tree was made for other x-nodes: {_sketch(made_for)}, "
                f"where the graph has {_sketch(x)}. Make a tree for this graph with xo.to_tree."
            )

    def __repr__(self) -> str:
        return (
            f"<Tree by {self.method}: {self._x.count:,} x-nodes in {len(self):,} "
            f"clique{'s' * (len(self) != 1)}, width {self.width:,}; {self.cost}>"
        )

    def __str__(self) -> str:
        costs = self._costs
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
                self._nodes_text(self.frontal(clique)),
                self._nodes_text(self.separator(clique)),
                count_text(costs.flops[clique]),
                bytes_text(costs.kept[clique]),
            )
            for clique in shown
        ]
        return "\n".join(lines + [table_text(table, indent="  ")] * bool(shown))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return pictures().export.notebook_bundle(self)

    def _nodes_text(self, nodes: Ints) -> str:
        if len(nodes) > 3:
            return f"{self._x.text(nodes[0])} and {len(nodes) - 1:,} more"
        return listing(map(self._x.text, nodes)) or "-"


def declarations(g: Graph) -> int:
    """A checksum of the names and shapes of a graph's observations, which ignores their numbers."""
    return zlib.crc32(repr([(name, b.shape) for name, b in g._observations.items()]).encode())


def table_text(table: Sequence[Sequence[str]], indent: str = "") -> str:
    """The rows, with their columns aligned."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _sketch(x: XNodes) -> str:
    arrays = zip(x.names, x.shapes, x.dims, x.states, strict=True)
    texts = (
        f"{name!r} {shape}" + (f" with {states} states" if states else f" of dim {dim}" * (dim > 1))
        for name, shape, dim, states in arrays
    )
    return f"{x.count:,} in {listing(texts, 4) or 'no variable'}"
