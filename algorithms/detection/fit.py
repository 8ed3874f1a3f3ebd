"""Whether the readings, taken together, fit the model."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xograph.arrays import Floats, as_finite
from xograph.errors import ModelError
from xograph.graph import Graph

from ..algebra.linear import Linear, components, reserve_dense
from ..filtering.timeline import check_gaussian
from ..filtering.window import sides_of
from ..gaussian.reduced import merged, reduce
from ..gaussian.symbolic import whiten_symbolic
from ..gaussian.system import relations_of, whiten
from ..solve import solve


class Chi2Test(NamedTuple):
    """`alarm` says that `statistic` is over `threshold`, so that `p_value` is below the level."""

    statistic: float
    dof: int
    p_value: float
    threshold: float
    alarm: bool

    def power(self, noncentrality: Any) -> Floats:
        """The chance of an alarm, given the χ² that an error would leave on noiseless data."""
        shift = as_finite(noncentrality, "The noncentrality")
        if (shift < 0).any():
            raise ModelError("The noncentrality is a sum of squares, and cannot be negative.")
        if not self.dof:
            return np.zeros(shift.shape)[()]
        return np.asarray(1 - special.chndtr(self.threshold, self.dof, shift))[()]


def chi2_test(fit: Any, *, level: float = 0.01, since: Any = None) -> Chi2Test:
    """Compare `rᵀ R⁻¹ r` with the χ² distribution. With no redundancy, there is no alarm.

    Args:
        fit: A Gaussian graph, its posterior, a `Filter`, a sweep's result or a `Linear`.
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


def parity_checks(g: Graph, *names: Hashable) -> Linear:
    """`R̄{g}`: the relations among the named observations' readings that involve no unknown.

    The result has one symbolic measurement for each name: its readings, in C order. Ask it for
    `parity(values)`, `innovations(values)`, or the matrices in `canonical()`. The work is dense.

    >>> g = Graph()
    >>> g.constrain([[1, 0], [0, 1], [1, 1]] @ g.variable("flow", dim=2), 0, name="meters")
    >>> checks = parity_checks(g, "meters")
    >>> checks.canonical().parity.E["meters"].tolist()
    [[-1.0, -1.0, 1.0]]
    """
    check_gaussian(g)
    if not names:
        raise ModelError(f"Name the observations to check, from {g.observations[:10]}.")
    symbolic = {g._observation(name).name for name in names}
    blocks = relations_of(g)
    scopes = {b.name: components(b.name, b.expression.size) for b in blocks if b.name in symbolic}
    reserve_dense(g._unknowns + sum(block.expression.size for block in blocks))
    hidden, messages = object(), []
    unknowns = components(hidden, g._unknowns)
    for block in blocks:
        own = scopes.get(block.name, ())
        columns = len(unknowns) + np.arange(len(own))
        shape = block.expression.shape
        system = whiten_symbolic(block, columns.reshape(shape)) if own else whiten(block)
        rhs, kinds, magnitudes = sides_of(system)
        values = np.column_stack([system.rows().to_scipy(len(unknowns + own)).toarray(), rhs])
        doubts = np.zeros(values.shape)
        doubts[:, -1] = magnitudes
        kinds = kinds.astype(float)
        messages.append(reduce(unknowns + own, values, doubts, kinds, system.log_constant))
    whole = Linear._of(merged(messages), {hidden: unknowns, **scopes})
    return whole.mutate(*scopes).coreduce()


def checked_level(level: Any) -> float:
    """A false-alarm probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level is the chance of a false alarm, such as 0.01, not {level!r}.")
    return float(level)


def _totals(fit: Any) -> tuple[float, int]:
    if isinstance(fit, Graph):
        check_gaussian(fit)
        fit = solve(fit)
    if not hasattr(fit, "chi2") or not hasattr(fit, "dof"):
        raise ModelError(
            f"chi2_test needs a Gaussian graph, posterior or filter, not {type(fit).__name__}."
        )
    return float(fit.chi2), int(fit.dof)
