"""A progress bar that appears only for long work, and only where someone is watching."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


@contextmanager
def progress_bar(label: str, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share of the work done so far.

    `wanted=None` shows the bar in a terminal or a notebook, once a second has passed.
    """
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    due = time.monotonic() + (0 if wanted else _PATIENCE)
    bar: Any = None

    def report(share: float) -> None:
        nonlocal bar
        if bar is None and (watched if wanted is None else wanted) and time.monotonic() >= due:
            from tqdm import tqdm

            bar = tqdm(total=1000, desc=label, leave=False, bar_format=_FORMAT)
        if bar is not None:
            bar.n = round(1000 * share)
            bar.refresh()

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()
