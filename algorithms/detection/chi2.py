"""Whether the readings, taken together, fit the model."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from xograph._pickles import pickled
from xograph._support.arrays import Floats, as_finite
from xograph.errors import ModelError
from xograph.graph import Graph

from ..filtering.clock import require_gaussian
from ..solve import solve
from .thresholds import checked_level, power_of


class HasChi2(Protocol):
    """A Gaussian posterior, a `Filter`, a `Filtered` or a `Linear`."""

    @property
    def chi2(self) -> float: ...

    @property
    def dof(self) -> int: ...


@pickled("chi2 test")
class Chi2Test(NamedTuple):
    """`alarm` says that `statistic` is over `threshold`, so that `p_value` is below the level."""

    statistic: float
    dof: int
    p_value: float
    threshold: float
    alarm: bool

    def power(self, noncentrality: ArrayLike) -> Floats:
        """The chance of an alarm, given the χ² that an error would leave on noiseless data."""
        shift = as_finite(noncentrality, "The noncentrality")
        if (shift < 0).any():
            raise ModelError("The noncentrality is a sum of squares, and cannot be negative.")
        return power_of(self.threshold, self.dof, shift)[()]


def chi2_test(
    fit: Graph | HasChi2, *, level: float = 0.01, since: HasChi2 | None = None
) -> Chi2Test:
    """Compare `rᵀ R⁻¹ r` with the χ² distribution. With no redundancy, there is no alarm.

    Args:
        fit: A Gaussian graph, its posterior, a `Filter`, a `Filtered` or a `Linear`.
        level: The chance of an alarm if the model holds.
        since: An earlier copy of the filter, to test only what it has taken in since.

    >>> g = Graph()
    >>> g.observe(g.variable("a"), [1, 1, 10], std=1)
    >>> test = chi2_test(g)
    >>> round(test.statistic, 9), test.dof, round(test.threshold, 2), test.alarm
    (54.0, 2, 9.21, True)
    """
    level = checked_level(level)
    (statistic, dof), (earlier, spent) = _totals(fit), (0.0, 0) if since is None else _totals(since)
    statistic, dof = max(statistic - earlier, 0.0), dof - spent
    if dof < 0:
        raise ModelError("since= must be an earlier state of the same filter. Swap the two.")
    if not getattr(fit, "consistent", True):  # a failed parity check is certain
        statistic = np.inf
    if not dof:
        failed = statistic == np.inf
        return Chi2Test(np.inf if failed else 0.0, 0, 1.0 - failed, 0.0, failed)
    threshold = float(special.chdtri(dof, level))
    p_value = float(special.chdtrc(dof, statistic))
    return Chi2Test(statistic, dof, p_value, threshold, statistic > threshold)


def _totals(fit: Graph | HasChi2) -> tuple[float, int]:
    if isinstance(fit, Graph):
        require_gaussian(fit, "chi2_test")
        fit = solve(fit)
    if not hasattr(fit, "chi2") or not hasattr(fit, "dof"):
        raise ModelError(
            f"chi2_test needs a Gaussian graph, posterior or filter, not {type(fit).__name__}."
        )
    return float(fit.chi2), int(fit.dof)
