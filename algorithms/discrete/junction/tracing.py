"""Passes down that choose states instead of weighing them: the best, or random draws."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper
from xograph._support.ragged import spans

from ...protocol import Part
from ..arithmetic import SCALED, Ring, fill, set_total
from .contraction import BLOCK, lay_out, multiply_in, seek
from .operands import (
    OFFSET,
    STRIDES,
    ContractionPlan,
    ContractionWorkspace,
    Stores,
    bind_inputs,
    of_members,
)
from .passes import UpwardState


class Backtrack(NamedTuple):
    """A part's piece of one assignment. An *entry* numbers a clique's frontal states jointly."""

    states: Ints
    """Of the part's frontal columns."""
    runner_up: Ints
    """For each clique, the entry that is next best after the chosen one."""
    loss: Floats
    """How much lower its logarithm is; infinite if there is none."""


def trace_best(
    kept: UpwardState, forced: Ints | None, contribution: Ints | None
) -> tuple[list[Ints], Backtrack]:
    """Choose each clique's best entry given its separator, or the `forced` one if not negative.

    The runners-up are found only if `forced` is given.
    """
    subproblem, count = kept.subproblem, len(kept.scales)
    entries = np.full(count, -1, np.int64) if forced is None else forced.copy()
    loss = np.full(0 if forced is None else count, math.inf)
    states = _receive(subproblem.plan.part, contribution, 1)
    subproblem.arithmetic.run(
        _best,
        subproblem.steps,
        subproblem.workspace(),
        kept.stores(),
        subproblem.plan,
        states,
        entries,
        loss,
    )
    contributions, own = _send(subproblem.plan.part, states)
    return contributions, Backtrack(own[:, 0], entries, loss)


def trace_draws(
    kept: UpwardState, wanted: tuple[int, int], contribution: Ints | None
) -> tuple[list[Ints], Ints]:
    """Draw each clique's frontal states given its separator. `wanted` is a count and a seed."""
    subproblem, (count, seed) = kept.subproblem, wanted
    uniform = np.random.default_rng(seed).random((len(kept.scales), count))
    states = _receive(subproblem.plan.part, contribution, count)
    frontal = subproblem.entries / subproblem.plan.lengths[subproblem.plan.part.inlets :]
    weights = np.empty(int(frontal.max()))  # one for each block, so few of its pages are touched
    steps = subproblem.steps + count * float((60 + np.minimum(frontal, BLOCK)).sum())
    subproblem.arithmetic.run(
        _draw,
        steps,
        subproblem.workspace(),
        kept.stores(),
        subproblem.plan,
        states,
        uniform,
        weights,
    )
    return _send(subproblem.plan.part, states)


def _receive(part: Part, contribution: Ints | None, count: int) -> Ints:
    """Room for `count` states of each member of each clique, with the outlets' filled in."""
    states = np.zeros((len(part.members.items), count), np.int32)
    if contribution is not None:
        outlets = np.flatnonzero(part.target[part.inlets :] < 0)
        start = part.members.start
        states[spans(start[outlets] + part.frontal[outlets], start[outlets + 1])[1]] = contribution
    return states


def _send(part: Part, states: Ints) -> tuple[list[Ints], Ints]:
    """The states of each contribution's separators, and those of the frontal columns."""
    start, bounds = part.members.start, part.slots.start[: part.inlets + 1]
    first = np.repeat(start[part.target[: part.inlets]], np.diff(bounds))
    below = states[first + part.slots.items[: bounds[-1]]]
    contributions = np.split(below, bounds[part.inlet_start[1:]])[:-1]
    return contributions, states[spans(start[:-1], start[:-1] + part.frontal)[1]]


@helper
def _inherit(part: Part, clique: int, states: Ints) -> Ints:
    """The states of a clique's members, with its separator's copied from its parent."""
    edge, members = part.inlets + clique, part.members.start
    if part.target[edge] >= 0:
        own = members[clique] + part.frontal[clique] - part.slots.start[edge]
        for entry in range(part.slots.start[edge], part.slots.start[edge + 1]):
            source = members[part.target[edge]] + part.slots.items[entry]
            for draw in range(states.shape[1]):
                states[own + entry, draw] = states[source, draw]
    return of_members(part, states, clique)


@helper
def _move(rows: Ints, count: int, frontal: int, states: Ints, draw: int) -> bool:
    """Slice the rows at one draw's separator, from the draw before. Says if that is a change."""
    moved = draw == 0
    for axis in range(frontal, len(states)):
        step = states[axis, draw] - (states[axis, draw - 1] if draw else 0)
        if step:
            moved = True
            for row in range(count):
                rows[row, OFFSET] += step * rows[row, STRIDES + axis]
    return moved


@helper
def _form(
    ring: Ring,
    workspace: ContractionWorkspace,
    stores: Stores,
    count: int,
    outer: Ints,
    number: int,
    block: Floats,
) -> None:
    seek(workspace.rows, count, outer, number)
    fill(block, ring.one)
    for row in range(count):
        multiply_in(ring, workspace, stores, row, block)


@helper
def _record(states: Ints, draw: int, sizes: Ints, entry: int) -> None:
    for axis in range(len(sizes) - 1, -1, -1):
        states[axis, draw], entry = entry % sizes[axis], entry // sizes[axis]


@compiled_in_place
def _best(
    ring: Ring,
    workspace: ContractionWorkspace,
    stores: Stores,
    plan: ContractionPlan,
    all_states: Ints,
    entries: Ints,
    loss: Floats,
) -> None:
    """Entries are ranked by value, and then by number. Each search finds the next in rank."""
    part = plan.part
    for clique in range(len(part.frontal) - 1, -1, -1):
        sizes, states = of_members(part, plan.sizes, clique), _inherit(part, clique, all_states)
        count, frontal = bind_inputs(workspace.rows, plan, clique, sizes), part.frontal[clique]
        _move(workspace.rows, count, frontal, states, 0)
        split, length, blocks = lay_out(workspace, count, sizes[:frontal])
        block, entry, value = workspace.blocks[:length], entries[clique], math.inf
        if entry >= 0:
            _form(ring, workspace, stores, count, sizes[:split], entry // length, block)
            value = block[entry % length]
        for search in range(int(entry >= 0), 2 if len(loss) else 1):
            found, best = 0, -math.inf
            for number in range(blocks):
                _form(ring, workspace, stores, count, sizes[:split], number, block)
                for place in range(length):
                    here, level = number * length + place, block[place]
                    if level > best and (level < value or (level == value and here > entry)):
                        found, best = here, level
            if search == 0:
                entry, value = found, best
            elif best > -math.inf:
                entries[clique], loss[clique] = found, value - best
        _record(states, 0, sizes[:frontal], entry)


@helper
def _pick(ring: Ring, weights: Floats, total: Floats, uniform: float) -> tuple[int, float]:
    """An index drawn by weight, and what is left of the uniform number: uniform again."""
    set_total(ring, total, weights)
    chosen, left = 0, 0.0
    for place in range(len(weights)):
        weight = weights[place]
        chance = weight / total[0] if ring.kind == SCALED else math.exp(weight - total[0])
        if chance > 0:
            chosen, left = place, uniform / chance
            uniform -= chance
            if uniform < 0:
                break
    return chosen, left


@compiled_in_place
def _draw(
    ring: Ring,
    workspace: ContractionWorkspace,
    stores: Stores,
    plan: ContractionPlan,
    all_states: Ints,
    uniform: Floats,
    weights: Floats,
) -> None:
    """Draw a block by its total, and then an entry in it."""
    part = plan.part
    for clique in range(len(part.frontal) - 1, -1, -1):
        sizes, states = of_members(part, plan.sizes, clique), _inherit(part, clique, all_states)
        count, frontal = bind_inputs(workspace.rows, plan, clique, sizes), part.frontal[clique]
        split, length, blocks = lay_out(workspace, count, sizes[:frontal])
        block, total = workspace.blocks[:length], workspace.blocks[length:]
        for draw in range(uniform.shape[1]):
            moved = _move(workspace.rows, count, frontal, states, draw)
            number, left = 0, uniform[clique, draw]
            if blocks > 1:
                for other in range(blocks if moved else 0):
                    _form(ring, workspace, stores, count, sizes[:split], other, block)
                    set_total(ring, weights[other:], block)
                number, left = _pick(ring, weights[:blocks], total, left)
            if moved or blocks > 1:
                _form(ring, workspace, stores, count, sizes[:split], number, block)
            place = _pick(ring, block, total, left)[0]
            _record(states, draw, sizes[:frontal], number * length + place)
