"""Givens rotations and Gaussian elimination on rows that carry running error estimates.

Rank must not depend on units or weights. So each entry carries an estimate of its error, in units
of the rounding error, had each operation rounded at random. The estimate has a sign, so that it
cancels where real errors do; a bound would grow without limit along a chain. That of the right-hand
side is a bound all the same: one unlucky cancellation would turn agreeing rows into a conflict.

An estimate only decides whether an entry may take a pivot. It changes no other entry: the errors of
a backward stable elimination can be large and yet cancel, which they do not once some are erased.

See running error analysis in Higham, "Accuracy and Stability of Numerical Algorithms", and random
rounding in Vignes, "A stochastic arithmetic for reliable scientific computation".
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats
from xograph._support.compiling import helper, native
from xograph._support.terms import ROUNDED_OFF

from ..linalg.dense import clear, matrix, set_scaled
from ..linalg.tolerances import (
    DISAGREEMENT,
    FADED,
    FAR_OFF,
    HEAVIEST_ROW,
    LOST_SIGNIFICANCE,
    SIGNIFICANT,
    SMALLEST_ENTRY,
    SURELY_REAL,
    SURELY_ZERO,
)
from .tally import CHI2, CLOSE_CALLS, CONFLICTS, LOG_SCALE, LOST_DIGITS, OFFSETS, SATURATED
from .whitening import HARD, SOFT

_SPREAD = 12345.6789  # makes the fractional parts of its multiples look random


class Row(NamedTuple):
    """Coefficients, then the right-hand side; and the error estimate of each."""

    values: Floats
    errors: Floats


@helper
def blank_row(scratch: Floats, size: int) -> Row:
    """A row of zeros on `size` unknowns, in `scratch`."""
    both = matrix(scratch, 0, 2, size + 1)
    clear(scratch[: 2 * size + 2])
    return Row(both[0], both[1])


@helper
def tail(row: Row, first: int) -> Row:
    """A view of a row from column `first` on."""
    return Row(row.values[first:], row.errors[first:])


@helper
def copy_row(target: Row, source: Row) -> None:
    """Overwrite a row with another of the same length."""
    set_scaled(target.values, 1.0, source.values)
    set_scaled(target.errors, 1.0, source.errors)


@helper
def swap_rows(one: Row, other: Row) -> None:
    """Exchange the contents of two rows."""
    for column in range(len(one.values)):
        one.values[column], other.values[column] = other.values[column], one.values[column]
        one.errors[column], other.errors[column] = other.errors[column], one.errors[column]


@helper
def is_significant(row: Row, column: int) -> bool:
    """Whether an entry is far enough above its error to raise the rank."""
    significant: bool = abs(row.values[column]) > SIGNIFICANT * abs(row.errors[column])
    return significant


@helper
def note_close_call(row: Row, column: int, tally: Floats) -> None:
    """Count an entry that decides the rank, if it is neither surely real nor surely 0."""
    size, error = abs(row.values[column]), abs(row.errors[column])
    tally[CLOSE_CALLS] += SURELY_ZERO * error < size < SURELY_REAL * error


@helper
def check_parity(row: Row, kind: float, tally: Floats) -> None:
    """Count a row that has no unknown left."""
    residual = row.values[-1]
    if kind == SOFT:
        tally[CHI2] += residual * residual
        tally[OFFSETS] += row.errors[-1] > FAR_OFF * (1.0 + abs(residual))
    elif disagrees(residual, row.errors[-1]):
        tally[CONFLICTS] += 1


@helper
def disagrees(residual: Any, error: Any) -> Any:
    """Whether what is left of an exact row is more than rounding error."""
    return abs(residual) > DISAGREEMENT * error


@helper
def keep_in_range(row: Row, kind: float, tally: Floats) -> None:
    """Rescale a row that has grown or shrunk geometrically along a chain."""
    largest = error = 0.0
    for column in range(len(row.values) - 1):
        largest, error = max(largest, abs(row.values[column])), max(error, abs(row.errors[column]))
    tally[LOST_DIGITS] += error > LOST_SIGNIFICANCE * largest
    if largest > HEAVIEST_ROW or (kind == HARD and not 1e-30 < largest < 1e30):
        scale = (1.0 if kind == HARD else HEAVIEST_ROW) / largest
        set_scaled(row.values, scale, row.values)
        set_scaled(row.errors, scale, row.errors)
        tally[LOG_SCALE] += math.log(scale)
        tally[SATURATED] += kind == SOFT
        largest *= scale
    if kind == HARD:
        for column in range(len(row.values) - 1):
            if abs(row.values[column]) < FADED * largest:
                row.values[column] = row.errors[column] = 0.0


@helper
def substitute(held: Row, row: Row, pivot: int, through_row: bool) -> float:
    """Subtract the multiple of `held` that clears one entry of `row`, and return it.

    Only the span of the rows decides rank, so the error of the cleared entry may be passed on
    through either row. Set `through_row` if `held` has a large growth factor, and would magnify it.
    """
    inverse = 1.0 / held.values[pivot]
    ratio: float = row.values[pivot] * inverse
    slack = row.errors[pivot] - ratio * held.errors[pivot]
    u, v = (0.0, slack / row.values[pivot]) if through_row else (slack * inverse, 0.0)
    _subtract_entries(held, row, 1 if pivot == 0 else 0, (ratio, u, v, _seed(ratio)))
    last = len(row.values) - 1
    p, q = held.values[last], row.values[last]
    row.values[last] = q - ratio * p
    row.errors[last] = max(row.errors[last], abs(ratio) * held.errors[last], abs(u * p + v * q))
    row.values[pivot] = row.errors[pivot] = 0.0
    return ratio


@helper
def rotate(held: Row, row: Row, pivot: int, through_held: bool) -> None:
    """The Givens rotation that clears one entry of `row`. It keeps white noise white.

    Set `through_held` if `row` has a large growth factor: the error estimate of the cleared entry
    is then passed on through the old `held` alone.
    """
    a, b = held.values[pivot], row.values[pivot]
    length = math.sqrt(a * a + b * b)
    if not SMALLEST_ENTRY < length < 1 / SMALLEST_ENTRY:
        length = math.hypot(a, b)
    inverse = 1.0 / length
    c, s = a * inverse, b * inverse
    slack = c * row.errors[pivot] - s * held.errors[pivot]
    u, v = (slack / a, 0.0) if through_held else (slack * inverse * c, slack * inverse * s)
    error = c * held.errors[pivot] + s * row.errors[pivot]
    _rotate_entries(held, row, 1 if pivot == 0 else 0, (c, s, u, v, _SPREAD * (c + s)))
    held.values[pivot], held.errors[pivot] = length, error
    row.values[pivot] = row.errors[pivot] = 0.0
    last = len(row.values) - 1
    p, q = held.values[last], row.values[last]
    p_error, q_error = held.errors[last], row.errors[last]
    held.values[last], row.values[last] = c * p + s * q, c * q - s * p
    held.errors[last] = math.sqrt((c * p_error) ** 2 + (s * q_error) ** 2)
    row.errors[last] = max(math.sqrt((c * q_error) ** 2 + (s * p_error) ** 2), abs(u * p + v * q))


@helper
def sum_with_error(first: Any, second: Any, inherited: Any, seed: Any) -> tuple[Any, Any]:
    """The sum of two terms, and its error estimate.

    The sum is 0 if the terms agree to their last bits, which is a backward error like any rounding.
    The estimate stays, to cancel against others.
    """
    value, terms = first + second, abs(first) + abs(second)
    error = inherited + terms * (seed - np.floor(seed) - 0.5)
    error = np.copysign(np.maximum(abs(error), 0.1 * terms), error)  # never small by mere chance
    return value * (abs(value) > ROUNDED_OFF * terms + SMALLEST_ENTRY), error


@helper
def _at_least(error: Any, before: Any) -> Any:
    """One random sample of an error can cancel by chance, so it may fall only so far at once."""
    return np.copysign(np.maximum(abs(error), 0.03 * abs(before)), error)


@helper
def _seed(number: float) -> float:
    """A number whose multiples have fractional parts that look random."""
    return 0.6180339887 + _SPREAD * number / (1.0 + abs(number))


@helper
def _subtract_at(held: Row, row: Row, at: Any, step: tuple[float, ...]) -> None:
    ratio, u, v, seed = step
    p, q = held.values[at], row.values[at]
    inherited = _at_least(row.errors[at] - ratio * held.errors[at] - u * p - v * q, row.errors[at])
    row.values[at], row.errors[at] = sum_with_error(q, -ratio * p, inherited, seed * at)


@helper
def _rotate_at(held: Row, row: Row, at: Any, turn: tuple[float, ...]) -> None:
    c, s, u, v, seed = turn
    p, q, p_error, q_error = held.values[at], row.values[at], held.errors[at], row.errors[at]
    inherited = c * p_error + s * q_error
    held.values[at], held.errors[at] = sum_with_error(c * p, s * q, inherited, seed * at * 1.37)
    inherited = _at_least(c * q_error - s * p_error - u * p - v * q, c * q_error)
    row.values[at], row.errors[at] = sum_with_error(c * q, -s * p, inherited, seed * at)


# NumPy takes the coefficients from `first` on at once; compiled code, one by one.


def _subtract_each(held: Row, row: Row, first: int, step: tuple[float, ...]) -> None:
    for at in range(first, len(row.values) - 1):
        _subtract_at(held, row, np.uint32(at), step)


def _rotate_each(held: Row, row: Row, first: int, turn: tuple[float, ...]) -> None:
    for at in range(first, len(row.values) - 1):
        _rotate_at(held, row, np.uint32(at), turn)


@native(lambda: _subtract_each)
def _subtract_entries(held: Row, row: Row, first: int, step: tuple[float, ...]) -> None:
    if len(row.values) > first + 1:
        _subtract_at(held, row, np.arange(first, len(row.values) - 1), step)


@native(lambda: _rotate_each)
def _rotate_entries(held: Row, row: Row, first: int, turn: tuple[float, ...]) -> None:
    if len(row.values) > first + 1:
        _rotate_at(held, row, np.arange(first, len(row.values) - 1), turn)
