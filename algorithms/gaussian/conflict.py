"""Naming the exact relations that contradict one another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xograph.blocks import of_rows
from xograph.errors import Contradiction, listing
from xograph.observations import relations_of
from xograph.ragged import offsets
from xograph.structure import element_text

from ..relations.triangle import FREE, HARD, SOFT
from .solver import Solver


def contradiction(solver: Solver) -> Contradiction:
    """Fit the hard rows alone by least squares: those in conflict are left with a residual."""
    system, blocks = solver.given, relations_of(solver.problem.graph)
    hard = system.kinds == HARD
    rows = system._replace(kinds=system.kinds * hard).rows()
    norms = np.sqrt(np.bincount(rows.pattern.owners(), rows.weights**2, rows.rows))
    weights = hard / np.where(norms > 0, norms, 1.0)
    rows = rows.scaled(weights)
    relaxed = system._replace(
        blocks=of_rows(rows),
        rhs=system.rhs * weights,
        kinds=np.where(hard, SOFT, FREE).astype(np.int8),
        magnitudes=np.zeros(0),
    )
    fit = Solver(replace(solver.problem, schedule="rts"), relaxed, solver.plan)
    fitted = fit.means(rows)[0]
    gaps = np.abs(relaxed.rhs - fitted)
    beyond_rounding = gaps > 1e-13 * np.maximum(system.magnitudes * weights, np.abs(fitted))
    guilty = np.flatnonzero(beyond_rounding & (gaps > 1e-9 * gaps.max()))
    guilty = (
        guilty[np.argsort(-gaps[guilty], kind="stable")] if len(guilty) else gaps.argsort()[-1:]
    )
    start = offsets(np.array([block.expression.size for block in blocks]))
    owners = np.searchsorted(start, guilty, side="right") - 1
    texts = [
        element_text(
            repr(blocks[b].name), np.unravel_index(row - start[b], blocks[b].expression.shape)
        )
        for row, b in zip(guilty[:6], owners, strict=False)
    ]
    more = f" and {len(guilty) - len(texts):,} more" if len(guilty) > len(texts) else ""
    return Contradiction(
        f"Exact relations cannot all hold: {listing(sorted(texts))}{more}. The best fit misses by "
        f"{gaps[guilty[0]] / weights[guilty[0]]:.3g}. Remove one, or give one some noise.",
        [blocks[owner].name for owner in np.unique(owners)],
    )
