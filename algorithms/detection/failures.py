"""Failures with a known signature: what to look for, and the search along a series."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xograph._model.draft import Draft
from xograph._model.observations import Relations
from xograph._model.record import Declarations, Model
from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats, Ints, as_count, as_finite, fits, spread
from xograph.errors import ModelError, UnestimableWarning, listing, suggestion, warn
from xograph.expression import affine_of
from xograph.graph import Graph, model_of
from xograph.variables import Variable

from ..filtering.clock import Along, Clock, require_gaussian
from ..filtering.timeline import Timeline
from .ratios import PROFILES, Ratios, likelihood_ratios
from .scans import Scan
from .thresholds import checked_level


@pickled("failure")
@dataclass(frozen=True, eq=False)
class Failure:
    """`z = e + m[t] · signature + noise`, where `m` is 0 until an unknown onset.

    Args:
        signature: For each observation's name, what a failure of size 1 adds to its readings.
            It broadcasts with them. `t` is the step at which a reading arrives. If it strikes
            both a move from `t` and a reading of `t` in one observation, they share `m[t]`.
        profile: What `m` does from the onset. "step": it holds one size. "pulse": it lasts one
            step. "ramp": it grows by one size each step. "free": anything.

    >>> Failure({"gauge": [0, 1]}, profile="pulse").profile
    'pulse'
    """

    signature: Mapping[Any, ArrayLike]
    _: KW_ONLY
    profile: str = "step"

    def __post_init__(self) -> None:
        if not isinstance(self.signature, Mapping) or not self.signature:
            raise ModelError('A signature is a dict by observation: Failure({"gauge": [0, 1]}).')
        if not isinstance(self.profile, str) or self.profile not in PROFILES:
            hint = suggestion(self.profile, PROFILES)
            raise ModelError(f"There is no profile {self.profile!r}. {hint}")
        own = {n: as_finite(f, f"The signature on {n!r}") for n, f in self.signature.items()}
        object.__setattr__(self, "signature", own)


def scan(
    g: Graph,
    failure: Failure,
    *,
    window: int = 20,
    along: Along = None,
    nuisances: Mapping[Hashable, Failure] | None = None,
    level: float = 0.01,
) -> Scan:
    """The generalised likelihood ratio `2 log maxₘ L(m) / L(0)`, for each step and recent onset.

    It follows Levy, Benveniste and Nikoukhah, "High-level primitives for recursive maximum
    likelihood estimation". One filter serves all onsets: it carries the latest `m` as unknowns.

    Args:
        g: A Gaussian graph of the healthy system, with its readings.
        failure: What to look for. An `UnestimableWarning` says if most onsets cannot be seen.
        window: How many onsets to try at each step, counting back from the step itself.
        along: The variables whose first axis is time, as in `Filter.sweep`.
        nuisances: Other failures, by name. Each may take any size at any step without effect.
        level: The chance of an alarm at any one step, if nothing has failed.

    >>> g = Graph()
    >>> x = g.variable("x", shape=6)
    >>> g.constrain(x[1:] - x[:-1])
    >>> g.observe(x, [0, 0, 0, 5, 5, 5], std=1, name="gauge")
    >>> found = scan(g, Failure({"gauge": 1})).finding()
    >>> found.onset, round(found.size, 9), round(found.statistic, 9), found.alarm
    (3, 5.0, 37.5, True)
    """
    require_gaussian(g, "scan")
    nuisances = _named({} if nuisances is None else nuisances)
    return _scan(g, failure, "This failure", window, along, nuisances, level)


def isolate(
    g: Graph,
    failures: Mapping[Hashable, Failure],
    *,
    window: int = 20,
    along: Along = None,
    level: float = 0.01,
) -> dict[Hashable, Scan]:
    """`scan` for each failure, with all the others as nuisances, so that only the guilty alarm.

    >>> g = Graph()
    >>> x = g.variable("x", shape=4)
    >>> g.observe(x[:, None], [[0, 0, 0], [1, 1, 1], [2, 9, 2], [3, 10, 3]], std=1, name="gauge")
    >>> g.observe(x[1:] - x[:-1], 1, std=0.1)
    >>> scans = isolate(g, {"first": Failure({"gauge": [1, 0, 0]}),
    ...                     "second": Failure({"gauge": [0, 1, 0]})})
    >>> [name for name, found in scans.items() if found.alarms.any()]
    ['second']
    """
    require_gaussian(g, "isolate")
    scans = {}
    for name, failure in _named(failures).items():
        others = {key: other for key, other in failures.items() if key != name}
        scans[name] = _scan(g, failure, f"Failure {name!r}", window, along, others, level)
    return scans


def _scan(
    g: Graph,
    failure: Failure,
    title: str,
    window: int,
    along: Along,
    nuisances: Mapping[Hashable, Failure],
    level: float,
) -> Scan:
    model = model_of(g)
    level, clock = checked_level(level), Clock(model, along)
    _named({"failure": failure})
    window = as_count(window, 1, "window")
    acts = _acts(model, clock, failure)

    def ratios(names: list[Hashable], early: Container[Hashable] = ()) -> Ratios:
        wider, series = Draft(model), list(clock.series)
        for name in names:
            series.append(_add(wider, clock, nuisances[name], name in early))
        ticking = Clock(wider, series)
        _add(wider, clock, failure)
        timeline = Timeline(wider.frozen(), ticking, watched=min(window, clock.steps))
        return likelihood_ratios(timeline, failure.profile)

    def hidden(found: Ratios) -> bool:
        return bool(2 * (acts & found.detectable).sum() < max(acts.sum(), 1))

    found, verdict, hidden_by = ratios(list(nuisances)), "", []
    if hidden(found):
        seen = int(found.detectable.sum())
        save = f", except at {seen:,} of its {clock.steps:,} onsets" * (seen > 0)
        if nuisances and not hidden(ratios([])):
            alone = [name for name in nuisances if hidden(ratios([name]))]
            hidden_by = alone or list(nuisances)
            others = "a mixture of " * (not alone) + listing(map(repr, hidden_by))
            verdict = f"{title} cannot be told from {others}{save}."
        else:
            verdict = f"{title} cannot be detected{save}: the unknowns can explain it away."
        remedy = "Add a sensor or a prior, or lengthen the window."
        warn(f"{verdict} {remedy}", UnestimableWarning)
    result = Scan(found, level, verdict, hidden_by)
    split = [name for name, nuisance in nuisances.items() if _is_split(model, clock, nuisance)]
    if split and (excess := result.alarms.sum() - level * clock.steps) > 2:
        otherwise = Scan(ratios(list(nuisances), split), level, "", []).alarms.sum()
        if 2 * otherwise < excess:
            warn(
                f"The nuisance {listing(map(repr, split))} is taken to enter the readings of a "
                f"step and the move into it. With the move out of it, {otherwise:,} steps would "
                f"raise an alarm, not {result.alarms.sum():,}. If that is your model, stack the "
                "dynamics and the readings in one observation, or give each its own nuisance.",
                UserWarning,
            )
    return result


def _named(failures: Any) -> Mapping[Hashable, Failure]:
    if not isinstance(failures, Mapping):
        raise ModelError('Give the failures in a dict, by name: {"bias": Failure(...)}.')
    for failure in failures.values():
        if not isinstance(failure, Failure):
            raise ModelError(f"An xo.detection.Failure is needed, not {type(failure).__name__}.")
    return failures


class _Struck(NamedTuple):
    """An observation that a failure strikes."""

    block: Relations
    signature: Floats
    steps: Ints
    """Which of the failure's sizes enters each row."""
    moves: Bools
    """The rows that span several steps, and take the size of the last."""


def _struck(g: Declarations, clock: Clock, failure: Failure) -> list[_Struck]:
    struck = []
    for name, given in failure.signature.items():
        block = g.observation(name)
        assert isinstance(block, Relations)
        shape, signature = block.expression.shape, np.asarray(given)
        if not fits(signature.shape, shape):
            raise ModelError(
                f"The signature on {name!r} has shape {signature.shape}, which does not fit its "
                f"readings, of shape {shape}."
            )
        latest, reach = (
            a.reshape(shape) for a in clock.arrivals(affine_of(block.expression).rows())
        )
        steps = _shared_steps(latest, reach, spread(signature != 0, shape))
        struck.append(_Struck(block, signature, steps, (reach > 0) & (steps == latest)))
    return struck


def _shared_steps(latest: Ints, reach: Ints, struck: Bools) -> Ints:
    """Each row's arrival; but a move from `t` that is stacked with readings of `t` has their step.

    In (4.51) of Levy, Benveniste and Nikoukhah, one `m[t]` enters both `x[t+1]` and `y[t]`.
    """
    shape, never = latest.shape, np.iinfo(np.int64).max - 1
    latest, reach, struck = (np.atleast_2d(array) for array in (latest, reach, struck))
    for time in range(latest.ndim):
        others = tuple(axis for axis in range(latest.ndim) if axis != time)
        read = latest.min(others, where=struck & (reach == 0), initial=never, keepdims=True)
        moves = struck & (reach > 0) & (latest == read + 1)
        stacked = (moves | (latest == read) | ~struck).all(others, keepdims=True)
        latest = latest - (moves & stacked)
    return latest.reshape(shape)


def _is_split(g: Model, clock: Clock, failure: Failure) -> bool:
    """Whether a failure enters moves in one observation and readings in another."""
    struck = _struck(g, clock, failure)
    moves = [(own.moves & (own.signature != 0)).any() for own in struck if own.signature.any()]
    return any(moves) and not all(moves)


def _acts(g: Model, clock: Clock, failure: Failure) -> Bools:
    """The steps at which a failure touches a reading that is not missing."""
    acts = np.zeros(clock.steps, bool)
    for block, signature, steps, _ in _struck(g, clock, failure):
        acts[steps[spread((signature != 0) & ~np.isnan(block.readings), steps.shape)]] = True
    return acts


def _add(g: Draft, clock: Clock, failure: Failure, early: bool = False) -> Variable:
    """Declare the failure's size at each step as an unknown. `early` times moves by their start."""
    size = g.variable(object(), clock.steps)
    assert isinstance(size, Variable)
    for block, signature, steps, moves in _struck(g, clock, failure):
        expression = block.expression + signature * size[steps - (moves & early)]
        g.observations[block.name] = replace(block, expression=expression)
    return size
