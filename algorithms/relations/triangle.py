"""The rank-revealing arithmetic: any set of noisy linear relations, reduced to a triangle.

Row `j` of a triangle starts at column `j` and ends with its right-hand side. It is HARD (exact),
SOFT (with standard normal noise), or FREE: absent, so that nothing pins unknown `j` down.

Rank must not depend on units or weights. So each entry carries its *doubt*, a running estimate of
its error in units of the rounding error, had each operation rounded at random. The doubt has a
sign, so that it cancels where real errors do; a bound would grow without limit along a chain. The
right-hand side's doubt is such a bound, all the same: one unlucky cancellation there would turn
agreeing rows into a contradiction.

The doubt only decides whether an entry may take a pivot. It changes no other entry: the errors of
a backward stable elimination can be large and yet cancel, which they do not once some are erased.
"""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper, native
from xograph._support.terms import CANCELLED
from xograph.errors import AccuracyWarning

from ..linalg.dense import add_scaled, clear, matrix, set_scaled

FREE, SOFT, HARD = 0.0, 1.0, 2.0

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
# As shares of an entry's doubt: what is surely rounding error, what may take a pivot, and what
# is surely real. A decision between the first and the last is a close call.
NEGLIGIBLE, FIRM, _SURE = 1e-13, 1e-12, 1e-11
_SPREAD = 12345.6789
_FAINTEST = 1e-150  # anything smaller would underflow when squared
_FADED = 1e-60  # of the rest of its hard row; as a pivot, such an entry would overflow others
_DISAGREEMENT = 1e-12
_BLURRED = 1e4  # a row's doubts over its values: the digits that it has lost
# Terms of so many deviations round by 1e-7 of one, and a recursion can add up a thousand such.
FAR_OFF = 1e9
# A soft row grows no further than this, or its square would overflow. Its variance is then 1e-250.
HEAVIEST = 1e125

# The running totals of an elimination.
CHI2, CONFLICTS, LOG_SCALE, SATURATED, BLURRED, CLOSE_CALLS, OFFSETS = range(7)
TALLY = 7


class Row(NamedTuple):
    """Coefficients, then the right-hand side; and the doubt of each."""

    values: Floats
    doubts: Floats


class Triangle(NamedTuple):
    """`n` rows of `n + 1` entries. Entries left of the diagonal, and FREE rows, are undefined."""

    values: Floats
    doubts: Floats
    kinds: Floats


@helper
def triangle_length(size: Any) -> Any:
    """The numbers that a triangle on `size` unknowns takes up."""
    return size * (2 * size + 3)


@helper
def triangle_at(buffer: Floats, start: int, size: int) -> Triangle:
    """A view of the triangle stored at `start`."""
    area = size * (size + 1)
    return Triangle(
        matrix(buffer, start, size, size + 1),
        matrix(buffer, start + area, size, size + 1),
        matrix(buffer, start + 2 * area, 1, size)[0],
    )


@helper
def empty_triangle_at(buffer: Floats, start: int, size: int) -> Triangle:
    """`triangle_at`, emptied: it says nothing."""
    triangle = triangle_at(buffer, start, size)
    clear(triangle.kinds)
    return triangle


@helper
def blank_row(scratch: Floats, size: int) -> Row:
    """A row of zeros on `size` unknowns, in `scratch`."""
    both = matrix(scratch, 0, 2, size + 1)
    clear(scratch[: 2 * size + 2])
    return Row(both[0], both[1])


@helper
def row_of(triangle: Triangle, pivot: int) -> Row:
    """A view of a row from its diagonal on."""
    return Row(triangle.values[pivot][pivot:], triangle.doubts[pivot][pivot:])


@helper
def tail(row: Row, first: int) -> Row:
    """A view of a row from column `first` on."""
    return Row(row.values[first:], row.doubts[first:])


@helper
def copy_row(target: Row, source: Row) -> None:
    """Overwrite a row with another of the same length."""
    set_scaled(target.values, 1.0, source.values)
    set_scaled(target.doubts, 1.0, source.doubts)


@helper
def absorb(triangle: Triangle, row: Row, kind: float, tally: Floats) -> None:
    """Add a row to a triangle: the paper's reduction, one row at a time. Destroys the row.

    A row that runs out of unknowns is a parity check, and goes to the tally.
    """
    size = len(triangle.kinds)
    for pivot in range(size):
        if row.values[pivot] == 0.0 and row.doubts[pivot] == 0.0:
            continue
        held, rest = row_of(triangle, pivot), tail(row, pivot)
        held_kind = triangle.kinds[pivot]
        firm, larger = is_firm(rest, 0), abs(rest.values[0]) > abs(held.values[0])
        if kind > held_kind:
            note_close_call(rest, 0, tally)
        # Callers that can choose their pivots do so, where a doubtful entry would have taken one.
        tally[BLURRED] += (
            abs(rest.values[0]) > 0.0
            and not firm
            and (kind > held_kind or (kind == held_kind and larger))
        )
        if not firm and (kind > held_kind or (kind == held_kind == SOFT and larger)):
            rest.values[0] = rest.doubts[0] = 0.0
        elif held_kind == FREE:
            copy_row(held, rest)
            triangle.kinds[pivot] = kind
            return
        elif held_kind == kind == SOFT:
            rotate(held, rest, 0, False)
        else:
            if kind == HARD and firm and (held_kind == SOFT or larger):
                swap_rows(held, rest)  # the new row takes the pivot, and the old one moves on
                triangle.kinds[pivot], kind = HARD, held_kind
            substitute_at(held, rest, 0, False, 0.0)
    check_parity(row, kind, tally)


@helper
def is_firm(row: Row, column: int) -> bool:
    """Whether an entry is far enough above its error to raise the rank."""
    firm: bool = abs(row.values[column]) > FIRM * abs(row.doubts[column])
    return firm


@helper
def note_close_call(row: Row, column: int, tally: Floats) -> None:
    """Count an entry that decides the rank, if it is neither surely real nor surely 0."""
    size, doubt = abs(row.values[column]), abs(row.doubts[column])
    tally[CLOSE_CALLS] += NEGLIGIBLE * doubt < size < _SURE * doubt


def warn_of_close_calls(count: float, stacklevel: int) -> None:
    """Say so if rounding error may have decided a rank. `stacklevel` counts from the caller."""
    if count:
        warnings.warn(
            "Some relations are so nearly dependent that rounding error may have decided their "
            "rank, and the answers may be wrong. Add a prior or some noise, or use xo.solve.",
            AccuracyWarning,
            stacklevel=stacklevel + 1,
        )


def warn_of_offsets(count: float, stacklevel: int) -> None:
    """Say so if residuals were the differences of far larger terms."""
    if count:
        warnings.warn(
            f"Some values lie over {FAR_OFF:.0e} standard deviations from 0, so rounding error may "
            "show in the answers. Subtract the offset first, or use xo.Filter or xo.solve.",
            AccuracyWarning,
            stacklevel=stacklevel + 1,
        )


@helper
def check_parity(row: Row, kind: float, tally: Floats) -> None:
    """Count a row that has no unknown left."""
    residual = row.values[-1]
    if kind == SOFT:
        tally[CHI2] += residual * residual
        tally[OFFSETS] += row.doubts[-1] > FAR_OFF * (1.0 + abs(residual))
    elif disagrees(residual, row.doubts[-1]):
        tally[CONFLICTS] += 1


@helper
def absorb_all(
    target: Triangle, source: Triangle, first: int, slots: Ints, scratch: Floats, tally: Floats
) -> None:
    """Add the rows of `source` from `first` on; its column `j` is the target's `slots[j]`."""
    size, own = len(target.kinds), len(source.kinds)
    for pivot in range(first, own):
        if source.kinds[pivot] != FREE:
            row = blank_row(scratch, size)
            for column in range(pivot, own + 1):
                slot = slots[column] if column < own else size
                row.values[slot] = source.values[pivot, column]
                row.doubts[slot] = source.doubts[pivot, column]
            absorb(target, row, source.kinds[pivot], tally)


@helper
def extract(remainder: Triangle, triangle: Triangle, tally: Floats) -> None:
    """Copy out what a triangle says about its last unknowns alone: the paper's extraction."""
    skipped = len(triangle.kinds) - len(remainder.kinds)
    for pivot in range(len(remainder.kinds)):
        kind = triangle.kinds[skipped + pivot]
        if kind != FREE:
            target = row_of(remainder, pivot)
            copy_row(target, row_of(triangle, skipped + pivot))
            keep_in_range(target, kind, tally)
        remainder.kinds[pivot] = kind
    settle_doubts(remainder, None)


@helper
def settle_doubts(triangle: Triangle, order: Ints | None) -> None:
    """Take from the doubts of the soft rows all that cannot change a rank.

    An error within the span of the rows leaves that span alone, but would grow along a chain until
    real entries looked doubtful. What remains lies in the FREE columns. If an `order` of the pivots
    is given, the rows are whole, and triangular in that order.
    """
    values, doubts, kinds = triangle
    size, deficient = len(kinds), False
    for column in range(size):
        if kinds[column] == FREE:
            for row in range(column if order is None else size):
                deficient |= kinds[row] != FREE and values[row, column] != 0.0
    count = size if order is None else len(order)
    for turn in range(count):
        row = turn if order is None else order[turn]
        if kinds[row] != SOFT:
            continue
        doubts[row, size] = abs(values[row, size])
        if not deficient:
            clear(doubts[row][:size])
            continue
        for later in range(turn, count):
            pivot, first = (later, later) if order is None else (order[later], 0)
            if kinds[pivot] != FREE and doubts[row, pivot] != 0.0:
                ratio = doubts[row, pivot] / values[pivot, pivot]
                add_scaled(doubts[row][first:size], -ratio, values[pivot][first:size])
                doubts[row, pivot] = 0.0


@helper
def express(belief: Triangle, row: Row, shares: Floats) -> bool:
    """Write a linear function as a sum of the belief's rows; return whether that is impossible.

    The row's right-hand side becomes minus the mean, and `shares` the weight of each noise.
    """
    free = noisy = False
    for pivot in range(len(belief.kinds)):
        shares[pivot] = 0.0
        if row.values[pivot] == 0.0 and row.doubts[pivot] == 0.0:
            continue
        kind, firm = belief.kinds[pivot], is_firm(row, pivot)
        if kind == FREE:
            free |= firm
            continue
        share = substitute_at(row_of(belief, pivot), tail(row, pivot), 0, False, 0.0)
        if kind == SOFT:
            shares[pivot], noisy = share, noisy or firm
    if not noisy:  # the exact rows alone determine it
        clear(shares)
    return free


@helper
def keep_in_range(row: Row, kind: float, tally: Floats) -> None:
    """Rescale a row that has grown or shrunk geometrically along a chain."""
    largest = doubt = 0.0
    for column in range(len(row.values) - 1):
        largest, doubt = max(largest, abs(row.values[column])), max(doubt, abs(row.doubts[column]))
    tally[BLURRED] += doubt > _BLURRED * largest
    if largest > HEAVIEST or (kind == HARD and not 1e-30 < largest < 1e30):
        scale = (1.0 if kind == HARD else HEAVIEST) / largest
        set_scaled(row.values, scale, row.values)
        set_scaled(row.doubts, scale, row.doubts)
        tally[LOG_SCALE] += math.log(scale)
        tally[SATURATED] += kind == SOFT
        largest *= scale
    if kind == HARD:
        for column in range(len(row.values) - 1):
            if abs(row.values[column]) < _FADED * largest:
                row.values[column] = row.doubts[column] = 0.0


@helper
def disagrees(residual: Any, doubt: Any) -> Any:
    """Whether what is left of an exact row is more than rounding error."""
    return abs(residual) > _DISAGREEMENT * doubt


@helper
def substitute(held: Row, row: Row) -> float:
    """`substitute_at` the first entry, for callers that read the rank from the zeros."""
    return substitute_at(held, row, 0, False, NEGLIGIBLE)


@helper
def substitute_at(held: Row, row: Row, pivot: int, steep: bool, limit: float) -> float:
    """Subtract the multiple of `held` that clears one entry of `row`, and return it.

    Only the span of the rows decides rank, so the doubt of the cleared entry may be passed on
    through either row. `row` is the kinder if `held` is `steep`: large elsewhere beside its pivot.
    """
    inverse = 1.0 / held.values[pivot]
    ratio: float = row.values[pivot] * inverse
    slack = row.doubts[pivot] - ratio * held.doubts[pivot]
    u, v = (0.0, slack / row.values[pivot]) if steep else (slack * inverse, 0.0)
    _subtract_entries(held, row, 1 if pivot == 0 else 0, (ratio, u, v, _seed(ratio), limit))
    last = len(row.values) - 1
    p, q = held.values[last], row.values[last]
    row.values[last] = q - ratio * p
    row.doubts[last] = max(row.doubts[last], abs(ratio) * held.doubts[last], abs(u * p + v * q))
    row.values[pivot] = row.doubts[pivot] = 0.0
    return ratio


@helper
def rotate(held: Row, row: Row, pivot: int, steep: bool) -> None:
    """The Givens rotation that clears one entry of `row`. It keeps white noise white.

    If `row` is `steep`, the doubt of that entry is passed on through the old `held`.
    """
    a, b = held.values[pivot], row.values[pivot]
    length = math.sqrt(a * a + b * b)
    if not _FAINTEST < length < 1 / _FAINTEST:
        length = math.hypot(a, b)
    inverse = 1.0 / length
    c, s = a * inverse, b * inverse
    slack = c * row.doubts[pivot] - s * held.doubts[pivot]
    u, v = (slack / a, 0.0) if steep else (slack * inverse * c, slack * inverse * s)
    doubt = c * held.doubts[pivot] + s * row.doubts[pivot]
    _rotate_entries(held, row, 1 if pivot == 0 else 0, (c, s, u, v, _SPREAD * (c + s)))
    held.values[pivot], held.doubts[pivot] = length, doubt
    row.values[pivot] = row.doubts[pivot] = 0.0
    last = len(row.values) - 1
    p, q = held.values[last], row.values[last]
    p_doubt, q_doubt = held.doubts[last], row.doubts[last]
    held.values[last], row.values[last] = c * p + s * q, c * q - s * p
    held.doubts[last] = math.sqrt((c * p_doubt) ** 2 + (s * q_doubt) ** 2)
    row.doubts[last] = max(math.sqrt((c * q_doubt) ** 2 + (s * p_doubt) ** 2), abs(u * p + v * q))


@helper
def swap_rows(one: Row, other: Row) -> None:
    """Exchange the contents of two rows."""
    for column in range(len(one.values)):
        one.values[column], other.values[column] = other.values[column], one.values[column]
        one.doubts[column], other.doubts[column] = other.doubts[column], one.doubts[column]


@helper
def doubtful_sum(
    first: Any, second: Any, inherited: Any, seed: Any, limit: float
) -> tuple[Any, Any]:
    """The sum of two terms and its doubt.

    The sum is 0 if the terms agree to their last bits, which is a backward error like any rounding.
    Its doubt stays, to cancel against others. With a `limit`, both are 0 below that share of it.
    """
    value, terms = first + second, abs(first) + abs(second)
    doubt = inherited + terms * (seed - np.floor(seed) - 0.5)
    doubt = np.copysign(np.maximum(abs(doubt), 0.1 * terms), doubt)  # never small by mere chance
    real = abs(value) > (CANCELLED + limit) * terms + limit * abs(doubt) + _FAINTEST
    return value * real, doubt * (real | (limit == 0.0))


@helper
def _at_least(doubt: Any, before: Any) -> Any:
    """One random sample of an error can cancel by chance, so it may fall only so far at once."""
    return np.copysign(np.maximum(abs(doubt), 0.03 * abs(before)), doubt)


@helper
def _seed(number: float) -> float:
    """A number whose multiples have fractional parts that look random."""
    return 0.6180339887 + _SPREAD * number / (1.0 + abs(number))


@helper
def _subtract_at(held: Row, row: Row, at: Any, step: tuple[float, ...]) -> None:
    ratio, u, v, seed, limit = step
    p, q = held.values[at], row.values[at]
    inherited = _at_least(row.doubts[at] - ratio * held.doubts[at] - u * p - v * q, row.doubts[at])
    row.values[at], row.doubts[at] = doubtful_sum(q, -ratio * p, inherited, seed * at, limit)


@helper
def _rotate_at(held: Row, row: Row, at: Any, turn: tuple[float, ...]) -> None:
    c, s, u, v, seed = turn
    p, q, p_doubt, q_doubt = held.values[at], row.values[at], held.doubts[at], row.doubts[at]
    inherited = c * p_doubt + s * q_doubt
    held.values[at], held.doubts[at] = doubtful_sum(c * p, s * q, inherited, seed * at * 1.37, 0.0)
    inherited = _at_least(c * q_doubt - s * p_doubt - u * p - v * q, c * q_doubt)
    row.values[at], row.doubts[at] = doubtful_sum(c * q, -s * p, inherited, seed * at, 0.0)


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
