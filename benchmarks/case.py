"""One comparison: the same input for xograph and a peer, whose answers must agree."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("XOGRAPH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

THREADS = ({}, {"OMP_THREAD_LIMIT": "1"}, {"OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"})
"""Threads in BLAS and OpenMP can cost more than they save."""


@dataclass(frozen=True)
class Case:
    """`ours` and `theirs` take what `make` returns, and give an array or a tuple of arrays.

    Each is timed in a process of its own, and should import its library inside. Answers are
    compared entry by entry for as long as both tuples last, unless `compare` says how.
    """

    name: str
    peer: str
    make: Callable
    ours: Callable
    """Declares, plans and solves."""
    theirs: Callable
    reused: Callable | None = None
    """Given the input, plans untimed, and returns a function that solves on that tree."""
    tolerance: float = 1e-7
    """Relative to the largest entry of each answer."""
    compare: Callable | None = None
    """Given our answer and theirs, whether they agree."""
    share: float = 1.0
    """The share of the work that `theirs` does, where all of it would take too long."""
    prepare: Callable | None = None
    """Turns the input into the peer's form, untimed."""
    settings: tuple[dict, ...] = ({},)
    """Environments for the peer to try. The quickest counts."""
    group: str | None = None
    """Cases of one group are also reported by their geometric mean."""
