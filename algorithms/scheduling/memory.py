"""How much memory a solve may take, and the refusal when a plan needs more."""

from __future__ import annotations

import math
import os
from pathlib import Path

from xograph.cost import bytes_text
from xograph.errors import TooLarge
from xograph.tree import Tree

_ALWAYS_THERE = 50e6  # bytes; asking the system would cost a small solve more than its work
_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def free_memory() -> float:
    """The bytes that the machine has free, or the container if that has fewer."""
    machine = _entries(Path("/proc/meminfo")).get("MemAvailable:", math.inf) * 1024
    if machine == math.inf and hasattr(os, "sysconf"):
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(machine, *(_room(Path(folder), *files) for folder, *files in _CGROUPS))


def _room(folder: Path, limit: str, usage: str) -> float:
    try:
        room = int((folder / limit).read_text()) - int((folder / usage).read_text())
    except (OSError, ValueError):  # no such controller, or a limit of "max"
        return math.inf
    statistics = _entries(folder / "memory.stat")  # the file cache counts as used, but gives way
    return room + statistics.get("total_inactive_file", statistics.get("inactive_file", 0))


def _entries(path: Path) -> dict[str, float]:
    try:
        lines = [line.split() for line in path.read_text().splitlines()]
    except OSError:
        return {}
    return {line[0]: float(line[1]) for line in lines if len(line) > 1}


def limit_for(needed: float, max_memory: float | None) -> float:
    """The limit that applies to a request for `needed` bytes."""
    if max_memory is not None:
        return max_memory
    return math.inf if needed <= _ALWAYS_THERE else free_memory()


def reserve(needed: float, max_memory: float | None, what: str, remedy: str) -> None:
    """Raise `TooLarge` if `what` needs more than the limit."""
    limit = limit_for(needed, max_memory)
    if needed > limit:
        raise TooLarge(
            f"{what} needs {bytes_text(needed)}, but the limit is {bytes_text(limit)}. {remedy}",
            needed,
            limit,
        )


def reserve_plan(tree: Tree, max_memory: float | None, needed: float | None = None) -> None:
    """Raise `TooLarge`, blaming the largest clique, if solving on `tree` needs too much."""
    needed = tree.cost.bytes if needed is None else needed
    limit = limit_for(needed, max_memory)
    if needed > limit:
        clique = int(tree._costs.working.argmax())
        members = tree._nodes_text(tree._cliques.lists.row(clique))
        raise TooLarge(
            f"This plan, of width {tree.width:,}, needs {bytes_text(needed)}, but the limit is "
            f"{bytes_text(limit)}. Its largest clique is number {clique}: {members}. "
            "Try another method in xo.to_tree, simplify the model, or raise max_memory.",
            needed,
            limit,
            clique,
        )
