"""Loops that run interpreted while the work is small, and through numba once it is not.

Compiling takes seconds, and even loading numba takes a good part of one. So a `compiled`
function is told how many steps it is about to take, and the process interprets until that has
stopped paying. `XOGRAPH_COMPILE=always` or `never` overrides the choice.
"""

from __future__ import annotations

import importlib
import math
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from xograph._support.threads import fork_safe_lock, in_a_task, interruptibly

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

SECONDS_PER_STEP = 5e-7
PROCESS_PATIENCE = 1.5  # seconds of interpreting, over all functions, before compiling pays
FUNCTION_PATIENCE = 0.02  # a function that has cost less than this is never worth compiling
_LONG = 2e7  # steps; beside so many, a thread that lets Ctrl-C through costs nothing
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}

_lock = fork_safe_lock()
_helpers: dict[Callable[..., Any], Callable[[], Any] | None] = {}
_registered: set[Callable[..., Any]] = set()
_interpreted_seconds = 0.0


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
            if steps > _LONG and not in_a_task():  # where `steps` may be those of a whole pass
                return partial(interruptibly, self._dispatcher)
            return self._dispatcher
        expected = steps * SECONDS_PER_STEP
        if mode != "always":
            if self._seconds + expected < FUNCTION_PATIENCE:
                return self._interpret
            if _interpreted_seconds + expected < PROCESS_PATIENCE:
                return self._interpret
        _interpreted_seconds = math.inf
        _in_turn(self._prepare)
        return self.sized(steps)

    def _prepare(self) -> None:
        self._dispatcher = self._dispatcher or _dispatcher(self.function, self._allocates)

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

    from xograph._support.code_cache import CodeCache
    from xograph._support.fingerprint import Fingerprint

    options = {**OPTIONS, "nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True}
    made_of = Fingerprint({"xograph", function.__module__.partition(".")[0]}, _body_of)
    fingerprint = made_of.of(function, options, _register.__code__)
    for callee in made_of.functions:
        if callee in _helpers and callee not in _registered:
            _register(callee)
    jit: Any = numba.njit
    dispatcher = jit(**options)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        compile_signature = partial(_in_turn, dispatcher.compile)
        vars(dispatcher).update(_cache=CodeCache(function, fingerprint), compile=compile_signature)
    return dispatcher


def _in_turn(job: Callable[..., R], *args: Any) -> R:
    """Run numba where Ctrl-C cannot land: LLVM would delay it, and numba be left half done."""

    def locked() -> R:
        with _lock:
            return job(*args)

    return interruptibly(locked)


def _body_of(function: Callable[..., Any]) -> Callable[..., Any]:
    load = _helpers.get(function)
    return load() if load else function


def _register(function: Callable[..., Any]) -> None:
    from numba import extending

    body = _body_of(function)
    overload: Any = extending.overload
    # numba returns an array only with reference counts on. In place, there are none to count.
    returns_array = function.__annotations__.get("return") in ("Floats", "Ints", "Bools")
    options = {**OPTIONS, "_nrt": True} if returns_array else OPTIONS
    overload(function, jit_options=options, strict=False)(lambda *args: body)
    _registered.add(function)
