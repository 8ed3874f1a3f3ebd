"""Running steps in this process: in order, or on threads where subtrees are independent."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext
from typing import Any

from xograph._support.machine import available_cores
from xograph._support.progress import progress_bar
from xograph._support.threads import run_tasks, serial_blas

from .parts import Parts
from .steps import ByPart, Collect, Contribution, Eliminate, ForPart, Resources, StepDown, StepUp

_TRIFLING, _BRIEF = 1e6, 5e7  # nanoseconds of work that are not worth a thread, or a heartbeat
RECOMPUTED_AT_ONCE = 2  # checkpointed parts whose states may be in memory together


class LocalWorkers:
    """Keeps each part's state, or for a checkpointed part, the contributions that entered it."""

    def __init__(
        self, parts: Parts, resources: Resources, checkpointed: Collection[int] = ()
    ) -> None:
        self._parts, self._resources, self._checkpointed = parts, resources, checkpointed
        self._kept: ByPart = {}
        self._first_pass: tuple[Eliminate, ForPart] | None = None

    def eliminate(self, step: Eliminate, load: ForPart) -> tuple[ByPart, ByPart]:
        """The first pass up. Returns the root parts' contributions, and all the reports."""
        self._first_pass = (step, load) if self._checkpointed else None

        def visit(index: int, inbox: list[Contribution]) -> tuple[Contribution, Any]:
            state, contribution, report = step(load(index), inbox)
            self._kept[index] = inbox if index in self._checkpointed else state
            return contribution, report

        return self._upward(visit, range(len(self._parts)), "eliminating")

    def up(self, step: StepUp, load: ForPart, order: Sequence[int]) -> ByPart:
        """A later pass up, over the parts in `order`."""

        def visit(index: int, inbox: list[Contribution]) -> tuple[Contribution, Any]:
            return step(self._state(index), load(index), inbox)

        return self._upward(visit, order, "going up")[1]

    def down(
        self, step: StepDown, load: ForPart, order: Sequence[int], top: ByPart, collect: Collect
    ) -> ByPart:
        """A pass down, over the parts in `order`."""
        contributions, reports, chosen = top, {}, set(order)
        below = {index: self._parts.below(index) for index in order}

        def visit(index: int) -> None:
            outbox, report = step(self._state(index), load(index), contributions.pop(index, None))
            reports[index] = collect(index, report)
            contributions.update(
                (i, p) for i, p in zip(below[index], outbox, strict=True) if i in chosen
            )

        unblocks = {index: [i for i in below[index] if i in chosen] for index in order}
        self._run(visit, order, unblocks, "going down")
        return reports

    def _state(self, index: int) -> Any:
        if self._first_pass is None or index not in self._checkpointed:
            return self._kept[index]
        step, load = self._first_pass
        return step(load(index), self._kept[index])[0]

    def _upward(
        self,
        step: Callable[[int, list[Contribution]], tuple[Contribution, Any]],
        order: Sequence[int],
        label: str,
    ) -> tuple[ByPart, ByPart]:
        contributions: ByPart = {}
        reports: ByPart = {}

        def visit(index: int) -> None:
            inbox = [contributions.pop(below, None) for below in self._parts.below(index)]
            contributions[index], reports[index] = step(index, inbox)

        parent = self._parts.parent.tolist()
        self._run(visit, order, {i: [parent[i]] * (parent[i] >= 0) for i in order}, label)
        return contributions, reports

    def _run(
        self,
        visit: Callable[[int], None],
        order: Sequence[int],
        unblocks: dict[int, list[int]],
        label: str,
    ) -> None:
        work, progress = self._parts.work, self._resources.progress
        if self._parts.total < _TRIFLING and len(work) <= 1 and not progress:
            for index in order:
                visit(index)
            return
        total = max(work[list(order)].sum(), 1.0)
        threads = self._resources.threads or available_cores()
        if self._checkpointed:
            threads, visit = min(threads, RECOMPUTED_AT_ONCE), self._kept_parts_in_turn(visit)
        with serial_blas(), progress_bar(label, progress) as report:
            run_tasks(
                visit,
                order,
                unblocks,
                threads if total > 2 * _TRIFLING else 1,
                lambda done: report(work[done].sum() / total),
                brief=total < _BRIEF and not progress,
            )

    def _kept_parts_in_turn(self, visit: Callable[[int], None]) -> Callable[[int], None]:
        """The parts that are kept lie near the root, and have the largest cliques."""
        turn = threading.Lock()

        def in_turn(index: int) -> None:
            with nullcontext() if index in self._checkpointed else turn:
                visit(index)

        return in_turn
