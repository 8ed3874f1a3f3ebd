"""What a tree of discrete x-nodes will cost, from its shape alone."""

from __future__ import annotations

import numpy as np

from xograph.arrays import Floats
from xograph.cliques import Cliques
from xograph.structure import XNodes

_MOST_BITS = 900.0  # keeps the cost of a hopeless plan finite, so that plans still compare


def table_sizes(cliques: Cliques, x: XNodes) -> tuple[Floats, Floats]:
    """The entries of each clique's table, and of its message."""
    frontal, separator = cliques.sums(x.bits)
    table = np.exp2(np.minimum(frontal + separator, _MOST_BITS))
    return table, np.exp2(np.minimum(separator, _MOST_BITS))


def table_costs(cliques: Cliques, x: XNodes) -> tuple[Floats, Floats, Floats]:
    """For each clique: operations, bytes kept, and bytes at work. Its table is never stored."""
    table, message = table_sizes(cliques, x)
    below = np.bincount(cliques.parent + 1, message, len(message) + 1)[1:]
    kept = 8 * message + 400 + 30 * cliques.lists.lengths + 24 * np.minimum(table / message, 64)
    working = 8 * (below + 2 * message + min(message.sum(), 1e6))
    # A vast table counts as if stored, so that a hopeless plan is refused, not run for days.
    return 2 * table, kept, np.maximum(working, 8 * table * (table > 2**26))
