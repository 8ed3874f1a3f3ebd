"""The scheduler: passes up and down a tree of parts, whatever the messages are.

A kernel hands it *steps*: module-level functions that work on one part, change none of their
arguments, and talk to the neighbouring parts by *packets*. So a step may run on any thread or
machine, and may run again if its result is lost, or was dropped to save memory.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from .local import LocalWorkers
from .parts import Parts
from .steps import Collect, Eliminate, ForPart, Packet, Resources, StepDown, StepUp, Workers

__all__ = ["Eliminate", "ForPart", "Packet", "Resources", "Run", "StepDown", "StepUp"]


class Run:
    """The first pass up a tree, with the state that it leaves in each part for later passes.

    The states of the `forgotten` parts are not kept, but computed again when a pass needs them.
    """

    def __init__(
        self,
        parts: Parts,
        step: Eliminate,
        load: ForPart,
        resources: Resources,
        forgotten: Collection[int] = (),
    ) -> None:
        self.parts = parts
        self.resources = resources
        self._workers: Workers
        if resources.client is None:
            self._workers = LocalWorkers(parts, resources, forgotten)
        else:
            from .cluster import ClusterWorkers

            self._workers = ClusterWorkers(parts, resources)
        top, reports = self._workers.eliminate(step, load)
        self.top = dict(sorted(top.items()))
        """The packets that leave the root parts, by part number."""
        self.reports = dict(sorted(reports.items()))

    def up(self, step: StepUp, load: ForPart, only: Sequence[int] | None = None) -> dict[int, Any]:
        """Another pass up, over all parts or `only` some, with their ancestors.

        The packet from a part that was left out is None. Returns the reports by part number.
        """
        return dict(sorted(self._workers.up(step, load, self._chosen(only)).items()))

    def down(
        self,
        step: StepDown,
        load: ForPart,
        only: Sequence[int] | None = None,
        top: dict[int, Packet] | None = None,
        collect: Collect = lambda index, report: report,
    ) -> dict[int, Any]:
        """A pass down, over all parts or `only` some, with their ancestors.

        A root part gets its packet from `top`, or None. Returns the reports by part number, or
        what `collect` left of each: large ones are best put in their place as they come.
        """
        reports = self._workers.down(step, load, self._chosen(only)[::-1], dict(top or {}), collect)
        return dict(sorted(reports.items()))

    def _chosen(self, only: Sequence[int] | None) -> Sequence[int]:
        return range(len(self.parts)) if only is None else only
