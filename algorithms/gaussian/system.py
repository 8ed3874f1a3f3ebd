"""A graph's linear o-nodes as one sparse system of white rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Bools, Floats, Ints, compact, spread
from xograph.blocks import Blocks, locate, stacked_blocks
from xograph.compiling import compiled, helper
from xograph.errors import ModelError
from xograph.graph import Graph
from xograph.noise import decorrelate
from xograph.observations import Relations, relations_of
from xograph.ragged import Ragged, offsets
from xograph.sparse import SparseRows

from ..linalg.dense import matrix
from ..relations.triangle import FREE, HARD, HEAVIEST, SOFT, Row
from ..scheduling.parts import Parts

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_REMEMBERED = 61


class System(NamedTuple):
    """`A x = rhs + e`, with `e` standard normal in SOFT rows and 0 in HARD ones.

    There is one row per reading, in the order declared; a missing one is FREE, and says nothing.
    """

    blocks: Blocks
    rhs: Floats
    kinds: Ints
    magnitudes: Floats
    """Of the terms that formed each right-hand side. Empty if no row is hard."""
    log_constant: float
    """The log of the noise densities' normalising constants."""
    unknowns: int

    @property
    def has_hard_rows(self) -> bool:
        """Whether any relation is exact."""
        return bool(len(self.magnitudes))

    def rows(self) -> SparseRows:
        """`A` row by row, with the FREE rows empty."""
        rows = self.blocks.to_rows()
        return rows.where(np.repeat(self.kinds != FREE, rows.pattern.lengths))


class LocalRows(NamedTuple):
    """The rows of one part. Clique `c` has the blocks `first[c]:first[c + 1]`.

    Block `b` is the rows `row[b]:row[b + 1]` on `slots.row(b)`, from `weights[matrix[b]]` on.
    """

    first: Ints
    slots: Ragged
    row: Ints
    matrix: Ints
    weights: Floats
    rhs: Floats
    kinds: Ints
    magnitudes: Floats
    """Empty where they are the right-hand sides' own."""


def system_of(graph: Graph) -> System:
    """Whiten a graph's linear observations and stack them."""
    pieces = [whiten(block) for block in relations_of(graph)]
    magnitudes, start = np.zeros(0), offsets(np.array([len(p.rhs) for p in pieces], np.int64))
    rhs = np.zeros(start[-1])
    for begin, piece in zip(start.tolist(), pieces, strict=False):
        if piece.rhs.any():  # most priors say 0, and pages that are never written take no memory
            rhs[begin : begin + len(piece.rhs)] = piece.rhs
    if any(piece.has_hard_rows for piece in pieces):
        each = [piece.magnitudes if piece.has_hard_rows else np.abs(piece.rhs) for piece in pieces]
        magnitudes = np.concatenate(each)
    return System(
        stacked_blocks([piece.blocks for piece in pieces]),
        rhs,
        np.concatenate([np.zeros(0, np.int8), *(piece.kinds for piece in pieces)]),
        magnitudes,
        math.fsum(piece.log_constant for piece in pieces),
        graph._unknowns,
    )


def whiten(block: Relations) -> System:
    """One block's rows, mixed and scaled so that their noises are independent and standard."""
    expression, std, shape = block.expression, block.noise.scale, block.expression.shape
    missing = np.isnan(block.readings)
    readings = np.where(missing, 0.0, block.readings)
    rhs = readings - expression._offset
    magnitudes = np.abs(readings) + np.abs(expression._offset)
    if block.noise.correlated:
        mixing, std = mixing_for(std, missing)
        expression = expression.__rmatmul__(mixing)
        rhs, magnitudes = _mixed(mixing, rhs), _mixed(np.abs(mixing), magnitudes)
    noisy = (std > 0) & (std < np.inf)
    level = np.where(noisy, SOFT, np.where(std == 0, HARD, FREE)).astype(np.int8)
    kinds = spread(level * ~missing, shape).ravel()
    with np.errstate(over="ignore", invalid="ignore"):
        weights = np.minimum((level != FREE) / np.where(noisy, std, 1.0), 1e300)
        blocks = (expression * weights)._blocks(block.tied)
        rhs = spread(rhs * weights, shape).ravel()
    _check_range(block, blocks.weights, rhs)
    logs = np.where(noisy, np.log(np.where(noisy, weights, 1.0)) - LOG_SQRT_2PI, 0.0) * ~missing
    log_constant = float(logs.sum()) * expression.size / max(logs.size, 1)
    hard = not noisy.all() and (kinds == HARD).any()
    magnitudes = spread(magnitudes * weights, shape).ravel() if hard else np.zeros(0)
    return System(blocks, rhs, kinds, magnitudes, log_constant, expression._origin.unknowns)


def _mixed(mixing: Floats, values: Floats) -> Floats:
    values = spread(values, (*values.shape[:-1], mixing.shape[-1]))
    return np.asarray(np.einsum("...ij,...j->...i", mixing, values))


def mixing_for(gain: Floats, missing: Bools) -> tuple[Floats, Floats]:
    """`decorrelate` among the components that were read, once per pattern of gaps."""
    if not missing.any():
        return decorrelate(gain)
    missing = spread(missing, (*missing.shape[:-1], gain.shape[-2]))
    if math.prod(gain.shape[:-2]) > 1:
        return decorrelate(gain * ~missing[..., None])
    flat = missing.reshape(-1, gain.shape[-2])
    keys = np.ascontiguousarray(np.packbits(flat, axis=1))
    _, first, which = np.unique(
        keys.view(f"V{keys.shape[1]}"), return_index=True, return_inverse=True
    )
    mixing, std = decorrelate(gain.reshape(gain.shape[-2:]) * ~flat[first, :, None])
    which = which.reshape(missing.shape[:-1])
    return compact(mixing[which]), std[which]


def _check_range(block: Relations, *arrays: Floats) -> None:
    limit = HEAVIEST / 1e5
    if not all(-limit < array.min(initial=0) <= array.max(initial=0) < limit for array in arrays):
        raise ModelError(
            f"Observation {block.name!r}: a coefficient or reading is over {limit:.0e} times its "
            "standard deviation. Use std=0 for an exact relation, or choose other units."
        )


def local_rows(system: System, parts: Parts, residents: Ragged, index: int) -> LocalRows:
    """The rows whose home is in one part."""
    placed = parts.place(index, system.blocks.scopes, residents, entries=False)
    gathered = _gather.sized(20 * len(system.rhs))(system.blocks, placed.ids, placed.slots.start)
    row, ids, places, weights = gathered
    magnitudes = system.magnitudes[ids] if system.has_hard_rows else system.magnitudes
    sides = system.rhs[ids], system.kinds[ids], magnitudes
    return LocalRows(placed.start, placed.slots, row, places, weights, *sides)


@compiled
def _gather(blocks: Blocks, chosen: Ints, start: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """The rows and matrices of the chosen blocks. A matrix met lately is not copied again."""
    row, places = np.zeros(len(chosen) + 1, np.int64), np.empty(len(chosen), np.int64)
    lately = np.zeros((_REMEMBERED, 3), np.int64)  # where it was, its area, and where it is now
    copies, stored, count = np.empty((len(chosen), 2), np.int64), 0, 0
    for place in range(len(chosen)):
        _, height, source = locate(blocks, chosen[place])
        row[place + 1], area = row[place] + height, height * (start[place + 1] - start[place])
        slot = np.uint64(source) % np.uint64(_REMEMBERED)
        if lately[slot, 0] != source or lately[slot, 1] != area:
            lately[slot, 0], lately[slot, 1], lately[slot, 2] = source, area, stored
            copies[count, 0], copies[count, 1] = source, area
            stored, count = stored + area, count + 1
        places[place] = lately[slot, 2]
    ids, weights, stored = np.empty(row[-1], np.int64), np.empty(stored), 0
    for place in range(len(chosen)):
        first = locate(blocks, chosen[place])[0]
        for line in range(row[place + 1] - row[place]):
            ids[row[place] + line] = first + line
    for copy in range(count):
        for entry in range(copies[copy, 1]):
            weights[stored + entry] = blocks.weights[copies[copy, 0] + entry]
        stored += copies[copy, 1]
    return row, ids, places, weights


@helper
def block_at(rows: LocalRows, block: int) -> tuple[Ints, Floats]:
    """A block's slots and its matrix."""
    slots = rows.slots.items[rows.slots.start[block] : rows.slots.start[block + 1]]
    height = rows.row[block + 1] - rows.row[block]
    return slots, matrix(rows.weights, rows.matrix[block], height, len(slots))


@helper
def fill_row(row: Row, rows: LocalRows, index: int, slots: Ints, weights: Floats) -> None:
    """Write one of the graph's own rows into a row of zeros."""
    for entry in range(len(slots)):
        row.values[slots[entry]] = weights[entry]
    row.values[-1] = rows.rhs[index]
    row.doubts[-1] = rows.magnitudes[index] if len(rows.magnitudes) else abs(rows.rhs[index])


class LocalQueries(NamedTuple):
    """Groups of `height` rows to evaluate. Clique `c` has the groups `first[c]:first[c + 1]`."""

    first: Ints
    rows: SparseRows
    height: int
    ids: Ints


def local_queries(
    rows: SparseRows, groups: Ragged, parts: Parts, residents: Ragged, index: int
) -> LocalQueries:
    """The groups of query rows whose home is in one part."""
    placed, height = parts.place(index, groups, residents), rows.rows // max(groups.rows, 1) or 1
    firsts, lasts = (ends.reshape(-1, height) for ends in (rows.start[:-1], rows.start[1:]))
    start = offsets((lasts.take(placed.ids, 0) - firsts.take(placed.ids, 0)).ravel())
    local = SparseRows(start, placed.slots.items, rows.weights[placed.entries])
    return LocalQueries(placed.start, local, height, placed.ids)
