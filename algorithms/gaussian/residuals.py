"""How each reading compares with what the others say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.observations import Relations
from xograph._pickles import pickled
from xograph._support.arrays import Floats, spread
from xograph.expression import Expression, affine_of

from ..relations.whitening import mixing_for
from .solver import Solver


@pickled("left out")
class LeftOut(NamedTuple):
    """Each reading less its prediction from all the others, and that difference's deviation."""

    residual: Floats
    std: Floats


def normalized_residuals(solver: Solver, block: Relations) -> Floats:
    """`r / std(r)`, where `var(r) = var(noise) - var(estimate)`; NaN where that is 0."""
    std, unmixing = block.noise.scale, None
    if block.noise.correlated:
        mixing, white_std = mixing_for(std, np.isnan(block.readings))
        std = np.linalg.norm(std, axis=-1)
        unmixing = np.linalg.inv(mixing) * white_std[..., None, :] * _inverse(std)[..., None]
    residuals, variances = _in_units_of_noise(solver, block, block.expression, std, unmixing)
    return np.asarray(residuals / np.sqrt(variances))


def leave_one_out(solver: Solver, block: Relations) -> LeftOut:
    """`(R⁻¹ r)_i / P_ii` and `P_ii^-½`, where `P = R⁻¹ - R⁻¹ A Σ Aᵀ R⁻¹`."""
    functions, std, unmixing = block.expression, block.noise.scale, None
    if block.noise.correlated:  # take from each error what its fellows' errors predict of it
        missing = np.isnan(block.readings)
        mixing, std = mixing_for(std, missing)
        white = mixing * _inverse(std)[..., None]
        precision = white.swapaxes(-1, -2) @ white
        diagonal = np.einsum("...ii->...i", precision)
        exact = ((mixing != 0) & ((std == 0) & ~missing)[..., None]).any(axis=-2) | (diagonal == 0)
        diagonal = np.where(exact, np.inf, diagonal)
        functions, std = functions.__rmatmul__(precision / diagonal[..., None]), diagonal**-0.5
        unmixing = white.swapaxes(-1, -2) * std[..., None]
    residuals, variances = _in_units_of_noise(solver, block, functions, std, unmixing)
    std = _usable(block, std)
    deviations = np.where(np.isnan(variances), np.inf, 1 / np.sqrt(variances)) * std
    return LeftOut((std * residuals / variances)[()], deviations[()])


def _inverse(std: Floats) -> Floats:
    return np.asarray(np.divide(1, std, out=np.zeros_like(std), where=std > 0))


def _usable(block: Relations, std: Floats) -> Floats:
    """The deviations, with NaN for a reading that is missing, exact or says nothing."""
    read = ~np.isnan(block.readings) & (std > 0) & (std < np.inf)
    return spread(np.where(read, std, np.nan), block.expression.shape)


def _in_units_of_noise(
    solver: Solver, block: Relations, functions: Expression, std: Floats, unmixing: Floats | None
) -> tuple[Floats, Floats]:
    """Each residual and its variance. The variance is NaN where nothing else checks the reading.

    `unmixing` makes the residuals from the block's white ones, along the last axis.
    """
    std, own = _usable(block, std).ravel(), solver.equations.rows_of(block.name)
    read, shape = np.flatnonzero(~np.isnan(std)), block.expression.shape

    def from_white(residuals: Floats) -> Floats:
        white = (residuals[own] * solver.equations.soft[own]).reshape(shape)
        mixed = white if unmixing is None else np.einsum("...ij,...j->...i", unmixing, white)
        return np.asarray(mixed).ravel()[read]

    found = np.full((2, len(std)), np.nan)
    found[:, read] = solver.redundancies(
        affine_of(functions).rows().take(read), 1 / std[read], from_white
    )
    return found[0].reshape(shape), found[1].reshape(shape)
