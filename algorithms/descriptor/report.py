"""What kind of system this is, and what can be estimated."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np

from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats
from xograph.errors import listing

from ..relations.whitening import HARD
from ..solve import solve
from .convergence import Obstacle, conditions, involved
from .equations import GeneralForm, flaw_text, inputs_needed
from .filtering import filtered
from .future import lags_used, shuffle
from .pencils import CloseCall, Kronecker, balance, structure
from .rows import null_basis, plain, product, side_by_side, triangular
from .smoothing import declare


@pickled("judgement")
@dataclass(frozen=True)
class Judgement:
    """Yes or no, as a truth value. A "no" has its reason, and the states involved."""

    holds: bool | None
    """None if it cannot be judged, because the system is not well-posed."""
    reason: str = ""
    states: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.holds)

    def __repr__(self) -> str:
        if self.holds is not False:
            return "yes" if self.holds else "not judged"
        return f"no: {self.reason}" + (f" ({listing(self.states)})" if self.states else "")


_YES, _NOT_JUDGED = Judgement(True), Judgement(None)


@pickled("report")
@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The properties of a time-invariant system. Print it."""

    index: int
    """The size of the largest nilpotent block of the dynamics."""
    close_calls: list[CloseCall]
    """Rank decisions near the tolerance, behind `index`, `detectable` and `stabilisable`."""
    well_posed: Judgement
    """The equations have a solution, whatever the inputs and the noise."""
    regular_pencil: Judgement
    """The dynamics are square, and their determinant is not zero for every z."""
    regular: Judgement = _NOT_JUDGED
    """Later equations say nothing about the present state."""
    causal: Judgement = _NOT_JUDGED
    """No state depends on a later input."""
    stochastically_causal: Judgement = _NOT_JUDGED
    """No state depends on later noise."""
    estimable: Judgement = _NOT_JUDGED
    """All the readings together determine every state."""
    causally_estimable: Judgement = _NOT_JUDGED
    """The readings up to each time determine the state at that time."""
    detectable: Judgement = _NOT_JUDGED
    """Whatever the filter cannot see dies away."""
    stabilisable: Judgement = _NOT_JUDGED
    """Whatever the noise does not reach dies away."""
    lookahead: int | None = None
    """The steps of future inputs that the filter needs."""

    def __repr__(self) -> str:
        steps = f"{self.lookahead} step{'s' * (self.lookahead != 1)} of future inputs"
        lines: list[tuple[str, object]] = [
            ("well-posed", self.well_posed),
            ("regular pencil", self.regular_pencil),
            ("index", self.index),
            ("regular", self.regular),
            ("causal", self.causal),
            ("stochastically causal", self.stochastically_causal),
            ("estimable", self.estimable),
            ("causally estimable", self.causally_estimable),
            ("detectable", self.detectable),
            ("stabilisable", self.stabilisable),
            ("lookahead", _NOT_JUDGED if self.lookahead is None else steps),
            *(("close call", f"the singular value {call}") for call in self.close_calls),
        ]
        return "\n".join(
            textwrap.fill(str(text), 96, initial_indent=f"{label:23}", subsequent_indent=" " * 27)
            for label, text in lines
        )


def report(system: GeneralForm) -> Report:
    """Judge a time-invariant system."""
    # The dynamics are the combinations of the equations that no reading enters.
    unread = null_basis(triangular(plain(system.G.T, HARD))).T
    E, F = product(unread, system.E), product(unread, system.F)
    rows, units = balance(E, F)
    pencil = structure(rows[:, None] * E * units, rows[:, None] * F * units)
    regular_pencil = _regular_pencil(system, pencil)
    if system.future.flaw is not None:
        surplus = involved(pencil.Z[:, pencil.blocks["left"][1]])
        well_posed = Judgement(False, flaw_text(system), system.named(surplus))
        return Report(pencil.index, pencil.close_calls, well_posed, regular_pencil)
    settling = conditions(system)
    estimable, causally_estimable = _estimability(system)
    inputs, noise = product(unread, system.L), product(unread, system.H)[None]
    reachable = pencil.Z[:, : pencil.blocks["infinite"][1].stop]
    return Report(
        pencil.index,
        pencil.close_calls + settling.close_calls,
        _YES,
        regular_pencil,
        _regular(system),
        _causal(system, E * units, F * units, inputs, reachable, "the input"),
        _causal(system, E * units, F * units, noise, reachable, "the noise"),
        estimable,
        causally_estimable,
        _unless(system, settling.undetectable),
        _unless(system, settling.unstabilisable),
        system.lookahead,
    )


def _regular_pencil(system: GeneralForm, pencil: Kronecker) -> Judgement:
    reasons, states = [], np.zeros(system.sizes.states, bool)
    for side, indices, what in (
        ("right", pencil.right_indices, "few"),
        ("left", pencil.left_indices, "many"),
    ):
        if indices:
            reasons.append(f"{len(indices)} equation{'s' * (len(indices) > 1)} too {what}")
            states |= involved(pencil.Z[:, pencil.blocks[side][1]])
    reason = f"the dynamics have {' and '.join(reasons)}"
    return Judgement(False, reason, system.named(states)) if reasons else _YES


def _regular(system: GeneralForm) -> Judgement:
    future = system.future
    if not future.shuffles:
        return _YES
    reason = (
        "[E G] lacks full row rank, so equations still to come bear on the present state; it "
        f"takes {future.shuffles} shuffle{'s' * (future.shuffles > 1)}"
    )
    states = future.rows.values[:, : system.sizes.states].any(axis=0)
    return Judgement(False, reason, system.named(states))


def _causal(
    system: GeneralForm, E: Floats, F: Floats, drives: Floats, reachable: Floats, what: str
) -> Judgement:
    """Whether the algebraic equations, hidden ones too, are free of later values of a drive."""
    states, width = E.shape[1], drives.shape[-1]
    rows = shuffle(plain(side_by_side(E, -F, *drives), HARD), 0, states, width).rows.values
    later = rows[:, states + width :]
    if not later.any():
        return _YES
    # At rest until now, the state can only be in the part of the pencil that has no memory.
    lengths = np.linalg.norm(rows[:, :states], axis=1, keepdims=True)
    later = later / lengths
    later = later / np.maximum(np.abs(later).max(axis=0), np.finfo(float).tiny)
    response = reachable @ np.linalg.lstsq(rows[:, :states] / lengths @ reachable, later)[0]
    steps = lags_used(later, width)
    reason = f"the state depends on {what} {steps} step{'s' * (steps > 1)} ahead"
    return Judgement(False, reason, system.named(involved(response)))


def _estimability(system: GeneralForm) -> tuple[Judgement, Judgement]:
    """Which states are determined does not depend on the data, and settles within n steps."""
    count, states, width = system.sizes
    zeros = np.zeros((2 * states + 2, count))
    inputs = np.zeros((inputs_needed(system, len(zeros)), width))
    so_far = filtered(system, zeros[: states + 2], inputs).estimable
    if so_far.all():
        return _YES, _YES
    settled = solve(declare(system, zeros, inputs)).estimable("x")
    estimable, hint = _YES, ""
    if not settled[: states + 2].all():
        reason = f"no number of readings determines the state {_when(settled[: states + 2])}"
        estimable = Judgement(False, reason, system.named(~settled[: states + 2].all(axis=0)))
    elif delay := int((~settled.all(axis=1)).sum()):
        hint = f"; it takes the readings of {delay} more step{'s' * (delay > 1)}"
    reason = f"the readings so far do not determine the state {_when(so_far)}{hint}"
    return estimable, Judgement(False, reason, system.named(~so_far.all(axis=0)))


def _when(determined: Bools) -> str:
    times = np.flatnonzero(~determined.all(axis=1))
    if times[-1] == len(determined) - 1:
        return f"from time {times[0]} on" if times[0] else "at any time"
    return f"before time {times[-1] + 1}" if times[-1] else "at time 0"


def _unless(system: GeneralForm, obstacles: list[Obstacle]) -> Judgement:
    if not obstacles:
        return _YES
    states = np.any([obstacle.states for obstacle in obstacles], axis=0)
    return Judgement(False, "; ".join(o.reason for o in obstacles), system.named(states))
