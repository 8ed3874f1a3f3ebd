"""Table entries as text: read strictly, and written so that they come back exactly."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from xograph._support.arrays import Floats
from xograph.errors import FormatError
from xograph.formats.files import Budget

_PIECES = re.compile(r".{1,500000}\S*", re.DOTALL)  # bounds the Python strings alive at once
_WORD = re.compile(r"\S+")
_NUMERALS = str.maketrans("", "", "0123456789.eE+- \t\n")
_UNDERFLOW = re.compile(r"[eE]-0*[1-9]\d\d")


def parse_numbers(text: str, budget: Budget, line_at: Callable[[int], int]) -> Floats:
    """The numbers between blanks, none negative. `line_at` gives the line of a place in `text`."""
    found, size = [np.zeros(0)], 0
    for piece in _PIECES.finditer(text):
        values = _quickly(piece[0])
        if values is None:
            for word in _WORD.finditer(text, *piece.span()):
                if fault := _fault(word[0]):
                    raise FormatError(f"{quoted(word[0])} {fault}.", line=line_at(word.start()))
            values = np.array(piece[0].split(), float)
        found.append(values)
        budget.check(size := size + values.nbytes, "The count of numbers")
    return np.concatenate(found)


def _quickly(text: str) -> Floats | None:
    """The numbers, or None if any needs a closer look."""
    if text.translate(_NUMERALS) or _UNDERFLOW.search(text) or "0" * 200 in text:
        return None
    try:
        values = np.array(text.split(), float)
    except ValueError:
        return None
    return values if ((values >= 0) & (values < np.inf)).all() else None


def _fault(word: str) -> str | None:
    try:
        value = float(word)
    except ValueError:
        return "is not a number"
    if word.translate(_NUMERALS):  # Python also takes 'nan', 'inf' and '1_000'
        return "is not a finite decimal number"
    if value < 0:
        return "is negative, and no entry may be"
    if value == np.inf or (value == 0 and word.lower().partition("e")[0].strip("+-0.")):
        return "is beyond the range of double precision. Rescale its table"
    return None


def place_of_word(text: str, number: int) -> int:
    """Where a word starts, counting from 0; the end of the last word if there are too few."""
    word = next(islice(_WORD.finditer(text), number, None), None)
    return word.start() if word else len(text.rstrip())


def line_of(text: str, place: int) -> int:
    """The line, counting from 1, that holds a place in the text."""
    return text.count("\n", 0, place) + 1


def quoted(text: str) -> str:
    """A piece of a file, fit for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def rows_text(table: Floats, separator: str) -> list[str]:
    """One string for each run along the last axis."""
    rows = table.reshape(-1, table.shape[-1] if table.ndim else 1).tolist()
    return [separator.join(map(repr, row)) for row in rows]
