"""The free directions: solutions of `U v = e_j` for each free pivot `j`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place

from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .conditionals import (
    Conditionals,
    Eliminated,
    edges_into,
    largest_clique,
    row_of_u,
    size_of,
    slots_of,
)

_CANCELLED = 1e-11
_RESCALE_ABOVE = 1e100


def trace(state: Eliminated, pivot: int, packet: Any) -> tuple[list[Floats], tuple[Floats, Floats]]:
    """The step down for the direction that starts at `pivot`, which may be in another part.

    Along a chain it can grow past any float, so each entry comes with the log of a scale.
    """
    part, count = state.part, len(state.conditionals.kinds)
    mail = mail_for(part, 1 + part.slots.lengths)
    mail.receive_from_above(packet)
    values, logs, work = np.empty(count), np.empty(count), np.empty(largest_clique(part))
    _trace.sized(state.steps / 20)(part, state.conditionals, mail, pivot, values, logs, work)
    return mail.send_down(), (values, logs)


@compiled_in_place
def _trace(
    part: Part,
    conditionals: Conditionals,
    mail: Mail,
    origin: int,
    values: Floats,
    logs: Floats,
    x: Floats,
) -> None:
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first = conditionals.first[clique]
        start, largest = mail.start[part.inlets + clique], 0.0
        log_scale = mail.buffer[start]
        for place in range(size - frontal):
            largest = max(largest, abs(mail.buffer[start + 1 + place]))
        scale = largest if largest > _RESCALE_ABOVE else 1.0
        log_scale += math.log(scale)
        for place in range(size - frontal):
            x[frontal + place] = mail.buffer[start + 1 + place] / scale
        for pivot in range(frontal - 1, -1, -1):
            total, terms = (1.0 if first + pivot == origin else 0.0), 0.0
            row = row_of_u(part, conditionals, clique, pivot)
            for column in range(pivot + 1, size):
                total -= row[column - pivot] * x[column]
                terms += abs(row[column - pivot] * x[column])
            x[pivot] = total / row[0] if abs(total) > _CANCELLED * terms else 0.0
            values[first + pivot], logs[first + pivot] = x[pivot], log_scale
        for edge in edges_into(part, clique):
            slots: Ints = slots_of(part, edge)
            mail.buffer[mail.start[edge]] = log_scale
            for place in range(len(slots)):
                mail.buffer[mail.start[edge] + 1 + place] = x[slots[place]]
