"""The two conditions under which the filter settles, judged on a regular, prepared system."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from xograph._support.arrays import Bools, Floats

from ..linalg.tolerances import INVOLVED, ON_THE_CIRCLE, PENCIL_ROUNDING
from ..relations.whitening import HARD
from .equations import GeneralForm
from .pencils import CloseCall, Kronecker, balance, number_text, structure
from .preparing import prepared, shuffled


class Obstacle(NamedTuple):
    """One way in which a condition fails."""

    reason: str
    states: Bools
    fatal: bool = True
    """Whether it also leaves the Riccati equation with no stabilising solution."""


class Conditions(NamedTuple):
    """A regular, prepared system in balanced units, and what keeps its filter from settling."""

    system: GeneralForm
    basis: Floats
    """From the balanced states of `system` to those first declared."""
    inverse: Floats
    """And back."""
    rows: Floats
    """Whitened and balanced, on `[y, x(k+1), x(k), u(k), ...]`."""
    std: Floats
    """The noise of each row."""
    exact: Kronecker
    """The structure of the rows that have no noise."""
    undetectable: list[Obstacle]
    unstabilisable: list[Obstacle]
    close_calls: list[CloseCall]


def conditions(declared: GeneralForm) -> Conditions:
    """Judge detectability and stabilisability."""
    smaller, basis = prepared(declared)
    system = shuffled(smaller)
    (count, states, _), (values, _, kinds) = system.sizes, system.step
    new, old = slice(count, count + states), slice(count + states, count + 2 * states)
    row_scales, units = balance(values[:, new], values[:, old])
    rows = values * row_scales[:, None]
    rows[:, new], rows[:, old] = rows[:, new] * units, rows[:, old] * units
    E, F, hard = rows[:, new], -rows[:, old], kinds == HARD
    whole, exact = structure(E, F), structure(E[hard], F[hard])
    kept = np.isin(declared.names, system.names)

    def declared_states(directions: Floats) -> Bools:
        return np.asarray((basis != 0) @ involved(directions))

    undetectable = []
    if whole.right_indices or whole.infinite_blocks:
        hidden = whole.Z[:, : len(whole.right_indices) + len(whole.infinite_blocks)]
        reason = "the variance stays infinite, as the shuffled E lacks full column rank"
        undetectable.append(Obstacle(reason, declared_states(hidden)))
    for value, _ in _lasting(whole):
        mode = _null_space(value * E - F, len(whole.right_indices) + 1)
        reason = f"the mode at z = {number_text(value)} does not decay, and no reading sees it"
        undetectable.append(Obstacle(reason, declared_states(mode)))

    unstabilisable = []
    if any(exact.left_indices):
        known = exact.Z[:, exact.blocks["left"][1]]
        reason = "exact readings repeat what exact dynamics predict"
        unstabilisable.append(Obstacle(reason, declared_states(known), fatal=False))
    if exact.infinite_blocks:
        late = _null_space(E[hard].T, len(exact.infinite_blocks) + len(exact.left_indices))
        reason = "an exact relation bears on the old state alone, as [E H] lacks full row rank"
        unstabilisable.append(Obstacle(reason, declared_states(F[hard].T @ late), fatal=False))
    for value, on_circle in _lasting(exact):
        mode = _null_space((value * E - F)[hard].T, len(exact.left_indices) + 1)
        reason = f"the mode at z = {number_text(value)} does not decay, and no noise drives it"
        unstabilisable.append(Obstacle(reason, declared_states(E[hard].T @ mode), on_circle))
    return Conditions(
        *(system, basis * units, np.eye(len(kept))[kept] / units[:, None], rows),
        *(row_scales * ~hard, exact, undetectable, unstabilisable),
        close_calls=whole.close_calls + exact.close_calls,
    )


def involved(directions: Floats) -> Bools:
    """The states that have a share in any of some directions, which are columns."""
    sizes = np.abs(directions).max(axis=1, initial=0.0)
    return np.asarray(sizes > INVOLVED * sizes.max(initial=0.0))


def _lasting(pencil: Kronecker) -> list[tuple[complex, bool]]:
    """The distinct eigenvalues that are not inside the unit circle, and whether each is on it."""
    values, found = pencil.finite_eigenvalues, dict[str, tuple[complex, bool]]()
    for value in values:
        nearest, counts = values[np.argsort(np.abs(values - value))], np.arange(len(values)) + 1
        centres = nearest.cumsum() / counts  # the mean of a split eigenvalue stays accurate
        split = np.abs(nearest - value) < 2 * PENCIL_ROUNDING ** (1 / counts)
        value = np.r_[value, centres[split & (np.abs(np.abs(centres) - 1) <= ON_THE_CIRCLE)]][-1]
        if abs(value) >= 1 - ON_THE_CIRCLE and value.imag > -ON_THE_CIRCLE:
            found[number_text(value)] = value, abs(value) <= 1 + ON_THE_CIRCLE
    return list(found.values())


def _null_space(matrix: Floats, least: int) -> Floats:
    """The null space of a matrix, known to have at least `least` dimensions."""
    _, values, right = scipy.linalg.svd(matrix)
    rank = int((values > ON_THE_CIRCLE * values.max(initial=0.0)).sum())
    return np.asarray(right[min(rank, len(right) - least) :].conj().T)
