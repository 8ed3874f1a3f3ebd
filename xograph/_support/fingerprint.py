"""A digest of all that a compiled function is made of: its code, callees, emitters and constants.

It reads the objects in memory, and no file. So it describes what will really be compiled, even if
the source is in a zip, or has been edited since it was imported.
"""

from __future__ import annotations

import dis
import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_PLAIN = (bool, int, float, complex, str, bytes, type(None))


class Fingerprint:
    """Follows whatever the `packages` define. Anything else counts by its name alone.

    `body_of` gives the function that is compiled in place of another.
    """

    def __init__(self, packages: set[str], body_of: Callable[[Any], Any]) -> None:
        self._packages, self._body_of = packages, body_of
        self._seen: dict[int, tuple[int, object]] = {}  # holds each, so that its id stays its own
        self.functions: list[FunctionType] = []
        """Those of the packages that have been met."""

    def of(self, *things: object) -> str:
        """The digest, which is the same in every process."""
        return hashlib.sha256(self._text(things, ()).encode()).hexdigest()

    def _text(self, thing: Any, names: tuple[str, ...]) -> str:
        """`names` are those in the code at hand, and so the attributes that it may read."""
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if isinstance(thing, set | frozenset):
            return repr(sorted(self._text(item, names) for item in thing))
        return "(" + ",".join(self._text(*part) for part in self._parts(thing, names)) + ")"

    def _parts(self, thing: Any, names: tuple[str, ...]) -> list[tuple[Any, tuple[str, ...]]]:
        if isinstance(thing, ModuleType):
            read = [n for n in names if n in vars(thing)] if self._owns(thing.__name__) else []
            # Each step drops a name, since a package and its module may name one another.
            rest = {name: tuple(other for other in names if other != name) for name in read}
            return [(thing.__name__, ()), *((vars(thing)[name], rest[name]) for name in read)]
        if isinstance(thing, FunctionType | type) and self._owns(thing.__module__):
            if id(thing) in self._seen:
                return [(self._seen[id(thing)][0], ())]
            self._seen[id(thing)] = len(self._seen), thing
            if isinstance(thing, FunctionType):
                return self._function_parts(thing)
            return [(part, ()) for part in _class_parts(thing)]
        return [(part, names) for part in self._contents(thing)]

    def _function_parts(self, function: FunctionType) -> list[tuple[Any, tuple[str, ...]]]:
        self.functions.append(function)
        returns = function.__annotations__.get("return")
        if (body := self._body_of(function)) is not function:
            return [(returns, ()), (body, ())]
        (names, loaded), scope = _names(function.__code__), function.__globals__
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, returns]
        parts += [vars(function), [cell.cell_contents for cell in function.__closure__ or ()]]
        parts += [{name: scope[name] for name in loaded if name in scope}]
        return [(part, names) for part in parts]

    def _contents(self, thing: Any) -> list[Any]:
        if isinstance(thing, CodeType):
            arguments = thing.co_argcount, thing.co_kwonlyargcount, thing.co_varnames
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_freevars, arguments]
        if isinstance(thing, tuple | list):
            return [getattr(thing, "_fields", None), *thing]
        if isinstance(thing, dict):
            return list(thing.items())
        if isinstance(thing, np.ndarray | np.generic):
            return [str(thing.dtype), thing.shape, thing.tobytes()]
        if isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, property):
            return [thing.fget]
        if hasattr(thing, "__wrapped__"):  # numba's intrinsics, and static or cached functions
            return [thing.__wrapped__]
        if self._owns(type(thing).__module__):
            return [type(thing), vars(thing)]
        if isinstance(thing, FunctionType | type):
            return [thing.__module__, thing.__qualname__]
        return [_ADDRESS.sub("", str(thing))]

    def _owns(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self._packages


def _class_parts(cls: type) -> list[Any]:
    if hasattr(cls, "_fields"):  # compiled code sees a named tuple's fields, and no method
        return [cls.__qualname__, cls._fields, getattr(cls, "_field_defaults", None)]
    own = {k: v for k, v in vars(cls).items() if callable(v) or not k.startswith("__")}
    return [cls.__qualname__, cls.__bases__, own]


@cache
def _names(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """All the names in some code and in the functions inside it, and those that are global."""
    names = list(code.co_names)
    loaded = [i.argval for i in dis.get_instructions(code) if i.opname in _GLOBAL_LOADS]
    for inner in (_names(item) for item in code.co_consts if isinstance(item, CodeType)):
        names += inner[0]
        loaded += inner[1]
    return tuple(dict.fromkeys(names)), tuple(dict.fromkeys(loaded))
