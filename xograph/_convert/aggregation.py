"""X- and o-aggregation: several nodes made one, which changes the graph but not the answers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from xograph._model.draft import Draft
from xograph._model.record import Model
from xograph._model.structure import Names, XNodes, x_nodes
from xograph._support.arrays import Ints, fits, unmasked
from xograph._support.topology import renumbered
from xograph.errors import ModelError
from xograph.expression import Expression, affine_of
from xograph.variables import DiscreteVariable, columns_of


def aggregated(g: Model, x: Any, o: Any) -> Model:
    """See `xo.aggregate`."""
    unknowns = x_nodes(g)
    blocks = g.observations.values()
    relations = Names(tuple(g.observations), tuple(block.shape for block in blocks), g.o_labels)
    result = Draft(g)
    if x is not None:
        result.x_labels = _merged(unknowns, x, "x", lambda part: _x_members(g, unknowns, part))
    if o is not None:
        result.o_labels = _merged(relations, o, "o", lambda part: _o_members(g, relations, part))
    return result.frozen()


def nodes_of(g: Model, x: XNodes, selection: Any) -> Ints:
    """The x-nodes in a variable, a slice of one or its name, in C order and without repeats."""
    found = g.own(selection)
    columns = (
        affine_of(found).rows().columns
        if isinstance(found, Expression)
        else columns_of(found).ravel()
    )
    nodes = x.node_of_column[columns]
    return nodes if len(nodes) < 2 else nodes[np.sort(np.unique(nodes, return_index=True)[1])]


def _x_members(g: Model, x: XNodes, selection: Any) -> Ints:
    """The x-node of each element of a selection; the components of a vector count as one."""
    found = g.own(selection)
    if not isinstance(found, Expression):
        return np.asarray(x.node_of_column[columns_of(found)])
    rows = affine_of(found).rows()
    if (rows.pattern.lengths != 1).any():
        raise ModelError(f"Only variables and slices of them can be aggregated, not {found!r}.")
    nodes = x.node_of_column[rows.columns].reshape(found.shape)
    whole_vectors = affine_of(found).vector and nodes.size and (nodes == nodes[..., :1]).all()
    return nodes[..., 0] if whole_vectors else nodes


def _o_members(g: Model, o: Names, selection: Any) -> Ints:
    name, index = selection, (...,)
    if isinstance(selection, tuple) and len(selection) > 1 and not _is_o_name(g, selection):
        name, index = selection[0], selection[1] if len(selection) == 2 else selection[1:]
    shape = g.observation(name).shape
    block = o.names.index(name)
    try:
        return np.asarray(o.labels[o.start[block] : o.start[block + 1]].reshape(shape)[index])
    except (IndexError, TypeError, ValueError) as error:
        raise ModelError(
            f"Cannot take {index!r} of observation {name!r}, whose o-nodes have shape {shape}: "
            f"{error}."
        ) from None


def _is_o_name(g: Model, name: Hashable) -> bool:
    try:
        return name in g.observations
    except TypeError:
        return False


def _merged(side: Names, groups: Any, kind: str, members: Callable[[Any], Ints]) -> Ints:
    """The new node of each declared node."""
    if isinstance(groups, np.ndarray) and groups.dtype.kind in "iu":
        pieces = [_labelled(np.arange(side.count), groups, f"the graph's {kind}-nodes")]
    elif isinstance(groups, Mapping):
        pieces = [_labelled(members(key), labels, repr(key)) for key, labels in groups.items()]
    elif isinstance(groups, Iterable) and not isinstance(
        groups, str | Expression | DiscreteVariable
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
    if isinstance(group, tuple) and not any(
        isinstance(part, Expression | DiscreteVariable) for part in group
    ):
        try:
            members(group)
        except ModelError:
            if len(group) < 2 or not isinstance(group[1], int | slice):
                return list(group)
        return [group]
    return list(group) if isinstance(group, list | tuple | set | frozenset | range) else [group]


def _labelled(nodes: Ints, labels: Any, what: str) -> Ints:
    try:
        array = unmasked(labels)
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
