"""The mean after a Cholesky sweep, and with it a few random probes that measure its error."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats

from ..relations.triangle import FREE, SOFT
from .conditionals import Eliminated, substitute_in_place

DRAWS = 2


class Probed(NamedTuple):
    """One part's report. Vectors are by pivot."""

    inflation: float
    """The sum of `J_kk Σ_kk`. Rounding `J_kk` changes the answers by about eps times that."""
    squared_inflation: float
    largest_term: float
    """Of `sqrt(J_kk) x_k`."""
    null: Floats
    """Random mixtures of the free directions, if there are any."""
    units: Floats
    """`sqrt(J_kk)`, if there are free directions."""


def probe(
    state: Eliminated, given: tuple[int, bool], packet: Any
) -> tuple[list[Floats], tuple[Floats, Probed]]:
    """The step down to the mean. `given` is a seed, and whether any part has a free pivot."""
    seed, any_free = given
    rng, kinds, scales = np.random.default_rng(seed), state.conditionals.kinds, state.scales
    units = np.sqrt(scales)
    sides = np.zeros((1 + DRAWS * (2 if any_free else 1), len(kinds)))
    noise = rng.random(out=sides[1 : 1 + DRAWS])
    noise -= 0.5
    noise *= 12**0.5 * (kinds == SOFT)
    if any_free:
        sizes = np.where(units > 0, units, 1.0)[kinds == FREE]
        sides[1 + DRAWS :, kinds == FREE] = rng.uniform(1, 2, (DRAWS, len(sizes))) / sizes
    with np.errstate(all="ignore"):
        packets, solved = substitute_in_place(state, sides, True, packet)
        draws = solved[1 : 1 + DRAWS]  # from the posterior, so their squares sample Σ_kk
        inflation = np.square(draws, out=draws).sum(axis=0) * scales / DRAWS
        sums = float(inflation.sum()), float(np.square(inflation).sum())
        largest = float(np.abs(units * solved[0]).max(initial=0))
    null = solved[1 + DRAWS :].copy()
    return packets, (solved[0], Probed(*sums, largest, null, units[: null.size].copy()))
