"""A descriptor system as plain data, and what its shuffle says of it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from xograph._support.arrays import Bools, Floats
from xograph._support.lazy import cached_property
from xograph.errors import ModelError

from .future import Future, lags_used, shuffle
from .rows import RowBlock, side_by_side, whitened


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
class SystemMatrices:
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

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # the shuffle is worked out once


@dataclass(frozen=True, eq=False, repr=False)
class GeneralForm(SystemMatrices):
    """A system as the algorithms read it, with its whitened rows and its shuffle."""

    times: int | None = None
    """For how many times a system that varies has matrices."""
    sensors: Sensors | None = None

    @property
    def lookahead(self) -> int:
        """How many future inputs the estimate of `x(k)` needs: it uses `u` up to `u(k + this)`."""
        require_constant(self, "One lookahead for all steps")
        return max(inputs_needed(self, 1) - 1, len(self.L) - 2, 0)

    @property
    def sizes(self) -> Sizes:
        """The readings, states and inputs at one time."""
        return Sizes(self.G.shape[-1], self.E.shape[-1], self.L.shape[-1])

    @cached_property
    def step(self) -> RowBlock:
        """A step's rows, on `[y, x(k+1), x(k), u(k), u(k+1), ...]`."""
        steps = np.zeros((*self.L.shape[1:-1], 0))  # L may be the only stack, yet have no lag
        return whitened(side_by_side(-self.G, self.E, -self.F, *-self.L, steps), self.H)

    @cached_property
    def start(self) -> RowBlock:
        """The first rows, on `[y(0), x(0), 1, u(0), u(1), ...]`."""
        N = np.zeros((len(self.K), self.G.shape[-1])) if self.N is None else self.N
        return whitened(side_by_side(-N, self.K, -self.mu[:, None], *-self.J), self.M)

    @cached_property
    def future(self) -> Future:
        """The shuffle of a time-invariant system, well-posed or not."""
        return shuffle(self.step, *self.sizes)

    def changed(self, **fields: Any) -> GeneralForm:
        """Another system for the same data, which is no longer in the familiar form."""
        return dataclasses.replace(self, sensors=None, **fields)

    def named(self, involved: Bools | np.bool_) -> tuple[str, ...]:
        """The names of some of the states."""
        return tuple(
            name for name, used in zip(self.names, np.ravel(involved), strict=True) if used
        )


@dataclass(frozen=True, eq=False, repr=False)
class DeclaredSystem(SystemMatrices):
    """The fields of `GeneralForm` as users see them: the matrices alone are public."""

    _times: int | None = None
    _sensors: Sensors | None = None


_FORMS: WeakKeyDictionary[DeclaredSystem, GeneralForm] = WeakKeyDictionary()


def field_values(system: GeneralForm | DeclaredSystem) -> list[Any]:
    """The arguments with which to make either of the two from the other."""
    kind = GeneralForm if isinstance(system, GeneralForm) else DeclaredSystem
    return [getattr(system, field.name) for field in dataclasses.fields(kind)]


def form_of(system: DeclaredSystem) -> GeneralForm:
    """A system's general form. It is kept while the system lives, and so is its shuffle."""
    if system not in _FORMS:
        _FORMS[system] = GeneralForm(*field_values(system))
    return _FORMS[system]


def require_constant(system: GeneralForm, what: str) -> None:
    """Refuse a system that varies with time."""
    if system.times is not None:
        raise ModelError(
            f"{what} needs matrices that do not vary with time. For a system that varies, use "
            "its graph, filter, simulate and map_estimate."
        )


def future_of(system: GeneralForm) -> Future:
    """The shuffle of a time-invariant system, which must be well-posed."""
    future = system.future
    if future.flaw is not None:
        raise ill_posed(flaw_text(system))
    return future


def flaw_text(system: GeneralForm) -> str:
    """Why a time-invariant system is not well-posed."""
    future = system.future
    steps = f"{future.shuffles + 1} steps" if future.shuffles else "one step"
    return f"[zE − F, G] lacks full row rank, so the equations of {steps} constrain {future.flaw}"


def ill_posed(reason: str) -> ModelError:
    """The error for a system that is not well-posed."""
    return ModelError(
        f"The system is not well-posed: {reason}. Remove the surplus equations, or make them "
        "readings, which are known only once they have happened."
    )


def inputs_needed(system: GeneralForm, times: int) -> int:
    """The rows of `u` that the states `x(0)` to `x(times - 1)` depend on."""
    _, states, inputs = system.sizes
    needed = max(len(system.J), times - 2 + len(system.L) if times > 1 and len(system.L) else 0)
    if system.times is None:
        lags = lags_used(future_of(system).rows.values[:, states:], inputs)
        needed = max(needed, times - 1 + lags if lags else 0)
    return needed
