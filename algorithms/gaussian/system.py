"""A graph's linear o-nodes as one sparse system of white rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph.arrays import Bools, Floats, Ints, compact, spread
from xograph.errors import ModelError
from xograph.graph import Graph
from xograph.noise import decorrelate
from xograph.observations import Relations
from xograph.ragged import Ragged, offsets
from xograph.sparse import SparseRows, stacked

from ..scheduling.parts import Parts
from .triangle import FREE, HARD, HEAVIEST, SOFT

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


class System(NamedTuple):
    """`rows @ x = rhs + e`, with `e` standard normal in SOFT rows and 0 in HARD ones.

    There is one row per reading, in the order declared; a missing one is FREE, and empty.
    """

    rows: SparseRows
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


class LocalRows(NamedTuple):
    """The rows of one part. Clique `c` has `first[c]:first[c + 1]`, with slots for columns."""

    first: Ints
    rows: SparseRows
    rhs: Floats
    kinds: Ints
    magnitudes: Floats


def relations_of(graph: Graph) -> list[Relations]:
    """A graph's linear observations, in the order declared."""
    return [block for block in graph._observations.values() if isinstance(block, Relations)]


def system_of(graph: Graph) -> System:
    """Whiten a graph's linear observations and stack them."""
    pieces = [whiten(block) for block in relations_of(graph)]
    magnitudes = np.zeros(0)
    if any(piece.has_hard_rows for piece in pieces):
        each = [piece.magnitudes if piece.has_hard_rows else np.abs(piece.rhs) for piece in pieces]
        magnitudes = np.concatenate(each)
    return System(
        stacked([piece.rows for piece in pieces]),
        np.concatenate([np.zeros(0), *(piece.rhs for piece in pieces)]),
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
        rhs = (mixing @ spread(rhs, shape)[..., None])[..., 0]
        magnitudes = (np.abs(mixing) @ spread(magnitudes, shape)[..., None])[..., 0]
    kinds = np.where(missing | (std == np.inf), FREE, np.where(std > 0, SOFT, HARD)).astype(np.int8)
    with np.errstate(over="ignore", invalid="ignore"):
        weights = (kinds != FREE) / np.where(kinds == SOFT, std, 1.0)
        rows = (expression * np.minimum(weights, 1e300))._rows()
        rhs = spread(rhs * weights, shape).ravel()
    _check_range(block, rows.weights, rhs)
    logs = np.log(weights, out=np.zeros(kinds.shape), where=kinds == SOFT)
    copies = expression.size / max(kinds.size, 1)
    log_constant = copies * (logs.sum() - LOG_SQRT_2PI * np.count_nonzero(kinds == SOFT))
    hard = (kinds == HARD).any() and expression.size
    magnitudes = spread(magnitudes * weights, shape).ravel() if hard else np.zeros(0)
    flat = spread(kinds, shape).ravel()
    return System(rows, rhs, flat, magnitudes, log_constant, expression._origin.unknowns)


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
    placed = parts.place(index, system.rows.pattern, residents)
    rows = SparseRows(*placed.slots, system.rows.weights[placed.entries])
    rhs = system.rhs[placed.ids]
    magnitudes = system.magnitudes[placed.ids] if system.has_hard_rows else np.abs(rhs)
    return LocalRows(placed.start, rows, rhs, system.kinds[placed.ids], magnitudes)


class LocalQueries(NamedTuple):
    """Groups of `height` rows to evaluate. Clique `c` has the groups `first[c]:first[c + 1]`."""

    first: Ints
    rows: SparseRows
    height: int
    ids: Ints


def local_queries(
    rows: SparseRows, height: int, parts: Parts, residents: Ragged, index: int
) -> LocalQueries:
    """The groups of query rows whose home is in one part."""
    placed = parts.place(index, rows.grouped(height), residents)
    ends = (placed.ids.astype(np.int64)[:, None] * height + np.arange(height)).ravel()
    start = offsets(rows.start[ends + 1] - rows.start[ends])
    local = SparseRows(start, placed.slots.items, rows.weights[placed.entries])
    return LocalQueries(placed.start, local, height, placed.ids)
