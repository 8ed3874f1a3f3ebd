"""The passes up and down one part. Only messages are kept; products are formed again."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Bools, Floats, Ints
from xograph.compiling import compiled_in_place, helper
from xograph.ragged import offsets

from ..scheduling.mail import Mail, mail_for
from ..scheduling.parts import Part
from .arithmetic import (
    CUSTOM,
    SCALED,
    Arithmetic,
    Ring,
    as_log_sum,
    divide,
    extremes,
    fill,
    set_multiple,
)
from .contraction import (
    ANSWERS,
    BLOCK,
    DOWNWARD,
    OUTLETS,
    TABLES,
    UPWARD,
    Desk,
    Operands,
    Stores,
    contract,
    contract_all_but_each,
    desk_for,
    enlist_children,
    enlist_separator,
    enlist_tables,
)

# No operand exceeds 1. So a sum above SAFE_SUM has lost nothing that matters to underflow, and
# where the smallest positive operands multiply to SAFE_TERM, nothing was lost at all.
SAFE_SUM, SAFE_TERM = 1e-270, 1e-290


class Share(NamedTuple):
    """One part of the tree, with its own tables."""

    arithmetic: Arithmetic
    part: Part
    sizes: Ints
    """The states of each entry of `part.members`; 1 where the evidence fixes it."""
    entries: Floats
    """The size of each clique's table."""
    lengths: Ints
    """Of the message on each edge."""
    summed: Bools
    """The cliques that sum though the arithmetic maximises."""
    factors: Operands
    values: Floats
    least: Floats
    """For each factor, a bound below its positive entries."""

    @property
    def steps(self) -> float:
        """About how many interpreted steps a pass takes."""
        rows = 2 + self.part.children.lengths + np.diff(self.factors.start)
        return float(rows @ (60 + self.entries * (20 / BLOCK)))


class Kept(NamedTuple):
    """What the pass up leaves in a part."""

    share: Share
    upward: Mail
    """The outlets are not in it, since the part above keeps them. They start in a packet."""
    scales: Floats
    """What each clique's message was divided by."""

    def stores(self, *others: Floats) -> Stores:
        """The tables and the messages up, and then any of the other stores."""
        downward, outlets, answers = (*others, *[self.upward.buffer[:0]] * 3)[:3]
        return self.share.values, self.upward.buffer, downward, outlets, answers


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


def pass_up(share: Share, inbox: list[Floats]) -> tuple[Kept, Floats, Outcome]:
    """Eliminate each clique's frontal unknowns, and scale its message unless the ring is custom."""
    arithmetic, part = share.arithmetic, share.part
    leaves = part.target < 0
    mail = mail_for(part, np.where(leaves, 0, share.lengths), keep=True, dtype=arithmetic.dtype)
    start = offsets(share.lengths[leaves])
    mail.start[leaves], packet = start[:-1], np.empty(start[-1], arithmetic.dtype)
    mail.receive_from_below(inbox)
    kept = Kept(share, mail, np.ones(len(part.frontal)))
    desk = desk_for(part, share.entries, np.diff(share.factors.start), arithmetic.dtype)
    tree = (part, share.sizes, share.lengths, mail.start, share.factors)
    checks = (share.summed, share.least, np.empty(len(part.target)), kept.scales)
    safe = arithmetic.run(_up, share.steps, desk, kept.stores(packet[:0], packet), *tree, *checks)
    with np.errstate(divide="ignore"):
        logs = np.log(kept.scales) if arithmetic.kind == SCALED else kept.scales
    impossible = int(logs.argmin()) if logs.min() == -math.inf else -1
    return kept, packet, Outcome(float(logs.sum()), not safe, impossible)


def pass_down(kept: Kept, asked: Questions, packet: Floats) -> tuple[list[Floats], Floats]:
    """Send each child what the rest of the tree says, and answer the questions on the way."""
    share, upward = kept.share, kept.upward
    arithmetic, part = share.arithmetic, share.part
    mail = upward._replace(buffer=arithmetic.full(len(upward.buffer), arithmetic.zero))
    answers = arithmetic.full(asked.length, arithmetic.zero)
    extra = part.children.lengths + np.diff(share.factors.start) + np.diff(asked.tables.start)
    desk = desk_for(part, share.entries, extra, arithmetic.dtype, spare=asked.two_pass)
    tree = (part, share.sizes, share.lengths, mail.start, share.factors)
    stores = kept.stores(mail.buffer, packet.copy(), answers)
    if asked.two_pass:
        arithmetic.run(_down_two_pass, 4 * share.steps, desk, stores, *tree, asked.tables)
    else:
        arithmetic.run(_down_rts, 2 * share.steps, desk, stores, *tree, asked.tables, kept.scales)
    return np.split(mail.buffer, mail.packets[1:-1])[:-1], answers


@helper
def _rescale(ring: Ring, desk: Desk, message: Floats, scale: float) -> None:
    if scale != ring.zero:
        desk.blocks[0] = 1 / scale if ring.kind == SCALED else -scale
        set_multiple(ring, message, message, desk.blocks)


@compiled_in_place
def _up(
    ring: Ring,
    desk: Desk,
    stores: Stores,
    part: Part,
    all_sizes: Ints,
    lengths: Ints,
    start: Ints,
    factors: Operands,
    summed: Bools,
    factor_least: Floats,
    edge_least: Floats,
    scales: Floats,
) -> bool:
    messages, safe = stores[UPWARD], True
    for edge in range(part.inlets if ring.kind == SCALED else 0):
        edge_least[edge] = extremes(messages[start[edge] : start[edge] + lengths[edge]])[1]
    for clique in range(len(part.frontal)):
        sizes = all_sizes[part.members.start[clique] : part.members.start[clique + 1]]
        edges = part.children.items[part.children.start[clique] : part.children.start[clique + 1]]
        edge = part.inlets + clique
        store = OUTLETS if part.target[edge] < 0 else UPWARD
        message = stores[store][start[edge] : start[edge] + lengths[edge]]
        fill(message, ring.zero)
        inputs = enlist_children(desk.rows, 0, UPWARD, start, edges, part.slots, sizes)
        inputs = enlist_tables(desk.rows, inputs, TABLES, factors, clique, len(sizes))
        enlist_separator(desk.rows, inputs, store, start[edge], part.frontal[clique], sizes)
        own = as_log_sum(ring) if summed[clique] else ring
        contract(own, desk, stores, sizes, inputs, inputs + 1)
        if ring.kind == CUSTOM:
            continue
        smallest, positive, scales[clique] = extremes(message)
        if ring.kind == SCALED:
            term = 1.0
            if smallest < SAFE_SUM:
                for child in edges:
                    term *= min(edge_least[child], 1.0)
                for factor in range(factors.start[clique], factors.start[clique + 1]):
                    term *= factor_least[factor]
            if term < SAFE_TERM:
                fill(message, 0.0)  # the pass is void, and zeros let the rest of it go quickly
                safe, scales[clique] = False, 0.0
            edge_least[edge] = positive / scales[clique]
        _rescale(ring, desk, message, scales[clique])
    return safe


@helper
def _enlist_down(
    rows: Ints,
    part: Part,
    sizes: Ints,
    start: Ints,
    factors: Operands,
    asked: Operands,
    clique: int,
) -> tuple[int, int]:
    edges = part.children.items[part.children.start[clique] : part.children.start[clique + 1]]
    edge = part.inlets + clique
    store = OUTLETS if part.target[edge] < 0 else DOWNWARD
    inputs = enlist_children(rows, 0, UPWARD, start, edges, part.slots, sizes)
    inputs = enlist_tables(rows, inputs, TABLES, factors, clique, len(sizes))
    inputs = enlist_separator(rows, inputs, store, start[edge], part.frontal[clique], sizes)
    count = enlist_children(rows, inputs, DOWNWARD, start, edges, part.slots, sizes)
    return inputs, enlist_tables(rows, count, ANSWERS, asked, clique, len(sizes))


@compiled_in_place
def _down_rts(
    ring: Ring,
    desk: Desk,
    stores: Stores,
    part: Part,
    all_sizes: Ints,
    lengths: Ints,
    start: Ints,
    factors: Operands,
    asked: Operands,
    scales: Floats,
) -> None:
    """A separator's belief, over the message that went up it, turns a product into a belief."""
    upward, downward = stores[UPWARD], stores[DOWNWARD]
    for clique in range(len(part.frontal) - 1, -1, -1):
        sizes = all_sizes[part.members.start[clique] : part.members.start[clique + 1]]
        inputs, count = _enlist_down(desk.rows, part, sizes, start, factors, asked, clique)
        if count == inputs:
            continue
        edge = part.inlets + clique
        above = stores[OUTLETS if part.target[edge] < 0 else DOWNWARD]
        _rescale(ring, desk, above[start[edge] : start[edge] + lengths[edge]], scales[clique])
        contract(ring, desk, stores, sizes, inputs, count)
        for place in range(part.children.start[clique], part.children.start[clique + 1]):
            child = part.children.items[place]
            begin, end = start[child], start[child] + lengths[child]
            divide(ring, downward[begin:end], upward[begin:end])


@compiled_in_place
def _down_two_pass(
    ring: Ring,
    desk: Desk,
    stores: Stores,
    part: Part,
    all_sizes: Ints,
    lengths: Ints,
    start: Ints,
    factors: Operands,
    asked: Operands,
) -> None:
    for clique in range(len(part.frontal) - 1, -1, -1):
        sizes = all_sizes[part.members.start[clique] : part.members.start[clique + 1]]
        inputs, count = _enlist_down(desk.rows, part, sizes, start, factors, asked, clique)
        if count == inputs:
            continue
        if ring.kind != CUSTOM:
            edge = part.inlets + clique
            above = stores[OUTLETS if part.target[edge] < 0 else DOWNWARD]
            message = above[start[edge] : start[edge] + lengths[edge]]
            _rescale(ring, desk, message, extremes(message)[2])
        children = part.children.start[clique + 1] - part.children.start[clique]
        contract_all_but_each(ring, desk, stores, sizes, children, inputs, count)
