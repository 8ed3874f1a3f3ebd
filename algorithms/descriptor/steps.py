"""RowBlock with a right-hand side for each step, and the recursion that explicit ones define."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place

from ..linalg.dense import dot
from .rows import RowBlock


class Steps(NamedTuple):
    """`values · unknowns + noise = sides` at each step. The first three may hold one for all."""

    values: Floats
    errors: Floats
    kinds: Floats
    sides: Floats
    side_errors: Floats

    def during(self, steps: slice) -> Steps:
        """Some of the steps."""
        count = len(self.sides)
        return Steps(*(_own(part[steps]) if len(part) == count else part for part in self))

    def block(self, rows: slice, columns: slice | Ints) -> Steps:
        """Some rows and columns of every step."""
        matrices = (_own(part[:, rows][:, :, columns]) for part in self[:2])
        return Steps(*matrices, *(_own(part[:, rows]) for part in self[2:]))

    def given(self, columns: Ints, data: Floats) -> Steps:
        """The same, with the terms moved to the sides for which `columns` hold a row of `data`."""
        values, errors = self.values[..., columns], self.errors[..., columns]
        sides = self.sides - applied(values, data)
        side_errors = self.side_errors + applied(np.abs(values) + np.abs(errors), np.abs(data))
        return self._replace(sides=_own(sides), side_errors=_own(side_errors))


def with_data(rows: RowBlock, data: Floats) -> Steps:
    """The rows at each step, when their last columns hold a row of `data`."""
    values, errors, kinds = rows if rows.kinds.ndim > 1 else (part[None] for part in rows)
    width, nothing = values.shape[2], np.zeros((len(data), kinds.shape[1]))
    unknowns = width - data.shape[1]
    steps = Steps(values, errors, kinds, nothing, nothing).given(np.arange(unknowns, width), data)
    return steps.block(slice(None), slice(unknowns))


def applied(matrix: Floats, vectors: Floats) -> Floats:
    """`matrix @ vectors[k]` for each `k`, where `matrix` may be a stack."""
    if matrix.ndim == 2 or len(matrix) == 1:
        return np.asarray(vectors @ matrix.reshape(matrix.shape[-2:]).T)
    return np.asarray((matrix @ vectors[..., None])[..., 0])


def iterate(transitions: Floats, first: Floats, drives: Floats) -> Floats:
    """`x[0] = first` and `x[k+1] = transitions[k] x[k] + drives[k]`; one matrix may serve all."""
    states = np.vstack([first, drives])
    _iterate.sized(2.0 * states.size)(_own(transitions), states)
    return states


def _own(array: Floats) -> Floats:
    return np.require(array, None, ["C", "W"])


@compiled_in_place
def _iterate(transitions: Floats, states: Floats) -> None:
    for step in range(len(states) - 1):
        transition = transitions[min(step, len(transitions) - 1)]
        for row in range(len(transition)):
            states[step + 1, row] += dot(transition[row], states[step])
