"""Loops that run interpreted while the work is small, and through numba once it is not.

Compiling takes seconds, and even loading numba takes a good part of one. So a `compiled`
function is told how many steps it is about to take, and the process interprets until that has
stopped paying. `XOGRAPH_COMPILE=always` or `never` overrides the choice.
"""

from __future__ import annotations

import hashlib
import importlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

SECONDS_PER_STEP = 5e-7
PROCESS_PATIENCE = 1.5  # seconds of interpreting, over all functions, before compiling pays
FUNCTION_PATIENCE = 0.02  # a function that has cost less than this is never worth compiling
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}

_lock = threading.RLock()
_helpers: dict[Callable[..., Any], Callable[[], Any] | None] = {}
_registered: set[Callable[..., Any]] = set()
_interpreted_seconds = 0.0
_announced = False


def helper(function: F) -> F:
    """Let compiled functions call `function`. Python still sees the plain function."""
    _helpers[function] = None
    return function


def native(load: Callable[[], Callable[..., Any]]) -> Callable[[F], F]:
    """Like `helper`, but compiled code runs `load()` in place of the NumPy body."""

    def mark(function: F) -> F:
        _helpers[function] = load
        return function

    return mark


def native_in(package: str, module: str) -> Callable[[F], F]:
    """`native`, where the compiled body has the same name in a module that imports numba."""

    def mark(function: F) -> F:
        name = function.__name__
        return native(lambda: getattr(importlib.import_module(module, package), name))(function)

    return mark


class Compiled(Generic[P, R]):
    """A function with two ways to run: call it as `function.sized(steps)(arguments)`."""

    def __init__(self, function: Callable[P, R], allocates: bool) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self._allocates = allocates
        self._seconds = 0.0
        self._dispatcher: Callable[P, R] | None = None

    def __reduce__(self) -> str:
        return self.function.__name__

    def sized(self, steps: float) -> Callable[P, R]:
        """The faster way, waiting included, to take about `steps` inner-loop steps."""
        global _interpreted_seconds
        mode = os.environ.get("XOGRAPH_COMPILE")
        if mode == "never":
            return self._interpret
        if self._dispatcher is not None:
            return self._dispatcher
        expected = steps * SECONDS_PER_STEP
        if mode != "always":
            if self._seconds + expected < FUNCTION_PATIENCE:
                return self._interpret
            if _interpreted_seconds + expected < PROCESS_PATIENCE:
                return self._interpret
        _interpreted_seconds = math.inf
        with _lock:
            self._dispatcher = self._dispatcher or _dispatcher(self.function, self._allocates)
        return self.sized(steps)

    def _interpret(self, *args: P.args, **kwargs: P.kwargs) -> R:
        global _interpreted_seconds
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            result = self.function(*args, **kwargs)
        elapsed = time.perf_counter() - began
        self._seconds += elapsed
        _interpreted_seconds += elapsed
        return result


def compiled(function: Callable[P, R]) -> Compiled[P, R]:
    """Mark an entry point into compiled code."""
    return _entry(function, allocates=True)


def compiled_in_place(function: Callable[P, R]) -> Compiled[P, R]:
    """`compiled` for a function that makes no array: its slices then cost no reference counts."""
    return _entry(function, allocates=False)


def _entry(function: Callable[P, R], allocates: bool) -> Compiled[P, R]:
    entry = Compiled(function, allocates)
    entry.__module__ = function.__module__  # so that it pickles by name
    return entry


def _dispatcher(function: Any, allocates: bool) -> Any:
    import numba

    bodies = list(_bodies(function, set()))
    for callee in bodies:
        if callee in _helpers and callee not in _registered:
            _register(callee)
    # numba's cache watches the function's own file alone, so name it after all it is made of.
    sources = {__file__, *(body.__code__.co_filename for body in bodies)}
    sources |= {
        str(path) for name in sources if "_native" in name for path in _emitters(Path(name))
    }
    digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in sorted(sources)))
    constants = (body.__globals__.get(name) for body in bodies for name in body.__code__.co_names)
    digest.update(repr([value for value in constants if isinstance(value, int | float)]).encode())
    digest.update(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    twin.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:10]}"
    jit: Any = numba.njit
    options = {**OPTIONS, "nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True}
    try:
        dispatcher = jit(cache=True, **options)(twin)
    except RuntimeError:  # nowhere to write a cache
        dispatcher = jit(**options)(twin)
    _listen_for_compiling()
    return dispatcher


def _emitters(native: Path) -> list[Path]:
    """A module that emits machine code may use any of its neighbours to do so."""
    return sorted(native.parent.glob("*.py"))


def _bodies(function: Any, seen: set[Any]) -> Iterator[Any]:
    """A function, and all the Python functions that its compiled form is made of."""
    seen.add(function)
    yield function
    load = _helpers.get(function)
    called = (function.__globals__.get(name) for name in function.__code__.co_names)
    for callee in [load()] if load else vars(function).get("stands_for", called):
        if not isinstance(callee, FunctionType) or callee in seen:
            continue
        if load or callee in _helpers or "stands_for" in vars(callee):
            yield from _bodies(callee, seen)


def _register(function: Callable[..., Any]) -> None:
    from numba import extending

    load = _helpers[function]
    body = load() if load else function
    overload: Any = extending.overload
    # numba returns an array only with reference counts on. In place, there are none to count.
    returns_array = function.__annotations__.get("return") in ("Floats", "Ints", "Bools")
    options = {**OPTIONS, "_nrt": True} if returns_array else OPTIONS
    overload(function, jit_options=options, strict=False)(lambda *args: body)
    _registered.add(function)


def _listen_for_compiling() -> None:
    """Say so, once, when numba starts on a function of ours that its cache does not hold."""
    global _announced
    if _announced:
        return
    _announced = True
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, started: Any) -> None:
            if not self.given and started.data["dispatcher"].__module__.startswith("xograph"):
                self.given = True
                print("xograph: compiling for this machine (first use only)", file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            """Nothing to add."""

    register: Any = event.register
    register("numba:compile", Notice())
