"""What solving on a tree will cost, from its shape alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats
from xograph.cliques import Cliques
from xograph.structure import XNodes

BYTES_PER_UNKNOWN = 160  # its rows, about three of them, and its entries in the answers
_MOST_BITS = 900.0  # keeps the cost of a hopeless plan finite, so that plans still compare


class Cost(NamedTuple):
    """Floating-point operations of the pass up, and the peak bytes of a whole solve."""

    flops: float
    bytes: float

    def __str__(self) -> str:
        return f"{count_text(self.flops)} operations, {bytes_text(self.bytes)}"


class CliqueCosts(NamedTuple):
    """For each clique: operations, bytes kept for the pass down, and bytes while at work."""

    flops: Floats
    kept: Floats
    working: Floats

    def total(self) -> Cost:
        """The cost of the whole tree."""
        return Cost(float(self.flops.sum()), float(self.kept.sum() + self.working.max(initial=0)))


def clique_costs(cliques: Cliques, x: XNodes) -> CliqueCosts:
    """A Gaussian clique is a dense Cholesky step; a discrete one visits its whole table."""
    frontal, separator = cliques.sums(x.continuous)
    size = frontal + separator
    flops = frontal * (size * separator + frontal * frontal / 3 + size)
    kept, working = gaussian_bytes(frontal, size)
    kept += BYTES_PER_UNKNOWN * frontal
    if not any(x.states):
        return CliqueCosts(flops, kept, working)
    frontal_bits, separator_bits = cliques.sums(x.bits)
    table = np.exp2(np.minimum(frontal_bits + separator_bits, _MOST_BITS))
    message = np.exp2(np.minimum(separator_bits, _MOST_BITS))
    if not size.any():
        return _table_costs(cliques, table, message, frontal_bits)
    return CliqueCosts(table * (flops + 2), message * (kept + 16), table * (working + 8))


def _table_costs(cliques: Cliques, table: Floats, message: Floats, bits: Floats) -> CliqueCosts:
    """Only messages are kept. A clique's table is visited, never stored."""
    below = np.bincount(cliques.parent + 1, message, len(message) + 1)[1:]
    kept = 8 * message + 400 + 30 * cliques.lists.lengths + 24 * np.exp2(np.minimum(bits, 6))
    working = 8 * (below + 2 * message + min(message.sum(), 1e6))
    # A vast table counts as if stored, so that a hopeless plan is refused, not run for days.
    return CliqueCosts(2 * table, kept, np.maximum(working, 8 * table * (table > 2**26)))


def gaussian_bytes(frontal: Floats, size: Floats) -> tuple[Floats, Floats]:
    """What Cholesky keeps of each clique; and its fronts and messages in flight, on two threads."""
    return 8 * frontal * (size + 3) + 8 * size + 40, 8 * 8 * size * size


def bytes_text(count: float) -> str:
    """A size as people say it: '1.2 GB'."""
    return _scaled(count, (" B", " kB", " MB", " GB", " TB", " PB"))


def count_text(count: float) -> str:
    """A count as people say it: '3.4 million'."""
    return _scaled(count, ("", " thousand", " million", " billion", " trillion"))


def _scaled(count: float, units: tuple[str, ...]) -> str:
    for power, unit in enumerate(units):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g}{unit}"
    return f"{count:.2g}{units[0]}"
