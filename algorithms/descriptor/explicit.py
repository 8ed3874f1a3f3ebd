"""A system made explicit, for given inputs.

The equations define the states only implicitly. The shuffle leaves a square-root information factor
for `y, x(k+1)` given `x(k)`, which is their conditional density. Its FREE pivots are what the
equations leave open.
"""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats
from xograph.errors import Contradiction

from ..relations.reduced import reduce
from .equations import GeneralForm, future_of
from .records import windows
from .rows import RowBlock, side_by_side, substituted
from .steps import Steps, with_data
from .varying import carried_back


def future_at(system: GeneralForm, inputs: Floats, time: int) -> Steps:
    """What the later steps say about `x(time)`, whatever will be read."""
    states = system.sizes.states
    if system.times is not None:
        return _remainder(carried_back(system, inputs, time), states)
    rows = future_of(system).rows
    return with_data(rows, windows(inputs, time, 1, rows.values.shape[1] - states))


def explicit_steps(system: GeneralForm, inputs: Floats, count: int) -> tuple[Steps, Steps]:
    """`future_at` time 0, and the first `count` steps: factors on `[y, x(k+1)]`, then `x(k)`."""
    readings, states, _ = system.sizes
    size = readings + states
    if system.times is None:
        rows = future_of(system).step
        known = windows(inputs, 0, count, rows.values.shape[1] - size - states)
        return future_at(system, inputs, 0), with_data(rows, known)
    found = carried_back(system, inputs, 0)
    steps = found.during(slice(count))
    values = side_by_side(steps.values, steps.sides[..., None])
    errors = side_by_side(steps.errors, steps.side_errors[..., None])
    values, errors, kinds = substituted(RowBlock(values, errors, steps.kinds), size)
    bounds = np.maximum(np.abs(errors[..., -1]), steps.side_errors[:, :size])
    return _remainder(found, states), Steps(
        values[..., :-1], errors[..., :-1], kinds, values[..., -1], bounds
    )


def explicit_start(system: GeneralForm, ahead: Steps, inputs: Floats) -> Steps:
    """The initial condition, made consistent with what is `ahead`, as a step from nowhere."""
    readings, states, _ = system.sizes
    size, rows = readings + states, system.start
    given = with_data(
        rows, np.hstack([[[1.0]], windows(inputs, 0, 1, rows.values.shape[1] - size - 1)])
    )
    own = len(rows.kinds)
    values, errors = np.zeros((2, own + ahead.sides.size, size + states + 1))
    for place, first, block in ((slice(own), 0, given), (slice(own, None), readings, ahead)):
        values[place, first:size], values[place, -1] = block.values[0], block.sides[0]
        errors[place, first:size], errors[place, -1] = block.errors[0], block.side_errors[0]
    kinds = np.r_[given.kinds[0], ahead.kinds[0]]
    found = reduce(tuple(range(size + states)), values, errors, kinds, 0.0)
    if not found.consistent:
        raise contradiction(0)
    values, errors, kinds = (part[None, :size] for part in found.factor)
    return Steps(values[..., :-1], errors[..., :-1], kinds, values[..., -1], errors[..., -1])


def contradiction(time: int) -> Contradiction:
    """The error for exact relations that cannot all hold."""
    return Contradiction(
        f"At time {time}, the exact readings, the exact equations and the initial condition cannot "
        "all hold. Correct the data, or give some of them noise.",
        ["initial" if time == 0 else "dynamics"],
    )


def _remainder(factors: Steps, states: int) -> Steps:
    return factors.during(slice(1)).block(slice(-states, None), slice(-states, None))
