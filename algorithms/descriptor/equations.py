"""A descriptor system as plain data, and what its shuffle says of it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xograph._support.arrays import Floats
from xograph.errors import ModelError

from .future import Future, lags_used, shuffle
from .rows import Rows, side_by_side, whitened


class Sensors(NamedTuple):
    """`y(k) = C x(k) + D u(k) + gain v(k)`: the last rows of a system in the familiar form."""

    C: Floats
    D: Floats
    gain: Floats


class Sizes(NamedTuple):
    """How many of each there are at one time."""

    readings: int
    states: int
    inputs: int


@dataclass(frozen=True, eq=False, repr=False)
class Equations:
    """`G y + Σⱼ L[j] u(k+j) = E x(k+1) − F x(k) + H ω(k)` for each step `k`, and at the start
    `mu + N y(0) + Σⱼ J[j] u(j) = K x(0) + M ζ`.

    If `N` is None, there is no reading at the start and step `k` has `y[k]`; otherwise it has
    `y[k+1]`. A matrix that varies has one more axis for the steps, before its last two.
    """

    E: Floats
    F: Floats
    G: Floats
    H: Floats
    L: Floats
    K: Floats
    M: Floats
    mu: Floats
    N: Floats | None
    J: Floats
    names: tuple[str, ...]
    _times: int | None = None
    """For how many times a system that varies has matrices."""
    _sensors: Sensors | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # the shuffle is worked out once

    @property
    def lookahead(self) -> int:
        """How many future inputs the estimate of `x(k)` needs: it uses `u` up to `u(k + this)`."""
        require_constant(self, "One lookahead for all steps")
        return max(inputs_needed(self, 1) - 1, len(self.L) - 2, 0)

    @property
    def _sizes(self) -> Sizes:
        return Sizes(self.G.shape[-1], self.E.shape[-1], self.L.shape[-1])

    @cached_property
    def _step(self) -> Rows:
        """A step's rows, on `[y, x(k+1), x(k), u(k), u(k+1), ...]`."""
        steps = np.zeros((*self.L.shape[1:-1], 0))  # L may be the only stack, yet have no lag
        return whitened(side_by_side(-self.G, self.E, -self.F, *-self.L, steps), self.H)

    @cached_property
    def _start(self) -> Rows:
        """The first rows, on `[y(0), x(0), 1, u(0), u(1), ...]`."""
        N = np.zeros((len(self.K), self.G.shape[-1])) if self.N is None else self.N
        return whitened(side_by_side(-N, self.K, -self.mu[:, None], *-self.J), self.M)

    @cached_property
    def _shuffled(self) -> Future:
        return shuffle(self._step, *self._sizes)

    def _changed(self, **fields: Any) -> Self:
        """Another system for the same data, which is no longer in the familiar form."""
        twin = object.__new__(type(self))
        same = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        Equations.__init__(twin, **{**same, "_sensors": None, **fields})
        return twin

    def _named(self, involved: Any) -> tuple[str, ...]:
        return tuple(name for name, used in zip(self.names, involved, strict=True) if used)


def require_constant(system: Equations, what: str) -> None:
    """Refuse a system that varies with time."""
    if system._times is not None:
        raise ModelError(
            f"{what} needs matrices that do not vary with time. For a system that varies, use "
            "its graph, filter, simulate and map_estimate."
        )


def future_of(system: Equations) -> Future:
    """The shuffle of a time-invariant system, which must be well-posed."""
    future = system._shuffled
    if future.flaw is not None:
        raise ill_posed(flaw_text(system))
    return future


def flaw_text(system: Equations) -> str:
    """Why a time-invariant system is not well-posed."""
    future = system._shuffled
    steps = f"{future.shuffles + 1} steps" if future.shuffles else "one step"
    return f"[zE − F, G] lacks full row rank, so the equations of {steps} constrain {future.flaw}"


def ill_posed(reason: str) -> ModelError:
    """The error for a system that is not well-posed."""
    return ModelError(
        f"The system is not well-posed: {reason}. Remove the surplus equations, or make them "
        "readings, which are known only once they have happened."
    )


def inputs_needed(system: Equations, times: int) -> int:
    """The rows of `u` that the states `x(0)` to `x(times - 1)` depend on."""
    _, states, inputs = system._sizes
    needed = max(len(system.J), times - 2 + len(system.L) if times > 1 and len(system.L) else 0)
    if system._times is None:
        lags = lags_used(future_of(system).rows.values[:, states:], inputs)
        needed = max(needed, times - 1 + lags if lags else 0)
    return needed
