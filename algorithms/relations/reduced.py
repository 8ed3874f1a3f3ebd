"""A reduced observation as a value: the Gaussian kernel's message, for its plain methods."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xograph._model.noise import decorrelate
from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.compiling import compiled_in_place
from xograph._support.terms import ROUNDED_OFF

from ..linalg.tolerances import SIGNIFICANT
from .column_pivoting import pivot_into
from .front import FrontWorkspace, empty_front, front_workspace, new_row
from .information import (
    InformationFactor,
    absorb,
    express,
    extract,
    factor_at,
    factor_length,
    project_errors,
)
from .row_operations import Row, copy_row
from .tally import (
    CHI2,
    CLOSE_CALLS,
    CONFLICTS,
    LOG_SCALE,
    LOST_DIGITS,
    OFFSETS,
    TALLY,
    warn_of_close_calls,
    warn_of_offsets,
)
from .whitening import FREE, HARD, LOG_SQRT_2PI, SOFT


@dataclass(frozen=True, eq=False)
class Reduced:
    """`exp(log_scale - chi2 / 2) · Π δ(hard row) · Π exp(-(soft row)² / 2)`.

    The rows are a square-root information factor on `unknowns`, which may be any hashable names.
    """

    unknowns: tuple[Hashable, ...]
    factor: InformationFactor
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
        means, loadings, free = self.expressed(functions)
        return means, loadings @ loadings.T, free

    def expressed(self, functions: Floats | None = None) -> tuple[Floats, Floats, Bools]:
        """`moments`, with a factor of the covariance: each function's loading on each noise."""
        functions = np.eye(len(self.unknowns)) if functions is None else functions
        values = np.column_stack([functions, np.zeros(len(functions))])
        loadings, free = _expressed(self.factor, values, 0 * values)
        return 0.0 - values[:, -1], loadings, free


def observed(unknowns: Sequence[Hashable], A: Floats, z: Floats, G: Floats) -> Reduced:
    """The density of `z = A x + G u`, reduced."""
    mixing, std = decorrelate(G)
    soft = std > 0
    mixing = mixing / np.where(soft, std, 1.0)[:, None]
    given = np.column_stack([A, z])
    values, magnitudes = mixing @ given, np.abs(mixing) @ np.abs(given)
    values[:, :-1] *= np.abs(values[:, :-1]) > ROUNDED_OFF * magnitudes[:, :-1]
    log_scale = -float(np.log(std[soft]).sum() + LOG_SQRT_2PI * soft.sum())
    magnitudes[:, :-1] = 0.0  # a coefficient starts with no error
    return reduce(tuple(unknowns), values, magnitudes, np.where(soft, SOFT, HARD), log_scale)


def reduce(
    unknowns: tuple[Hashable, ...],
    values: Floats,
    errors: Floats,
    kinds: Floats,
    log_scale: float,
    chi2: float = 0.0,
    consistent: bool = True,
    dof: int = 0,
) -> Reduced:
    """Compress white rows `[A | z]` to a factor; what is left over are the parity checks."""
    kinds = kinds.astype(float)
    factor, tally = _in_order(values, errors, kinds)
    if (
        tally[CLOSE_CALLS] or tally[LOST_DIGITS]
    ):  # some of the rows can be worse conditioned than all
        factor, tally, _ = _pivoted(values, errors, kinds, np.ones(len(unknowns), int))
    return _counted(Reduced(unknowns, factor, log_scale, chi2, consistent, dof), kinds, tally)


def merged(messages: Sequence[Reduced], first: Iterable[Hashable] = ()) -> Reduced:
    """Stack the messages' rows and reduce them, with the unknowns in `first` placed first."""
    unknowns = tuple(dict.fromkeys([*first, *(u for m in messages for u in m.unknowns)]))
    values, errors, kinds = _stacked(messages, unknowns)
    return reduce(unknowns, values, errors, kinds, *_totals(messages))


def merged_in_groups(messages: Sequence[Reduced], groups: Sequence[Sequence[Hashable]]) -> Reduced:
    """`merged`, with the groups in turn, and column pivoting within each.

    Every unknown must be in one group.
    """
    unknowns = tuple(unknown for group in groups for unknown in group)
    values, errors, kinds = _stacked(messages, unknowns)
    lengths = np.array([len(group) for group in groups], int)
    factor, tally, order = _pivoted(values, errors, kinds, lengths)
    _settle.sized(2 * len(order) ** 2)(factor)
    unknowns = tuple(unknowns[column] for column in order)
    return _counted(Reduced(unknowns, factor, *_totals(messages)), kinds, tally)


def _in_order(values: Floats, errors: Floats, kinds: Floats) -> tuple[InformationFactor, Floats]:
    size, tally = values.shape[1] - 1, np.zeros(TALLY)
    factor = factor_at(np.zeros(factor_length(size)), 0, size)
    # Exact rows go first: one that is not yet reduced may be a poor pivot row for the others.
    turns = np.argsort(-kinds, kind="stable")
    _absorb_rows.sized(25 * values.size)(factor, values[turns], errors[turns], kinds[turns], tally)
    return factor, tally


def _pivoted(
    values: Floats, errors: Floats, kinds: Floats, lengths: Ints
) -> tuple[InformationFactor, Floats, Ints]:
    """Column by column, with the pivot rows chosen, and the columns within groups of `lengths`."""
    size, tally = values.shape[1] - 1, np.zeros(TALLY)
    factor = factor_at(np.zeros(factor_length(size)), 0, size)
    order, ends = np.empty(size, np.int32), np.repeat(lengths.cumsum(), lengths).astype(np.int32)
    work = (front_workspace(size), order, ends, tally)
    _pivot_rows.sized(50 * values.size)(factor, values, errors, kinds, *work)
    return factor, tally, order


def _totals(messages: Sequence[Reduced]) -> tuple[float, float, bool, int]:
    log_scale, chi2 = sum(m.log_scale for m in messages), sum(m.chi2 for m in messages)
    return log_scale, chi2, all(m.consistent for m in messages), sum(m.dof for m in messages)


def _counted(found: Reduced, kinds: Floats, tally: Floats) -> Reduced:
    """Add the parity checks that rows of these kinds left in the tally."""
    warn_of_close_calls(tally[CLOSE_CALLS])
    warn_of_offsets(tally[OFFSETS])
    redundant = np.count_nonzero(kinds == SOFT) - np.count_nonzero(found.factor.kinds == SOFT)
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
    kinds = np.concatenate([np.zeros(0), *(message.factor.kinds for message in messages)])
    values, errors = np.zeros((2, len(kinds), len(unknowns) + 1))
    row = 0
    for message in messages:
        columns, size = [*(place[u] for u in message.unknowns), -1], len(message.unknowns)
        values[row : row + size, columns] = message.factor.values
        errors[row : row + size, columns] = message.factor.errors
        row += size
    return values, errors, kinds


def parted(joint: Reduced, count: int) -> tuple[Reduced, Reduced]:
    """The normalised conditional of the first `count` unknowns, and the remainder on the rest."""
    values, errors, kinds = joint.factor
    pivots = np.abs(np.diagonal(values)[:count][kinds[:count] != FREE])
    log_volume = float(LOG_SQRT_2PI * (kinds[:count] == SOFT).sum() - np.log(pivots).sum())
    upper = np.arange(len(kinds)) < count
    conditional = InformationFactor(values * upper[:, None], errors * upper[:, None], kinds * upper)
    size, tally = len(kinds) - count, np.zeros(TALLY)
    rest = factor_at(np.zeros(factor_length(size)), 0, size)
    _extract.sized(2 * size**2)(rest, joint.factor, tally)
    log_scale = joint.log_scale + log_volume + tally[LOG_SCALE]
    return (
        Reduced(joint.unknowns, conditional, -log_volume),
        replace(joint, unknowns=joint.unknowns[count:], factor=rest, log_scale=float(log_scale)),
    )


def proportional(one: Reduced, other: Reduced, tolerance: float) -> bool:
    """Whether two densities differ by a constant factor alone, whatever the units.

    They do if, under the one, the other's soft rows are white and its hard rows hold exactly.
    """
    if not (one.consistent and other.consistent):
        return one.consistent == other.consistent
    one = merged([one], first=(*one.unknowns, *other.unknowns))
    values, errors, kinds = merged([other], first=one.unknowns).factor
    if (kinds != one.factor.kinds).any():
        return False
    # Estimates in proportion to their values would cancel along with them, so vary them.
    slack = tolerance / SIGNIFICANT * (2 + np.sin(np.arange(values.shape[1]) ** 2.0))
    errors = slack * (np.abs(values) + np.abs(errors))
    loadings, free = _expressed(one.factor, values, errors)
    soft = kinds == SOFT
    centred = np.abs(values[:, -1]) <= SIGNIFICANT * errors[:, -1] + tolerance * soft
    white = np.abs(loadings @ loadings.T - np.diag(soft)) <= tolerance
    return bool(not free.any() and centred.all() and white.all() and not loadings[~soft].any())


def _expressed(belief: InformationFactor, values: Floats, errors: Floats) -> tuple[Floats, Bools]:
    loadings, free = np.zeros((len(values), len(belief.kinds))), np.zeros(len(values), bool)
    _express_rows.sized(20 * loadings.size)(belief, values, errors, loadings, free)
    return loadings, free


@compiled_in_place
def _settle(factor: InformationFactor) -> None:
    project_errors(factor, None)


@compiled_in_place
def _extract(remainder: InformationFactor, factor: InformationFactor, tally: Floats) -> None:
    extract(remainder, factor, tally)


@compiled_in_place
def _absorb_rows(
    factor: InformationFactor, values: Floats, errors: Floats, kinds: Floats, tally: Floats
) -> None:
    for row in range(len(kinds)):
        if kinds[row] != FREE:
            absorb(factor, Row(values[row], errors[row]), kinds[row], tally)


@compiled_in_place
def _pivot_rows(
    factor: InformationFactor,
    values: Floats,
    errors: Floats,
    kinds: Floats,
    workspace: FrontWorkspace,
    order: Ints,
    ends: Ints,
    tally: Floats,
) -> None:
    front = empty_front(workspace, len(order))
    for row in range(len(kinds)):
        if kinds[row] != FREE:
            copy_row(new_row(front, kinds[row], tally), Row(values[row], errors[row]))
    pivot_into(factor, front, order, ends, tally)


@compiled_in_place
def _express_rows(
    belief: InformationFactor, values: Floats, errors: Floats, loadings: Floats, free: Ints
) -> None:
    for row in range(len(values)):
        free[row] = express(belief, Row(values[row], errors[row]), loadings[row])
