"""Dropping the histories that cannot win, and bounding those that almost surely will not."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints

from ..relations.whitening import FREE, HARD
from .dominance import mark_envelope, mark_unbeaten
from .mixture import Mixture, comparable_groups, quotas, solved


class Pruned(NamedTuple):
    """Survivor `i` is candidate `kept[i]`. `real` tells the candidates that were histories."""

    kept: Ints
    real: Bools


@dataclass(frozen=True)
class Pruning:
    """The rule that thins a message of `HybridMAP`.

    Among the histories of one discrete state, a floor is set `depth` below the highest peak. A
    history goes if, wherever it is above the floor, another is higher. A constant at the floor's
    level takes its place, as a bound. So the largest of what stays is never below what went, and
    if a history beats every bound at the root, it is the best of all.
    """

    envelope: bool
    cap: int | None
    depth: float = np.inf
    summing: ClassVar[bool] = False

    def __call__(self, mixture: Mixture) -> tuple[Mixture, Pruned]:
        if not len(mixture):
            return mixture, Pruned(np.zeros(0, np.int32), mixture.real)
        order, start = comparable_groups(mixture, -mixture.log_scale)
        ranked, first = mixture.take(order), start[:-1]
        peaks, real = ranked.log_scale, ranked.real
        group = np.arange(len(first)).repeat(start[1:] - first)
        floors = np.empty((len(first), 2))
        floors[:, 0] = np.maximum.reduceat(np.where(real, peaks, -np.inf), first)
        floors[:, 1] = peaks[first]
        floors -= self.depth if mixture.continuous else np.inf
        keep = self._undominated(ranked, group, start, floors)
        levels = np.where(np.logical_and.reduceat(keep, first), -np.inf, floors[:, 1])

        for crowd in (keep & real, keep & ~real) if self.cap is not None else ():
            forced = _beyond(crowd, group, self.cap or 0)
            if len(forced):
                keep[forced] = False
                np.maximum.at(levels, group[forced], peaks[forced])
                ranked = replace(ranked, exact=False)

        bounded = levels > -np.inf
        chosen = np.concatenate([np.flatnonzero(keep), first[bounded]])
        survivors, bounds = ranked.take(chosen), slice(np.count_nonzero(keep), None)
        survivors.information[bounds], survivors.real[bounds] = 0.0, False
        survivors.log_scale[bounds] = levels[bounded]
        return survivors, Pruned(order[chosen].astype(np.int32), mixture.real)

    def _undominated(self, ranked: Mixture, group: Ints, start: Ints, floors: Floats) -> Bools:
        count, size = len(ranked), len(ranked.continuous)
        peaks, real = ranked.log_scale, ranked.real
        keep, undecided = np.zeros(count, bool), np.ones(count, bool)
        pairs = count * count / len(floors)
        if size == 0 or (size == 1 and self.envelope):
            slopes, centres = _parabolas(ranked)
            undecided = slopes == np.inf  # a single point is covered by one function or by none
            mark_envelope.sized(4 * count * (10 + size * count))(
                slopes,
                centres,
                peaks,
                real,
                np.lexsort((slopes, group)),
                start,
                floors,
                np.empty((2, 2 * count + 2)),
                np.empty((2, 2 * count + 2), np.int64),
                keep,
            )
        if undecided.any():
            rows, kinds = ranked.rows.copy(), ranked.kinds.copy()
            means, gains = solved(rows, kinds)
            mark_unbeaten.sized(pairs * (size + 2) ** 2)(
                rows,
                kinds,
                means,
                gains,
                peaks,
                real,
                start,
                floors,
                undecided,
                np.empty((2 * size + 2, size)),
                np.empty(count, np.int64),
                keep,
            )
        return keep


def _parabolas(mixture: Mixture) -> tuple[Floats, Floats]:
    """The slope and centre of each function of at most one unknown. An exact row is vertical."""
    if not mixture.continuous:
        return np.zeros(len(mixture)), np.zeros(len(mixture))
    kinds, (slopes, sides) = mixture.kinds[:, 0], mixture.rows[:, 0].T
    centres = np.divide(sides, slopes, out=np.zeros(len(mixture)), where=kinds != FREE)
    return np.where(kinds == HARD, np.inf, np.abs(slopes)), centres


def _beyond(crowd: Bools, group: Ints, cap: int) -> Ints:
    """The members of a crowd that do not fit under the cap: the last of each group."""
    members = np.flatnonzero(crowd)
    if len(members) <= cap:
        return members[:0]
    sizes = np.bincount(group[members])
    ends = np.cumsum(sizes) - sizes + quotas(sizes, cap)
    return np.compress(np.arange(len(members)) >= ends[group[members]], members)
