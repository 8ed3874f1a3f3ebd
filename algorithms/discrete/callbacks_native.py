"""A user's `add` and `mul`, compiled so that a pass can call them. Importing this loads numba."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numba


def callbacks(functions: Sequence[Callable[..., Any]], boolean: bool) -> list[Any] | None:
    """Each function of two values compiled for floats, or None if numba cannot."""
    jit: Any = numba.njit
    cfunc: Any = numba.cfunc

    def compile_one(function: Any) -> Any:
        if isinstance(function, FunctionType):
            function = jit(error_model="numpy")(function)
        if boolean:
            return cfunc("f8(f8, f8)")(lambda a, b: 1.0 if function(a != 0, b != 0) else 0.0)
        return cfunc("f8(f8, f8)")(lambda a, b: function(a, b))

    try:
        return [compile_one(function) for function in functions]
    except Exception:  # numba has no one class for code that it does not support
        return None
