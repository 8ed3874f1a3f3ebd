"""Scaled sums along one stretch of a chain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ..arithmetic import SAFE_SUM, SAFE_TERM, sum_through
from .stretches import Stretch, Width, link_matrices, local_products, width_of

_LOWEST, _MIDDLE = 1e-12, 1e-3  # a message is scaled only when its peak leaves [_LOWEST, 1]


class Filtered(NamedTuple):
    """What the pass forward leaves for each column."""

    local: Floats
    """The product of its own factors."""
    arrived: Floats
    """The message from the columns before it."""
    gain: Floats
    """What scaled the message that left it."""


def forward(
    stretch: Stretch, inbox: list[Floats]
) -> tuple[tuple[Stretch, Filtered], Floats, float]:
    """Send the message on, and report the logarithm of all that was divided out of it.

    That is minus infinity if nothing is possible, or if something that matters underflowed.
    """
    local, local_scale = local_products(stretch, log=False)
    link, matrices, link_scale = link_matrices(stretch, log=False)
    message = inbox[0].copy() if inbox else np.ones(stretch.states)
    filtered = Filtered(local, np.empty_like(local), np.ones(stretch.length))
    log_scale = _forward.sized(10 * len(local) + 4 * local.size)(
        width_of(stretch.states), filtered, link, matrices, message, np.empty_like(message)
    )
    return (stretch._replace(singles=[]), filtered), message, local_scale + link_scale + log_scale


def backward(
    kept: tuple[Stretch, Filtered], _: None, packet: Floats
) -> tuple[list[Floats], Floats]:
    """The marginals. A packet is a column's belief over the message that arrived there."""
    stretch, filtered = kept
    link, matrices = link_matrices(stretch, log=False, back=True)[:2]
    ratio, marginals = packet.copy(), np.empty_like(filtered.local)
    _backward.sized(10 * len(marginals) + 4 * marginals.size)(
        width_of(stretch.states), filtered, link, matrices, ratio, np.empty_like(ratio), marginals
    )
    return [ratio] if stretch.begin else [], marginals


@helper
def _least(values: Floats) -> float:
    least = 1.0
    for value in values.flat:
        least = value if 0 < value < least else least
    return least


@compiled_in_place
def _forward(
    width: Width, filtered: Filtered, link: Ints, matrices: Floats, message: Floats, product: Floats
) -> float:
    log_scale, known, matrix_least = 0.0, -1, 1.0
    for column in range(len(link)):
        local, arrived, own = filtered.local[column], filtered.arrived[column], link[column]
        for state in range(len(width)):
            arrived[state] = message[state]
            product[state] = message[state] * local[state]
        sum_through(width, message, product, matrices[own])
        smallest, peak = math.inf, 0.0
        for state in range(len(width)):
            smallest = message[state] if message[state] < smallest else smallest
            peak = message[state] if message[state] > peak else peak
        if smallest < SAFE_SUM:
            if own != known:
                known, matrix_least = own, _least(matrices[own])
            if peak == 0 or _least(arrived) * _least(local) * matrix_least < SAFE_TERM:
                return -math.inf
        if not _LOWEST < peak <= 1:
            filtered.gain[column] = gain = _MIDDLE / peak
            log_scale -= math.log(gain)
            for state in range(len(width)):
                message[state] *= gain
    return log_scale


@compiled_in_place
def _backward(
    width: Width,
    filtered: Filtered,
    link: Ints,
    matrices: Floats,
    ratio: Floats,
    through: Floats,
    marginals: Floats,
) -> None:
    for column in range(len(link) - 1, -1, -1):
        local, arrived = filtered.local[column], filtered.arrived[column]
        marginal, gain, total = marginals[column], filtered.gain[column], 0.0
        if gain != 1:
            for state in range(len(width)):
                ratio[state] *= gain
        sum_through(width, through, ratio, matrices[link[column]])
        for state in range(len(width)):
            ratio[state] = through[state] * local[state] if arrived[state] > 0 else 0.0
            total += ratio[state] * arrived[state]
        for state in range(len(width)):
            marginal[state] = ratio[state] * arrived[state] / total
