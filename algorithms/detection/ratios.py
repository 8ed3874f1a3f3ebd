"""Likelihood ratios for every onset in a window, from the last rows of one filter.

Those rows, `R m = b + e`, are all that the data say of the failure's latest sizes `m`, newest
first. An onset with a known profile `p` says that `m = size · p`, which leaves a regression of `b`
on `R p`. With a free profile, the newest `m` take up the first rows of `b` altogether.

See Willsky and Jones, "A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.limits import reserve

from ..filtering.forward_pass import FilterPass, Watched, allocate_estimates, allocate_watched
from ..filtering.timeline import Timeline
from ..filtering.window import warn_if_unsure
from ..linalg.tolerances import CANCELLED_EFFECT
from ..relations.row_operations import disagrees
from ..relations.whitening import FREE, HARD, SOFT
from .thresholds import Family

PROFILES = ("step", "pulse", "ramp", "free")
_NUMBERS_AT_ONCE = 500_000


class Ratios(NamedTuple):
    """Arrays by step and by age, the steps since the onset."""

    statistic: Floats
    dof: Ints
    size: Floats
    information: Floats
    """The noncentrality of a failure of size 1; infinite if an exact check would fail."""
    profile: str
    families: dict[int, Family]
    """For some steps, how the statistics depend on one another."""
    contradicted_at: int | None

    @property
    def detectable(self) -> Bools:
        """Whether a failure with each onset is tested at some step."""
        steps, ages = np.nonzero(~np.isnan(self.statistic))
        return np.bincount(steps - ages, minlength=len(self.statistic)) > 0


def likelihood_ratios(timeline: Timeline, profile: str) -> Ratios:
    """Run the filter, a stretch at a time so that its rows need not all be kept."""
    steps, window = timeline.steps, timeline.watched
    what = f"A scan of {window:,} onsets at each of {steps:,} steps"
    reserve(100.0 * steps * window, None, what, "Shorten the window, or scan in pieces.")
    since = np.arange(window) - np.arange(window)[:, None]  # from the onset to each size
    shapes = {"pulse": since == 0, "ramp": (since + 1).clip(0)}.get(profile, since >= 0) * 1.0
    spaced = np.concatenate([np.geomspace(1, steps, 14), np.linspace(1, steps, 8)])
    sampled = np.unique(np.append(spaced.round().astype(int), window)) - 1
    forward, stretch = FilterPass(timeline), max(_NUMBERS_AT_ONCE // window**2, 1)
    pieces, families, contradicted_at = [], {}, None
    for begin in range(0, steps, stretch):
        end = min(begin + stretch, steps)
        rows = allocate_watched(end - begin, window)
        conflict = forward.run(begin, end, allocate_estimates(0, 0, 0), rows)
        if conflict >= 0 and contradicted_at is None:
            contradicted_at = int(np.searchsorted(timeline.first, conflict, "right")) - 1
        R = rows.values[..., :-1]
        effects = R @ shapes
        effects *= np.abs(effects) > CANCELLED_EFFECT * (np.abs(R) @ shapes)
        begun = np.arange(window) <= np.arange(begin, end)[:, None]
        pieces.append(_tests(rows, effects * begun[:, None], begun, profile == "free"))
        for step in sampled[(sampled >= begin) & (sampled < end)].tolist():
            at = step - begin
            soft, noisy = rows.kinds[at] == SOFT, pieces[-1][1][at] > 0
            if profile == "free":
                families[step] = Family(np.eye(soft.sum()), shapes[soft][:, noisy])
            else:
                directions = effects[at][soft][:, noisy]
                families[step] = Family(_unit(directions), np.eye(noisy.sum()))
    warn_if_unsure(forward.window)
    statistic, dof, size, information = map(np.concatenate, zip(*pieces, strict=True))
    return Ratios(statistic, dof, size, information, profile, families, contradicted_at)


def _unit(columns: Floats) -> Floats:
    return np.asarray(columns / np.hypot.reduce(columns, axis=0, initial=0.0))


def _tests(
    rows: Watched, effects: Floats, begun: Bools, free: bool
) -> tuple[Floats, Ints, Floats, Floats]:
    """The arrays of `Ratios`. `effects` is by step, row and age."""
    soft, hard = rows.kinds == SOFT, rows.kinds == HARD
    b, errors = rows.values[..., -1], rows.errors[..., -1]
    information, size = _regression(effects, b, soft * 1.0)
    statistic, dof = information * size**2, (information > 0) * 1
    if free:
        statistic, dof = np.cumsum(soft * b**2, axis=1), np.cumsum(soft, axis=1) * begun
    testable = begun & (np.cumsum(rows.kinds != FREE, axis=1) > 0) if free else information > 0
    if hard.any():  # parity checks: they rule a hypothesis out, or leave it certain
        weights = hard / np.where(hard, np.abs(rows.values[..., :-1]).max(axis=2), 1.0)
        pinned, exact_size = _regression(effects, b, weights)
        failed = hard & disagrees(b, errors)
        if free:
            explained = np.cumsum(failed, axis=1) == failed.sum(axis=1)[:, None]
        else:
            misfit = weights[..., None] * (b[..., None] - effects * exact_size[:, None])
            error = (weights * errors).max(axis=1)[:, None] + np.abs(exact_size)
            explained = ~disagrees(np.abs(misfit).max(axis=1), 10 * error)
            statistic, dof = statistic * (pinned == 0), dof * (pinned == 0)
        statistic = np.where(failed.any(axis=1)[:, None], np.where(explained, np.inf, 0), statistic)
        size = np.where(explained, np.where(pinned > 0, exact_size, size), np.nan)
        information, testable = np.where(pinned > 0, np.inf, information), testable | (pinned > 0)
    size = np.where(testable & (not free), size, np.nan)
    return np.where(testable, statistic, np.nan), dof, size, information


def _regression(effects: Floats, b: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The squared length of each weighted effect, and the multiple of it that is nearest `b`."""
    weighted = effects * weights[..., None]
    length = np.einsum("tra,tra->ta", weighted, weighted)
    overlap = np.einsum("tra,tr->ta", weighted, b * weights)
    return length, overlap / np.where(length > 0, length, 1.0)
