"""The verbs. They know no arithmetic: each is a kernel's `merge` or `split`, and bookkeeping."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from xograph.errors import ModelError, UnknownName, listing, suggestion

from ..linalg.tolerances import EQUIVALENT

Scope = tuple[Any, ...]
Kind = TypeVar("Kind", bound="Observation")


class Observation(ABC):
    """A density `p(y, x)`, with its constraints, on named measurements and named unknowns.

    It never changes: each verb returns a new one. Make one with `Linear` or `Finite`.
    """

    _kernel: Any
    _message: Any
    _scopes: dict[Hashable, Scope]
    """The kernel's unknowns for each name, in the order that the names first appeared."""
    _measured: frozenset[Hashable]

    @property
    def unknowns(self) -> list[Hashable]:
        """The names of `x`."""
        return [name for name in self._scopes if name not in self._measured]

    @property
    def measurements(self) -> list[Hashable]:
        """The names of `y`: the measurements that are still symbolic."""
        return [name for name in self._scopes if name in self._measured]

    def __and__(self, other: Self, *more: Self) -> Self:
        """`o₁ ∧ o₂`: both hold, with independent noises. Equal names are one and the same."""
        scopes, measured, messages = self._names_with([other, *more])
        self._reserve(tuple(unknown for scope in scopes.values() for unknown in scope))
        return self._with(self._kernel.merge(messages), scopes, measured)

    def reduce(self) -> Self:
        """`R{o}`, the conditional `p(x | y)`: all that is needed to estimate, and no more."""
        return self._with(self._split(self.unknowns)[0], self._scopes)

    def coreduce(self) -> Self:
        """`R̄{o}`, the likelihood `p(y)`: the innovations and parity checks. `o = R{o} ∧ R̄{o}`."""
        return self.extract()

    def mutate(self, *names: Hashable) -> Self:
        """`M{o}`: make these unknowns measurements, and these measurements unknowns."""
        measured = self._measured ^ set(self._among(names, self._scopes, "variable"))
        return self._with(self._message, self._scopes, measured)

    def conditional(self, *names: Hashable) -> Self:
        """`o | x₁ = R{M{o}}`: what `o` says of the other unknowns, were these ones measured."""
        return self.mutate(*self._among(names, self.unknowns, "unknown")).reduce()

    def extract(self, *names: Hashable) -> Self:
        """`X{o} = M{R̄{M{o}}}`: all that `o` says of these unknowns and of the measurements."""
        kept = self._among(names, self.unknowns, "unknown")
        return self._without([name for name in self.unknowns if name not in kept])

    def given(self, values: Mapping[Any, ArrayLike]) -> Self:
        """The observation with numbers in place of some measurements: `{name: value}`."""
        points = [self._point(name, values[name]) for name in self._named_in(values)]
        pinned: Self = self._with(self._kernel.merge([self._message, *points]), self._scopes)
        return pinned._without(list(values))

    def equivalent(self, other: Self) -> bool:
        """Whether the two have the same constraints and, up to a factor, the same density.

        Where no measurement is symbolic, this says that they tell the same about `x`. They must
        agree to about nine digits.
        """
        self._names_with([other])
        return self._proportional(other, EQUIVALENT)

    @property
    def log_likelihood(self) -> float:
        """`log L(o)`, the value of `R̄{o}`; minus infinity if the constraints cannot hold."""
        self._require_numbers("a likelihood")
        return self._log_value(self._split(self.unknowns)[1])

    @abstractmethod
    def _point(self, name: Hashable, value: Any) -> Any:
        """The message that says `name = value` exactly."""

    @abstractmethod
    def _proportional(self, other: Self, tolerance: float) -> bool: ...

    @abstractmethod
    def _log_value(self, constant: Any) -> float: ...

    @abstractmethod
    def _size(self, scope: Scope) -> str:
        """How large a variable is, in words."""

    @abstractmethod
    def _reserve(self, scope: Scope) -> None:
        """Refuse a message on this scope if it would not fit in memory."""

    def _described(self) -> str:
        def texts(names: list[Hashable]) -> str:
            return listing((f"{n!r} ({self._size(self._scopes[n])})" for n in names), 6) or "none"

        return f"unknowns {texts(self.unknowns)}; measurements {texts(self.measurements)}"

    def _with(
        self,
        message: Any,
        scopes: dict[Hashable, Scope],
        measured: frozenset[Hashable] | None = None,
    ) -> Self:
        twin: Self = copy.copy(self)
        twin._message, twin._scopes = message, scopes
        twin._measured = self._measured.intersection(scopes) if measured is None else measured
        return twin

    def _scope(self, names: Iterable[Hashable]) -> Scope:
        return tuple(unknown for name in names for unknown in self._scopes[name])

    def _split(self, names: Sequence[Hashable]) -> tuple[Any, Any]:
        """The later a name, the sooner it comes, so that each is given in terms of earlier ones."""
        rest = [name for name in self._scopes if name not in names]
        frontal, separator = self._scope(names)[::-1], self._scope(rest)[::-1]
        conditional, remainder = self._kernel.split(self._message, frontal, separator)
        return conditional, remainder

    def _without(self, names: Sequence[Hashable]) -> Self:
        scopes = {name: scope for name, scope in self._scopes.items() if name not in names}
        return self._with(self._split(names)[1], scopes)

    def _names_with(
        self, others: Sequence[Self]
    ) -> tuple[dict[Hashable, Scope], frozenset[Hashable], list[Any]]:
        """The scopes, the measurements and the messages of this observation and the others."""
        scopes, measured, messages = dict(self._scopes), self._measured, [self._message]
        for given in others:
            other: Self = given
            if not isinstance(other, Observation) or type(other._kernel) is not type(self._kernel):
                what = repr(other) if isinstance(other, Observation) else type(other).__name__
                raise ModelError(
                    f"{self!r} goes only with observations of its own kind and kernel, not {what}."
                )
            for name, scope in other._scopes.items():
                if name in scopes and (name in measured) != (name in other._measured):
                    raise ModelError(
                        f"{name!r} is an unknown in one observation and a measurement in another. "
                        f"Apply mutate({name!r}) to one of them."
                    )
                if scopes.setdefault(name, scope) != scope:
                    raise ModelError(
                        f"{name!r} has {self._size(scopes[name])} in one observation and "
                        f"{self._size(scope)} in another. Correct one, or use another name."
                    )
            measured |= other._measured
            messages.append(other._message)
        return scopes, measured, messages

    def _among(self, names: Iterable[Any], choices: Iterable[Hashable], kind: str) -> list[Any]:
        known = set(choices)
        for name in (names := list(names)):
            if not isinstance(name, Hashable) or name not in known:
                hint = suggestion(name, choices)
                raise UnknownName(f"This observation has no {kind} named {name!r}. {hint}")
        return names

    def _named_in(self, values: object) -> list[Hashable]:
        if not isinstance(values, Mapping):
            raise ModelError("The values must be a dict from measurements' names to numbers.")
        return self._among(values, self.measurements, "measurement")

    def _require_numbers(self, what: str) -> None:
        if self._measured:
            names = listing(map(repr, self.measurements), 4)
            raise ModelError(f"For {what}, first put in the values of {names} with given().")


def merge(observations: Iterable[Kind], *names: Hashable) -> Kind:
    """`R{X{o₁ ∧ o₂ ∧ ...}}`: the least that keeps all they tell about the named unknowns.

    >>> from xograph.algorithms.algebra import Linear
    >>> start, move = Linear({"a": 1}, 2, std=3), Linear({"b": 1, "a": -1}, 10, std=4)
    >>> b = merge([start, move], "b")
    >>> b.mean("b").round(9).tolist(), b.cov("b").round(9).tolist()
    ([12.0], [[25.0]])
    """
    listed = list(observations) if isinstance(observations, Iterable) else []
    if not listed or not isinstance(listed[0], Observation):
        raise ModelError("merge needs a list of one or more observations, then the names to keep.")
    first, *rest = listed
    joint = first.__and__(*rest) if rest else first  # in one reduction, not one for each
    return joint.extract(*names).reduce()
