"""Keeping a sum of Gaussians under a cap, by merging the components that are most alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from xograph._model.covariances import covariance_root
from xograph._model.noise import decorrelate
from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import compiled_in_place, helper

from ..linalg.tolerances import LIGHTEST_COMPONENT, MERGE_REGULARISATION
from ..relations.whitening import FREE, HARD, SOFT
from .mixture import Mixture, comparable_groups, log_volumes, quotas, solved

_NONE = np.zeros(0)


class Merged(NamedTuple):
    """Candidate `i` makes up `fraction[i]` of the weight of component `owner[i]`."""

    owner: Ints
    fraction: Floats
    means: Floats
    covariances: Floats
    """Of the candidates, if any Gaussians merged. Both are 0 for one with a free direction."""


@dataclass(frozen=True)
class MixtureReduction:
    """The rule that thins a message of `GaussianSum`.

    Components merge only within one discrete state, and only if the same unknowns are free in
    them. The merged one has their mass, mean and covariance. The pair to merge is always the one
    with the least bound on the divergence that it causes, a criterion due to Runnalls.
    """

    cap: int | None
    summing: ClassVar[bool] = True

    def __call__(self, mixture: Mixture) -> tuple[Mixture, Merged]:
        count, size = len(mixture), len(mixture.continuous)
        if count < 2 or (size and (self.cap is None or count <= self.cap)):
            return mixture, Merged(np.arange(count, dtype=np.int32), np.ones(count), _NONE, _NONE)
        masses = mixture.log_masses()
        order, start = comparable_groups(mixture, -masses, *(mixture.kinds == FREE).T)
        ranked, masses, sizes = mixture.take(order), masses[order], np.diff(start)
        leader = np.repeat(start[:-1], sizes)
        if size:
            means, gains = solved(ranked.rows, ranked.kinds)
            noises = gains * (ranked.kinds == SOFT)[:, None, :]
            covariances = noises @ noises.swapaxes(1, 2)
            weights = np.exp(masses - masses[leader])
            places = quotas(sizes, self.cap or 0)
            leader = _clusters(weights, means - means[leader], covariances, start, places)

        leaders, owner = np.unique(leader, return_inverse=True)
        weights = np.exp(masses - masses[leader])
        totals = np.bincount(owner, weights)
        fraction = weights / totals[owner]
        merged = ranked.take(leaders)
        merged.log_scale[:] += np.log(totals)  # which is all there is to do for plain numbers
        changed, back = np.flatnonzero(np.bincount(owner) > 1), np.argsort(order)
        record = Merged(owner[back].astype(np.int32), fraction[back], _NONE, _NONE)
        if not size or not len(changed):
            return merged, record

        pool, free = pooling(owner, fraction, len(leaders)), ranked.kinds == FREE
        centres, spreads = pooled(pool, owner, means - means[leader], covariances)
        drifts = averaged(pool, gains * free[:, None, :])
        moments = (centres + means[leaders])[changed], spreads[changed], drifts[changed]
        _rewrite(merged, changed, (masses[leaders] + np.log(totals))[changed], *moments)
        means[free.any(axis=1)] = covariances[free.any(axis=1)] = 0.0
        record = record._replace(means=means[back], covariances=covariances[back])
        return replace(merged, exact=False), record


def pooling(owner: Ints, fraction: Floats, count: int) -> sparse.csc_array:
    """The matrix that averages members into their `count` owners."""
    return sparse.csc_array((fraction, owner, np.arange(len(owner) + 1)), shape=(count, len(owner)))


def averaged(pool: sparse.csc_array, values: Floats) -> Floats:
    """The average of each owner's members, for values of any shape."""
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    return np.asarray(pool @ flat).reshape(pool.shape[0], *values.shape[1:])


def pooled(
    pool: sparse.csc_array, owner: Ints, means: Floats, covariances: Floats
) -> tuple[Floats, Floats]:
    """The mean and covariance of each owner's mixture."""
    centres = averaged(pool, means)
    gaps = means - centres[owner]
    return centres, averaged(pool, covariances + gaps[:, :, None] * gaps[:, None, :])


def _rewrite(
    mixture: Mixture, at: Ints, masses: Floats, means: Floats, covariances: Floats, drifts: Floats
) -> None:
    """Make the components `at` say `x = mean + drift @ x + noise`, with these log masses."""
    size, free = len(mixture.continuous), mixture.kinds[at] == FREE
    mixing, std = decorrelate(covariance_root(covariances, "A merged covariance")[:, ::-1])
    mixing, std = mixing[:, ::-1, ::-1], std[:, ::-1]  # reversed twice: now upper triangular
    mixing = mixing * (~free / np.where(std > 0, std, 1.0))[:, :, None]
    rows = mixing @ np.concatenate([np.eye(size) - drifts, means[:, :, None]], axis=2)
    errors = np.zeros_like(rows)
    errors[:, :, -1:] = np.abs(mixing) @ np.abs(means[:, :, None])
    kinds = np.where(free, FREE, np.where(std > 0, SOFT, HARD))
    mixture.information[at] = np.hstack(
        [part.reshape(len(at), -1) for part in (rows, errors, kinds)]
    )
    mixture.log_scale[at] = masses - log_volumes(rows, kinds)


def _clusters(weights: Floats, means: Floats, covs: Floats, start: Ints, places: Ints) -> Ints:
    """For each component, the heaviest member of its cluster. Weights descend in each group."""
    count, size = means.shape
    sizes = np.diff(start)
    squares = weights[:, None] * (np.einsum("nii->ni", covs) + means**2)
    scales = np.add.reduceat(squares, start[:-1]) / np.add.reduceat(weights, start[:-1])[:, None]
    units = np.sqrt(np.where(scales > 0, scales, 1.0)).repeat(sizes, axis=0)
    covs = covs / units[:, :, None] / units[:, None, :] + MERGE_REGULARISATION * np.eye(size)
    leader = np.arange(count)
    _merge_greedily.sized(2.0 * (sizes**2).sum() * (size + 2) ** 2)(
        _Components(
            weights + LIGHTEST_COMPONENT,
            means / units,
            covs,
            np.zeros(count),
            np.zeros((size, size)),
        ),
        start,
        places,
        np.zeros(count, np.int64),
        np.zeros(count),
        leader,
    )
    return leader


class _Components(NamedTuple):
    weights: Floats
    means: Floats
    covs: Floats
    log_determinants: Floats
    scratch: Floats


@compiled_in_place
def _merge_greedily(
    components: _Components, start: Ints, places: Ints, partner: Ints, costs: Floats, leader: Ints
) -> None:
    """Each component remembers its cheapest partner among the earlier ones, which absorb it.

    A cost is checked again when its turn comes, since the partner may have changed or gone.
    """
    for group in range(len(places)):
        first, last = start[group], start[group + 1]
        left = last - first
        if left <= places[group]:
            continue
        for one in range(first, last):
            _blend(components, one, one, components.scratch)
            components.log_determinants[one] = _log_determinant(components.scratch)
            partner[one], costs[one] = _cheapest(components, first, one, leader)
        while left > places[group]:
            one = first
            for other in range(first + 1, last):
                if leader[other] == other and (one == first or costs[other] < costs[one]):
                    one = other
            host = partner[one]
            if host < 0:
                partner[one], costs[one] = _cheapest(components, first, one, leader)
                continue
            _blend(components, host, one, components.covs[host])
            components.weights[host] += components.weights[one]
            for axis in range(components.means.shape[1]):
                step = components.means[one, axis] - components.means[host, axis]
                components.means[host, axis] += (
                    step * components.weights[one] / components.weights[host]
                )
            _blend(components, host, host, components.scratch)
            components.log_determinants[host] = _log_determinant(components.scratch)
            for other in range(first, last):
                if leader[other] == one:
                    leader[other] = host
                if other == host or partner[other] == host or partner[other] == one:
                    partner[other] = -1
            left -= 1


@helper
def _cheapest(components: _Components, first: int, one: int, leader: Ints) -> tuple[int, float]:
    best, least = first, np.inf
    for other in range(first, one):
        if leader[other] == other:
            _blend(components, other, one, components.scratch)
            joint = _log_determinant(components.scratch)
            cost = components.weights[one] * (joint - components.log_determinants[one])
            cost += components.weights[other] * (joint - components.log_determinants[other])
            if cost < least:
                best, least = other, cost
    return best, least


@helper
def _blend(components: _Components, one: int, other: int, out: Floats) -> None:
    """The lower triangle of the covariance of two components together."""
    fraction = components.weights[other] / (components.weights[one] + components.weights[other])
    for row in range(len(out)):
        gap = (
            fraction * (1 - fraction) * (components.means[one, row] - components.means[other, row])
        )
        for column in range(row + 1):
            own = components.covs[one, row, column]
            own += fraction * (components.covs[other, row, column] - own)
            out[row, column] = own + gap * (
                components.means[one, column] - components.means[other, column]
            )


@helper
def _log_determinant(lower: Floats) -> float:
    """Of a definite matrix, given by its lower triangle, which is destroyed."""
    total = 0.0
    for pivot in range(len(lower)):
        value = max(lower[pivot, pivot], MERGE_REGULARISATION / 2)
        total += math.log(value)
        for row in range(pivot + 1, len(lower)):
            ratio = lower[row, pivot] / value
            for column in range(pivot + 1, row + 1):
                lower[row, column] -= ratio * lower[column, pivot]
    return total
