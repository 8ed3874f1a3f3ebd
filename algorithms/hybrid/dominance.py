"""Which survivor functions lie below others everywhere, and so can never win.

A survivor function is `peak - |R x - b|² / 2`, in logs, on the plane of its exact rows. Each test
also takes a *floor*: what a function does below that level is somebody else's concern. A history
yields to histories only, and a bound to either. So `floors[group]` has two levels, in that order.
"""

from __future__ import annotations

import math

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ..linalg.tolerances import DOMINANCE_NOISE, DOMINANCE_TIE
from ..relations.whitening import FREE, HARD, SOFT

_HALVINGS = 8


@compiled_in_place
def mark_envelope(
    slopes: Floats,
    centres: Floats,
    peaks: Floats,
    real: Bools,
    order: Ints,
    start: Ints,
    floors: Floats,
    edges: Floats,
    owners: Ints,
    keep: Bools,
) -> None:
    """Keep the parabolas `peak - (slope · (x - centre))² / 2` that are highest somewhere.

    `order` lists each group from the widest parabola to the narrowest. Each is then above all the
    earlier ones on a single interval, which is spliced into the envelope: its piece `p` starts at
    `edges[side, p]` and belongs to `owners[side, p]`, or to the floor if that is -1.
    """
    for group in range(len(start) - 1):
        for bounds in range(2):
            side, pieces = 0, 1
            edges[0, 0], edges[0, 1], owners[0, 0] = -np.inf, np.inf, -1
            for new in order[start[group] : start[group + 1]]:
                if slopes[new] == np.inf or not (bounds or real[new]):
                    continue
                low, high = -np.inf, np.inf
                for old in owners[side, :pieces]:
                    slope = slopes[old] if old >= 0 else 0.0
                    gap = slope * (centres[new] - centres[old])
                    lead = peaks[new] - (peaks[old] if old >= 0 else floors[group, bounds])
                    first, last = _above(slopes[new], slope, gap, lead)
                    low, high = max(low, first), min(high, last)
                    if low > high:
                        break
                if low <= high:
                    low, high = centres[new] + low, centres[new] + high
                    pieces = _splice(edges, owners, side, pieces, new, low, high)
                    side = 1 - side
            for owner in owners[side, :pieces]:
                if owner >= 0 and real[owner] != (bounds == 1):
                    keep[owner] = True


@helper
def _above(narrow: float, wide: float, gap: float, lead: float) -> tuple[float, float]:
    """The interval of `u` on which `lead - (narrow · u)² / 2 + (wide · u + gap)² / 2 > 0`."""
    height = 2 * (lead - DOMINANCE_TIE) + gap * gap
    if narrow == 0.0 or lead == np.inf:
        return (-np.inf, np.inf) if height > 0 else (np.inf, -np.inf)
    ratio = wide / narrow
    bend, tilt = 1 + DOMINANCE_TIE - ratio * ratio, ratio * gap
    discriminant = tilt * tilt + bend * height
    if discriminant <= 0:
        return np.inf, -np.inf
    far = tilt + math.copysign(math.sqrt(discriminant), tilt)
    one, other = far / bend / narrow, -height / far / narrow
    return min(one, other), max(one, other)


@helper
def _splice(
    edges: Floats, owners: Ints, side: int, pieces: int, new: int, low: float, high: float
) -> int:
    """Write the envelope, with `new` on `[low, high]`, to the other side. Return its pieces."""
    other, count = 1 - side, 0
    for piece in range(pieces):
        if edges[side, piece] < low:
            edges[other, count], owners[other, count] = edges[side, piece], owners[side, piece]
            count += 1
    edges[other, count], owners[other, count] = low, new
    count += 1
    for piece in range(pieces):
        if edges[side, piece + 1] > high:
            edges[other, count] = max(edges[side, piece], high)
            owners[other, count] = owners[side, piece]
            count += 1
    edges[other, count] = np.inf
    return count


@compiled_in_place
def mark_unbeaten(
    rows: Floats,
    kinds: Floats,
    means: Floats,
    gains: Floats,
    peaks: Floats,
    real: Bools,
    start: Ints,
    floors: Floats,
    undecided: Bools,
    scratch: Floats,
    winners: Ints,
    keep: Bools,
) -> None:
    """Keep each undecided function that no single other one covers. Peaks descend in a group."""
    size = kinds.shape[1]
    for group in range(len(start) - 1):
        count = 0
        for new in range(start[group], start[group + 1]):
            room = 2 * (peaks[new] - floors[group, 0 if real[new] else 1])
            if undecided[new] and room > 0:
                keep[new] = True
                for old in winners[:count]:
                    if real[new] and not real[old]:
                        continue
                    lead = 2 * (peaks[old] - peaks[new] + DOMINANCE_TIE)
                    spare = _spare_at(rows[old], kinds[old], means[new], lead, scratch[size])
                    if (
                        spare >= 0
                        and _in_units_of(rows[old], kinds[old], gains[new], kinds[new], scratch)
                        and _covers(scratch, lead, spare, room)
                    ):
                        keep[new] = False
                        break
            if keep[new]:
                winners[count] = new
                count += 1


@helper
def _spare_at(rows: Floats, kinds: Floats, point: Floats, lead: float, residuals: Floats) -> float:
    """`lead - |R point - b|²`, or something negative. This settles most pairs."""
    size = len(kinds)
    for row in range(size):
        residuals[row] = 0.0
        if kinds[row] == FREE:
            continue
        value, terms = -rows[row, size], abs(rows[row, size])
        for column in range(size):
            value += rows[row, column] * point[column]
            terms += abs(rows[row, column] * point[column])
        if kinds[row] == SOFT and abs(value) > DOMINANCE_NOISE * terms:
            residuals[row] = value
            lead -= value * value
        if lead < 0 or (kinds[row] == HARD and abs(value) > DOMINANCE_TIE * terms):
            return -1.0
    return lead


@helper
def _in_units_of(rows: Floats, kinds: Floats, gain: Floats, sources: Floats, out: Floats) -> bool:
    """Set `out = R @ gain` on the soft rows and noises; false if the other entries are not 0.

    They are not if an exact row cuts the other function, or any row bends where that is flat.
    """
    size = len(kinds)
    for row in range(size):
        for source in range(size):
            out[row, source] = 0.0
            if kinds[row] == FREE or sources[source] == HARD:
                continue
            value = terms = 0.0
            for column in range(size):
                value += rows[row, column] * gain[column, source]
                terms += abs(rows[row, column] * gain[column, source])
            if kinds[row] == SOFT and sources[source] == SOFT:
                out[row, source] = value if abs(value) > DOMINANCE_NOISE * terms else 0.0
            elif abs(value) > DOMINANCE_TIE * terms:
                return False
    return True


@helper
def _covers(scratch: Floats, lead: float, spare: float, room: float) -> bool:
    """Whether `lead + |e|² - |r + B e|² ≥ 0` wherever `|e|² ≤ room`. `scratch` holds `B`, `r`.

    By the S-lemma, that is so just if for some `k ≥ 1`, `k I - B Bᵀ` is positive semidefinite and
    `lead - (k - 1) room ≥ k rᵀ (k I - B Bᵀ)⁻¹ r`. With no floor `k` is 1, which is Theorem 3 of
    Bruneau and Tenney. A rounding error's worth more makes their singular case a regular one.
    """
    if _trial(scratch, 1 + DOMINANCE_TIE)[0] <= lead:
        return True
    if room == np.inf:
        return False
    low, high = 1.0, 1 + spare / room
    for _ in range(_HALVINGS):  # the margin is concave in k, with the slope reach - room
        k = (low + high) / 2
        loss, reach = _trial(scratch, k)
        if loss + (k - 1) * room <= lead:
            return True
        if reach > room:
            low = k
        elif loss + (k - 1) * reach > lead:  # the worst e lies inside, and is not covered
            return False
        else:
            high = k
    return False


@helper
def _trial(scratch: Floats, k: float) -> tuple[float, float]:
    """`k rᵀ y` and `|Bᵀ y|²` for `y = (k I - B Bᵀ)⁻¹ r`; infinite unless that is definite."""
    size = scratch.shape[1]
    B, r, y, root = scratch[:size], scratch[size], scratch[size + 1], scratch[size + 2 :]
    loss = reach = 0.0
    for row in range(size):
        y[row] = r[row]
        for column in range(row + 1):
            value = k if column == row else 0.0
            for inner in range(size):
                value -= B[row, inner] * B[column, inner]
            for inner in range(column):
                value -= root[row, inner] * root[column, inner]
            if column < row:
                root[row, column] = value / root[column, column]
                y[row] -= root[row, column] * y[column]
            elif value > 0:
                root[row, row] = math.sqrt(value)
            else:
                return np.inf, np.inf
        y[row] /= root[row, row]
        loss += k * y[row] * y[row]
    for row in range(size - 1, -1, -1):
        for later in range(row + 1, size):
            y[row] -= root[later, row] * y[later]
        y[row] /= root[row, row]
    for column in range(size):
        value = 0.0
        for row in range(size):
            value += B[row, column] * y[row]
        reach += value * value
    return loss, reach
