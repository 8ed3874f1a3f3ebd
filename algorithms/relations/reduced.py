"""A reduced observation as a value: the Gaussian kernel's message, for its plain methods."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xograph._model.noise import decorrelate
from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled_in_place
from xograph._support.terms import CANCELLED

from .pivoted import pivot_into
from .table import Shelf, empty_table, new_row, shelf_for
from .triangle import (
    BLURRED,
    CHI2,
    CLOSE_CALLS,
    CONFLICTS,
    FIRM,
    FREE,
    HARD,
    LOG_SCALE,
    LOG_SQRT_2PI,
    OFFSETS,
    SOFT,
    TALLY,
    Row,
    Triangle,
    absorb,
    copy_row,
    express,
    extract,
    settle_doubts,
    triangle_at,
    triangle_length,
    warn_of_close_calls,
    warn_of_offsets,
)


@dataclass(frozen=True, eq=False)
class Reduced:
    """`exp(log_scale - chi2 / 2) · Π δ(hard row) · Π exp(-(soft row)² / 2)`.

    The rows are those of a triangle on `unknowns`, which may be any hashable names.
    """

    unknowns: tuple[Hashable, ...]
    triangle: Triangle
    log_scale: float = 0.0
    chi2: float = 0.0
    consistent: bool = True
    dof: int = 0
    """The soft rows that have gone into `chi2`."""

    @property
    def log_value(self) -> float:
        """The log of the constant factor: the log-likelihood, once no unknown is left."""
        return self.log_scale - self.chi2 / 2 if self.consistent else -np.inf

    def moments(self, functions: Floats | None = None) -> tuple[Floats, Floats, Bools]:
        """Means and covariance of the unknowns, or `functions` of them; and which are free."""
        means, shares, free = self.expressed(functions)
        return means, shares @ shares.T, free

    def expressed(self, functions: Floats | None = None) -> tuple[Floats, Floats, Bools]:
        """`moments`, with each function's share of each row's noise in place of the covariance."""
        functions = np.eye(len(self.unknowns)) if functions is None else functions
        values = np.column_stack([functions, np.zeros(len(functions))])
        shares, free = _expressed(self.triangle, values, 0 * values)
        return 0.0 - values[:, -1], shares, free


def observed(unknowns: Sequence[Hashable], A: Floats, z: Floats, G: Floats) -> Reduced:
    """The density of `z = A x + G u`, reduced."""
    mixing, std = decorrelate(G)
    soft = std > 0
    mixing = mixing / np.where(soft, std, 1.0)[:, None]
    given = np.column_stack([A, z])
    values, magnitudes = mixing @ given, np.abs(mixing) @ np.abs(given)
    values[:, :-1] *= np.abs(values[:, :-1]) > CANCELLED * magnitudes[:, :-1]
    log_scale = -float(np.log(std[soft]).sum() + LOG_SQRT_2PI * soft.sum())
    magnitudes[:, :-1] = 0.0  # a coefficient starts with no doubt
    return reduce(tuple(unknowns), values, magnitudes, np.where(soft, SOFT, HARD), log_scale)


def reduce(
    unknowns: tuple[Hashable, ...],
    values: Floats,
    doubts: Floats,
    kinds: Floats,
    log_scale: float,
    chi2: float = 0.0,
    consistent: bool = True,
    dof: int = 0,
) -> Reduced:
    """Compress white rows `[A | z]` to a triangle; what is left over are the parity checks."""
    triangle, tally = _in_order(values, doubts, kinds)
    if tally[CLOSE_CALLS] or tally[BLURRED]:  # some of the rows can be worse conditioned than all
        triangle, tally, _ = _pivoted(values, doubts, kinds, np.ones(len(unknowns), int))
    return _counted(Reduced(unknowns, triangle, log_scale, chi2, consistent, dof), kinds, tally)


def merged(messages: Sequence[Reduced], first: Iterable[Hashable] = ()) -> Reduced:
    """Stack the messages' rows and reduce them, with the unknowns in `first` placed first."""
    unknowns = tuple(dict.fromkeys([*first, *(u for m in messages for u in m.unknowns)]))
    values, doubts, kinds = _stacked(messages, unknowns)
    return reduce(unknowns, values, doubts, kinds, *_totals(messages))


def merged_in_groups(messages: Sequence[Reduced], groups: Sequence[Sequence[Hashable]]) -> Reduced:
    """`merged`, with the groups in turn, and column pivoting within each.

    Every unknown must be in one group.
    """
    unknowns = tuple(unknown for group in groups for unknown in group)
    values, doubts, kinds = _stacked(messages, unknowns)
    lengths = np.array([len(group) for group in groups], int)
    triangle, tally, order = _pivoted(values, doubts, kinds, lengths)
    _settle.sized(2 * len(order) ** 2)(triangle)
    unknowns = tuple(unknowns[column] for column in order)
    return _counted(Reduced(unknowns, triangle, *_totals(messages)), kinds, tally)


def _in_order(values: Floats, doubts: Floats, kinds: Floats) -> tuple[Triangle, Floats]:
    size, tally = values.shape[1] - 1, np.zeros(TALLY)
    triangle = triangle_at(np.zeros(triangle_length(size)), 0, size)
    # Exact rows go first: one that is not yet reduced may be too steep to substitute in the others.
    turns = np.argsort(-kinds, kind="stable")
    _absorb_rows.sized(25 * values.size)(
        triangle, values[turns], doubts[turns], kinds[turns], tally
    )
    return triangle, tally


def _pivoted(
    values: Floats, doubts: Floats, kinds: Floats, lengths: Ints
) -> tuple[Triangle, Floats, Ints]:
    """Column by column, with the pivot rows chosen, and the columns within groups of `lengths`."""
    size, tally = values.shape[1] - 1, np.zeros(TALLY)
    triangle = triangle_at(np.zeros(triangle_length(size)), 0, size)
    order, ends = np.empty(size, np.int32), np.repeat(lengths.cumsum(), lengths).astype(np.int32)
    work = (shelf_for(size), order, ends, tally)
    _pivot_rows.sized(50 * values.size)(triangle, values, doubts, kinds, *work)
    return triangle, tally, order


def _totals(messages: Sequence[Reduced]) -> tuple[float, float, bool, int]:
    log_scale, chi2 = sum(m.log_scale for m in messages), sum(m.chi2 for m in messages)
    return log_scale, chi2, all(m.consistent for m in messages), sum(m.dof for m in messages)


def _counted(found: Reduced, kinds: Floats, tally: Floats) -> Reduced:
    """Add the parity checks that rows of these kinds left in the tally."""
    warn_of_close_calls(tally[CLOSE_CALLS], stacklevel=3)
    warn_of_offsets(tally[OFFSETS], stacklevel=3)
    redundant = np.count_nonzero(kinds == SOFT) - np.count_nonzero(found.triangle.kinds == SOFT)
    return replace(
        found,
        chi2=found.chi2 + tally[CHI2],
        consistent=found.consistent and not tally[CONFLICTS],
        dof=found.dof + int(redundant),
    )


def _stacked(
    messages: Sequence[Reduced], unknowns: Sequence[Hashable]
) -> tuple[Floats, Floats, Floats]:
    place = {unknown: column for column, unknown in enumerate(unknowns)}
    kinds = np.concatenate([np.zeros(0), *(message.triangle.kinds for message in messages)])
    values, doubts = np.zeros((2, len(kinds), len(unknowns) + 1))
    row = 0
    for message in messages:
        columns, size = [*(place[u] for u in message.unknowns), -1], len(message.unknowns)
        values[row : row + size, columns] = message.triangle.values
        doubts[row : row + size, columns] = message.triangle.doubts
        row += size
    return values, doubts, kinds


def parted(joint: Reduced, count: int) -> tuple[Reduced, Reduced]:
    """The normalised conditional of the first `count` unknowns, and the remainder on the rest."""
    values, doubts, kinds = joint.triangle
    pivots = np.abs(np.diagonal(values)[:count][kinds[:count] != FREE])
    log_volume = float(LOG_SQRT_2PI * (kinds[:count] == SOFT).sum() - np.log(pivots).sum())
    upper = np.arange(len(kinds)) < count
    conditional = Triangle(values * upper[:, None], doubts * upper[:, None], kinds * upper)
    size, tally = len(kinds) - count, np.zeros(TALLY)
    rest = triangle_at(np.zeros(triangle_length(size)), 0, size)
    _extract.sized(2 * size**2)(rest, joint.triangle, tally)
    log_scale = joint.log_scale + log_volume + tally[LOG_SCALE]
    return (
        Reduced(joint.unknowns, conditional, -log_volume),
        replace(joint, unknowns=joint.unknowns[count:], triangle=rest, log_scale=float(log_scale)),
    )


def proportional(one: Reduced, other: Reduced, tolerance: float) -> bool:
    """Whether two densities differ by a constant factor alone, whatever the units.

    They do if, under the one, the other's soft rows are white and its hard rows hold exactly.
    """
    if not (one.consistent and other.consistent):
        return one.consistent == other.consistent
    one = merged([one], first=(*one.unknowns, *other.unknowns))
    values, doubts, kinds = merged([other], first=one.unknowns).triangle
    if (kinds != one.triangle.kinds).any():
        return False
    # Doubts in proportion to their values would cancel along with them, so vary them.
    slack = tolerance / FIRM * (2 + np.sin(np.arange(values.shape[1]) ** 2.0))
    doubts = slack * (np.abs(values) + np.abs(doubts))
    shares, free = _expressed(one.triangle, values, doubts)
    soft = kinds == SOFT
    centred = np.abs(values[:, -1]) <= FIRM * doubts[:, -1] + tolerance * soft
    white = np.abs(shares @ shares.T - np.diag(soft)) <= tolerance
    return bool(not free.any() and centred.all() and white.all() and not shares[~soft].any())


def _expressed(belief: Triangle, values: Floats, doubts: Floats) -> tuple[Floats, Bools]:
    shares, free = np.zeros((len(values), len(belief.kinds))), np.zeros(len(values), bool)
    _express_rows.sized(20 * shares.size)(belief, values, doubts, shares, free)
    return shares, free


@compiled_in_place
def _settle(triangle: Triangle) -> None:
    settle_doubts(triangle, None)


@compiled_in_place
def _extract(remainder: Triangle, triangle: Triangle, tally: Floats) -> None:
    extract(remainder, triangle, tally)


@compiled_in_place
def _absorb_rows(
    triangle: Triangle, values: Floats, doubts: Floats, kinds: Floats, tally: Floats
) -> None:
    for row in range(len(kinds)):
        if kinds[row] != FREE:
            absorb(triangle, Row(values[row], doubts[row]), kinds[row], tally)


@compiled_in_place
def _pivot_rows(
    triangle: Triangle,
    values: Floats,
    doubts: Floats,
    kinds: Floats,
    shelf: Shelf,
    order: Ints,
    ends: Ints,
    tally: Floats,
) -> None:
    table = empty_table(shelf, len(order))
    for row in range(len(kinds)):
        if kinds[row] != FREE:
            copy_row(new_row(table, kinds[row], tally), Row(values[row], doubts[row]))
    pivot_into(triangle, table, order, ends, tally)


@compiled_in_place
def _express_rows(
    belief: Triangle, values: Floats, doubts: Floats, shares: Floats, free: Ints
) -> None:
    for row in range(len(values)):
        free[row] = express(belief, Row(values[row], doubts[row]), shares[row])
