"""What the o-nodes of one clique say: a mixture with one component per joint state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xograph._model.noise import decorrelate
from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place

from ..protocol import LinearNode, Scope, TableNode
from ..relations.front import FrontWorkspace, empty_front, front_workspace, new_row
from ..relations.reduced import observed
from ..relations.tally import (
    CHI2,
    CLOSE_CALLS,
    CONFLICTS,
    LOG_SCALE,
    OFFSETS,
    warn_of_close_calls,
    warn_of_offsets,
)
from ..relations.whitening import HARD
from .factors import LocalFactors, LogTables, SwitchedRows, logs_of
from .mixture import Mixture, possible, unit_mixture
from .products import hard_rows, store


def local_mixture(
    factors: LocalFactors, clique: int, scope: Scope, known: Ints, summing: bool
) -> Mixture:
    """The product of a clique's o-nodes.

    An unknown that evidence fixes has one state in `scope`, and `known` says which, by slot.
    """
    mixture = unit_mixture(scope)
    discrete = np.array([unknown.states > 0 for unknown in scope])
    mixture.states[:] += known[discrete]
    places = np.where(discrete, -discrete.cumsum(), (~discrete).cumsum() - 1)
    size, linear, tables = len(mixture.continuous), factors.linear, factors.tables
    if tables.first[clique] < tables.first[clique + 1]:
        _add_tables.sized(10 * len(mixture) * (tables.first[clique + 1] - tables.first[clique]))(
            tables, clique, places, mixture.states, mixture.log_scale
        )
    height = linear.first[clique + 1] - linear.first[clique]
    workspace = front_workspace(size)
    _absorb_rows.sized(25 * len(mixture) * height * (size + 1))(
        linear,
        clique,
        places,
        summing,
        workspace,
        mixture.states,
        mixture.information,
        mixture.log_scale,
        mixture.infinities,
    )
    warn_of_close_calls(workspace.tally[CLOSE_CALLS])
    warn_of_offsets(workspace.tally[OFFSETS])
    return possible(mixture)


def node_mixture(node: LinearNode | TableNode, summing: bool) -> Mixture:
    """What a single o-node says."""
    if isinstance(node, TableNode):
        logs = logs_of(node.table, node.log).ravel()
        return possible(replace(unit_mixture(node.scope), log_scale=logs))
    mixture = unit_mixture(node.scope + (node.when[:1] if node.when else ()))
    state = node.when[1] if node.when else 0
    reduced = observed(node.scope, node.A, node.z, node.G)
    mixture.information[state] = np.concatenate([part.ravel() for part in reduced.factor])
    mixture.log_scale[state] = reduced.log_value
    exact_rows = np.count_nonzero(decorrelate(node.G)[1] == 0)
    mixture.infinities[state] = exact_rows - summing * hard_rows(reduced.factor.kinds)
    return possible(mixture)


# `places[slot]` is a column of the triangle, or -1 - p for column p of the states.


@compiled_in_place
def _add_tables(tables: LogTables, clique: int, places: Ints, states: Ints, logs: Floats) -> None:
    start, slots, strides = tables.strides
    for table in range(tables.first[clique], tables.first[clique + 1]):
        for component in range(len(logs)):
            spot = tables.origin[table]
            for entry in range(start[table], start[table + 1]):
                spot += int(strides[entry]) * states[component, -1 - places[slots[entry]]]
            logs[component] += tables.logs[spot]


@compiled_in_place
def _absorb_rows(
    linear: SwitchedRows,
    clique: int,
    places: Ints,
    summing: bool,
    workspace: FrontWorkspace,
    states: Ints,
    information: Floats,
    logs: Floats,
    infinities: Ints,
) -> None:
    start, slots, weights = linear.rows
    size, tally = len(places) - states.shape[1], workspace.tally
    for component in range(len(logs)):
        if logs[component] == -np.inf:
            continue
        front = empty_front(workspace, size)
        tally[CHI2] = tally[CONFLICTS] = tally[LOG_SCALE] = 0.0
        for number in range(linear.first[clique], linear.first[clique + 1]):
            holds = True
            for entry in range(start[number], start[number + 1]):
                place = places[slots[entry]]
                holds &= place >= 0 or states[component, -1 - place] == weights[entry]
            if not holds:
                continue
            row = new_row(front, float(linear.kinds[number]), tally)
            row.values[size], row.errors[size] = linear.rhs[number], linear.magnitudes[number]
            for entry in range(start[number], start[number + 1]):
                if places[slots[entry]] >= 0:
                    row.values[places[slots[entry]]] = weights[entry]
            logs[component] += linear.log_constants[number]
            if linear.kinds[number] == HARD:
                infinities[component] += 1
        independent = store(information[component], front, 0, 0, tally)
        if summing:
            infinities[component] -= independent
            logs[component] += tally[LOG_SCALE]
        logs[component] = -np.inf if tally[CONFLICTS] else logs[component] - tally[CHI2] / 2
