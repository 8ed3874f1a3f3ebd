"""Rescuing a pass whose workers have all gone.

A task that prefers a worker may run on any other. But once it has found none at all, Dask offers it
only to the worker that it prefers, and a replacement has another address.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from xograph.errors import ModelError

from .capacity import most_workers

_INTERVAL, _PATIENCE = 0.5, 60.0  # seconds


@contextmanager
def watching(client: Any, holders: set[str], cancel: Callable[[], None]) -> Iterator[None]:
    """Hand stranded tasks to new workers; or `cancel` the pass, if none replaces the `holders`."""
    done, abandoned = threading.Event(), threading.Event()

    def watch() -> None:
        waited = 0.0
        while not done.wait(_INTERVAL) and client.status == "running":
            with suppress(Exception):  # the pass itself reports a closed or restarted cluster
                waited = 0.0 if _can_go_on(client, holders) else waited + _INTERVAL
                if waited > _PATIENCE and not done.is_set():
                    abandoned.set()
                    cancel()

    # Any of Dask's blocking calls may be the one that waits, so the watch is kept beside them.
    threading.Thread(target=watch, name="xograph-watch", daemon=True).start()
    try:
        yield
    except CancelledError as error:
        if not abandoned.is_set():
            raise
        raise ModelError(
            "The Dask workers that held this problem have all gone, and no other has taken over "
            f"in {_PATIENCE:g} seconds. Add workers, and then ask or solve again."
        ) from error
    finally:
        done.set()


def _can_go_on(client: Any, holders: set[str]) -> bool:
    """Offer the stranded tasks again. False if the pass has nothing to wait for."""

    def offer(dask_scheduler: Any) -> None:  # local, so that the scheduler need not import xograph
        ours = [task.key for task in dask_scheduler.unrunnable if str(task.key)[:7] == "xograph"]
        dask_scheduler.transitions(dict.fromkeys(ours, "processing"), stimulus_id="xograph")

    workers = set(client.nthreads())
    if not workers:  # the first worker, or an adaptive cluster's next, may sit long in a job queue
        return not holders or most_workers(client) > 0
    try:
        client.run_on_scheduler(offer)
    except Exception:  # Dask has no public way, and a scheduler may refuse this one
        return not holders or bool(holders & workers)
    return True
