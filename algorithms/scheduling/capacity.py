"""What a Dask cluster can hold. An adaptive one is judged by what it may grow to."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from xograph.errors import ModelError

_WORKERS_IF_UNBOUNDED = 16  # for which an adaptive cluster with no maximum is given tasks


class Capacity(NamedTuple):
    """The threads to divide the work among, and the bytes of one worker and of them all."""

    threads: int
    largest: float
    total: float


def require_open(client: Any) -> None:
    """Refuse a client that is closed, on which some of Dask's calls would wait for ever."""
    if client.status != "running":
        raise ModelError(
            "The Dask client is closed, or has lost its scheduler. A posterior's conditionals "
            "stay on the cluster, so ask for what you need before closing it, or solve again."
        )


def capacity_of(client: Any) -> Capacity:
    """Workers that have yet to start are taken to be like the largest now there."""
    require_open(client)
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] or math.inf for worker in workers]
    threads = [worker["nthreads"] for worker in workers]
    largest, most = max(limits, default=math.inf), most_workers(client)
    total = sum(limits) or math.inf
    if most > len(limits):
        total = most * largest
    expected = (most if most < math.inf else _WORKERS_IF_UNBOUNDED) * max(threads, default=1)
    return Capacity(int(max(sum(threads), expected, 1)), largest, total)


def most_workers(client: Any) -> float:
    """0 unless the cluster adapts. Dask has no public way to ask."""
    adaptive: Any = getattr(client.cluster, "_adaptive", None)
    if adaptive is None or getattr(adaptive, "state", None) in ("stopped", "inactive"):
        return 0
    return float(adaptive.maximum)
