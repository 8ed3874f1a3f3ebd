"""The fast paths, Cholesky and QR, and the checks that say whether they can be trusted."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from xograph.arrays import Bools, Floats, Ints
from xograph.cost import gaussian_bytes
from xograph.sparse import SparseRows, selection

from ..relations.triangle import FREE, SOFT
from ..scheduling.memory import Footprint
from ..scheduling.scheduler import Eliminate, Resources, StepDown
from . import cholesky_sweep, covariance_sweep, reflection_sweep
from .factorisation import Factorisation, Moments
from .layout import Layout
from .probes import Probed, probe

_EPS = float(np.finfo(float).eps)
# The condition number that is accepted grows with the price of the careful path, within these.
_TIGHTEST, _LOOSEST = 1e4, 1e9
_REFINE_ABOVE = 1e6
_MOST_GROWTH = 1e4
_ZERO, _VAGUEST_ZERO = 1e-9, 1e-6
_CANCELLED = 1e-6  # a variance this far below its terms is computed again, from square roots
_MOST_RECOMPUTED = 256


class Fast(Factorisation):
    """Solves for the mean, and with it for a few random probes that measure the rounding error."""

    _step_up: Eliminate = staticmethod(cholesky_sweep.eliminate)
    _step_down: StepDown = staticmethod(covariance_sweep.covariances)
    _exponent = 1.0  # errors grow as this power of `J_kk Σ_kk`
    _fronts = 1.0  # the room that a clique needs, beside Cholesky's

    def __init__(self, layout: Layout, resources: Resources) -> None:
        layout = layout.within(resources, _footprint(layout, self._fronts))
        super().__init__(layout, self._step_up, resources)
        self._variances: Floats | None = None
        self._null = np.zeros((len(self.columns), 0))
        self._zero, self._refinements = _ZERO, 0
        self.mean = np.zeros(0)
        with np.errstate(all="ignore"):
            self.trustworthy = not self.consistent or self._solve_and_check()

    def _solve_and_check(self) -> bool:
        any_free = len(self.free_pivots) > 0
        self.mean = np.empty(len(self.columns))

        def collect(index: int, report: tuple[Floats, Probed]) -> Probed:
            self.mean[self.columns_of(index)] = report[0]
            return report[1]

        reports = list(self.run.down(probe, lambda i: (i, any_free), collect=collect).values())
        condition = np.sqrt(sum(report.squared_inflation for report in reports)) ** self._exponent
        if not condition < min(max(self.layout.flops * 10, _TIGHTEST), _LOOSEST):
            return False
        if self.system.has_hard_rows and not self._substitutions_stayed_small(reports):
            return False
        if any_free and not self._verify_free(reports):
            return False
        self.accuracy = max(self.accuracy, 100 * _EPS * condition)
        self._refinements = int(condition > _REFINE_ABOVE)
        self._correct_mean(self._refinements)
        return bool(np.isfinite(self.mean).all())

    def with_soft_rhs(self, rhs: Floats) -> Fast:
        """The same factorisation for other readings in the soft rows."""
        twin = copy.copy(self)
        twin.__dict__.pop("chi2", None)
        twin.system = self.system._replace(rhs=np.append(rhs, self.system.rhs[len(rhs) :]))
        twin._correct_mean(1 + self._refinements)
        return twin

    def _correct_mean(self, times: int) -> None:
        """`x += Σ Aᵀ (b - A x)`, which keeps the hard rows as they are."""
        for _ in range(times):
            gradient = self.system.blocks.transposed_times(self._residuals(), len(self.mean))
            self.mean = self.mean + self.covariance_times(gradient)

    def _substitutions_stayed_small(self, reports: list[Probed]) -> bool:
        """A hard pivot that is small beside its row magnifies the terms, and so their errors."""
        system = self.system
        given = system.blocks.absolute().times(np.abs(self.mean))[system.kinds == SOFT]
        allowed = _MOST_GROWTH * given.max(initial=1.0)
        return all(report.largest_term <= allowed for report in reports)

    def _verify_free(self, reports: list[Probed]) -> bool:
        """A lost pivot may be mere ill-conditioning. It is free only if no row sees it move."""
        inflation = sum(report.inflation for report in reports)
        self._zero = _ZERO + 10 * _EPS * inflation**self._exponent
        probes = np.concatenate([report.null for report in reports], axis=1)
        units = np.concatenate([report.units for report in reports])
        weighted = np.abs(probes) * units
        probes[(weighted < _ZERO * weighted.max(axis=1, keepdims=True)) & (units > 0)] = 0.0
        self._null = np.ascontiguousarray(self.by_column(probes).T)
        if not (self._zero < _VAGUEST_ZERO and np.isfinite(probes).all()):
            return False
        blocks, read = self.system.blocks, self.system.kinds != FREE
        for null in self._null.T:
            seen = np.abs(blocks.times(null)) > _ZERO * blocks.absolute().times(np.abs(null))
            if (seen & read).any():
                return False
        return True

    @cached_property
    def _free_columns(self) -> Bools:
        return np.asarray(self._null.any(axis=1))

    def _moved(self, rows: SparseRows) -> Bools:
        """Whether each function changes along the free directions."""
        if not self._null.size:
            return np.zeros(rows.rows, bool)
        moved, owners = np.zeros(rows.rows, bool), rows.pattern.owners()
        for null in self._null.T:
            terms = rows.weights * null[rows.columns]
            size = np.bincount(owners, np.abs(terms), rows.rows)
            moved |= np.abs(np.bincount(owners, terms, rows.rows)) > self._zero * size
        return moved

    def _residuals(self) -> Floats:
        system = self.system
        return np.asarray((system.rhs - system.blocks.times(self.mean)) * (system.kinds == SOFT))

    @cached_property
    def chi2(self) -> float:
        """From the residuals: the front's own corner would have cancelled."""
        return float(np.square(self._residuals()).sum())

    def means(self, rows: SparseRows) -> tuple[Floats, Bools, Bools]:
        """The mean is one solution of the whole problem, so it serves any function."""
        return rows.times(self.mean), self._moved(rows), np.zeros(rows.rows, bool)

    def column_means(self) -> tuple[Floats, Bools]:
        """The mean of each column, and whether it is free."""
        return self.mean, self._free_columns

    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""
        if self._variances is None:
            self._sweep_down(selection(np.zeros(0)), 1)
        assert self._variances is not None
        return self._variances, self._free_columns

    def within_cliques(self, rows: SparseRows, height: int) -> Moments:
        """From the cliques' covariances, or from square roots where those cancel."""
        blocks = self._sweep_down(rows, height)
        if rows.pattern.lengths.max(initial=0) <= 1:
            return self._moments(rows, blocks, 0.0)
        variances = np.einsum("gii->gi", blocks)
        terms = self._terms(rows, height)
        doubtful = np.flatnonzero((variances < _CANCELLED * terms).any(axis=1))
        if 0 < len(doubtful) * height <= _MOST_RECOMPUTED:
            chosen = (doubtful[:, None] * height + np.arange(height)).ravel()
            blocks[doubtful] = self.across_cliques(rows.take(chosen), height).covariances
            return self._moments(rows, blocks, 0.0)
        return self._moments(rows, blocks, 1e-13 * terms)

    def across_cliques(self, rows: SparseRows, height: int) -> Moments:
        """The moments of any groups of functions, by pushing each up to the root."""
        if not self.system.has_hard_rows:
            return self._moments(rows, super().across_cliques(rows, height).covariances, 0.0)
        terms = self._terms(rows, height)
        blocks = super().across_cliques(rows, height).covariances
        return self._moments(rows, blocks, np.where(terms > 0, 1e-22 * terms, np.inf))

    def _terms(self, rows: SparseRows, height: int) -> Floats:
        """What each function's variance would be if none of its terms cancelled."""
        deviations = np.sqrt(self.marginals()[0][rows.columns])
        terms = np.bincount(rows.pattern.owners(), np.abs(rows.weights) * deviations, rows.rows)
        return terms.reshape(-1, height) ** 2

    def _moments(self, rows: SparseRows, blocks: Floats, noise: Floats | float) -> Moments:
        known = np.einsum("gii->gi", blocks) <= noise
        if known.any():
            blocks[known[:, :, None] | known[:, None, :]] = 0.0
        means, free, _ = self.means(rows)
        return Moments(means.reshape(known.shape), blocks, free.reshape(known.shape))

    def _sweep_down(self, rows: SparseRows, height: int) -> Floats:
        load, needed = self._queries(rows, height)
        blocks = np.zeros((rows.rows // height, height, height))
        variances = np.empty(len(self.columns)) if self._variances is None else None

        def collect(index: int, report: tuple[Floats, Ints, Floats]) -> None:
            by_pivot, ids, found = report
            blocks[ids] = found
            if variances is not None:
                variances[self.columns_of(index)] = by_pivot

        self.run.down(self._step_down, load, needed if variances is None else None, collect=collect)
        if variances is not None:
            self._variances = variances
        return blocks

    def direction(self, pivot: int) -> Floats:
        """The free direction that moves one free pivot and no other, by column, at most 1."""
        return np.asarray(super().direction(pivot) * self._free_columns)


class Reflected(Fast):
    """For soft rows too ill-conditioned for Cholesky: the same, but nothing is ever squared."""

    _step_up = staticmethod(reflection_sweep.eliminate)
    _step_down = staticmethod(reflection_sweep.covariances)
    _exponent, _fronts = 0.5, 1.5

    def with_soft_rhs(self, rhs: Floats) -> Fast:
        """The rotations are not kept, so this goes by `Σ Aᵀ b`, which always needs refining."""
        twin = super().with_soft_rhs(rhs)
        twin._correct_mean(1)
        return twin

    def within_cliques(self, rows: SparseRows, height: int) -> Moments:
        """From square roots of the cliques' covariances, in which nothing cancels."""
        return self._moments(rows, self._sweep_down(rows, height), 0.0)


def _footprint(layout: Layout, fronts: float) -> Footprint:
    frontal, size = layout.cliques.frontal, layout.cliques.lists.lengths.astype(float)
    kept, message, working = gaussian_bytes(frontal, size, layout.system.has_hard_rows)
    return Footprint(kept, message, fronts * working)
