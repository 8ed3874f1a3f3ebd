"""Pickles of plain, versioned state.

A pickle is a call `load(kind, version, state)`, so this module's name and that function's never
change. `kinds.py` says what each state holds, and `released.py` opens the pickles of 0.1.0.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from xograph._pickles import kinds, posteriors, released
from xograph.errors import FormatError

Class = TypeVar("Class", bound=type)


def load(kind: str, version: int, state: dict[str, Any], subclass: type | None = None) -> Any:
    """The object that was pickled. `subclass` is a user's own class, if it had one."""
    if version > kinds.VERSION or kind not in kinds.PUBLIC:
        raise FormatError(
            f"This pickle holds a {kind!r} of version {version}, from a newer xograph. This one "
            f"reads up to version {kinds.VERSION}. Upgrade xograph to open it."
        )
    cls, state = subclass or kinds.class_of(kind), kinds.unpacked(kind, state, version)
    if kind not in posteriors.KERNELS:
        return kinds.built(cls, kind, state, version)
    thing: Any = object.__new__(cls)
    _restore(thing, kind, state, version)
    return thing


def pickled(kind: str) -> Callable[[Class], Class]:
    """Make a class pickle as that entry of `kinds.PUBLIC`."""

    def decorate(cls: Any) -> Any:
        def reduce(self: Any) -> tuple[Any, ...]:
            state = posteriors.state_of(self, kind) if kind in posteriors.KERNELS else None
            arguments = kind, kinds.VERSION, state or kinds.packed(kind, self)
            if type(self) is cls:
                return load, arguments, _added(cls, kind, getattr(self, "__dict__", {}), False)
            return load, (*arguments, type(self)), _added(cls, kind, self.__getstate__(), True)

        def set_state(self: Any, state: dict[str, Any]) -> None:
            if not vars(self):  # `load` did not make it, so 0.1.0 wrote it
                own, state = released.migrated(self, kind, state)
                _restore(self, kind, own, 1)
            vars(self).update(state)

        cls.__reduce__ = reduce
        if not issubclass(cls, tuple):
            cls.__setstate__ = set_state
            cls.__copy__ = getattr(cls, "__copy__", _shallow_copy)  # or `copy` would use `reduce`
        if kind in posteriors.KERNELS:
            posteriors.solve_on_first_use(cls)
            released.watch(cls)
        return cls

    return decorate


def _restore(thing: Any, kind: str, state: dict[str, Any], version: int) -> None:
    if kind in posteriors.KERNELS:
        vars(thing)[posteriors.UNSOLVED] = kinds.upgraded(kind, state, version)
    else:
        kinds.fill(thing, kind, state, version)


def _added(cls: type, kind: str, attributes: Any, private_too: bool) -> Any:
    """The attributes that a user has added, if any."""
    if kind in posteriors.KERNELS:
        return None
    if not isinstance(attributes, dict):
        return attributes
    own = kinds.attributes_of(kind)
    names = [n for n in attributes if n not in own and (private_too or not n.startswith("_"))]
    return {name: attributes[name] for name in names if not hasattr(cls, name)} or None


def _shallow_copy(self: Any) -> Any:
    posteriors.settle(self)
    twin = object.__new__(type(self))
    vars(twin).update(vars(self))
    return twin
