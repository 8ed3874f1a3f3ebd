"""How each reading compares with what the others say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._pickles import pickled
from xograph.arrays import Floats, spread
from xograph.expression import Expression
from xograph.observations import Relations

from .solver import Solver
from .system import mixing_for


@pickled("left out")
class LeftOut(NamedTuple):
    """Each reading less its prediction from all the others, and that difference's deviation."""

    residual: Floats
    std: Floats


def normalized_residuals(solver: Solver, block: Relations) -> Floats:
    """`r / std(r)`, where `var(r) = var(noise) - var(estimate)`; NaN where that is 0."""
    noise = block.noise
    std = np.linalg.norm(noise.scale, axis=-1) if noise.correlated else noise.scale
    residuals, variances = _in_units_of_noise(solver, _errors(block), _usable(block, std))
    return np.asarray(residuals / np.sqrt(variances))


def leave_one_out(solver: Solver, block: Relations) -> LeftOut:
    """`(R⁻¹ r)_i / P_ii` and `P_ii^-½`, where `P = R⁻¹ - R⁻¹ A Σ Aᵀ R⁻¹`."""
    errors, std = _errors(block), block.noise.scale
    if block.noise.correlated:  # take from each error what its fellows' errors predict of it
        missing = np.isnan(block.readings)
        mixing, std = mixing_for(std, missing)
        white = mixing * np.divide(1, std, out=np.zeros_like(std), where=std > 0)[..., None]
        precision = white.swapaxes(-1, -2) @ white
        diagonal = np.einsum("...ii->...i", precision)
        exact = ((mixing != 0) & ((std == 0) & ~missing)[..., None]).any(axis=-2) | (diagonal == 0)
        diagonal = np.where(exact, np.inf, diagonal)
        errors, std = errors.__rmatmul__(precision / diagonal[..., None]), diagonal**-0.5
    std = _usable(block, std)
    residuals, variances = _in_units_of_noise(solver, errors, std)
    deviations = np.where(np.isnan(variances), np.inf, 1 / np.sqrt(variances)) * std
    return LeftOut((std * residuals / variances)[()], deviations[()])


def _errors(block: Relations) -> Expression:
    return -block.expression + np.nan_to_num(block.readings)


def _usable(block: Relations, std: Floats) -> Floats:
    """The deviations, with NaN for a reading that is missing, exact or says nothing."""
    read = ~np.isnan(block.readings) & (std > 0) & (std < np.inf)
    return spread(np.where(read, std, np.nan), block.expression.shape)


def _in_units_of_noise(solver: Solver, errors: Expression, std: Floats) -> tuple[Floats, Floats]:
    """Each residual and its variance. The variance is NaN where nothing else checks the reading."""
    read = np.flatnonzero(~np.isnan(std))
    weights = 1 / std.ravel()[read]
    rows = errors._rows().take(read).scaled(weights)
    residuals, variances = np.full((2, errors.size), np.nan)
    residuals[read] = errors._constants()[read] * weights + solver.means(rows)[0]
    kept = 1 - solver.variances(rows)[0]
    variances[read] = np.where(kept > solver.final.accuracy, kept, np.nan)
    return residuals.reshape(errors.shape), variances.reshape(errors.shape)
