"""The shuffle of a system that varies with time: one pass, from its last step back."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place
from xograph._support.limits import reserve

from ..linalg.dense import clear
from ..relations.information import absorb, absorb_all, empty_factor_at, extract, factor_length
from ..relations.row_operations import blank_row
from ..relations.tally import CONFLICTS, TALLY
from ..relations.whitening import FREE, SOFT
from .equations import GeneralForm, ill_posed
from .records import windows
from .steps import Steps, with_data


def carried_back(system: GeneralForm, inputs: Floats, first: int) -> Steps:
    """The shuffle of a system that varies, as far as its matrices and the inputs reach.

    Gives a factor on `[y, x(k+1), x(k)]` for each step from `first` on, then an empty one.
    """
    (_, states, width), lags, last = system.sizes, len(system.L), len(system.step.kinds)
    if lags > 1:  # D u(k+1) only shifts a reading, so past the last reading any value does
        inputs = np.vstack([inputs, np.zeros(width)])
    count = max((min(last, len(inputs) + 1 - lags) if lags else last) - first, 0)
    rows, backwards = system.step.during(slice(first, first + count)), slice(None, None, -1)
    steps = with_data(rows, windows(inputs, first, count, lags * width))
    found, conflict = _reduced(steps.during(backwards), states)
    if conflict >= 0:
        time = first + count - 1 - conflict
        raise ill_posed(f"the equations from step {time} on constrain the inputs, which are given")
    found = Steps(*(np.concatenate([p[backwards], np.zeros((1, *p.shape[1:]))]) for p in found))
    soft = found.kinds == SOFT
    lost = (steps.kinds == SOFT).sum(1) + soft[1:, -states:].sum(1) > soft[:-1].sum(1)
    if lost.any():
        time = first + np.flatnonzero(lost)[-1]
        raise ill_posed(f"the equations from step {time} on constrain the noise, which is random")
    return found


def _reduced(steps: Steps, states: int) -> tuple[Steps, int]:
    """Reduce each step's rows together with what the step before leaves on its last `states`.

    Those are this step's last columns but `states`. Returns the factors, and the first step
    whose exact rows conflict, or -1.
    """
    count, (height, width) = len(steps.sides), steps.values.shape[1:]
    reserve(64.0 * count * (width + 1) ** 2, None, f"Shuffling {count:,} steps", "Use fewer.")
    found = Steps(*np.zeros((2, count, width, width)), *np.zeros((3, count, width)))
    work = np.zeros(2 * factor_length(width) + 2 * width + 2)
    slots = np.arange(width - 2 * states, width - states, dtype=np.int32)
    run = _pass_back.sized(25.0 * count * (height + states) * width)
    return found, run(steps, slots, work, np.zeros(TALLY), found)


@compiled_in_place
def _pass_back(steps: Steps, slots: Ints, work: Floats, tally: Floats, found: Steps) -> int:
    width = steps.values.shape[2]
    length = factor_length(width)
    joint, carried = empty_factor_at(work, 0, width), empty_factor_at(work, length, len(slots))
    scratch = work[2 * length :]
    for step in range(len(steps.sides)):
        clear(joint.kinds)
        absorb_all(joint, carried, 0, slots, scratch, tally)
        for index in range(steps.kinds.shape[1]):
            row = blank_row(scratch, width)
            for column in range(width):
                row.values[column] = steps.values[step, index, column]
                row.errors[column] = steps.errors[step, index, column]
            row.values[width] = steps.sides[step, index]
            row.errors[width] = steps.side_errors[step, index]
            absorb(joint, row, steps.kinds[step, index], tally)
        if tally[CONFLICTS]:
            return step
        extract(carried, joint, tally)
        for pivot in range(width):
            found.kinds[step, pivot] = joint.kinds[pivot]
            if joint.kinds[pivot] != FREE:
                for column in range(pivot, width):
                    found.values[step, pivot, column] = joint.values[pivot, column]
                    found.errors[step, pivot, column] = joint.errors[pivot, column]
                found.sides[step, pivot] = joint.values[pivot, width]
                found.side_errors[step, pivot] = joint.errors[pivot, width]
    return -1
