"""The scheduler: passes up and down a tree of parts, whatever the messages are.

A kernel hands it *steps*: module-level functions that work on one part, change none of their
arguments, and talk to the neighbouring parts by *packets*. So a step may run on any thread or
machine, and may run again if its result is lost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from xograph.progress import progress_bar

from .parts import Parts
from .threads import available_cores, run_tasks, serial_blas

Packet: TypeAlias = Any
ForPart: TypeAlias = Callable[[int], Any]
"""Makes a step's own input for the part of that number, in the caller's process."""
Eliminate: TypeAlias = Callable[[Any, list[Packet]], tuple[Any, Packet, Any]]
"""`(input, packets from below) -> (state to keep, packet for above, report)`"""
StepUp: TypeAlias = Callable[[Any, Any, list[Packet]], tuple[Packet, Any]]
"""`(state, input, packets from below) -> (packet for above, report)`"""
StepDown: TypeAlias = Callable[[Any, Any, Packet], tuple[Sequence[Packet], Any]]
"""`(state, input, packet from above) -> (packets for below, report)`"""

_BRIEF = 1e6  # nanoseconds of work that are not worth a thread


class Resources(NamedTuple):
    """What a solve may use."""

    threads: int | None = None
    progress: bool | None = None
    max_memory: float | None = None


class Run:
    """The first pass up a tree, with the state that it leaves in each part for later passes."""

    def __init__(self, parts: Parts, step: Eliminate, load: ForPart, resources: Resources) -> None:
        self.parts = parts
        self.resources = resources
        self._states: dict[int, Any] = {}

        def eliminate(index: int, inbox: list[Packet]) -> tuple[Packet, Any]:
            self._states[index], packet, report = step(load(index), inbox)
            return packet, report

        self.top, self.reports = self._upward(eliminate, range(len(parts)), "eliminating")
        """The packets that leave the root parts, and each part's report, by part number."""

    def up(self, step: StepUp, load: ForPart, only: Sequence[int] | None = None) -> dict[int, Any]:
        """Another pass up, over all parts or `only` some, with their ancestors.

        The packet from a part that was left out is None. Returns the reports by part number.
        """

        def visit(index: int, inbox: list[Packet]) -> tuple[Packet, Any]:
            return step(self._states[index], load(index), inbox)

        return self._upward(visit, range(len(self.parts)) if only is None else only, "going up")[1]

    def down(
        self,
        step: StepDown,
        load: ForPart,
        only: Sequence[int] | None = None,
        top: dict[int, Packet] | None = None,
    ) -> dict[int, Any]:
        """A pass down, over all parts or `only` some, with their ancestors.

        A root part gets its packet from `top`, or None. Returns the reports by part number.
        """
        order = (range(len(self.parts)) if only is None else only)[::-1]
        packets, reports, chosen = dict(top or {}), {}, set(order)
        below = {index: self.parts.children.row(index).tolist() for index in order}

        def visit(index: int) -> None:
            outbox, reports[index] = step(
                self._states[index], load(index), packets.pop(index, None)
            )
            packets.update((i, p) for i, p in zip(below[index], outbox, strict=True) if i in chosen)

        unblocks = {index: [i for i in below[index] if i in chosen] for index in order}
        self._run(visit, order, unblocks, "going down")
        return dict(sorted(reports.items()))

    def _upward(
        self,
        step: Callable[[int, list[Packet]], tuple[Packet, Any]],
        order: Sequence[int],
        label: str,
    ) -> tuple[dict[int, Packet], dict[int, Any]]:
        packets: dict[int, Packet] = {}
        reports: dict[int, Any] = {}

        def visit(index: int) -> None:
            inbox = [packets.pop(i, None) for i in self.parts.children.row(index).tolist()]
            packets[index], reports[index] = step(index, inbox)

        parent = self.parts.parent.tolist()
        self._run(visit, order, {i: [parent[i]] * (parent[i] >= 0) for i in order}, label)
        return dict(sorted(packets.items())), dict(sorted(reports.items()))

    def _run(
        self,
        visit: Callable[[int], None],
        order: Sequence[int],
        unblocks: dict[int, list[int]],
        label: str,
    ) -> None:
        work = self.parts.work
        if self.parts.total < _BRIEF and len(work) <= 1 and not self.resources.progress:
            for index in order:
                visit(index)
            return
        total = max(work[list(order)].sum(), 1.0)
        threads = self.resources.threads or available_cores()
        with serial_blas(), progress_bar(label, self.resources.progress) as report:
            run_tasks(
                visit, order, unblocks, threads, lambda done: report(work[done].sum() / total)
            )
