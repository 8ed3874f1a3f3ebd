"""The passes up and down one part. Only messages are kept; products are formed again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled, compiled_in_place, helper
from xograph._support.ragged import offsets

from ...scheduling.parts import Part
from ..arithmetic import (
    CUSTOM,
    SAFE_SUM,
    SAFE_TERM,
    SCALED,
    Arithmetic,
    Ring,
    as_log_sum,
    divide,
    extremes,
    fill,
    set_multiple,
)
from .contraction import BLOCK, contract, contract_all_but_each
from .desk import (
    ANSWERS,
    DOWNWARD,
    OUTLETS,
    UPWARD,
    Desk,
    Operands,
    Stores,
    Wiring,
    desk_for,
    edges_into,
    enlist_children,
    enlist_inputs,
    enlist_separator,
    enlist_tables,
    message_on,
    of_members,
)


class Share(NamedTuple):
    """One part of the tree, with its own tables."""

    arithmetic: Arithmetic
    wiring: Wiring
    entries: Ints
    """The size of each clique's table."""
    summed: Bools
    """The cliques that sum though the arithmetic maximises."""
    values: Floats
    least: Floats
    """For each factor, a bound below its positive entries."""

    @property
    def steps(self) -> float:
        """About how many interpreted steps a pass takes."""
        rows = 2 + self.wiring.part.children.lengths + np.diff(self.wiring.factors.start)
        return float(rows @ (60 + self.entries * (20 / BLOCK)))

    def desk(self, extra: Ints | int = 0, spare: bool = False) -> Desk:
        """Working space for any of its cliques; see `desk_for`."""
        return desk_for(self.wiring, int(self.entries.max()), self.arithmetic.dtype, extra, spare)


class Kept(NamedTuple):
    """What the pass up leaves in a part."""

    share: Share
    upward: Floats
    """The messages that went up its edges, bar the outlets."""
    scales: Floats
    """What each clique's message was divided by."""

    def stores(self, *others: Floats) -> Stores:
        """The tables and the messages up, and then any of the other stores."""
        downward, outlets, answers = (*others, *[self.upward[:0]] * 3)[:3]
        return self.share.values, self.upward, downward, outlets, answers


class Outcome(NamedTuple):
    """What a part reports from the pass up."""

    log_scale: float
    """The logarithm of all that was divided out of its messages."""
    underflowed: bool
    impossible: int
    """The first clique whose message is all zero, or -1."""


class Questions(NamedTuple):
    """The joint tables wanted from a part, which fill an array of `length`."""

    tables: Operands
    length: int
    two_pass: bool


def upward_starts(part: Part, lengths: Ints) -> Ints:
    """Messages up lie end to end, the outlets' apart from the rest. So each packet is a slice."""
    outlet = part.target < 0
    return np.where(outlet, offsets(lengths * outlet)[:-1], offsets(lengths * ~outlet)[:-1])


def pass_up(share: Share, inbox: list[Floats]) -> tuple[Kept, Floats, Outcome]:
    """Eliminate each clique's frontal unknowns, and scale its message unless the ring is custom."""
    arithmetic, wiring = share.arithmetic, share.wiring
    outlet = wiring.part.target < 0
    upward: Floats = np.empty(wiring.lengths[~outlet].sum(), arithmetic.dtype)
    packet: Floats = np.empty(wiring.lengths[outlet].sum(), arithmetic.dtype)
    for place, received in zip(_packets_in(wiring, upward), inbox, strict=True):
        place[:] = received
    kept = Kept(share, upward, np.ones(len(share.entries)))
    stores = kept.stores(packet[:0], packet)
    checks = (share.summed, share.least, np.empty(len(outlet)), kept.scales)
    safe = arithmetic.run(_up, share.steps, share.desk(), stores, wiring, *checks)
    with np.errstate(divide="ignore"):
        logs = np.log(kept.scales) if arithmetic.kind == SCALED else kept.scales
    impossible = int(logs.argmin()) if logs.min() == -math.inf else -1
    return kept, packet, Outcome(float(logs.sum()), not safe, impossible)


def pass_down(kept: Kept, asked: Questions, packet: Floats) -> tuple[list[Floats], Floats]:
    """Send each child what the rest of the tree says, and answer the questions on the way."""
    share = kept.share
    arithmetic, wiring = share.arithmetic, share.wiring
    start, size = _downward_starts.sized(4 * len(wiring.start))(wiring)
    downward: Floats = np.empty(size, arithmetic.dtype)
    answers = arithmetic.full(asked.length, arithmetic.zero)
    desk = share.desk(wiring.part.children.lengths + np.diff(asked.tables.start), asked.two_pass)
    given = (desk, kept.stores(downward, packet.copy(), answers), wiring, start, asked.tables)
    if asked.two_pass:
        arithmetic.run(_down_two_pass, 4 * share.steps, *given)
    else:
        arithmetic.run(_down_rts, 2 * share.steps, *given, kept.scales)
    return _packets_in(wiring, downward), answers


def _packets_in(wiring: Wiring, store: Floats) -> list[Floats]:
    """The inlets of each part below, which stand at the front of a store of messages."""
    bounds = offsets(wiring.lengths[: wiring.part.inlets])[wiring.part.packets]
    return np.split(store, bounds[1:])[:-1]


@compiled
def _downward_starts(wiring: Wiring) -> tuple[Ints, int]:
    """Where each message down stands, and the room for all. Inlets and outlets are as going up.

    The others are spent once read, so they are stacked. A clique reads the top of one stack while
    it writes to a second.
    """
    part, lengths, start = wiring.part, wiring.lengths, wiring.start.copy()
    stack = np.zeros(len(start), np.int64)
    top, highest = np.zeros(2, np.int64), np.zeros(2, np.int64)
    for clique in range(len(part.frontal) - 1, -1, -1):
        edge = part.inlets + clique
        other = 1 - stack[edge]
        for child in edges_into(part, clique):
            if child >= part.inlets:
                stack[child], start[child] = other, top[other]
                top[other] += lengths[child]
        highest[other] = max(highest[other], top[other])
        if part.target[edge] >= 0:
            top[stack[edge]] = start[edge]
    front = wiring.start[part.inlets - 1] + lengths[part.inlets - 1] if part.inlets else 0
    for edge in range(part.inlets, len(start)):
        if part.target[edge] >= 0:
            start[edge] += front + stack[edge] * highest[0]
    return start, front + highest[0] + highest[1]


@helper
def _rescale(ring: Ring, desk: Desk, message: Floats, scale: float) -> None:
    if scale != ring.zero:
        desk.blocks[0] = 1 / scale if ring.kind == SCALED else -scale
        set_multiple(ring, message, message, desk.blocks)


@helper
def _enlist_own(
    desk: Desk, row: int, stores: Stores, store: int, start: Ints, wiring: Wiring, clique: int
) -> Floats:
    """Enlist the message on the edge that leaves a clique, and return it."""
    part = wiring.part
    edge, sizes = part.inlets + clique, of_members(part, wiring.sizes, clique)
    held = OUTLETS if part.target[edge] < 0 else store
    enlist_separator(desk.rows, row, held, start[edge], part.frontal[clique], sizes)
    return message_on(wiring, stores[held], start, edge)


@compiled_in_place
def _up(
    ring: Ring,
    desk: Desk,
    stores: Stores,
    wiring: Wiring,
    summed: Bools,
    factor_least: Floats,
    edge_least: Floats,
    scales: Floats,
) -> bool:
    part, factors, safe = wiring.part, wiring.factors, True
    for edge in range(part.inlets if ring.kind == SCALED else 0):
        edge_least[edge] = extremes(message_on(wiring, stores[UPWARD], wiring.start, edge))[1]
    for clique in range(len(part.frontal)):
        sizes = of_members(part, wiring.sizes, clique)
        inputs = enlist_inputs(desk.rows, wiring, clique, sizes)
        message = _enlist_own(desk, inputs, stores, UPWARD, wiring.start, wiring, clique)
        fill(message, ring.zero)
        own = as_log_sum(ring) if summed[clique] else ring
        contract(own, desk, stores, sizes, inputs, inputs + 1)
        if ring.kind == CUSTOM:
            continue
        smallest, positive, scales[clique] = extremes(message)
        if ring.kind == SCALED:
            term = 1.0
            if smallest < SAFE_SUM:
                for child in edges_into(part, clique):
                    term *= min(edge_least[child], 1.0)
                for factor in range(factors.start[clique], factors.start[clique + 1]):
                    term *= factor_least[factor]
            if term < SAFE_TERM:
                fill(message, 0.0)  # the pass is void, and zeros let the rest of it go quickly
                safe, scales[clique] = False, 0.0
            edge_least[part.inlets + clique] = positive / scales[clique]
        _rescale(ring, desk, message, scales[clique])
    return safe


@helper
def _enlist_outputs(
    ring: Ring,
    desk: Desk,
    row: int,
    stores: Stores,
    start: Ints,
    wiring: Wiring,
    asked: Operands,
    clique: int,
) -> int:
    """Enlist what a clique writes going down: its children's messages, cleared, and the answers."""
    sizes = of_members(wiring.part, wiring.sizes, clique)
    for child in edges_into(wiring.part, clique):
        fill(message_on(wiring, stores[DOWNWARD], start, child), ring.zero)
    row = enlist_children(desk.rows, row, DOWNWARD, start, wiring.part, clique, sizes)
    return enlist_tables(desk.rows, row, ANSWERS, asked, clique, len(sizes))


@compiled_in_place
def _down_rts(
    ring: Ring,
    desk: Desk,
    stores: Stores,
    wiring: Wiring,
    start: Ints,
    asked: Operands,
    scales: Floats,
) -> None:
    """A separator's belief, over the message that went up it, turns a product into a belief."""
    for clique in range(len(scales) - 1, -1, -1):
        sizes = of_members(wiring.part, wiring.sizes, clique)
        inputs = enlist_inputs(desk.rows, wiring, clique, sizes) + 1
        count = _enlist_outputs(ring, desk, inputs, stores, start, wiring, asked, clique)
        if count > inputs:
            above = _enlist_own(desk, inputs - 1, stores, DOWNWARD, start, wiring, clique)
            _rescale(ring, desk, above, scales[clique])
            contract(ring, desk, stores, sizes, inputs, count)
        for child in edges_into(wiring.part, clique):
            belief = message_on(wiring, stores[DOWNWARD], start, child)
            divide(ring, belief, message_on(wiring, stores[UPWARD], wiring.start, child))


@compiled_in_place
def _down_two_pass(
    ring: Ring, desk: Desk, stores: Stores, wiring: Wiring, start: Ints, asked: Operands
) -> None:
    """Each child gets the product of all but its own message, so nothing is divided."""
    for clique in range(len(wiring.part.frontal) - 1, -1, -1):
        sizes = of_members(wiring.part, wiring.sizes, clique)
        inputs = enlist_inputs(desk.rows, wiring, clique, sizes) + 1
        count = _enlist_outputs(ring, desk, inputs, stores, start, wiring, asked, clique)
        if count > inputs:
            above = _enlist_own(desk, inputs - 1, stores, DOWNWARD, start, wiring, clique)
            if ring.kind != CUSTOM:
                _rescale(ring, desk, above, extremes(above)[2])
            children = len(edges_into(wiring.part, clique))
            contract_all_but_each(ring, desk, stores, sizes, children, inputs, count)
