"""Residuals in units of their own standard deviation."""

from __future__ import annotations

import numpy as np

from xograph.arrays import Floats, spread
from xograph.observations import Relations

from .solver import Solver

_CRITICAL = 1e-9  # the share of a reading's noise variance that its residual must keep


def normalized_residuals(solver: Solver, block: Relations) -> Floats:
    """`r / std(r)`, where `var(r) = var(noise) - var(estimate)`; NaN where that is 0."""
    expression, noise = block.expression, block.noise
    shape = expression.shape
    std = np.linalg.norm(noise.scale, axis=-1) if noise.correlated else noise.scale
    z, std = spread(block.readings, shape).ravel(), spread(std, shape).ravel()
    read = np.flatnonzero(~np.isnan(z) & (std > 0) & (std < np.inf))
    rows = expression._rows().take(read).scaled(1 / std[read])
    residuals = (z - expression._constants())[read] / std[read] - solver.means(rows)[0]
    variances = 1 - solver.variances(rows)[0]
    checked = variances > _CRITICAL
    result = np.full(expression.size, np.nan)
    result[read[checked]] = residuals[checked] / np.sqrt(variances[checked])
    return result.reshape(shape)
