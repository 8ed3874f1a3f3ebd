"""The explicit form as a recipe for the states and the readings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats
from xograph.errors import ModelError

from ..relations.whitening import FREE, SOFT
from .equations import GeneralForm
from .explicit import explicit_start, explicit_steps
from .steps import Steps, applied, iterate


@pickled("simulation")
class Simulation(NamedTuple):
    """One draw of the states `x` and the readings `y`, with time as the first axis."""

    x: Floats
    y: Floats


def draw(
    system: GeneralForm,
    inputs: Floats,
    guess: Floats | None,
    free: Floats,
    rng: np.random.Generator,
) -> Simulation:
    """States and readings at each time. `free` has the values of the undetermined states."""
    times, count = len(free), system.sizes.readings
    ahead, steps = explicit_steps(system, inputs, times - 1)
    chosen = np.hstack([np.zeros((times, count)), free])
    noise = rng.standard_normal(chosen.shape)
    start = explicit_start(system, ahead, inputs)
    if guess is not None:  # that state takes the place of the prior
        start.values[0, count:], start.kinds[0, count:] = 0.0, FREE
        chosen[0, count:] = _consistent(guess, ahead, noise[0, count:])
    first = _solved(start, noise[:1], chosen[:1])[1][0]
    transitions, drives = _solved(steps, noise[1:], chosen[1:])
    x = iterate(transitions[:, count:], first[count:], drives[:, count:])
    with np.errstate(all="ignore"):
        y = applied(transitions[:, :count], x[:-1]) + drives[:, :count]
    finite = np.isfinite(np.hstack([x[1:], y])).all(axis=1)
    if not finite.all():
        raise ModelError(
            f"The simulation overflows at time {np.argmin(finite) + 1:,}, as the system is "
            "unstable. Ask for fewer times."
        )
    return Simulation(x, y if system.N is None else np.vstack([first[:count], y]))


def undetermined(system: GeneralForm, inputs: Floats, times: int) -> Bools:
    """The states at each time for which neither the equations nor the start give a prior."""
    ahead, steps = explicit_steps(system, inputs, times - 1)
    start = explicit_start(system, ahead, inputs)
    kinds = np.vstack([start.kinds, np.broadcast_to(steps.kinds, steps.sides.shape)])
    return np.asarray(kinds[:, system.sizes.readings :] == FREE)


def _solved(steps: Steps, noise: Floats, chosen: Floats) -> tuple[Floats, Floats]:
    """`[y, x]` at each step, as a matrix times the previous `x`, plus a vector."""
    identity, size = np.eye(*steps.values.shape[1:]), noise.shape[1]
    values = steps.values + identity * (steps.kinds == FREE)[..., None]
    inverse = np.linalg.inv(values[..., :size])
    sides = np.where(steps.kinds == FREE, chosen, steps.sides + noise * (steps.kinds == SOFT))
    return -inverse @ values[..., size:], applied(inverse, sides)


def _consistent(guess: Floats, ahead: Steps, noise: Floats) -> Floats:
    """The state nearest to `guess` that satisfies the algebraic equations, hidden ones too."""
    said = ahead.kinds[0] != FREE
    rows = ahead.values[0, said]
    sides = ahead.sides[0, said] + noise[: len(rows)] * (ahead.kinds[0, said] == SOFT)
    basis, upper = np.linalg.qr(rows.T)
    return np.asarray(guess + basis @ np.linalg.solve(upper.T, sides - rows @ guess))
