"""What passes between a kernel, the scheduler, and the workers that run its steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

if TYPE_CHECKING:
    from distributed import Client

Contribution: TypeAlias = Any
"""The messages that pass between two parts: a multifrontal solver's contribution blocks."""
ForPart: TypeAlias = Callable[[int], Any]
"""Makes a step's own input for the part of that number, in the caller's process."""
Eliminate: TypeAlias = Callable[[Any, list[Contribution]], tuple[Any, Contribution, Any]]
"""`(input, contributions from below) -> (state to keep, contribution for above, report)`"""
StepUp: TypeAlias = Callable[[Any, Any, list[Contribution]], tuple[Contribution, Any]]
"""`(state, input, contributions from below) -> (contribution for above, report)`"""
StepDown: TypeAlias = Callable[[Any, Any, Contribution], tuple[Sequence[Contribution], Any]]
"""`(state, input, contribution from above) -> (contributions for below, report)`"""
Collect: TypeAlias = Callable[[int, Any], Any]
"""`(part's number, report) -> what to keep of it`, in the caller's process, on any thread."""
ByPart: TypeAlias = dict[int, Any]


class Resources(NamedTuple):
    """What a solve may use: the arguments of `solve` with these names."""

    threads: int | None = None
    progress: bool | None = None
    max_memory: float | None = None
    client: Client | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Resources, self[:-1]  # a connection to a cluster does not travel


class Workers(Protocol):
    """Somewhere to run steps, and to keep the parts' states."""

    def eliminate(self, step: Eliminate, load: ForPart) -> tuple[ByPart, ByPart]:
        """The first pass up. Returns the root parts' contributions, and all the reports."""

    def up(self, step: StepUp, load: ForPart, order: Sequence[int]) -> ByPart:
        """A later pass up, over the parts in `order`."""

    def down(
        self, step: StepDown, load: ForPart, order: Sequence[int], top: ByPart, collect: Collect
    ) -> ByPart:
        """A pass down, over the parts in `order`."""
