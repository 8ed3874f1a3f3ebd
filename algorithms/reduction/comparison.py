"""Every ordering on one graph, side by side."""

from __future__ import annotations

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from xograph._pickles import pickled
from xograph._support.units import bytes_text, count_text
from xograph.graph import Graph, model_of, require_graph
from xograph.tree import Tree, table_text

from .layers import NoLattice
from .to_tree import METHODS, to_tree

_MOST_FOR_MIN_FILL = 20_000  # unknowns; beyond, it would take longer than all the others


@pickled("comparison")
class Comparison(Mapping[str, Tree]):
    """The tree of each method. It prints as a table, the fewest operations first."""

    def __init__(self, trees: Mapping[str, Tree]) -> None:
        self._trees = dict(sorted(trees.items(), key=lambda item: item[1].cost.flops))

    def __getitem__(self, method: str) -> Tree:
        return self._trees[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._trees)

    def __len__(self) -> int:
        return len(self._trees)

    def __repr__(self) -> str:
        return table_text(self._table())

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(self), self._table(), strict=True)
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def _table(self) -> Sequence[tuple[str, ...]]:
        return [("method", "width", "operations", "memory", "depth", "cliques")] + [
            (
                method,
                f"{tree.width:,}",
                count_text(tree.cost.flops),
                bytes_text(tree.cost.bytes),
                f"{tree.depth:,}",
                f"{len(tree):,}",
            )
            for method, tree in self.items()
        ]


def compare_methods(g: Graph, methods: Iterable[str] | None = None) -> Comparison:
    """Plan with several methods: a mapping from each to its tree, which prints as a table.

    By default, all the methods that apply to the graph, less "min-fill" above 20,000 unknowns.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=63)
    >>> g.observe(x[1:] - x[:-1], 0, std=1)
    >>> trees = xo.compare_methods(g, ["auto", "odd-even"])
    >>> {method: (tree.width, tree.depth) for method, tree in trees.items()}
    {'auto': (1, 62), 'odd-even': (2, 6)}
    """
    require_graph(g, "compare_methods")
    if methods is not None:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        listed: list[Any] = list(methods) if several else [methods]
        return Comparison({method: to_tree(g, method) for method in listed})
    trees, unknowns = {}, model_of(g).unknowns
    for method in METHODS:
        if method != "min-fill" or unknowns <= _MOST_FOR_MIN_FILL:
            with suppress(NoLattice):
                trees[method] = to_tree(g, method)
    return Comparison(trees)
