"""Refusing work that is too large, before it allocates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from xograph._support.machine import free_memory
from xograph._support.units import bytes_text
from xograph.errors import ModelError, TooLarge

MOST_IDS = 2**31 - 1
"""Of columns, rows, states or a table's entries, which are numbered in int32."""
_ALWAYS_THERE = 50e6  # bytes; asking the system would cost a small solve more than its work
_WORTH_REFUSING = 16e6  # bytes of a plan's temporary arrays
_max_memory: ContextVar[float | None] = ContextVar("max_memory", default=None)


def memory_limit(max_memory: float | None = None, needed: float = math.inf) -> float:
    """The bytes that may be used: `max_memory`, or else what the machine has free.

    If `needed` is so small that the machine need not be asked, the default is infinite.
    """
    if max_memory is not None:
        return max_memory
    return math.inf if needed <= _ALWAYS_THERE else free_memory()


def reserve(needed: float, max_memory: float | None, what: str, remedy: str) -> None:
    """Raise `TooLarge` if `what` needs more than the limit. `remedy` ends the message."""
    limit = memory_limit(max_memory, needed)
    if needed > limit:
        raise TooLarge(
            f"{what} needs {bytes_text(needed)}, but the limit is {bytes_text(limit)}. {remedy}",
            needed,
            limit,
        )


@contextmanager
def planning_within(max_memory: float | None) -> Iterator[None]:
    """Set the limit for expressions and orderings, which also serve where there is no solve."""
    token = _max_memory.set(max_memory)
    try:
        yield
    finally:
        _max_memory.reset(token)


def planning_limit(needed: float) -> float:
    """`memory_limit`, for the solve that is being planned, if any."""
    return memory_limit(_max_memory.get(), needed)


def reserve_planning(needed: float, what: str, remedy: str) -> None:
    """`reserve`, likewise."""
    if needed > _WORTH_REFUSING:
        reserve(needed, _max_memory.get(), what, remedy)


def check_count(count: int, owner: str, things: str, remedy: str) -> None:
    """Refuse more `things` than can be numbered."""
    if count > MOST_IDS:
        raise ModelError(f"{owner} {count:,} {things}; the most is {MOST_IDS:,}. {remedy}")
