"""Multiplying two mixtures, and eliminating unknowns from every component of the product."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper
from xograph._support.ragged import spans

from ..linalg.dense import clear, set_scaled
from ..linalg.tolerances import FAR_OFF
from ..protocol import Scope
from ..relations.front import (
    FrontWorkspace,
    PivotedFront,
    add_message,
    compress,
    eliminate_column,
    empty_front,
    front_workspace,
    heaviest_column,
)
from ..relations.information import factor_at, factor_length, project_errors
from ..relations.row_operations import Row, keep_in_range
from ..relations.tally import (
    CHI2,
    CLOSE_CALLS,
    CONFLICTS,
    LOG_SCALE,
    OFFSETS,
    TALLY,
    warn_of_close_calls,
    warn_of_offsets,
)
from ..relations.whitening import FREE, HARD
from .mixture import Mixture, by_kind, log_volumes

# In an integral, an exact row that others imply is a factor δ(0), and a free direction is a
# factor ∫ dx. The low bits of `Mixture.infinities` count the first, and the high bits hash the
# columns of the second. At a peak, every exact row is a factor δ(0).
FREE_BITS = 28
IMPLIED = TALLY  # one more running total


class Product(NamedTuple):
    """Component `i` of `mixture` comes from `left[i]` and `right[i]` of the two factors."""

    mixture: Mixture
    left: Ints
    right: Ints
    rows: Floats
    """When summing, the rows that give the continuous frontal unknowns from the others."""
    kinds: Floats


def multiply(
    left: Mixture,
    right: Mixture,
    frontal: Scope,
    separator: Scope,
    summing: bool,
    reserve: Callable[[float], None],
) -> Product:
    """Pair the components that agree on their modes, and integrate or maximise `frontal` out.

    `reserve` is told the bytes needed, pruning or merging included, before any are taken.
    """
    gone, (kept, discrete) = by_kind(frontal)[0], by_kind(separator)
    size, height = len(gone) + len(kept), len(gone) * summing
    each = bytes_per_pair(size, len(kept), summing)
    i, j = _pairs(left, right, lambda count: reserve(count * each))

    slot = {unknown: place for place, unknown in enumerate(gone + kept)}
    information = np.zeros((len(i), factor_length(len(kept))))
    rows, kinds = np.zeros((len(i), height, size + 1)), np.zeros((len(i), height))
    tallies, workspace = np.zeros((len(i), TALLY + 1)), front_workspace(size)
    _multiply.sized(25 * len(i) * (size + 1) ** 2 * (1 + len(left.continuous)))(
        left.information,
        np.array([slot[u] for u in left.continuous], np.int32),
        i,
        right.information,
        np.array([slot[u] for u in right.continuous], np.int32),
        j,
        workspace,
        np.empty(len(gone), np.int32),
        information,
        rows,
        kinds,
        tallies,
    )
    warn_of_close_calls(workspace.tally[CLOSE_CALLS])
    if workspace.tally[OFFSETS]:  # it counts by a bound, which exact rows can inflate along a chain
        for given in (left, right):  # a soft row's side is in deviations, and a hard row's is not
            far = np.where(given.kinds == HARD, FAR_OFF**0.5, FAR_OFF)
            warn_of_offsets((np.abs(given.rows[..., -1]) > far).sum())
    log_scale = left.log_scale[i] + right.log_scale[j] - tallies[:, CHI2] / 2
    infinities = left.infinities[i] + right.infinities[j]
    if summing:
        log_scale += log_volumes(rows, kinds) + tallies[:, LOG_SCALE]
        hashes = [(u.column * 2654435761 % 1048573 + 1) << FREE_BITS for u in gone]
        infinities += tallies[:, IMPLIED].astype(np.int64)
        infinities += (kinds == FREE) @ np.array(hashes, np.int64)

    states = np.empty((len(i), len(discrete)), np.int32)
    for place, unknown in enumerate(discrete):
        source, chosen = (right, j) if unknown in right.discrete else (left, i)
        states[:, place] = source.states[chosen, source.discrete.index(unknown)]
    real, exact = left.real[i] & right.real[j], left.exact and right.exact
    mixture = Mixture(kept, discrete, states, information, log_scale, infinities, real, exact)
    if tallies[:, CONFLICTS].any():
        alive = np.flatnonzero(tallies[:, CONFLICTS] == 0)
        return Product(mixture.take(alive), i[alive], j[alive], rows[alive], kinds[alive])
    return Product(mixture, i, j, rows, kinds)


def bytes_per_pair(size: int, kept: int, summing: bool) -> float:
    """The working memory for one component on `size` unknowns, of which `kept` go on."""
    return 8.0 * (3 * int(factor_length(kept)) + 4 * kept**2 + 8 * size**2 * summing + 30)


def joint_scope(left: Mixture, right: Mixture) -> Scope:
    """The unknowns of either."""
    return tuple(dict.fromkeys(left.continuous + right.continuous + left.discrete + right.discrete))


def _pairs(left: Mixture, right: Mixture, reserve: Callable[[int], None]) -> tuple[Ints, Ints]:
    shared = tuple(unknown for unknown in left.discrete if unknown in right.discrete)
    wanted, offered = left.codes(shared), right.codes(shared)
    order = np.argsort(offered, kind="stable").astype(np.int32)
    offered = offered[order]
    first, last = offered.searchsorted(wanted, "left"), offered.searchsorted(wanted, "right")
    reserve(int((last - first).sum()))
    return np.arange(len(left), dtype=np.int32).repeat(last - first), order[spans(first, last)[1]]


@helper
def hard_rows(kinds: Floats) -> int:
    """How many rows are exact."""
    count = 0
    for kind in kinds:
        if kind == HARD:
            count += 1
    return count


@helper
def store(stored: Floats, front: PivotedFront, done: int, skipped: int, tally: Floats) -> int:
    """Write a front's rows after the first `done`, without its first `skipped` columns.

    `stored` must be zeros. Returns how many independent exact rows the whole front holds.
    """
    compress(front, done, tally)
    size = front.values.shape[1] - 1 - skipped
    values, errors, kinds = factor_at(stored, 0, size)
    for index in range(done, front.used[0]):
        pivot = front.turns[index] = front.pivots[index] - skipped
        for column in range(size + 1):
            values[pivot, column] = front.values[index, skipped + column]
            errors[pivot, column] = front.errors[index, skipped + column]
        kinds[pivot] = front.kinds[index]
        keep_in_range(Row(values[pivot], errors[pivot]), kinds[pivot], tally)
    project_errors(factor_at(stored, 0, size), front.turns[done : front.used[0]])
    return hard_rows(front.kinds[: front.used[0]])


@compiled_in_place
def _multiply(
    lefts: Floats,
    left_slots: Ints,
    left: Ints,
    rights: Floats,
    right_slots: Ints,
    right: Ints,
    workspace: FrontWorkspace,
    order: Ints,
    remainders: Floats,
    rows: Floats,
    kinds: Floats,
    tallies: Floats,
) -> None:
    size, gone = rows.shape[2] - 1, len(order)
    for pair in range(len(left)):
        # Column pivoting keeps heavy rows from drowning light ones. But components compare only
        # if the same unknowns are free in them, so where any is, the order must be the given one.
        for attempt in range(2):
            joint, tally, done = empty_front(workspace, size), tallies[pair], 0
            clear(tally)
            for side in range(2):
                slots = left_slots if side else right_slots
                stored = lefts[left[pair]] if side else rights[right[pair]]
                source = factor_at(stored, 0, len(slots))
                add_message(joint, source, slots, tally)
                tally[IMPLIED] += hard_rows(source.kinds)
            for turn in range(gone):
                order[turn] = turn
            for turn in range(gone):
                chosen = turn if attempt else turn + heaviest_column(joint, done, order[turn:])
                order[turn], order[chosen] = order[chosen], order[turn]
                done += eliminate_column(joint, done, order[turn])
            if done == gone or gone == 1:
                break
        for index in range(done if rows.shape[1] else 0):
            kinds[pair, joint.pivots[index]] = joint.kinds[index]
            set_scaled(rows[pair, joint.pivots[index]], 1.0, joint.values[index])
        tally[IMPLIED] -= store(remainders[pair], joint, done, gone, tally)
        workspace.tally[OFFSETS] += tally[OFFSETS]
