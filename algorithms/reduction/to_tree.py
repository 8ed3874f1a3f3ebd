"""`to_tree`, and the check that a tree fits a graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from xograph.arrays import Bools, Ints
from xograph.errors import ModelError, listing, suggestion
from xograph.expression import Expression
from xograph.graph import Graph
from xograph.ragged import Ragged
from xograph.structure import Structure, XNodes, structure_of
from xograph.tree import Tree

from .crowding import wide_o_nodes
from .elimination import eliminate, one_by_one
from .planner import Planner

METHODS: dict[str, Callable[[Planner], Tree]] = {
    "auto": Planner.auto,
    "min-fill": Planner.min_fill,
    "min-degree": Planner.min_degree,
    "nested-dissection": Planner.nested_dissection,
}


def to_tree(g: Graph, method: str = "auto", order: Iterable[Any] | None = None) -> Tree:
    """Triangulate a graph by eliminating its x-nodes in turn, and return the tree of cliques.

    Args:
        g: Any graph. Only its structure is used, so the tree serves again with new numbers.
        method: "auto", "min-fill", "min-degree" or "nested-dissection".
        order: Your own elimination order, in place of a method: variables, slices of them,
            names, or x-node numbers (as in `tree.order`). It must name every x-node once.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=6)
    >>> g.observe(x - x[[1, 2, 3, 4, 5, 0]], 0, std=1)  # a ring
    >>> xo.to_tree(g).width
    2
    >>> xo.to_tree(g, order=[x[::2], x[1::2]]).frontal(-1).tolist()
    [1, 3, 5]
    """
    if not isinstance(g, Graph):
        raise ModelError(f"to_tree needs an xo.Graph, not {type(g).__name__}.")
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    if order is not None and method != "auto":
        raise ModelError("Give to_tree a method or an order, not both.")
    structure = structure_of(g)
    scopes = narrow_scopes(structure, wide_o_nodes(structure))
    if order is None:
        return METHODS[method](Planner(structure.x, scopes))
    ordering = one_by_one(_numbered(g, structure.x, order))
    return Tree(eliminate(scopes, ordering), structure.x, "given order")


def narrow_scopes(structure: Structure, wide: Bools) -> Ragged:
    """The scopes that a tree must cover: all but the `wide` ones."""
    return structure.scopes.take(np.flatnonzero(~wide)) if wide.any() else structure.scopes


def nodes_of(g: Graph, x: XNodes, selection: Any) -> Ints:
    """The x-nodes in a variable, a slice of one or its name, in C order and without repeats."""
    found = g._own(selection)
    columns = found._rows().columns if isinstance(found, Expression) else found._columns.ravel()
    whole = Ragged(np.array([0, len(columns)]), np.ascontiguousarray(columns))
    if len(columns) == 1:
        return x.node_of_column[columns]
    return whole.relabelled(x.node_of_column).items


def _numbered(g: Graph, x: XNodes, order: Any) -> Ints:
    if isinstance(order, np.ndarray) and order.dtype.kind in "iu":
        nodes = order.ravel()
    else:
        entries = (
            order if isinstance(order, Iterable) and not hasattr(order, "_origin") else [order]
        )
        pieces = [
            [entry]
            if isinstance(entry, int | np.integer) and entry not in g
            else nodes_of(g, x, entry)
            for entry in ([order] if isinstance(order, str) else entries)
        ]
        nodes = np.concatenate([np.zeros(0, int), *pieces])
    if ((nodes < 0) | (nodes >= x.count)).any():
        raise ModelError(f"The order must number the x-nodes from 0 to {x.count - 1}.")
    times = np.bincount(nodes.astype(np.int64), minlength=x.count)
    for fault, wrong in (("repeats", times > 1), ("leaves out", times == 0)):
        if wrong.any():
            names = listing((x.text(node) for node in np.flatnonzero(wrong)[:5]), 5)
            raise ModelError(
                f"The order {fault} {wrong.sum():,} of the x-nodes ({names}). Name each once."
            )
    return nodes


def check_fit(tree: Tree, structure: Structure, excused: Bools) -> None:
    """Refuse a tree unless it has the graph's x-nodes and covers each o-node not `excused`."""
    remedy = "Make a tree for this graph with xo.to_tree, or leave tree= out."
    if not isinstance(tree, Tree):
        raise ModelError(f"tree= needs an xo.Tree, not {type(tree).__name__}. {remedy}")
    x, made_for = structure.x, tree._x
    same = made_for.count == x.count and (
        (made_for.shapes, made_for.dims, made_for.states) == (x.shapes, x.dims, x.states)
        and np.array_equal(made_for.merged, x.merged)
    )
    if not same:
        raise ModelError(
            f"The tree was made for other x-nodes: {_sketch(made_for)}, "
            f"where the graph has {_sketch(x)}. {remedy}"
        )
    outside = ~tree._cliques.covers(structure.scopes) & ~excused
    if outside.any():
        node = int(outside.argmax())
        members = listing(map(x.text, structure.scopes.row(node)[:6]), 5)
        raise ModelError(
            f"The tree does not fit the graph: no clique holds {members}, which observation "
            f"{structure.o.text(node)} ties together. {remedy}"
        )


def _sketch(x: XNodes) -> str:
    arrays = zip(x.names, x.shapes, x.dims, x.states, strict=True)
    texts = (
        f"{name!r} {shape}" + (f" with {states} states" if states else f" of dim {dim}" * (dim > 1))
        for name, shape, dim, states in arrays
    )
    return f"{x.count:,} in {listing(texts, 4) or 'no variable'}"
