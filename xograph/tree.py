"""The clique tree that a graph reduces to: a plan, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xograph.arrays import Ints
from xograph.cliques import Cliques
from xograph.cost import CliqueCosts, Cost, bytes_text, clique_costs, count_text
from xograph.errors import listing
from xograph.structure import XNodes

_CLIQUES_SHOWN = 8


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
        clique = range(len(self))[clique]
        return self._cliques.lists.row(clique)[: self._cliques.frontal[clique]].copy()

    def separator(self, clique: int) -> Ints:
        """The x-nodes that a clique shares with its parent."""
        clique = range(len(self))[clique]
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
        return self._costs.total()

    @cached_property
    def _costs(self) -> CliqueCosts:
        return clique_costs(self._cliques, self._x)

    def __getstate__(self) -> dict[str, object]:
        return {"_cliques": self._cliques, "_x": self._x, "method": self.method}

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
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join(lines + rows * bool(shown))

    def _nodes_text(self, nodes: Ints) -> str:
        if len(nodes) > 3:
            return f"{self._x.text(nodes[0])} and {len(nodes) - 1:,} more"
        return listing(map(self._x.text, nodes)) or "-"
