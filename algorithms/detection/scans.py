"""The result of looking for one failure along a series."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy import special

from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats, Ints, as_finite
from xograph._support.lazy import cached_property
from xograph.errors import ModelError

from .ratios import Ratios
from .thresholds import power_of, union_ratio


@pickled("finding")
class Finding(NamedTuple):
    """The likeliest onset and size, as seen at `step`. `p_value` is of that one onset's test."""

    step: int
    onset: int
    size: float
    std: float
    statistic: float
    dof: int
    p_value: float
    alarm: bool


@pickled("scan")
class Scan:
    """Tests for a failure. Entry `[t, k]` of an array is for onset `t - k`, with data up to `t`.

    It is NaN where that failure would leave no trace.
    """

    def __init__(
        self, ratios: Ratios, level: float, verdict: str, hidden_by: list[Hashable]
    ) -> None:
        self._ratios, self._level = ratios, level
        self.statistic: Floats = ratios.statistic
        """χ² on `dof` if nothing has failed. Infinite where the failure explains a parity check."""
        self.dof: Ints = ratios.dof
        """1 for a known profile; 0 where exact checks decide."""
        self.size: Floats = ratios.size
        """The likeliest size. NaN for the profile "free", which has many."""
        self.detectable: Bools = ratios.detectable
        """For each onset, whether any step tests it."""
        self.verdict: str = verdict
        """Why most onsets cannot be tested; empty if they can."""
        self.hidden_by: list[Hashable] = hidden_by
        """The nuisances that this failure cannot be told from."""
        self.contradicted_at: int | None = ratios.contradicted_at
        """The first step at which exact relations fail and no onset in the window can be why."""

    @cached_property
    def std(self) -> Floats:
        """The standard deviation of `size`."""
        information = self._ratios.information
        return np.asarray(np.where(np.isnan(self.size), np.nan, information) ** -0.5)

    @cached_property
    def p_value(self) -> Floats:
        """The chance of so high a statistic if nothing has failed, for each test on its own."""
        return np.asarray(special.chdtrc(self.dof.clip(1), self.statistic))

    @cached_property
    def threshold(self) -> Floats:
        """What `statistic` must pass, so that a step's tests together have the level asked for."""
        families, rng = self._ratios.families, np.random.default_rng(0)
        used = [step for step, family in families.items() if family.members.size]
        sampled = [union_ratio(families[step], self._level, rng) for step in used]
        ratio = np.interp(np.arange(len(self.dof)), used or [0], sampled or [1.0])
        each = self._level / (ratio * np.count_nonzero(self.dof, axis=1)).clip(1)
        if self._ratios.profile == "free":
            threshold = special.chdtri(self.dof.clip(1), each[:, None])
        else:
            threshold = special.ndtri(each[:, None] / 2) ** 2
        return np.where(np.isnan(self.statistic), np.nan, threshold * (self.dof > 0))

    @cached_property
    def alarms(self) -> Bools:
        """For each step, whether some onset passes its threshold."""
        return np.asarray((self.statistic > self.threshold).any(axis=1))

    def finding(self, step: int | None = None) -> Finding | None:
        """The likeliest onset at a step, or in the whole series. None if none is tested."""
        steps, window = self.statistic.shape
        if step is not None and not (isinstance(step, Integral) and -steps <= step < steps):
            raise ModelError(f"step must be a whole number below {steps:,}, not {step!r}.")
        scores = self._scores
        if step is None:
            at = divmod(int(scores.argmax()), window)
            # A lasting failure may score highest once its onset has left the window: look back.
            while True:
                onset = at[0] - at[1]
                middle = min(onset + window // 2, steps - 1)
                earlier = middle - int(scores[middle].argmax())
                age = int(np.diagonal(scores, -earlier).argmax())
                if earlier >= onset or self.alarms[at[0]] > self.alarms[earlier + age]:
                    break
                at = (earlier + age, age)
        else:
            at = (int(step) % steps, int(scores[int(step)].argmax()))
        if scores[at] == -np.inf:
            return None
        size, std, statistic = (float(a[at]) for a in (self.size, self.std, self.statistic))
        test = (statistic, int(self.dof[at]), float(self.p_value[at]), bool(self.alarms[at[0]]))
        return Finding(at[0], at[0] - at[1], size, std, *test)

    def power(self, size: float) -> Floats:
        """The chance that a failure of this size passes its own onset's threshold.

        That is the non-central χ², and a bound below the chance of an alarm. With the profile
        "free", the failure is taken to be a step.
        """
        number = as_finite(size, "The size")
        if number.ndim:
            raise ModelError(f"power takes one size, not an array of shape {number.shape}.")
        exact = np.isinf(self._ratios.information)
        with np.errstate(over="ignore"):
            shift = np.where(exact, 0, self._ratios.information) * number * number
        return np.where(exact & (number != 0), 1.0, power_of(self.threshold, self.dof, shift))

    @cached_property
    def _scores(self) -> Floats:
        """Wilson and Hilferty's normal score ranks as the p-value would, and never underflows."""
        dof = self.dof.clip(1)
        scores = (np.cbrt(self.statistic / dof) - 1 + 2 / (9 * dof)) * np.sqrt(dof)
        return np.where(np.isnan(scores), -np.inf, scores)

    def __repr__(self) -> str:
        steps, window = self.statistic.shape
        found = self.finding()
        if self.verdict or found is None:
            outcome = self.verdict
        elif not self.alarms.any():
            outcome = f"no alarm at level {self._level:g}"
        else:
            size = "" if np.isnan(found.size) else f", size {found.size:.4g} ± {found.std:.2g}"
            outcome = (
                f"alarms at {self.alarms.sum():,} steps from step {self.alarms.argmax():,}; "
                f"likeliest onset {found.onset:,}{size}"
            )
        return f"<Scan: {steps:,} steps, window {window:,}; {outcome}>"
