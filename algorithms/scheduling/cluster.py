"""Running steps on a Dask cluster, where each part's state stays with the worker that made it.

Inputs go into the tasks themselves instead of being scattered, so that Dask can remake whatever a
lost worker held. A task costs Dask milliseconds, so each takes a *bundle* of neighbouring parts.
"""

from __future__ import annotations

import operator
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from xograph._support.progress import progress_bar
from xograph._support.ragged import buckets
from xograph._support.threads import reusing_scratch, serial_blas
from xograph.errors import ModelError

from .capacity import capacity_of, require_open
from .parts import Parts, cut
from .steps import ByPart, Collect, Eliminate, ForPart, Resources, StepDown, StepUp
from .stranding import watching

_BUNDLES_PER_THREAD = 12  # fewer would leave workers idle near the root
_LONGEST = 1e9  # nanoseconds of work in a bundle, all of which a lost worker must do again


class Sealed:
    """A value that Dask must carry as it is, instead of searching it for tasks and futures."""

    def __init__(self, value: Any) -> None:
        self.value = value


class Visit(NamedTuple):
    """A part, the parts below it, and its input for one pass."""

    part: int
    below: list[int]
    data: Any


class ClusterWorkers:
    """Holds a future for each bundle's states. When it is dropped, the cluster forgets them."""

    def __init__(self, parts: Parts, resources: Resources) -> None:
        self._parts, self._resources = parts, resources
        self._client: Any = resources.client
        self._states: dict[int, Any] = {}
        self._this_pass: WeakSet[Any] = WeakSet()
        self._holders: set[str] = set()  # the workers that were given the states to make
        wanted = _BUNDLES_PER_THREAD * capacity_of(self._client).threads
        self._bundle_of, above = cut(parts.parent, parts.work, min(parts.total / wanted, _LONGEST))
        self._below = buckets(above, len(above))
        self._work = np.bincount(self._bundle_of, parts.work, len(above))

    def eliminate(self, step: Eliminate, load: ForPart) -> tuple[ByPart, ByPart]:
        """The first pass up. Returns the root parts' contributions, and all the reports."""
        with self._one_pass():
            contributions: dict[int, Any] = {}
            reports = {}
            for bundle, home, visits in self._bundles(range(len(self._parts)), load):
                inboxes = [contributions.pop(below) for below in self._below.row(bundle).tolist()]
                self._holders.update([home] if home else [])
                result = self._submit(home, _eliminate, Sealed((step, visits)), *inboxes)
                self._states[bundle], contributions[bundle], reports[bundle] = self._split(
                    home, result, 3
                )
                del result, inboxes
            found = self._gather(reports, "eliminating")
            return _merged(self._client.gather(list(contributions.values()))), found

    def up(self, step: StepUp, load: ForPart, order: Sequence[int]) -> ByPart:
        """A later pass up, over the parts in `order`."""
        with self._one_pass():
            contributions: dict[int, Any] = {}
            reports = {}
            for bundle, home, visits in self._bundles(order, load):
                below = self._below.row(bundle).tolist()
                inboxes = [contributions.pop(b) for b in below if b in contributions]
                given = Sealed((step, visits))
                result = self._submit(home, _step_up, given, self._states[bundle], *inboxes)
                contributions[bundle], reports[bundle] = self._split(home, result, 2)
                del result, inboxes
            return self._gather(reports, "going up")

    def down(
        self, step: StepDown, load: ForPart, order: Sequence[int], top: ByPart, collect: Collect
    ) -> ByPart:
        """A pass down, over the parts in `order`."""
        with self._one_pass():
            contributions: dict[int, Any] = {}
            reports = {}
            for bundle, home, visits in self._bundles(order, load, downward=True):
                below = self._below.row(bundle).tolist()
                onward = [np.flatnonzero(self._bundle_of == other).tolist() for other in below]
                own_top = {visit.part: top[visit.part] for visit in visits if visit.part in top}
                given = Sealed((step, visits, own_top, onward))
                inbox = contributions.pop(bundle, None)
                result = self._submit(home, _step_down, given, self._states[bundle], inbox)
                reports[bundle], *outboxes = self._split(home, result, 1 + len(below))
                contributions.update(zip(below, outboxes, strict=True))
                del result, outboxes, inbox
            contributions.clear()
            found = self._gather(reports, "going down")
        return {i: collect(i, report) for i, report in found.items()}

    def _bundles(
        self, order: Sequence[int], load: ForPart, downward: bool = False
    ) -> Iterator[tuple[int, str | None, list[Visit]]]:
        """Each bundle that has parts in `order`, with its worker and those parts' inputs."""
        members: dict[int, list[int]] = {}
        for index in order:
            members.setdefault(int(self._bundle_of[index]), []).append(index)
        homes = self._homes()
        for bundle in sorted(members, reverse=downward):
            visits = [Visit(i, self._parts.below(i), load(i)) for i in members[bundle]]
            yield bundle, homes[bundle], visits

    def _threads(self) -> dict[str, int]:
        return dict(sorted(self._client.nthreads().items()))

    @contextmanager
    def _one_pass(self) -> Iterator[None]:
        """Say so if the cluster has lost the states, and leave nothing there of a failed pass."""
        try:
            require_open(self._client)
            if any(future.cancelled() for future in self._states.values()):
                raise CancelledError
            with watching(self._client, self._holders, self._cancel):
                yield
        except BaseException as error:  # its traceback would keep the futures' results alive
            if self._client.status == "running":
                self._cancel()
            elif isinstance(error, Exception):
                require_open(self._client)
            if isinstance(error, CancelledError):
                raise ModelError(
                    "The Dask cluster was restarted, or its tasks were cancelled, so it no longer "
                    "holds this posterior's conditionals. Solve again."
                ) from error
            raise
        finally:
            self._this_pass.clear()

    def _cancel(self) -> None:
        self._client.cancel(list(self._this_pass))

    def _homes(self) -> list[str | None]:
        """A worker for each bundle, so that each has a share of the work to match its threads."""
        threads = self._threads()
        if not threads:
            return [None] * len(self._work)
        # Bundles are numbered in postorder, so a run of them is a few whole subtrees.
        middle = (np.cumsum(self._work) - self._work / 2) / max(self._parts.total, 1.0)
        bounds = np.cumsum(list(threads.values())) / sum(threads.values())
        return [list(threads)[worker] for worker in np.searchsorted(bounds[:-1], middle)]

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

    def _gather(self, futures: dict[int, Any], label: str) -> ByPart:
        from distributed import as_completed

        bundle_of = {future.key: bundle for bundle, future in futures.items()}
        done = 0.0
        with progress_bar(label, self._resources.progress) as report:
            for future in as_completed(futures.values(), loop=self._client.loop):
                if future.status in ("error", "cancelled"):
                    break
                done += self._work[bundle_of[future.key]]
                report(done / max(self._parts.total, 1.0))
        return _merged(self._client.gather(list(futures.values())))


def _merged(by_bundle: Iterable[ByPart]) -> ByPart:
    return {index: value for by_part in by_bundle for index, value in by_part.items()}


def _eliminate(given: Sealed, *inboxes: ByPart) -> tuple[ByPart, ByPart, ByPart]:
    step, visits = given.value
    states, contributions, reports = {}, _merged(inboxes), {}
    with serial_blas(), reusing_scratch():
        for part, below, data in visits:
            states[part], contributions[part], reports[part] = step(
                data, [contributions.pop(i) for i in below]
            )
    return states, contributions, reports


def _step_up(given: Sealed, states: ByPart, *inboxes: ByPart) -> tuple[ByPart, ByPart]:
    step, visits = given.value
    contributions, reports = _merged(inboxes), {}
    with serial_blas(), reusing_scratch():
        for part, below, data in visits:
            inbox = [contributions.pop(index, None) for index in below]
            contributions[part], reports[part] = step(states[part], data, inbox)
    return contributions, reports


def _step_down(given: Sealed, states: ByPart, inbox: ByPart | None) -> tuple[ByPart, ...]:
    """The reports, and then the contributions for each bundle below, whose parts `onward` lists."""
    step, visits, top, onward = given.value
    contributions, reports = top | (inbox or {}), {}
    with serial_blas(), reusing_scratch():
        for part, below, data in visits:
            outbox, reports[part] = step(states[part], data, contributions.pop(part, None))
            contributions.update(zip(below, outbox, strict=True))
    return reports, *(
        {i: contributions[i] for i in parts if i in contributions} for parts in onward
    )
