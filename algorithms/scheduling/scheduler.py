"""The scheduler: passes up and down a tree of parts, whatever the messages are."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar, overload

from .local import RECOMPUTED_AT_ONCE, LocalWorkers
from .parts import Parts
from .steps import Collect, ForPart, Resources, StepDown, Workers

Input = TypeVar("Input")
State = TypeVar("State")
Sent = TypeVar("Sent")
Report = TypeVar("Report")
Answer = TypeVar("Answer")
Kept = TypeVar("Kept")


class Run(Generic[State, Sent, Report]):
    """The first pass up a tree, with the state that it leaves in each part for later passes.

    A *step* is a function that works on one part, changes none of its arguments, and exchanges
    *contributions* with the neighbouring parts. So it may run on any thread or machine, and may
    run again if its result is lost, or was dropped to save memory.

    Args:
        parts: The tree, cut into parts.
        step: `step(input, contributions from below)` returns the state to keep, the contribution
            for the part above, and a report for the caller.
        load: Makes the input for the part of that number, in the caller's process.
        resources: Where to run.
        checkpointed: The parts whose states are not kept, but computed again when needed.

    >>> import xograph as xo
    >>> class Counting:
    ...     def solve_compiled(self, problem):
    ...         cliques = problem.plan().cliques
    ...         parts = xo.protocol.Parts(cliques, 1.0)
    ...         def step(part, below):
    ...             return None, int(part.frontal.sum()) + sum(below), None
    ...         run = xo.protocol.Run(parts, step, parts.part, problem.resources)
    ...         return sum(run.top.values())
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=7)
    >>> xo.solve(g, Counting())
    7
    """

    RECOMPUTED_AT_ONCE: ClassVar[int] = RECOMPUTED_AT_ONCE
    """The most checkpointed parts whose states are in memory together."""

    def __init__(
        self,
        parts: Parts,
        step: Callable[[Input, list[Sent]], tuple[State, Sent, Report]],
        load: Callable[[int], Input],
        resources: Resources,
        checkpointed: Collection[int] = (),
    ) -> None:
        self.parts = parts
        self.resources = resources
        self._workers: Workers
        if resources.client is None:
            self._workers = LocalWorkers(parts, resources, checkpointed)
        else:
            from .cluster import ClusterWorkers

            self._workers = ClusterWorkers(parts, resources)
        top, reports = self._workers.eliminate(step, load)
        self.top: dict[int, Sent] = dict(sorted(top.items()))
        """The contributions that leave the root parts, by part number."""
        self.reports: dict[int, Report] = dict(sorted(reports.items()))
        """The report of each part, by part number."""

    def up(
        self,
        step: Callable[[State, Input, list[Any]], tuple[object, Answer]],
        load: Callable[[int], Input],
        only: Sequence[int] | None = None,
    ) -> dict[int, Answer]:
        """Another pass up, over all parts or `only` some, with their ancestors.

        `step(state, input, contributions from below)` returns the contribution for the part above
        and a report. A part that was left out contributes None. Returns the reports by part number.
        """
        return dict(sorted(self._workers.up(step, load, self._chosen(only)).items()))

    @overload
    def down(
        self,
        step: Callable[[State, Input, Any], tuple[Sequence[object], Answer]],
        load: Callable[[int], Input],
        only: Sequence[int] | None = None,
        top: Mapping[int, object] | None = None,
    ) -> dict[int, Answer]: ...

    @overload
    def down(
        self,
        step: Callable[[State, Input, Any], tuple[Sequence[object], Answer]],
        load: Callable[[int], Input],
        only: Sequence[int] | None = None,
        top: Mapping[int, object] | None = None,
        *,
        collect: Callable[[int, Answer], Kept],
    ) -> dict[int, Kept]: ...

    def down(
        self,
        step: StepDown,
        load: ForPart,
        only: Sequence[int] | None = None,
        top: Mapping[int, object] | None = None,
        *,
        collect: Collect = lambda index, report: report,
    ) -> dict[int, Any]:
        """A pass down, over all parts or `only` some, with their ancestors.

        `step(state, input, contribution from above)` returns a contribution for each part below,
        and a report. A root part gets its own from `top`, or None. Returns the reports by part
        number, or what `collect` left of each: large ones are best put in their place as they come.
        """
        reports = self._workers.down(step, load, self._chosen(only)[::-1], dict(top or {}), collect)
        return dict(sorted(reports.items()))

    def _chosen(self, only: Sequence[int] | None) -> Sequence[int]:
        return range(len(self.parts)) if only is None else only
