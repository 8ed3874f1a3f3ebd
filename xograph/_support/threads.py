"""Running tasks that wait for one another, on threads, with the caller free to be interrupted."""

from __future__ import annotations

import heapq
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np

from xograph._support.arrays import Floats

R = TypeVar("R")

_worker = threading.local()
MOST_KEPT = 1 << 20  # floats; larger rooms are for the few cliques near the root
_HEARTBEAT = 0.1  # seconds between looks at Ctrl-C and the progress bar


def fork_safe_lock() -> threading.RLock:
    """A lock that a fork waits for. The child would otherwise inherit it held, by no thread."""
    import logging  # noqa: F401  (numba logs, so a fork must take its lock after ours)

    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


def scratch(room: str, length: int) -> Floats:
    """Unfilled floats, which this thread's next request for `room` takes back.

    Fresh memory costs a page fault and a clearing per page, which rivals the arithmetic.
    """
    rooms = getattr(_worker, "rooms", {}) if length <= MOST_KEPT else {}
    if room not in rooms or len(rooms[room]) < length:
        rooms.pop(room, None)
        rooms[room] = np.empty(length)
    floats: Floats = rooms[room][:length]
    return floats


@contextmanager
def reusing_scratch() -> Iterator[None]:
    """Let this thread keep its `scratch` from step to step, and free it at the end."""
    outer, _worker.rooms = vars(_worker).copy(), {}  # a step may itself solve something
    try:
        yield
    finally:
        del _worker.rooms
        vars(_worker).update(outer)


def in_a_task() -> bool:
    """Whether this thread is working on a pass."""
    return hasattr(_worker, "rooms")


def run_tasks(
    task: Callable[[int], None],
    order: Sequence[int],
    unblocks: Mapping[int, Sequence[int]],
    threads: int,
    finished: Callable[[list[int]], None] = lambda done: None,
    brief: bool = False,
) -> None:
    """Run each task after all that unblock it, preferring those early in `order`.

    The calling thread only waits, and hears of finished tasks at each heartbeat. After an
    error or Ctrl-C no task starts, and those in flight are left to end on their own. If the tasks
    are `brief`, nobody will miss the heartbeat, and the calling thread is one of the workers.
    """
    turn = {index: place for place, index in enumerate(order)}
    blocked = Counter(later for index in order for later in unblocks[index])
    ready = [turn[index] for index in order if not blocked[index]]
    done: list[int] = []
    failures: list[BaseException] = []
    changed, over = threading.Condition(), threading.Event()

    @reusing_scratch()
    def work() -> None:
        while True:
            with changed:
                changed.wait_for(lambda: ready or over.is_set())
                if over.is_set():
                    return
                index = order[heapq.heappop(ready)]
            try:
                task(index)
            except BaseException as failure:
                failures.append(failure)
            with changed:
                done.append(index)
                for later in unblocks[index]:
                    blocked[later] -= 1
                    if not blocked[later]:
                        heapq.heappush(ready, turn[later])
                if failures or len(done) == len(order):
                    over.set()
                changed.notify_all()

    try:
        for _ in range(min(threads, len(order)) - brief):
            context = copy_context()  # which holds the limit on planning
            threading.Thread(target=context.run, args=[work], name="xograph", daemon=True).start()
        if brief and order:
            work()
        while order and not over.wait(_HEARTBEAT):
            finished(done[:])
    finally:
        with changed:
            over.set()
            changed.notify_all()
    if failures:
        raise failures.pop(0)
    finished(done)


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of independent jobs, each run on a thread of its own."""
    results: dict[int, Any] = {}
    order = range(len(jobs))
    run_tasks(lambda i: results.update({i: jobs[i]()}), order, dict.fromkeys(order, ()), len(jobs))
    return [results[index] for index in order]


def interruptibly(job: Callable[..., R], *args: Any) -> R:
    """`job(*args)`, for native code that frees the GIL. After Ctrl-C it ends on its own."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        return job(*args)
    result: R = together(lambda: job(*args))[0]
    return result


class _SerialBlas:
    """Holds BLAS to one thread while any solve runs: ours are better spent on subtrees."""

    def __init__(self) -> None:
        self._lock = fork_safe_lock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController()
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()
