"""X- and o-aggregation: several nodes made one, which changes the graph but not the answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from xograph._model.structure import Names, XNodes, x_nodes
from xograph._support.arrays import Ints, fits
from xograph._support.topology import renumbered
from xograph.errors import ModelError
from xograph.expression import Expression
from xograph.graph import Graph, require_graph


def aggregate(g: Graph, x: Any = None, o: Any = None) -> Graph:
    """A new, equivalent graph in which each group of nodes is one node.

    An x-group stacks its unknowns into one vector, and an o-group its readings. The variables
    and observation names of `g` still work in queries.

    Args:
        g: The graph, which stays as it is.
        x: A list of groups, each a slice such as `u[0]`, or a list of variables, slices and
            names. Or label arrays, `{variable: labels}`: nodes with equal labels, in any of the
            variables, become one, and a negative label leaves its node alone. One integer array
            labels all the x-nodes, in the order declared.
        o: The same for o-nodes. A member is an observation's name, or `(name, index)` for a
            part of it; labels are `{name: labels}`.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> u = g.variable("u", shape=(3, 2))
    >>> g.observe(u[:, 1] - u[:, 0], 0, std=1, name="rung")
    >>> g.observe(u[1:] - u[:-1], 0, std=1, name="rail")
    >>> ladder = xo.aggregate(g, x=[u[0], u[1], u[2]], o={"rail": [[0], [1]]})
    >>> g.is_acyclic(), ladder.is_acyclic()
    (False, True)
    """
    require_graph(g, "aggregate")
    unknowns = x_nodes(g)
    blocks = g._observations.values()
    relations = Names(tuple(g._observations), tuple(block.shape for block in blocks), g._o_labels)
    result = g.copy()
    if x is not None:
        result._x_labels = _merged(unknowns, x, "x", lambda part: _x_members(g, unknowns, part))
    if o is not None:
        result._o_labels = _merged(relations, o, "o", lambda part: _o_members(g, relations, part))
    return result


def nodes_of(g: Graph, x: XNodes, selection: Any) -> Ints:
    """The x-nodes in a variable, a slice of one or its name, in C order and without repeats."""
    found = g._own(selection)
    columns = found._rows().columns if isinstance(found, Expression) else found._columns.ravel()
    nodes = x.node_of_column[columns]
    return nodes if len(nodes) < 2 else nodes[np.sort(np.unique(nodes, return_index=True)[1])]


def _x_members(g: Graph, x: XNodes, selection: Any) -> Ints:
    """The x-node of each element of a selection; the components of a vector count as one."""
    found = g._own(selection)
    if not isinstance(found, Expression):
        return np.asarray(x.node_of_column[found._columns])
    rows = found._rows()
    if (rows.pattern.lengths != 1).any():
        raise ModelError(f"Only variables and slices of them can be aggregated, not {found!r}.")
    nodes = x.node_of_column[rows.columns].reshape(found.shape)
    whole_vectors = found._vector and nodes.size and (nodes == nodes[..., :1]).all()
    return nodes[..., 0] if whole_vectors else nodes


def _o_members(g: Graph, o: Names, selection: Any) -> Ints:
    name, index = selection, (...,)
    if isinstance(selection, tuple) and len(selection) > 1 and not _is_o_name(g, selection):
        name, index = selection[0], selection[1] if len(selection) == 2 else selection[1:]
    shape = g._observation(name).shape
    block = o.names.index(name)
    try:
        return np.asarray(o.labels[o.start[block] : o.start[block + 1]].reshape(shape)[index])
    except (IndexError, TypeError, ValueError) as error:
        raise ModelError(
            f"Cannot take {index!r} of observation {name!r}, whose o-nodes have shape {shape}: "
            f"{error}."
        ) from None


def _is_o_name(g: Graph, name: Hashable) -> bool:
    try:
        return name in g._observations
    except TypeError:
        return False


def _merged(side: Names, groups: Any, kind: str, members: Callable[[Any], Ints]) -> Ints:
    """The new node of each declared node."""
    if isinstance(groups, np.ndarray) and groups.dtype.kind in "iu":
        pieces = [_labelled(np.arange(side.count), groups, f"the graph's {kind}-nodes")]
    elif isinstance(groups, Mapping):
        pieces = [_labelled(members(key), labels, repr(key)) for key, labels in groups.items()]
    elif isinstance(groups, Iterable) and not (
        isinstance(groups, str) or hasattr(groups, "_origin")
    ):
        pieces = _listed(list(groups), kind, members)
    else:
        raise ModelError(
            f"{kind}= needs a list of groups, or a dict of label arrays, not {groups!r}. "
            f"For one group, write {kind}=[[a, b]]."
        )
    nodes, labels = np.hstack([np.zeros((2, 0), np.int64), *pieces])
    group = np.full(side.count, -1)
    group[nodes] = labels
    torn = group[nodes] != labels
    if torn.any():
        raise ModelError(
            f"The {kind}-node {side.text(nodes[torn.argmax()])} is in two groups. "
            "Join them, or leave it out of one."
        )
    merged = renumbered(np.where(group < 0, -1 - np.arange(side.count), group)[side.labels])
    return merged if merged.max(initial=-1) + 1 < len(merged) else merged[:0]


def _listed(groups: list[Any], kind: str, members: Callable[[Any], Ints]) -> list[Ints]:
    pieces, bare = [], 0
    for label, group in enumerate(groups):
        parts = _parts(group, members)
        if parts and parts[0] is group and members(group).size == 1:
            bare += 1
        for part in parts:
            nodes = members(part).ravel()
            pieces.append(np.stack([nodes, np.full(len(nodes), label)]))
    if bare == len(groups) > 1:
        raise ModelError(
            f"Each group in {kind}= is a single node, so nothing would change. "
            f"To make them one, write {kind}=[[a, b]], not {kind}=[a, b]."
        )
    return pieces


def _parts(group: Any, members: Callable[[Any], Ints]) -> list[Any]:
    """A tuple may be a name, a `(name, index)` pair, or a group like any list."""
    if isinstance(group, tuple) and not any(hasattr(part, "_origin") for part in group):
        try:
            members(group)
        except ModelError:
            if len(group) < 2 or not isinstance(group[1], int | slice):
                return list(group)
        return [group]
    return list(group) if isinstance(group, list | tuple | set | frozenset | range) else [group]


def _labelled(nodes: Ints, labels: Any, what: str) -> Ints:
    try:
        array = np.asarray(labels)
    except ValueError:
        array = np.zeros(1, object)
    if array.size and array.dtype.kind not in "iub":
        raise ModelError(f"The labels of {what} must be an array of whole numbers.")
    if not fits(array.shape, nodes.shape):
        raise ModelError(
            f"The labels of {what} have shape {array.shape}, but its nodes have {nodes.shape}."
        )
    flat = np.broadcast_to(array.astype(np.int64), nodes.shape).ravel()
    return np.stack([nodes.ravel(), flat])[:, flat >= 0]
