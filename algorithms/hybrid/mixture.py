"""The hybrid message: one Gaussian component per history of the modes behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.terms import ROUNDED_OFF

from ..protocol import Scope
from ..relations.information import factor_length
from ..relations.whitening import FREE, HARD, LOG_SQRT_2PI, SOFT


@dataclass(frozen=True, eq=False)
class Mixture:
    """Component `i` is `exp(log_scale[i]) · Π δ(hard row) · Π exp(-(soft row)² / 2)` where the
    discrete unknowns have `states[i]`, and 0 elsewhere. The kernel adds them or takes the largest.
    """

    continuous: Scope
    discrete: Scope
    states: Ints
    information: Floats
    """One per component. Row `j` pivots on column `j`, or is FREE and 0. Each component has
    its own order of pivots, in which its rows are triangular, so that heavy rows stay apart."""
    log_scale: Floats
    infinities: Ints
    """A code for the infinite factors left out of `log_scale`. Only equal codes compare."""
    real: Bools
    """False for a *bound*: no history, but a function that lies above some that were dropped."""
    exact: bool = True
    """False once a cap has forced components out."""

    def __len__(self) -> int:
        return len(self.log_scale)

    @property
    def rows(self) -> Floats:
        """`[A | b]` of each triangle."""
        size = len(self.continuous)
        return self.information[:, : size * (size + 1)].reshape(len(self), size, size + 1)

    @property
    def kinds(self) -> Floats:
        """The kind of each of those rows."""
        size = len(self.continuous)
        return self.information[:, 2 * size * (size + 1) :]

    def take(self, chosen: Ints) -> Mixture:
        """A copy of the chosen components."""
        return Mixture(
            self.continuous,
            self.discrete,
            self.states[chosen],
            self.information[chosen],
            self.log_scale[chosen],
            self.infinities[chosen],
            self.real[chosen],
            self.exact,
        )

    def codes(self, unknowns: Scope) -> Ints:
        """One number per component for its joint state of some discrete unknowns."""
        strides, stride = np.zeros(len(self.discrete), np.int64), 1
        for unknown in unknowns:
            strides[self.discrete.index(unknown)] = stride
            stride *= unknown.states
        return np.asarray(self.states @ strides)

    def log_masses(self) -> Floats:
        """The log of each component's integral over the unknowns that it pins down."""
        return self.log_scale + log_volumes(self.rows, self.kinds)

    def equals(self, other: Mixture) -> bool:
        """Whether the two hold the same numbers."""
        names = ("states", "log_scale", "information", "infinities", "real")
        return (self.continuous, self.discrete) == (other.continuous, other.discrete) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


def unit_mixture(scope: Scope = ()) -> Mixture:
    """The mixture that says nothing: the constant 1 for each joint state."""
    continuous, discrete = by_kind(scope)
    count = math.prod(unknown.states for unknown in discrete)
    states = np.indices([u.states for u in discrete], np.int32).reshape(len(discrete), count)
    return Mixture(
        continuous,
        discrete,
        np.ascontiguousarray(states.T),
        np.zeros((count, factor_length(len(continuous)))),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.ones(count, bool),
    )


def possible(mixture: Mixture) -> Mixture:
    """Without the components of weight zero."""
    alive = mixture.log_scale > -np.inf
    return mixture if alive.all() else mixture.take(np.flatnonzero(alive))


def by_kind(scope: Scope) -> tuple[Scope, Scope]:
    """The continuous unknowns, and the discrete ones."""
    return tuple(u for u in scope if not u.states), tuple(u for u in scope if u.states)


def log_volumes(rows: Floats, kinds: Floats) -> Floats:
    """The log of the integral of each triangle's rows over their pivots."""
    pivots = np.where(kinds == FREE, 1.0, np.abs(np.diagonal(rows, axis1=1, axis2=2)))
    return np.asarray((LOG_SQRT_2PI * (kinds == SOFT) - np.log(pivots)).sum(axis=1))


class Substituted(NamedTuple):
    """`x = mean + gain @ v`. By the kind of row `j`, `v[j]` is standard normal, 0 or unknown."""

    mean: Floats
    gain: Floats


def solved(rows: Floats, kinds: Floats) -> Substituted:
    """Back-substitute in each triangle. Columns past the last row count as FREE.

    The order of the pivots is not known, but each round settles at least one more of them.
    """
    count, height, width = rows.shape
    pivots = np.where(kinds == FREE, 1.0, np.diagonal(rows, axis1=1, axis2=2))
    own = np.eye(height, width)
    others = rows * (1 - own) / pivots[:, :, None]
    start = own / pivots[:, :, None]
    start[:, :, -1], others = others[:, :, -1], others[:, :, :-1]
    answer = np.zeros((count, 1, 1)) + np.eye(width - 1, width)
    answer[:, :height] = start
    for _ in range(height if others.any() else 0):
        lines, terms = start - others @ answer, np.abs(others) @ np.abs(answer[:, :, :-1])
        lines[:, :, :-1] *= np.abs(lines[:, :, :-1]) > ROUNDED_OFF * terms
        if np.array_equal(lines, answer[:, :height]):
            break
        answer[:, :height] = lines
    return Substituted(answer[:, :, -1].copy(), answer[:, :, :-1].copy())


def comparable_groups(mixture: Mixture, rank: Floats, *also: Ints) -> tuple[Ints, Ints]:
    """Sort components into groups that compete: of one discrete state, and comparable.

    Returns the order, ascending by `rank` within a group, and where each group starts in it.
    """
    keys = np.array([*also, mixture.infinities, mixture.codes(mixture.discrete)])
    order = np.lexsort((rank, *keys))
    keys = keys[:, order]
    changes = np.ones(len(order) + 1, bool)
    changes[1:-1] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    return order, np.flatnonzero(changes)


def quotas(sizes: Ints, cap: int) -> Ints:
    """Divide `cap` places evenly among groups of these sizes. No group loses its last member."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    ranks = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    chosen = np.argsort(ranks, kind="stable")[: max(cap, int(np.count_nonzero(sizes)))]
    return np.bincount(groups[chosen], minlength=len(sizes))


def incomparable(mixture: Mixture) -> tuple[int, int] | None:
    """The codes of two histories that differ by an infinite factor, whatever else is observed."""
    if not len(mixture) or mixture.infinities.min() == mixture.infinities.max():
        return None
    # A history with an exact row left may yet be refuted, and so never need comparing.
    settled = mixture.real & ~(mixture.kinds == HARD).any(axis=1)
    codes, infinities = mixture.codes(mixture.discrete)[settled], mixture.infinities[settled]
    order = np.lexsort((infinities, codes))
    codes, infinities = codes[order], infinities[order]
    clashes = np.flatnonzero((np.diff(codes) == 0) & (np.diff(infinities) != 0))
    return (int(infinities[clashes[0]]), int(infinities[clashes[0] + 1])) if len(clashes) else None
