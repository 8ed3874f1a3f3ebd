"""The steady state: the descriptor Riccati equation, and the filter with constant gains.

See Van Dooren, "A generalized eigenvalue approach for solving Riccati equations".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from xograph._pickles import pickled
from xograph._support.arrays import Floats, first_place
from xograph.errors import ModelError, listing

from ..linalg.tolerances import RICCATI_SETTLED
from .convergence import Conditions, Obstacle, conditions
from .equations import DeclaredSystem, GeneralForm, form_of, future_of
from .filtering import filtered, warn_if_undetermined
from .records import checked_record, windows
from .rows import side_by_side
from .steps import iterate

_MOST_NEWTON_STEPS = 50


@pickled("steady state")
@dataclass(frozen=True, eq=False, repr=False)
class SteadyState:
    """The filter that all others settle to:

    `x̂(k+1) = transition x̂(k) + reading_gain y + Σⱼ input_gains[j] u(k+j)`, with the newest `y`.
    """

    cov: Floats
    """The covariance of its error: the stabilising solution of the Riccati equation."""
    transition: Floats
    reading_gain: Floats
    input_gains: Floats
    always_converges: bool
    """Whether the system is stabilisable, so that the filter is sure to settle from any start."""
    _system: DeclaredSystem

    @property
    def poles(self) -> Floats:
        """The eigenvalues of `transition`, which are inside the unit circle."""
        return np.sort(scipy.linalg.eigvals(self.transition))

    def filter(self, y: ArrayLike, u: ArrayLike | None = None) -> Floats:
        """The states estimated with the constant gains, one row for each time.

        The exact filter gives the estimates until it has determined all that it can.
        """
        system = form_of(self._system)
        readings, inputs = checked_record(system, y, u)
        missing = np.isnan(readings[int(system.N is None) :])
        if missing.any():
            raise ModelError(
                f"y is missing{first_place(missing)}, and constant gains need every reading. "
                "Use the system's own filter."
            )
        first = filtered(system, readings[:1], inputs)
        if not first.estimable.all():
            first = filtered(system, readings[: len(self.cov) + 1], inputs)
        start = int(np.append(np.flatnonzero(first.estimable.all(axis=1)), len(first.mean) - 1)[0])
        gains = side_by_side(self.reading_gain, *self.input_gains)
        rest = readings[start + 1 :]
        known = windows(inputs, start, len(rest), gains.shape[1] - rest.shape[1])
        drives = np.hstack([rest, known]) @ gains.T
        later = iterate(self.transition[None], np.nan_to_num(first.mean[start]), drives)
        later[:, ~first.estimable[start]] = np.nan  # what n steps leave open, no reading sees
        means = np.vstack([first.mean[:start], later])
        warn_if_undetermined(system, ~np.isnan(means))
        return means

    def __repr__(self) -> str:
        slowest = np.abs(self.poles).max(initial=0.0)
        return f"<SteadyState of size {len(self.cov)}: the slowest pole has modulus {slowest:.4g}>"


def steady_state(declared: DeclaredSystem) -> SteadyState:
    """Check the conditions, and solve the Riccati equation."""
    system = form_of(declared)
    future_of(system)
    found = conditions(system)
    _refuse(system, "detectable", found.undetectable)
    _refuse(system, "stabilisable", [way for way in found.unstabilisable if way.fatal])
    count, states, width = found.system.sizes
    mixing = _without_repeats(found)
    G, E, F, L = np.split(mixing @ found.rows, [count, count + states, count + 2 * states], axis=1)
    try:
        cov, gain = _riccati(E, -F, np.abs(mixing) @ found.std)
    except np.linalg.LinAlgError as error:
        _refuse(system, "stabilisable", found.unstabilisable)
        raise ModelError(
            "The Riccati equation has no stabilising solution within rounding error: the system "
            "is barely detectable, or barely stabilisable. Use its own filter."
        ) from error
    gain = 0.0 - found.basis @ gain
    cov = found.basis @ cov @ found.basis.T
    lags = L.reshape(len(L), len(found.system.L), width).swapaxes(0, 1)
    transition = gain @ F @ found.inverse
    converges = not found.unstabilisable
    return SteadyState((cov + cov.T) / 2, transition, gain @ G, gain @ lags, converges, declared)


def _refuse(system: GeneralForm, condition: str, obstacles: list[Obstacle]) -> None:
    if obstacles:
        reasons = "; ".join(f"{o.reason} ({listing(system.named(o.states))})" for o in obstacles)
        remedy = "a reading of" if condition == "detectable" else "noise to"
        raise ModelError(
            f"The Riccati equation has no stabilising solution, as the system is not {condition}: "
            f"{reasons}. Add {remedy} those states, or use the system's own filter."
        )


def _without_repeats(found: Conditions) -> Floats:
    """Combinations of the rows among which no exact ones repeat others, even steps apart.

    Those would make the pencil singular. The states in them become known exactly, so any stable
    observer for them is as good as the rows themselves.
    """
    exact, hard = found.exact, found.std == 0
    identity = np.eye(len(hard))
    if not exact.left_indices:
        return identity
    rows, columns = exact.blocks["left"]
    _, observer = _riccati(
        exact.S[rows, columns], exact.T[rows, columns], np.ones(rows.stop - rows.start)
    )
    turned = exact.Q.T @ identity[hard]
    return np.vstack([identity[~hard], turned[: rows.start], observer @ turned[rows]])


def _riccati(E: Floats, F: Floats, std: Floats) -> tuple[Floats, Floats]:
    """`P`, and the gain `W` with `W E = I`, for `data = E x(k+1) − F x(k) + std · noise`.

    With `R = diag(std²)`, the best path and its multipliers obey `E x(k+1) − R λ(k) = F x(k)` and
    `Fᵀ λ(k) = Eᵀ λ(k−1)`. On the solutions that die away into the past, `x(k+1) = P Eᵀ λ(k)`.
    """
    rows, states = E.shape
    if not states:
        return np.zeros((0, 0)), np.zeros((0, rows))
    unit = float(np.exp(np.log(std[std > 0]).mean())) if std.any() else 1.0
    R, zeros = np.diag((std / unit) ** 2), np.zeros((states, states))
    now = np.block([[E, -R], [zeros, F.T]])
    before = np.block([[F, 0 * R], [zeros, E.T]])
    lengths = np.linalg.norm(np.hstack([now, before]), axis=1, keepdims=True)
    try:
        *_, Z = scipy.linalg.ordqz(now / lengths, before / lengths, sort="iuc")
    except ValueError as error:
        raise np.linalg.LinAlgError(error) from error
    P = np.linalg.solve(Z[states:, :states].T @ E, Z[:states, :states].T)

    # Newton's method restores the digits that QZ loses when the noise levels are far apart.
    change = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        saddle = np.block([[F @ P @ F.T + R, E], [E.T, zeros]])
        gain = np.linalg.solve(saddle, np.eye(rows + states, rows))[rows:]
        if not np.abs(np.linalg.eigvals(gain @ F)).max() < 1:
            raise np.linalg.LinAlgError("the filter is not stable")
        previous, P = P, _stationary(gain @ F, gain @ R @ gain.T)
        earlier, change = change, np.abs(P - previous).max()
        if change <= RICCATI_SETTLED * np.abs(P).max() or change >= earlier:
            break
    return P * unit**2, gain


def _stationary(transition: Floats, driven: Floats) -> Floats:
    """`Σ Aᵏ Q Aᵀᵏ` by doubling, which adds no negative term as a Lyapunov solver's errors can."""
    for _ in range(64):
        if np.abs(transition).max() < 1e-30:
            break
        driven, transition = driven + transition @ driven @ transition.T, transition @ transition
    return driven
