"""The square-root information factor `[R | b]` of any set of noisy and exact linear relations.

Row `j` starts at column `j` and ends with its right-hand side. It is HARD (exact), SOFT (with
standard normal noise), or FREE: absent, so that nothing determines unknown `j`. Rows are added one
at a time, by Givens rotations among the soft ones and Gaussian elimination with the hard ones.

See Bierman, "Factorization Methods for Discrete Sequential Estimation", and for the exact and the
absent rows, Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive estimation of
noisy linear relations".
"""

from __future__ import annotations

from typing import Any, NamedTuple

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from ..linalg.dense import add_scaled, clear, matrix
from .row_operations import (
    Row,
    blank_row,
    check_parity,
    copy_row,
    is_significant,
    keep_in_range,
    note_close_call,
    rotate,
    substitute,
    swap_rows,
    tail,
)
from .tally import LOST_DIGITS
from .whitening import FREE, HARD, SOFT


class InformationFactor(NamedTuple):
    """`n` rows of `n + 1` entries. Entries left of the diagonal, and FREE rows, are undefined."""

    values: Floats
    errors: Floats
    kinds: Floats


@helper
def factor_length(size: Any) -> Any:
    """The numbers that a factor on `size` unknowns takes up."""
    return size * (2 * size + 3)


@helper
def factor_at(buffer: Floats, start: int, size: int) -> InformationFactor:
    """A view of the factor stored at `start`."""
    area = size * (size + 1)
    return InformationFactor(
        matrix(buffer, start, size, size + 1),
        matrix(buffer, start + area, size, size + 1),
        matrix(buffer, start + 2 * area, 1, size)[0],
    )


@helper
def empty_factor_at(buffer: Floats, start: int, size: int) -> InformationFactor:
    """`factor_at`, emptied: it says nothing."""
    factor = factor_at(buffer, start, size)
    clear(factor.kinds)
    return factor


@helper
def row_of(factor: InformationFactor, pivot: int) -> Row:
    """A view of a row from its diagonal on."""
    return Row(factor.values[pivot][pivot:], factor.errors[pivot][pivot:])


@helper
def absorb(factor: InformationFactor, row: Row, kind: float, tally: Floats) -> None:
    """Add a row to a factor: the paper's reduction, one row at a time. Destroys the row.

    A row that runs out of unknowns is a parity check, and goes to the tally.
    """
    size = len(factor.kinds)
    for pivot in range(size):
        if row.values[pivot] == 0.0 and row.errors[pivot] == 0.0:
            continue
        held, rest = row_of(factor, pivot), tail(row, pivot)
        held_kind = factor.kinds[pivot]
        significant, larger = is_significant(rest, 0), abs(rest.values[0]) > abs(held.values[0])
        if kind > held_kind:
            note_close_call(rest, 0, tally)
        # An insignificant entry would have taken the pivot, so callers that can reorder should.
        tally[LOST_DIGITS] += (
            abs(rest.values[0]) > 0.0
            and not significant
            and (kind > held_kind or (kind == held_kind and larger))
        )
        if not significant and (kind > held_kind or (kind == held_kind == SOFT and larger)):
            rest.values[0] = rest.errors[0] = 0.0
        elif held_kind == FREE:
            copy_row(held, rest)
            factor.kinds[pivot] = kind
            return
        elif held_kind == kind == SOFT:
            rotate(held, rest, 0, False)
        else:
            if kind == HARD and significant and (held_kind == SOFT or larger):
                swap_rows(held, rest)  # the new row takes the pivot, and the old one moves on
                factor.kinds[pivot], kind = HARD, held_kind
            substitute(held, rest, 0, False)
    check_parity(row, kind, tally)


@helper
def absorb_all(
    target: InformationFactor,
    source: InformationFactor,
    first: int,
    slots: Ints,
    scratch: Floats,
    tally: Floats,
) -> None:
    """Add the rows of `source` from `first` on; its column `j` is the target's `slots[j]`."""
    size, own = len(target.kinds), len(source.kinds)
    for pivot in range(first, own):
        if source.kinds[pivot] != FREE:
            row = blank_row(scratch, size)
            for column in range(pivot, own + 1):
                slot = slots[column] if column < own else size
                row.values[slot] = source.values[pivot, column]
                row.errors[slot] = source.errors[pivot, column]
            absorb(target, row, source.kinds[pivot], tally)


@helper
def extract(remainder: InformationFactor, factor: InformationFactor, tally: Floats) -> None:
    """Copy out what a factor says about its last unknowns alone: the paper's extraction."""
    skipped = len(factor.kinds) - len(remainder.kinds)
    for pivot in range(len(remainder.kinds)):
        kind = factor.kinds[skipped + pivot]
        if kind != FREE:
            target = row_of(remainder, pivot)
            copy_row(target, row_of(factor, skipped + pivot))
            keep_in_range(target, kind, tally)
        remainder.kinds[pivot] = kind
    project_errors(remainder, None)


@helper
def project_errors(factor: InformationFactor, order: Ints | None) -> None:
    """Take from the error estimates of the soft rows all that cannot change a rank.

    An error within the span of the rows leaves that span alone, but would grow along a chain until
    real entries looked like noise. What remains lies in the FREE columns. If an `order` of the
    pivots is given, the rows are whole, and triangular in that order.
    """
    values, errors, kinds = factor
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
        errors[row, -1] = abs(values[row, -1])
        if not deficient:
            clear(errors[row][:size])
            continue
        for later in range(turn, count):
            pivot, first = (later, later) if order is None else (order[later], 0)
            if kinds[pivot] != FREE and errors[row, pivot] != 0.0:
                ratio = errors[row, pivot] / values[pivot, pivot]
                add_scaled(errors[row][first:size], -ratio, values[pivot][first:size])
                errors[row, pivot] = 0.0


@helper
def express(belief: InformationFactor, row: Row, loadings: Floats) -> bool:
    """Write a linear function as a sum of the belief's rows; return whether that is impossible.

    The row's right-hand side becomes minus the mean, and `loadings` the weight of each noise in it:
    one row of a covariance factor.
    """
    free = noisy = False
    for pivot in range(len(belief.kinds)):
        loadings[pivot] = 0.0
        if row.values[pivot] == 0.0 and row.errors[pivot] == 0.0:
            continue
        kind, significant = belief.kinds[pivot], is_significant(row, pivot)
        if kind == FREE:
            free |= significant
            continue
        loading = substitute(row_of(belief, pivot), tail(row, pivot), 0, False)
        if kind == SOFT:
            loadings[pivot], noisy = loading, noisy or significant
    if not noisy:  # the exact rows alone determine it
        clear(loadings)
    return free
