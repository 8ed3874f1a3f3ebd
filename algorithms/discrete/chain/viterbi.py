"""Maxima of logarithms along one stretch of a chain. Of equal states, the first is taken.

The way back is found by *search*: each column keeps its scores, and finds the best state to lead to
the one that follows. With few states the searches, which wait on one another, would take longer
than the pass forward. That pass then keeps *pointers* instead: the best state to lead to each.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ...linalg.tolerances import FARTHEST_SCORE
from ..arithmetic import best_through, max_through
from .stretches import UNROLLED, Stretch, Width, link_matrices, local_products, peak_of, width_of

_MOST_FOR_POINTERS = UNROLLED  # states


class Scored(NamedTuple):
    """What the pass forward leaves in a stretch: a row of scores or of pointers for each column."""

    stretch: Stretch
    rows: Floats


def forward(stretch: Stretch, inbox: list[Floats]) -> tuple[Scored, Floats, float]:
    """Send the message on, and report all that was subtracted from it."""
    rows, width = local_products(stretch, log=True)[0], width_of(stretch.states)
    message = inbox[0].copy() if inbox else np.zeros(stretch.states)
    given = (width, rows, *link_matrices(stretch, log=True)[:2], message)
    steps = 10 * len(rows) + 4 * rows.size
    if stretch.states <= _MOST_FOR_POINTERS:
        rows = np.empty(rows.shape, np.uint8)
        shift = _point.sized(steps)(*given, rows)
    else:
        shift = _score.sized(steps)(*given)
    return Scored(stretch._replace(singles=[]), rows), message, shift


def trace_back(scored: Scored, _: None, contribution: int | None) -> tuple[list[int], Ints]:
    """The best states. A contribution is the state that follows the stretch."""
    stretch, rows = scored
    path, following = np.empty(stretch.length, np.int32), contribution or 0
    if rows.dtype == np.uint8:
        _follow.sized(len(path))(rows, following, path)
    else:
        links = link_matrices(stretch, log=True, back=True)[:2]
        _search.sized(2 * rows.size)(width_of(stretch.states), rows, *links, following, path)
    return [int(path[0])] if stretch.begin else [], path


@helper
def _shifted(width: Width, message: Floats) -> float:
    """Bring the message to a peak of 0, and return the peak that it had."""
    peak = peak_of(width, message)
    if peak > -math.inf:
        for state in range(len(width)):
            message[state] -= peak
    return peak


@compiled_in_place
def _score(width: Width, scores: Floats, link: Ints, matrices: Floats, message: Floats) -> float:
    shift = 0.0
    for column in range(len(link)):
        score = scores[column]
        for state in range(len(width)):
            score[state] += message[state]
        max_through(width, message, score, matrices[link[column]])
        if not abs(message[0]) < FARTHEST_SCORE:
            shift += _shifted(width, message)
    return shift


@compiled_in_place
def _search(
    width: Width, scores: Floats, link: Ints, matrices: Floats, following: int, path: Ints
) -> None:
    for column in range(len(path) - 1, -1, -1):
        score, into = scores[column], matrices[link[column], following]
        best = -math.inf
        for state in range(len(width)):
            value = score[state] + into[state]
            best = value if value > best else best
        following = len(width) - 1
        for state in range(len(width)):  # a second loop, so that no branch is mispredicted
            following = min(following, state + len(width) * (score[state] + into[state] < best))
        path[column] = following


@compiled_in_place
def _point(
    width: Width, scores: Floats, link: Ints, matrices: Floats, message: Floats, pointers: Ints
) -> float:
    shift = 0.0
    for column in range(len(link)):
        best_through(width, message, scores[column], matrices[link[column]], pointers[column])
        if not abs(message[0]) < FARTHEST_SCORE:
            shift += _shifted(width, message)
    return shift


@compiled_in_place
def _follow(pointers: Ints, following: int, path: Ints) -> None:
    for column in range(len(path) - 1, -1, -1):
        path[column] = following = pointers[column, following]
