"""The passes along one stretch of a chain. A missing link is a table of ones."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sized
from typing import NamedTuple, TypeAlias

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled_in_place, helper

from .arithmetic import max_through, sum_through
from .sweeps import SAFE_SUM, SAFE_TERM

_FLOOR = 1e-300  # positive entries stay above this, so that a zero is always a true one
_LOWEST, _MIDDLE = 1e-12, 1e-3  # a message is scaled only when its peak leaves [_LOWEST, 1]
_FARTHEST = 64.0  # likewise in logarithms
_UNROLLED = 6

Width: TypeAlias = Sized
"""Its length is a loop's. A tuple's is known to the compiler, which then unrolls a short loop."""


class Piece(NamedTuple):
    """Factors at ascending `places`. `tables` has one flat table for all, or one for each."""

    places: Ints
    tables: Floats
    log: bool
    which: Ints | None = None
    """Or else, the table of each."""

    def between(self, begin: int, end: int) -> Piece:
        """Those in a stretch, numbered from its start."""
        own = slice(bisect_left(self.places, begin), bisect_left(self.places, end))
        places = self.places[own] - begin
        if self.which is None:
            return Piece(
                places, self.tables if len(self.tables) == 1 else self.tables[own], self.log
            )
        used, which = np.unique(self.which[own], return_inverse=True)
        return Piece(places, self.tables[used], self.log, which)

    def rows(self) -> Ints:
        """The table of each factor."""
        if self.which is not None:
            return self.which.astype(np.int32)
        if len(self.tables) == 1:
            return np.zeros(len(self.places), np.int32)
        return np.arange(len(self.places), dtype=np.int32)


class Stretch(NamedTuple):
    """The input of one part."""

    length: int
    states: int
    maximise: bool
    singles: list[Piece]
    links: list[Piece]


class Passed(NamedTuple):
    """What the pass forward leaves in a part, for each column."""

    local: Floats
    """The product of its own factors. When maximising, the message that arrived is in it."""
    arrived: Floats
    """The message from the columns before it."""
    gain: Floats
    """What scaled the message that left it."""
    link: Ints
    matrices: Floats
    senders: int
    """1, or 0 in the first stretch."""


def forward(stretch: Stretch, inbox: list[Floats]) -> tuple[Passed, Floats, float]:
    """Send the message on. Reports the logarithm of all that was divided out of it."""
    length, states, maximise = stretch[:3]
    one = 0.0 if maximise else 1.0
    local, log_scale = _local(stretch, one)
    link, stack, count = np.zeros(length, np.int32), [np.full((1, states**2), one)], 1
    for piece in stretch.links:
        tables, scale = _prepared(piece, maximise)
        if len(piece.places) == length:
            link = piece.rows() + count
        else:
            link[piece.places] = piece.rows() + count
        log_scale, count = log_scale + scale, count + len(tables)
        stack.append(tables)
    matrices = np.concatenate(stack).reshape(count, states, states)
    message = inbox[0].copy() if inbox else np.full(states, one)
    kept = 0 if maximise else length
    passed = Passed(local, np.empty((kept, states)), np.ones(kept), link, matrices, len(inbox))
    steps, width = length * (10 + 4 * states), _width(states)
    if maximise:
        log_scale += _maximise.sized(steps)(width, passed, message)
    else:
        log_scale += _sum.sized(steps)(width, passed, message, np.empty(states))
    return passed, message, log_scale


def _local(stretch: Stretch, one: float) -> tuple[Floats, float]:
    """The product of each column's own factors, and its log scale."""
    pieces = sorted(stretch.singles, key=lambda piece: -len(piece.tables))
    if pieces and len(pieces[0].tables) == stretch.length and pieces[0].which is None:
        local, log_scale = _prepared(pieces.pop(0), stretch.maximise)
    else:
        local, log_scale = np.full((stretch.length, stretch.states), one), 0.0
    for piece in pieces:
        tables, scale = _prepared(piece, stretch.maximise)
        steps, log_scale = len(piece.places) * stretch.states, log_scale + scale
        _absorb.sized(steps)(local, piece.places, tables, piece.rows(), stretch.maximise)
    return local, log_scale


def _width(count: int) -> Width:
    return (0,) * count if count <= _UNROLLED else np.empty(count, bool)


def backward(passed: Passed, _: None, packet: Floats) -> tuple[list[Floats], Floats]:
    """The marginals. A packet is a column's belief over the message that arrived there."""
    ratio, marginals = packet.copy(), np.empty_like(passed.local)
    steps = 10 * len(marginals) + 4 * marginals.size
    _smooth.sized(steps)(
        _width(len(ratio)), _reversed(passed), ratio, np.empty_like(ratio), marginals
    )
    return [ratio] * passed.senders, marginals


def trace_back(passed: Passed, _: None, packet: int | None) -> tuple[list[int], Ints]:
    """The best states. A packet is the state that follows the stretch."""
    path = np.empty(len(passed.local), np.int32)
    width = _width(passed.local.shape[1])
    _trace.sized(2 * passed.local.size)(width, _reversed(passed), packet or 0, path)
    return [int(path[0])] * passed.senders, path


def _reversed(passed: Passed) -> Passed:
    return passed._replace(matrices=np.ascontiguousarray(passed.matrices.transpose(0, 2, 1)))


def _prepared(piece: Piece, maximise: bool) -> tuple[Floats, float]:
    """New tables of logarithms, or scaled to a peak of 1; and the log scale of all the factors."""
    tables = piece.tables
    if maximise:
        with np.errstate(divide="ignore"):
            return tables.copy() if piece.log else np.log(tables), 0.0
    scaled, peaks = np.empty(tables.shape), np.empty(len(tables))
    _scale.sized(2 * tables.size)(_width(tables.shape[1]), tables, piece.log, scaled, peaks)
    if piece.log:
        np.exp(scaled, out=scaled)
    else:
        np.log(peaks, out=peaks)
    if piece.which is not None:
        return scaled, float(peaks[piece.which].sum())
    return scaled, float(peaks.sum()) * (len(piece.places) // len(tables))


@compiled_in_place
def _scale(width: Width, tables: Floats, log: bool, scaled: Floats, peaks: Floats) -> None:
    zero, floor = (-math.inf, math.log(_FLOOR)) if log else (0.0, _FLOOR)
    for row in range(len(tables)):
        table, out = tables[row], scaled[row]
        peak = _peak(width, table)
        peaks[row] = peak = peak if peak > zero else 1.0
        for place in range(len(width)):
            entry = table[place] - peak if log else table[place] / peak
            out[place] = zero if table[place] == zero else (entry if entry > floor else floor)


@compiled_in_place
def _absorb(local: Floats, places: Ints, tables: Floats, rows: Ints, maximise: bool) -> None:
    for factor in range(len(places)):
        out, table = local[places[factor]], tables[rows[factor]]
        for state in range(len(out)):
            a, b = out[state], table[state]
            floor = _FLOOR if (a > 0) & (b > 0) else 0.0
            out[state] = a + b if maximise else (a * b if a * b > floor else floor)


@helper
def _peak(width: Width, values: Floats) -> float:
    peak = -math.inf
    for place in range(len(width)):
        peak = values[place] if values[place] > peak else peak
    return peak


@helper
def _least(values: Floats) -> float:
    least = 1.0
    for value in values.flat:
        least = value if 0 < value < least else least
    return least


@compiled_in_place
def _sum(width: Width, passed: Passed, message: Floats, filtered: Floats) -> float:
    log_scale, known, matrix_least = 0.0, -1, 1.0
    for column in range(len(passed.local)):
        local, arrived, link = passed.local[column], passed.arrived[column], passed.link[column]
        for state in range(len(width)):
            arrived[state] = message[state]
            filtered[state] = message[state] * local[state]
        sum_through(width, message, filtered, passed.matrices[link])
        smallest, peak = math.inf, 0.0
        for state in range(len(width)):
            smallest = message[state] if message[state] < smallest else smallest
            peak = message[state] if message[state] > peak else peak
        if smallest < SAFE_SUM:
            if link != known:
                known, matrix_least = link, _least(passed.matrices[link])
            if peak == 0 or _least(arrived) * _least(local) * matrix_least < SAFE_TERM:
                return -math.inf
        if not _LOWEST < peak <= 1:
            passed.gain[column] = gain = _MIDDLE / peak
            log_scale -= math.log(gain)
            for state in range(len(width)):
                message[state] *= gain
    return log_scale


@compiled_in_place
def _smooth(
    width: Width, passed: Passed, ratio: Floats, through: Floats, marginals: Floats
) -> None:
    for column in range(len(marginals) - 1, -1, -1):
        local, arrived, marginal = passed.local[column], passed.arrived[column], marginals[column]
        gain, total = passed.gain[column], 0.0
        if gain != 1:
            for state in range(len(width)):
                ratio[state] *= gain
        sum_through(width, through, ratio, passed.matrices[passed.link[column]])
        for state in range(len(width)):
            ratio[state] = through[state] * local[state] if arrived[state] > 0 else 0.0
            total += ratio[state] * arrived[state]
        for state in range(len(width)):
            marginal[state] = ratio[state] * arrived[state] / total


@compiled_in_place
def _maximise(width: Width, passed: Passed, message: Floats) -> float:
    log_scale = 0.0
    for column in range(len(passed.local)):
        local = passed.local[column]
        for state in range(len(width)):
            local[state] += message[state]
        max_through(width, message, local, passed.matrices[passed.link[column]])
        if not abs(message[0]) < _FARTHEST:
            peak = _peak(width, message)
            if peak == -math.inf:
                return peak
            log_scale += peak
            for state in range(len(width)):
                message[state] -= peak
    return log_scale


@compiled_in_place
def _trace(width: Width, passed: Passed, following: int, path: Ints) -> None:
    for column in range(len(path) - 1, -1, -1):
        local, into = passed.local[column], passed.matrices[passed.link[column], following]
        best = -math.inf
        for state in range(len(width)):
            value = local[state] + into[state]
            best = value if value > best else best
        following = len(width) - 1
        for state in range(len(width)):  # a second loop, so that no branch is mispredicted
            following = min(following, state + len(width) * (local[state] + into[state] < best))
        path[column] = following
