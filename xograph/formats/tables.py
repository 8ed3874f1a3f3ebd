"""A discrete graph as the text formats see it: single variables, and one table per factor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.observations import Factors
from xograph._model.record import Model
from xograph._model.structure import element_text
from xograph._support.arrays import Floats
from xograph.errors import FormatError
from xograph.variables import DiscreteVariable

MOST_AXES = 30
"""Variables in one table. NumPy's arrays have few axes more."""


class FlatFactor(NamedTuple):
    """One factor. `values` has an axis for each variable in `scope`, and those are distinct."""

    name: str
    scope: list[int]
    values: Floats


class FlatGraph(NamedTuple):
    """The names and state labels of the variables, and the factors on them."""

    names: list[str]
    states: list[list[str]]
    tables: list[FlatFactor]


def tables_of(graph: Model, kind: str) -> FlatGraph:
    """Arrays of nodes are laid out one by one. `kind` names the format in errors."""
    found = FlatGraph([], [], [])
    for name, variable in graph.variables.items():
        if not isinstance(variable, DiscreteVariable):
            raise FormatError(
                f"Variable {name!r} is continuous, and {kind} holds only discrete ones. Use .npz."
            )
        found.names.extend(element_text(name, index) for index in np.ndindex(variable.shape))
        found.states.extend([list(map(str, variable.states))] * variable.size)
    for name, block in graph.observations.items():
        if not isinstance(block, Factors):
            raise FormatError(f"Observation {name!r} is no table, so {kind} cannot hold it.")
        if block.columns.shape[-1] > MOST_AXES:
            raise FormatError(f"Factor {name!r} has more than {MOST_AXES} variables. Split it.")
        values = _exponential(block, kind) if block.log else block.table
        values = np.broadcast_to(values, block.shape + values.shape[len(block.shape) :])
        for index in np.ndindex(block.shape):
            columns = block.columns[index].tolist()
            scope = list(dict.fromkeys(columns))
            table = np.asarray(values[index])
            if len(scope) < len(columns):  # a variable named twice selects a diagonal
                table = np.einsum(table, list(map(scope.index, columns)), range(len(scope)))
            found.tables.append(FlatFactor(element_text(name, index), scope, table))
    return found


def _exponential(block: Factors, kind: str) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        values = np.asarray(np.exp(block.table))
    lost = (values == np.inf) | ((values < np.finfo(float).tiny) & (block.table > -np.inf))
    if lost.any():
        raise FormatError(
            f"Factor {block.name!r} has the logarithm {block.table[lost][0]:g}, too far from 0 "
            f"for {kind}, which holds plain numbers. Use .npz."
        )
    return values
