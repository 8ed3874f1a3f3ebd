"""Iterative refinement, with residuals of the declared rows formed in double-double.

See Björck, "Stability analysis of the method of seminormal equations for linear least squares
problems". Exact rows that carry a weight are met by the method of multipliers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._support.arrays import Floats

from ..linalg.double_double import DOUBLE_DOUBLE
from ..linalg.tolerances import EPSILON
from .equations import Equations
from .factor import Factor
from .products import add_to, norm

_MOST_STEPS = 12


class Refined(NamedTuple):
    """Solutions in double-double, their residuals, and the size of the last correction."""

    x: Floats
    residuals: Floats
    error: float


def refine(
    factor: Factor,
    equations: Equations,
    start: Floats,
    settled: float,
    readings: Floats | float | None = None,
    spread: float = 0.0,
) -> Refined:
    """Correct each row of `start` until the correction is below `settled`, or stops shrinking.

    A correction `dx` is measured by `|A dx|` over the noisy rows, which bounds the change of every
    linear function in standard deviations. What is known exactly has none, so if any row is exact,
    the largest change over the largest unknown (plus `spread`) counts too.
    """
    x, exact, soft = start.astype(DOUBLE_DOUBLE), factor.exact_ids, equations.soft
    residuals, errors = equations.residuals(x, readings), [np.inf, np.inf]
    shifts = np.zeros((len(x), len(exact)))
    for step in range(_MOST_STEPS):
        before = residuals * soft
        residuals[:, exact] += shifts
        change = factor.correction(residuals)
        add_to(x, change)
        residuals = equations.residuals(x, readings)
        if factor.penalised:
            shifts = shifts + residuals[:, exact]
        # The residuals are rounded to floats, so a change smaller than that cannot be seen.
        moved = norm(residuals * soft - before) - 32 * EPSILON * norm(before)
        error = float(np.maximum(moved, 0.0))
        if len(exact) and change.any():
            error += float(np.abs(change.real).max() / (np.abs(x.real).max() + spread))
        if (error <= settled and step >= factor.penalised) or not error < errors[-2] / 2:
            break
        errors.append(error)
    return Refined(x, residuals, error if error >= 0 else np.inf)
