"""A quasi-Newton descent for a function that is dear to evaluate and may refuse a point.

SciPy's line searches ask for a gradient at every trial, and give up on an infinite value. Here
each value costs a solve, so a gradient is taken only at points already accepted. The search ends
only where a measured Hessian, which the standard errors need anyway, says that nothing is left.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from xograph._support.arrays import Floats

Outcome = Literal["converged", "exhausted", "stuck"]

_RISE = 1e-4  # each difference step is sized to change the function by about this much
_SHORTEST, _FIRST, _LONGEST = 1e-7, 1e-3, 2e-2  # difference steps
_FIRST_STRIDE, _LONGEST_STRIDE = 0.4, 1.6
_BACKTRACKS = 12
FLAT = 1e-5
"""A curvature below this, in units of the diagonal, is rounding error."""


class Minimum(NamedTuple):
    """Where the search ended. `hessian` is None unless it was measured there."""

    place: Floats
    value: float
    hessian: Floats | None
    outcome: Outcome


class _Exhausted(Exception):
    pass


class Search:
    """Minimises `function`, which returns infinity where it is not defined."""

    def __init__(
        self,
        function: Callable[[Floats], float],
        start: Floats,
        value: float,
        budget: int,
        report: Callable[[float], None],
    ) -> None:
        self._function, self._budget, self._report = function, budget, report
        self.place, self.value = start, value
        self.evaluations = 1
        self._steps = np.full(len(start), _FIRST)
        self._curvature = np.zeros(len(start))
        self._stride = _FIRST_STRIDE

    def run(self, tolerance: float) -> Minimum:
        """Descend until a Newton step would gain less than `tolerance`."""
        try:
            self._descend(*self._measured(mixed=False), tolerance)
            while True:
                gradient, hessian = self._measured(mixed=True)
                before = self.value
                if self._gain_of(gradient, hessian) < tolerance:
                    if self._at_a_cusp():
                        return Minimum(self.place, self.value, None, "stuck")
                    if not self._escaped(hessian, tolerance):
                        break
                elif not self._descend(gradient, hessian, tolerance) and (
                    before - self.value < tolerance
                ):
                    return Minimum(self.place, self.value, None, "stuck")
        except _Exhausted:
            return Minimum(self.place, self.value, None, "exhausted")
        with suppress(_Exhausted):  # with the Hessian known, two more digits come cheap
            if self._advance(_newton(gradient, hessian), gradient, tries=1):
                gradient = self._gradient()
                self._advance(_newton(gradient, hessian), gradient, tries=1)
        return Minimum(self.place, self.value, hessian, "converged")

    def _at(self, move: Floats) -> float:
        if self.evaluations >= self._budget:
            raise _Exhausted
        self.evaluations += 1
        return self._function(self.place + move)

    def _gain_of(self, gradient: Floats, hessian: Floats) -> float:
        gain = -float(gradient @ _newton(gradient, hessian)) / 2
        self._report(gain)
        return gain

    def _descend(self, gradient: Floats, hessian: Floats, tolerance: float) -> bool:
        """BFGS, until it expects to gain little. False if it can find no lower point."""
        hessian = _convex(hessian)
        while self._gain_of(gradient, hessian) >= tolerance / 4:
            before, previous = self.place, gradient
            if not self._advance(_newton(gradient, hessian), gradient):
                return False
            gradient = self._gradient()
            move, change = self.place - before, gradient - previous
            pushed = hessian @ move
            expected, found = move @ pushed, move @ change
            if found < 0.2 * expected:  # Powell's damping keeps the update positive definite
                share = 0.8 * expected / (expected - found)
                change = share * change + (1 - share) * pushed
            hessian = hessian + np.outer(change, change) / (move @ change)
            hessian -= np.outer(pushed, pushed) / expected
        return True

    def _advance(self, move: Floats, gradient: Floats, tries: int = _BACKTRACKS) -> bool:
        """Go along `move` to a lower point, if there is one."""
        length = np.abs(move).max()
        if length > self._stride:
            move = move * self._stride / length
        for attempt in range(tries if length else 0):
            value, slope = self._at(move), gradient @ move
            if value < self.value + 1e-4 * slope:
                self.place, self.value = self.place + move, value
                if length > self._stride and not attempt:
                    self._stride = min(2 * self._stride, _LONGEST_STRIDE)
                return True
            if (np.abs(move) < self._steps / 100).all():
                break
            move = move * np.clip(-slope / (2 * (value - self.value - slope)), 0.1, 0.5)
        return False

    def _at_a_cusp(self) -> bool:
        """Whether the shortest steps straddle a pole, which looks like a very sharp minimum."""
        rises = self._curvature * self._steps**2
        for i in np.flatnonzero(rises > 1e3 * _RISE):
            half = np.diag(self._steps)[i] / 2
            if self._at(half) + self._at(-half) - 2 * self.value > rises[i] / 2:  # not a quarter
                return True
        return False

    def _escaped(self, hessian: Floats, tolerance: float) -> bool:
        """Leave a saddle, or a plateau that is lower further on."""
        values, vectors = np.linalg.eigh(hessian)
        for direction in vectors.T[values < 10 * tolerance]:
            for length in (0.1, -0.1, 1.0, -1.0):
                value = self._at(length * direction)
                if value < self.value - tolerance / 10:
                    self.place, self.value = self.place + length * direction, value
                    return True
        return False

    def _gradient(self) -> Floats:
        """By one-sided differences, less the bias that the last measured curvature predicts."""
        gradient = np.zeros(len(self.place))
        for i, move in enumerate(np.diag(self._steps / 10)):
            for step in (move, -move):
                rise = self._at(step) - self.value
                if rise < math.inf:
                    gradient[i] = rise / step[i] - self._curvature[i] * step[i] / 2
                    break
        return gradient

    def _measured(self, mixed: bool) -> tuple[Floats, Floats]:
        """The gradient and the Hessian by central differences; its diagonal unless `mixed`."""
        count = len(self.place)
        gradient, sums = np.zeros(count), np.zeros(count)
        for i, axis in enumerate(np.eye(count)):
            for attempt in itertools.count():
                step = self._steps[i]
                ahead, behind = (self._at(s * axis) - self.value for s in (step, -step))
                sums[i] = ahead + behind
                better = step * math.sqrt(2 * _RISE / max(abs(sums[i]), 1e-300))
                better = min(max(better, step / 30, _SHORTEST), _LONGEST)
                if attempt == 3 or 0.1 < better / step < 10:
                    break
                self._steps[i] = better
            if sums[i] == math.inf:  # against a wall: one side is all that there is
                slope = ahead / step if ahead < math.inf else -behind / step
                gradient[i], sums[i] = slope if math.isfinite(slope) else 0.0, 0.0
            else:
                gradient[i] = (ahead - behind) / (2 * step)
            self._curvature[i], self._steps[i] = sums[i] / step**2, step
        hessian, moves = np.diag(self._curvature), np.diag(self._steps)
        for i, j in itertools.combinations(range(count), 2) if mixed else ():
            both = self._at(moves[i] + moves[j]) + self._at(-moves[i] - moves[j]) - 2 * self.value
            if both < math.inf:
                twist = (both - sums[i] - sums[j]) / (2 * self._steps[i] * self._steps[j])
                hessian[i, j] = hessian[j, i] = twist
        return gradient, hessian


def _newton(gradient: Floats, hessian: Floats) -> Floats:
    return np.asarray(-np.linalg.solve(_convex(hessian), gradient))


def _convex(hessian: Floats) -> Floats:
    """The matrix with each eigenvalue made positive, and none so small as to be noise."""
    units = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-3))
    values, vectors = np.linalg.eigh(hessian / np.outer(units, units))
    vectors = vectors * units[:, None]
    return np.asarray((vectors * np.maximum(np.abs(values), FLAT)) @ vectors.T)
