"""What solving on a tree will cost, from its shape alone."""

from __future__ import annotations

from typing import NamedTuple

from xograph.arrays import Floats
from xograph.cliques import Cliques
from xograph.graph import Graph
from xograph.structure import XNodes
from xograph.table_cost import table_costs, table_sizes

BYTES_PER_UNKNOWN = 160  # its rows, about three of them, and its entries in the answers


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


def clique_costs(cliques: Cliques, x: XNodes, graph: Graph | None) -> CliqueCosts:
    """A Gaussian clique is a dense Cholesky step; a discrete one visits its whole table."""
    frontal, separator = cliques.sums(x.continuous)
    size = frontal + separator
    flops = frontal * (size * separator + frontal * frontal / 3 + size)
    kept, working = gaussian_bytes(frontal, size)
    kept += BYTES_PER_UNKNOWN * frontal
    if not any(x.states):
        return CliqueCosts(flops, kept, working)
    if not size.any():
        return CliqueCosts(*table_costs(cliques, x, graph))
    table, message = table_sizes(cliques, x.bits)
    return CliqueCosts(table * (flops + 2), message * (kept + 16), table * (working + 8))


def gaussian_bytes(frontal: Floats, size: Floats) -> tuple[Floats, Floats]:
    """What Cholesky keeps of each clique; and its fronts and messages in flight, on two threads."""
    return 4 * frontal * (2 * size - frontal + 7) + 8 * size + 40, 8 * 8 * size * size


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
