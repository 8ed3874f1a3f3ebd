"""Sizes and counts in words."""

from __future__ import annotations


def bytes_text(count: float) -> str:
    """A size as people say it: '1.2 GB'."""
    return _scaled(count, (" B", " kB", " MB", " GB", " TB", " PB"))


def count_text(count: float) -> str:
    """A count as people say it: '3.4 million'."""
    return _scaled(count, ("", " thousand", " million", " billion", " trillion"))


def _scaled(count: float, units: tuple[str, ...]) -> str:
    for power, unit in enumerate(units):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g}{unit}"
    return f"{count:.2g}{units[0]}"
