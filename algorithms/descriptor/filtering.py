"""The recursive filter: one pass forward through the shuffled system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats, as_floats
from xograph.errors import ModelError, UnestimableWarning, listing, warn

from ..linalg.tolerances import FAR_OFF
from ..relations.covariances import mark_free
from ..relations.tally import warn_of_offsets
from ..relations.whitening import HARD, SOFT
from .equations import (
    DeclaredSystem,
    GeneralForm,
    form_of,
    require_constant,
)
from .explicit import contradiction, explicit_start, explicit_steps, future_at
from .forward import FactoredBelief, StepMoments, advance, ignorance
from .records import checked_inputs, checked_readings
from .steps import Steps


@pickled("estimates")
@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Filtered states, with time as the leading axis if there are several.

    A state that the data do not determine has mean NaN and infinite variance.
    """

    mean: Floats
    cov: Floats

    @property
    def var(self) -> Floats:
        """The variance of each state."""
        return np.diagonal(self.cov, axis1=-2, axis2=-1).copy()

    @property
    def std(self) -> Floats:
        """The standard deviation of each state."""
        return np.asarray(np.sqrt(self.var))

    @property
    def estimable(self) -> Bools:
        """Whether the data so far determine each state."""
        return np.asarray(~np.isnan(self.mean))

    def __repr__(self) -> str:
        times = f" at {len(self.mean):,} times" if self.mean.ndim > 1 else ""
        free, states = (~self.estimable).sum(), self.mean.shape[-1]
        return f"<Estimates of {states} state{'s' * (states != 1)}{times}, {free:,} undetermined>"


@pickled("descriptor filter")
class Filter:
    """The filter of a time-invariant `System`, one time after another, in constant memory.

    >>> from xograph.algorithms.descriptor import System
    >>> system = System.from_state_space([[0, 1], [0, 0]], [[1, 0], [0, 1]], [0, 1], [0, 1], R=1)
    >>> system.lookahead
    1
    >>> Filter(system).update(0.3, u=[5, 7]).mean.tolist()
    [-7.0, -5.0]
    """

    def __init__(self, system: DeclaredSystem) -> None:
        if not isinstance(system, DeclaredSystem):
            raise ModelError(f"Expected an xo.descriptor.System, not {type(system).__name__}.")
        form = form_of(system)
        require_constant(form, "Filtering one time after another")
        self._system, self._window = system, form.lookahead + 1
        self._belief, self._last_input = ignorance(form.sizes.states), np.zeros(0)
        self._time = 0

    def update(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Estimates:
        """The estimate of `x(k)`, from the newest reading and `u[k : k + lookahead + 1]`.

        `y` is None if nothing was read, as at time 0 in the general form. After an error, the
        filter is as it was.
        """
        system, time = form_of(self._system), self._time
        count, _, width = system.sizes
        reading = np.full(count, np.nan) if y is None else as_floats(y, "y")
        reading = checked_readings(system, np.atleast_1d(reading)[None])[-1]
        if time == 0 and system.N is None and not np.isnan(reading).all():
            raise ModelError("In the general form nothing is read at time 0. Pass None for y.")
        if u is not None and self._window == 1 and as_floats(u, "u").size == width:
            u = as_floats(u, "u").reshape(1, width)
        inputs = checked_inputs(system, u, self._window)[: self._window]
        if time == 0:
            step = explicit_start(system, future_at(system, inputs, 0), inputs)
        else:
            step = explicit_steps(system, np.vstack([self._last_input, inputs]), 1)[1]
        belief, moments = _read(self._belief, step, reading[None], time)
        found = _estimates(moments)
        warn_if_undetermined(system, found.estimable, time)
        self._belief, self._last_input, self._time = belief, inputs[0], time + 1
        return Estimates(found.mean[0], found.cov[0])

    def __repr__(self) -> str:
        return f"<Filter at time {self._time:,} of {self._system!r}>"


def filtered(system: GeneralForm, readings: Floats, inputs: Floats) -> Estimates:
    """The estimate of each `x(k)` from the readings up to time `k`."""
    ahead, steps = explicit_steps(system, inputs, len(readings) - 1)
    start = explicit_start(system, ahead, inputs)
    belief, first = _read(ignorance(system.sizes.states), start, readings[:1], 0)
    _, later = _read(belief, steps, readings[1:], 1)
    return _estimates(StepMoments(*map(np.concatenate, zip(first, later, strict=True))))


def warn_if_undetermined(system: GeneralForm, estimable: Bools, time: int = 0) -> None:
    """Give one warning for all the states that are not `estimable`, from `time` on."""
    times = time + np.flatnonzero(~estimable.all(axis=1))
    if len(times):
        when = f"time {times[0]}"
        if len(times) > 1:
            when = f"{len(times):,} times from {times[0]} to {times[-1]}"
        warn(
            f"The data do not determine {listing(system.named(~estimable.all(axis=0)))} at "
            f"{when}: the mean is NaN and the variance infinite. See the system's report().",
            UnestimableWarning,
        )


def _read(
    belief: FactoredBelief, steps: Steps, readings: Floats, time: int
) -> tuple[FactoredBelief, StepMoments]:
    count, states, missing = readings.shape[1], len(belief.values), np.isnan(readings)
    steps = steps.given(np.arange(count), np.where(missing, 0.0, readings))
    far = (steps.kinds == SOFT) & (np.abs(steps.sides) > FAR_OFF)
    warn_of_offsets(far.sum() * (time > 0))
    gappy, old = np.flatnonzero(missing.any(axis=0)), count + states
    steps = steps.block(slice(None), np.r_[gappy, old : old + states, count:old])
    exact = bool((steps.kinds[:, :count] == HARD).any())
    belief, moments, conflict = advance(belief, steps, missing[:, gappy], exact)
    if conflict >= 0:
        raise contradiction(time + conflict)
    return belief, moments


def _estimates(moments: StepMoments) -> Estimates:
    means, loadings, free = moments
    cov = loadings @ loadings.swapaxes(1, 2)
    means[free] = np.nan
    mark_free(cov, free)
    return Estimates(means, cov)
