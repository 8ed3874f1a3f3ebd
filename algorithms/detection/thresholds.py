"""The level and power of χ² tests, alone or in a family with one false-alarm rate in all."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xograph._support.arrays import Floats
from xograph.errors import ModelError

_DRAWS = 1500
_ROUNDS = 3
_CERTAIN = 1e9  # a noncentrality past every threshold; SciPy gives NaN for far larger ones


class Family(NamedTuple):
    """The statistics `(e @ directions)² @ members`, where `e` is white.

    The directions that one statistic sums are orthonormal.
    """

    directions: Floats
    members: Floats


def checked_level(level: Any) -> float:
    """A false-alarm probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level is the chance of a false alarm, such as 0.01, not {level!r}.")
    return float(level)


def power_of(threshold: Any, dof: Any, noncentrality: Floats) -> Floats:
    """The chance that a non-central χ² passes a threshold; 0 with no degree of freedom."""
    below = special.chndtr(threshold, np.maximum(dof, 1), np.minimum(noncentrality, _CERTAIN))
    return np.asarray((1 - below) * (dof > 0))


def union_ratio(family: Family, level: float, rng: np.random.Generator) -> float:
    """`P(some test alarms) / Σ P(test alarms)`, for equal tests whose union has chance `level`.

    That is the mean of 1 / (the tests that alarm), over noises drawn to set off a test picked at
    random. Drawing so is as accurate for a level of 1e-9 as for 0.1. See Owen, Maximov and
    Chertkov, "Importance sampling the union of rare events with an application to power systems
    analysis".
    """
    directions, members = family
    count, dof = members.shape[1], members.sum(axis=0)
    if count <= 1:
        return 1.0
    picked = np.arange(_DRAWS) % count if count <= _DRAWS else rng.integers(count, size=_DRAWS)
    depth = (rng.permutation(_DRAWS) + 0.5) / _DRAWS
    noise = rng.standard_normal((_DRAWS, len(directions)))
    along = ((noise @ directions) * members.T[picked]) @ directions.T
    lengths, ratio = np.square(along).sum(axis=1), 1 / np.sqrt(count)
    for _ in range(_ROUNDS):
        each = min(level / (count * ratio), level)
        stretch = np.sqrt(special.chdtri(dof[picked], each * depth) / lengths)
        statistics = np.square((noise + (stretch - 1)[:, None] * along) @ directions) @ members
        alarms = (statistics > special.chdtri(dof, each)).sum(axis=1)
        ratio = np.mean(1 / alarms.clip(1))
    return float(ratio)
