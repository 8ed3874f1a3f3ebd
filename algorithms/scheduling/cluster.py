"""Running steps on a Dask cluster, where each part's state stays with the worker that made it.

Inputs go into the tasks themselves instead of being scattered, so that Dask can remake whatever a
lost worker held.
"""

from __future__ import annotations

import operator
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakSet

import numpy as np

from xograph.errors import ModelError
from xograph.progress import progress_bar

from .local import LocalWorkers
from .parts import Parts
from .steps import ByPart, Collect, Eliminate, ForPart, Resources, StepDown, StepUp
from .threads import serial_blas


class Sealed:
    """A value that Dask must carry as it is, instead of searching it for tasks and futures."""

    def __init__(self, value: Any) -> None:
        self.value = value


class ClusterWorkers:
    """Holds a future for each part's state. When it is dropped, the cluster forgets them."""

    def __init__(self, parts: Parts, resources: Resources) -> None:
        self._parts, self._resources, self._client = parts, resources, resources.client
        self._states: ByPart = {}
        self._this_pass: WeakSet[Any] = WeakSet()
        # Parts are numbered in postorder, so a run of them is a few whole subtrees.
        middle = np.cumsum(parts.work) - parts.work / 2
        self._share = middle / max(parts.total, 1.0)

    def eliminate(self, step: Eliminate, load: ForPart) -> tuple[ByPart, ByPart]:
        """The first pass up. Returns the root parts' packets, and all the reports."""
        packets: ByPart = {}
        reports, homes = {}, self._homes()
        for index, home in enumerate(homes):
            inbox = [packets.pop(below) for below in self._parts.below(index)]
            result = self._submit(home, _eliminate, Sealed((step, load(index))), *inbox)
            self._states[index], packets[index], reports[index] = self._split(home, result, 3)
            del result, inbox
        found = self._gather(reports, "eliminating")
        return dict(self._client.gather(packets)), found

    def up(self, step: StepUp, load: ForPart, order: Sequence[int]) -> ByPart:
        """A later pass up, over the parts in `order`."""
        packets: ByPart = {}
        reports, homes = {}, self._homes()
        for index in order:
            inbox = [packets.pop(below, None) for below in self._parts.below(index)]
            given = Sealed((step, load(index)))
            result = self._submit(homes[index], _step_up, given, self._states[index], *inbox)
            packets[index], reports[index] = self._split(homes[index], result, 2)
            del result, inbox
        return self._gather(reports, "going up")

    def down(
        self, step: StepDown, load: ForPart, order: Sequence[int], top: ByPart, collect: Collect
    ) -> ByPart:
        """A pass down, over the parts in `order`."""
        packets: ByPart = {index: Sealed(packet) for index, packet in top.items()}
        reports, homes, chosen = {}, self._homes(), set(order)
        for index in order:
            given, below = Sealed((step, load(index))), self._parts.below(index)
            state, packet = self._states[index], packets.pop(index, None)
            result = self._submit(homes[index], _step_down, given, state, packet)
            reports[index], *outbox = self._split(homes[index], result, 1 + len(below))
            packets.update((i, p) for i, p in zip(below, outbox, strict=True) if i in chosen)
            del result, outbox, packet
        return {i: collect(i, report) for i, report in self._gather(reports, "going down").items()}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled posterior must stand alone, so it takes the states with it."""
        states = self._gather(self._states, "fetching")
        return LocalWorkers, (self._parts, self._resources, (), states)

    def _homes(self) -> list[str | None]:
        """A worker for each part, so that each has a share of the work to match its threads."""
        if self._client.status != "running":
            raise ModelError(
                "The Dask client that holds this posterior's conditionals is closed. "
                "Ask for what you need before closing it, or solve again."
            )
        threads = dict(sorted(self._client.nthreads().items()))
        if not threads:
            return [None] * len(self._parts)
        bounds = np.cumsum(list(threads.values())) / sum(threads.values())
        return [list(threads)[worker] for worker in np.searchsorted(bounds[:-1], self._share)]

    def _submit(self, home: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                function,
                *arguments,
                key=f"xograph{function.__name__}-{uuid.uuid4().hex}",
                workers=home,
                allow_other_workers=home is not None,
            )
        self._this_pass.add(future)
        return future

    def _split(self, home: str | None, result: Any, count: int) -> list[Any]:
        return [self._submit(home, operator.getitem, result, place) for place in range(count)]

    def _gather(self, futures: ByPart, label: str) -> ByPart:
        from distributed import as_completed

        part_of = {future.key: index for index, future in futures.items()}
        done = 0.0
        try:
            with progress_bar(label, self._resources.progress) as report:
                for future in as_completed(futures.values(), loop=self._client.loop):
                    if future.status == "error":
                        break
                    done += self._parts.work[part_of[future.key]]
                    report(done / max(self._parts.total, 1.0))
            return dict(self._client.gather(futures))
        except BaseException:  # its traceback would keep the futures, and so their results, alive
            self._client.cancel(list(self._this_pass))
            raise
        finally:
            self._this_pass.clear()


def _eliminate(given: Sealed, *inbox: Any) -> Any:
    step, data = given.value
    with serial_blas():
        return step(data, list(inbox))


def _step_up(given: Sealed, state: Any, *inbox: Any) -> Any:
    step, data = given.value
    with serial_blas():
        return step(state, data, list(inbox))


def _step_down(given: Sealed, state: Any, packet: Any) -> Any:
    step, data = given.value
    with serial_blas():
        outbox, report = step(state, data, packet.value if isinstance(packet, Sealed) else packet)
    return report, *outbox
