"""Free directions: solutions of `U v = e` at the free pivots, and what they move.

Along a chain a direction can grow or fade past any float, so each entry has an exponent too.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.blocks import BLOCK, HEIGHT, ROW, SHARING, WEIGHT, Blocks
from xograph._support.compiling import compiled_in_place

from ...linalg.dense import dot, window
from ...linalg.double_double import multiply_add, over
from ...protocol import Part, UpdateStack
from ...relations.whitening import FREE
from ..conditionals import (
    Conditionals,
    Eliminated,
    edges_into,
    largest_clique,
    row_of_u,
    size_of,
    slots_of,
)
from ..factor import Triangular

_RANGE = 200  # binary digits by which a direction may grow or fade before it is rescaled


class Directions(NamedTuple):
    """Entry `j` of direction `i` is `values[i, j] * 2 ** exponents[i, j]`."""

    values: Floats
    exponents: Ints

    def changes(self, blocks: Blocks) -> Floats:
        """For each row `a`, the largest `|a v| / (|a| |v|)`; 0 where it has no terms."""
        shares = np.zeros(blocks.runs[-1, ROW])
        blocks = blocks._replace(weights=blocks.weights.astype(self.values.dtype, copy=False))
        for values, exponents in zip(*self, strict=True):
            _changes.sized(values.itemsize * blocks.entries)(blocks, values, exponents, shares)
        return shares

    def in_range(self, units: Floats | float = 1.0) -> tuple[Floats, Ints]:
        """Each in those units, as floats of at most 1 (some may underflow); and the exponent."""
        values, exponents = np.frexp(self.values.real / units)
        exponents = np.where(values != 0, exponents + self.exponents, -(2**30))
        largest = exponents.max(axis=1, keepdims=True)
        return np.ldexp(values, exponents - largest), largest[:, 0]


def traced(source: Triangular, seeds: Floats, cancelled: float) -> Directions:
    """The directions that have the `seeds`, by column, at the free pivots.

    An entry that is under the share `cancelled` of its terms is proposed to be zero.
    """
    found = Directions(np.empty(seeds.shape, source.precision), np.empty(seeds.shape, np.int32))
    for number, seed in enumerate(seeds[:, source.columns]):
        reports = source.run.down(_step, lambda i, seed=seed: (seed[source.span(i)], cancelled))  # type: ignore[misc]
        for index, report in reports.items():
            for whole, here in zip(found, report, strict=True):
                whole[number, source.columns[source.span(index)]] = here
    return found


def _step(
    state: Eliminated, given: tuple[Floats, float], contribution: Any
) -> tuple[list[Floats], tuple[Floats, Ints]]:
    """The step down. A message is an exponent, then the values on the separator."""
    part, precision = state.part, state.conditionals.values.dtype
    updates = UpdateStack.for_part(part, 1 + part.slots.lengths, dtype=precision)
    updates.receive_from_above(contribution)
    values, exponents = np.array(given[0], precision), np.empty(len(given[0]), np.int32)
    room = np.empty(largest_clique(part), precision)
    _trace.sized(state.steps / 2)(
        part, state.conditionals, updates, given[1], values, exponents, room
    )
    return updates.send_down(), (values, exponents)


@compiled_in_place
def _trace(
    part: Part,
    conditionals: Conditionals,
    updates: UpdateStack,
    cancelled: float,
    values: Floats,
    exponents: Ints,
    x: Floats,
) -> None:
    for clique in range(len(part.frontal) - 1, -1, -1):
        size, frontal = size_of(part, clique), part.frontal[clique]
        first, largest = conditionals.first[clique], 0.0
        given = window(updates.buffer, updates.start[part.inlets + clique], 1 + size - frontal)
        for place in range(1, len(given)):
            largest = max(largest, abs(given[place].real))
        shift = (
            0 if largest == 0.0 or 2.0**-_RANGE < largest < 2.0**_RANGE else int(np.log2(largest))
        )
        exponent, scale = int(given[0].real) + shift if largest else 0, math.ldexp(1.0, -shift)
        for place in range(1, len(given)):
            x[frontal + place - 1] = scale * given[place]
        for pivot in range(frontal - 1, -1, -1):
            if conditionals.kinds[first + pivot] != FREE:
                row, later = row_of_u(part, conditionals, clique, pivot), x[pivot + 1 : size]
                total, terms = dot(window(row, 1, len(later)), later), 0.0
                for entry in range(len(later)):
                    terms += abs(row[entry + 1].real * later[entry].real)
                zero = abs(total.real) <= cancelled * terms
                values[first + pivot] = 0.0 if zero else over(-total, row[0])
            x[pivot], exponents[first + pivot] = values[first + pivot], exponent
        for edge in edges_into(part, clique):
            slots = slots_of(part, edge)
            updates.buffer[updates.start[edge]] = exponent
            for place in range(len(slots)):
                updates.buffer[updates.start[edge] + 1 + place] = x[slots[place]]


@compiled_in_place
def _changes(blocks: Blocks, values: Floats, exponents: Ints, shares: Floats) -> None:
    (start, columns), runs, row = blocks.scopes, blocks.runs, 0
    for run in range(len(runs) - 1):
        place = runs[run, WEIGHT]
        for block in range(runs[run, BLOCK], runs[run + 1, BLOCK]):
            place = runs[run, WEIGHT] if runs[run, SHARING] else place
            for _ in range(runs[run, HEIGHT]):
                total, terms, highest = 0.0 * values[0], 0.0, 0
                for entry in range(start[block], start[block + 1]):
                    column, weight = np.uint32(columns[entry]), blocks.weights[np.uint64(place)]
                    value, place = values[column], place + 1
                    if value == 0.0 or weight == 0.0:
                        continue
                    gap = int(exponents[column]) - highest
                    if gap < 0 and terms:
                        value = value * math.ldexp(1.0, gap)
                    elif gap:
                        fade, highest = math.ldexp(1.0, -abs(gap)), highest + gap
                        total, terms = total * fade, terms * fade
                    total = multiply_add(total, weight, value)
                    terms += abs(weight.real * value.real)
                if terms != 0.0:
                    share = abs(total.real) / terms
                    shares[row] = max(shares[row], share if share <= 1.0 else 1.0)
                row += 1
