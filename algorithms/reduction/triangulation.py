"""The chordal graph that an elimination leaves."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import networkx as nx

from xograph._convert.interchange import node_keys
from xograph._model.structure import structure_of
from xograph._support.arrays import Ints
from xograph._support.topology import neighbours
from xograph.errors import TooLarge
from xograph.graph import Graph, model_of, require_graph
from xograph.tree import forest_of
from xograph.variables import Selection

from .to_tree import plan

_BYTES_PER_EDGE = 400  # in NetworkX
_MOST_BYTES = 4e9


def triangulate(
    g: Graph, method: str = "auto", order: Iterable[Selection | Ints] | None = None
) -> nx.Graph[Hashable]:
    """The chordal NetworkX graph on the x-nodes, whose maximal cliques are those of the tree.

    X-nodes that share an o-node are joined by an edge with `fill=False`. The edges that the
    elimination adds have `fill=True`. `method` and `order` are those of `to_tree`, and nodes
    are named as in `Graph.to_networkx`.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=4)
    >>> g.observe(x - x[[1, 2, 3, 0]], 0, std=1)  # a ring
    >>> [(a, b) for a, b, fill in xo.triangulate(g).edges(data="fill") if fill]
    [('x[1]', 'x[3]')]
    """
    require_graph(g, "triangulate")
    x, _, scopes = structure_of(model := model_of(g))
    cliques = forest_of(plan(model, x, scopes, method, order)).cliques
    edges = float(cliques.frontal @ (cliques.lists.lengths - (cliques.frontal + 1) / 2))
    if edges * _BYTES_PER_EDGE > _MOST_BYTES:
        raise TooLarge(
            f"The triangulation has {edges:,.0f} edges, too many for NetworkX. "
            "Use xo.to_tree for its cliques, or xo.viz.sparsity for a picture.",
            edges * _BYTES_PER_EDGE,
            _MOST_BYTES,
        )
    keys, tied = node_keys(x), neighbours(scopes, x.count)
    chordal = nx.Graph()
    chordal.add_nodes_from(keys)
    for fill, pairs in ((False, tied), (True, neighbours(cliques.lists, x.count) > tied)):
        ends = zip(*(end.tolist() for end in pairs.nonzero()), strict=True)
        chordal.add_edges_from(((keys[a], keys[b]) for a, b in ends), fill=fill)
    return chordal
