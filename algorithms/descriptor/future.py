"""What the equations of all later steps say about the present state: the stochastic shuffle.

A step's rows are on the columns `[y, x(k+1), x(k), u(k), u(k+1), ...]`. Reducing them in that
order is the compression of the shuffle: the rows that start in `y` or `x(k+1)` are its `E₁ G₁`,
those that start in `x(k)` are its `F₂`, and the two groups have independent noise, `H₁ H₂ᵀ = 0`.
The second group also holds one step later. So it is shifted and added, until nothing new comes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats

from ..relations.whitening import FREE, SOFT
from .rows import RowBlock, stacked, substituted, triangular


class Future(NamedTuple):
    """The outcome of the shuffle."""

    step: RowBlock
    """The regular step: a row for each of `y` and `x(k+1)`, on all of a step's columns."""
    rows: RowBlock
    """What the future says, whatever is read: rows on `[x(k), u(k), u(k+1), ...]`."""
    shuffles: int
    flaw: str | None = None
    """If the system is ill-posed, what its equations constrain."""


def shuffle(step: RowBlock, readings: int, states: int, inputs: int) -> Future:
    """Shuffle the rows of a time-invariant step."""
    old, known = readings + states, readings + 2 * states
    rows, shuffles = step.take(slice(0)).on(slice(old, known)), 0
    while True:
        reach = rows.values.shape[1] - states
        later = np.r_[readings:old, known + inputs : known + inputs + reach]
        width = max(step.values.shape[1], known + inputs + reach)
        given = stacked(
            step.placed(np.arange(step.values.shape[1]), width), rows.placed(later, width)
        )
        joint = triangular(given)
        regular = _trimmed(substituted(joint, old), known, inputs)
        found = _trimmed(joint.take(slice(old, known)).on(slice(old, None)), states, inputs)
        if (joint.kinds[known:] != FREE).any():
            return Future(regular, rows, shuffles, "the inputs, which are given")
        if (joint.kinds == SOFT).sum() < (given.kinds == SOFT).sum():
            return Future(regular, rows, shuffles, "the noise, which is random")
        if (found.kinds != FREE).sum() <= len(rows.kinds):
            return Future(regular, rows, shuffles)
        rows, shuffles = found.present(), shuffles + 1


def lags_used(matrix: Floats, inputs: int) -> int:
    """How many of `u(k), u(k+1), ...` a matrix on them needs, its last zeros aside."""
    used = np.flatnonzero(matrix.any(axis=0))
    return int(used[-1]) // inputs + 1 if len(used) else 0


def _trimmed(rows: RowBlock, unknowns: int, inputs: int) -> RowBlock:
    lags = lags_used(rows.values[:, unknowns:], inputs)
    return rows.on(slice(unknowns + lags * inputs))
