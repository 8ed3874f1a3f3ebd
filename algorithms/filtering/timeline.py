"""A graph's rows in order of time, laid out on a sliding window."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xograph._model.draft import Draft
from xograph._model.observations import Relations
from xograph._model.record import Model, relations_of
from xograph._model.structure import element_text
from xograph._support.arrays import Ints, compact, spread
from xograph._support.limits import reserve
from xograph._support.ragged import offsets
from xograph.expression import affine_of

from ..relations.information import factor_length
from ..relations.whitening import system_of
from .clock import Clock
from .window import Slide, WindowRows, rows_of, sides_of


class Block(NamedTuple):
    """An observation as it is taken in, and each reading's number in it and in the timeline."""

    relations: Relations
    numbers: Ints
    positions: Ints


class Timeline:
    """The rows by step. Within a step, those that reach further back come first.

    The window holds `depth` steps, newest first, and then the constants. The graph may end with
    one more variable that the clock does not know, with an entry per step: the latest `watched`
    of those come last in the window, and earlier ones are taken to be 0.
    """

    def __init__(self, g: Model, clock: Clock, lag: int = 0, watched: int = 0) -> None:
        self.clock, self.steps, self.watched = clock, clock.steps, watched
        g, numbers, latest, reach = _in_order(g, clock)
        system = system_of(g)
        order = np.lexsort((-reach, latest))
        self.first = offsets(np.bincount(latest, minlength=self.steps))
        self.log_constant = system.log_constant
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order))
        starts = offsets(np.array([len(own) for own in numbers], np.int64))
        self.blocks: dict[Hashable, Block] = {
            block.name: Block(block, own, positions[begin:][own])
            for block, own, begin in zip(relations_of(g), numbers, starts, strict=False)
        }

        rows = system.rows().take(order)
        now = np.repeat(latest[order], rows.pattern.lengths)
        steps, ranks = (a.take(rows.columns, mode="clip") for a in (clock.step, clock.rank))
        ages = np.where(steps < 0, 0, now - steps)
        self.depth = max(int(ages.max(initial=0)), min(lag, self.steps - 1)) + 1
        self.size = self.depth * clock.width + clock.fixed + watched
        reserve(
            32.0 * factor_length(self.size + clock.width),
            None,
            f"A window of {self.depth:,} steps, with {self.size:,} unknowns,",
            "Name the series in along=, shorten the lag or the window, or use xo.solve.",
        )
        places = np.where(steps < 0, self.depth, ages) * clock.width + ranks
        late = rows.columns >= clock.columns
        places[late] += clock.fixed + now[late] - (rows.columns[late] - clock.columns)
        rows, places = rows.where(places < self.size), places[places < self.size]
        self.rows: WindowRows = rows_of(rows, places, *(side[order] for side in sides_of(system)))

    def slide(self) -> Slide:
        """How the window slides by one step."""
        width, moving = self.clock.width, self.depth * self.clock.width
        dropped = width + (self.watched > 0)
        slots = np.arange(self.size, dtype=np.int32) + dropped
        slots[:moving] += width
        slots[moving - width : moving] = np.arange(width)
        if self.watched:
            slots[-self.watched :] += 1
            slots[-1] = width
        return Slide(slots, dropped, self.size, self.watched)

    def reading_at(self, position: int) -> tuple[Hashable, str]:
        """The name of the observation that a row came from, and the reading as text."""
        name = next(name for name, block in self.blocks.items() if position in block.positions)
        block = self.blocks[name]
        flat = int(np.flatnonzero(block.positions == position)[0])
        index = np.unravel_index(flat, block.relations.expression.shape)
        return name, element_text(repr(name), map(int, index))


def _in_order(g: Model, clock: Clock) -> tuple[Model, list[Ints], Ints, Ints]:
    """The graph with correlated readings sorted by arrival, so that none is mixed with a later one.

    Also each declared reading's new number within its observation; and `arrivals` of all rows.
    """
    draft, numbers = Draft(g), []
    arrivals = [np.zeros((2, 0), np.int64)]
    for block in relations_of(g):
        latest, reach = clock.arrivals(affine_of(block.expression).rows())
        moved = np.arange(len(latest))
        if block.noise.correlated:
            shape = block.expression.shape
            order = np.lexsort((-reach.reshape(shape), latest.reshape(shape)))
            if (order != np.arange(shape[-1])).any():
                draft.observations[block.name] = _permuted(block, order)
                moved = np.take_along_axis(moved.reshape(shape), order, -1).ravel()
        numbers.append(np.argsort(moved, kind="stable"))
        arrivals.append(np.array([latest[moved], reach[moved]]))
    latest, reach = np.concatenate(arrivals, axis=1)
    return draft.frozen(), numbers, latest, reach


def _permuted(block: Relations, order: Ints) -> Relations:
    shape, gain = order.shape, block.noise.scale
    index = (*np.indices(shape, sparse=True)[:-1], order)
    first = order.reshape(-1, shape[-1])[0]
    if (order == first).all():  # a shared gain stays shared
        gain = gain[..., first, :]
    else:
        gain = spread(gain, (*shape, gain.shape[-1]))[index]
    return replace(
        block,
        expression=block.expression[index],
        readings=compact(spread(block.readings, shape)[index]),
        noise=block.noise._replace(scale=gain),
    )
