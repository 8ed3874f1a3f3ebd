"""The fast path: Cholesky, and the checks that say whether it can be trusted."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from xograph.arrays import Bools, Floats
from xograph.sparse import SparseRows, selection

from ..scheduling.scheduler import Resources
from .cholesky_sweep import eliminate
from .covariance_sweep import covariances
from .factorisation import Factorisation, Layout, Moments
from .triangle import FREE, SOFT

_EPS = float(np.finfo(float).eps)
_DRAWS = 2
# The condition number that is accepted grows with the price of the careful path, within these.
_TIGHTEST, _LOOSEST = 1e7, 1e9
_REFINE_ABOVE = 1e6
_MOST_GROWTH = 1e4
_ZERO, _VAGUEST_ZERO = 1e-9, 1e-6
_CANCELLED = 1e-6  # a variance this far below its terms is computed again, from square roots
_MOST_RECOMPUTED = 256


class Fast(Factorisation):
    """Solves for the mean, and with it for a few random probes that measure the rounding error."""

    def __init__(self, layout: Layout, resources: Resources) -> None:
        super().__init__(layout, eliminate, layout.system.has_hard_rows, resources)
        self._variances: Floats | None = None
        self._null = np.zeros((len(self.columns), 0))
        self._zero, self._refinements = _ZERO, 0
        self.mean = np.zeros(len(self.columns))
        with np.errstate(all="ignore"):
            self.trustworthy = not self.consistent or self._solve_and_check()

    def _solve_and_check(self) -> bool:
        rng, free, scales = np.random.default_rng(0), self.free_pivots, self.scales
        sides = np.zeros((1 + _DRAWS * (2 if len(free) else 1), len(scales)))
        sides[0] = self.rhs
        noise = rng.random(out=sides[1 : 1 + _DRAWS])
        noise -= 0.5
        noise *= (self.kinds == SOFT) * 12**0.5
        if len(free):
            units = np.sqrt(np.where(scales[free] > 0, scales[free], 1.0))
            sides[1 + _DRAWS :, free] = rng.uniform(1, 2, (_DRAWS, len(free))) / units
        solved = self.back_substituted(sides)
        # Rounding J_kk changes the answer by about eps J_kk Σ_kk, and a draw samples Σ_kk.
        draws = solved[1 : 1 + _DRAWS]
        inflation = np.einsum("dk,dk,k->k", draws, draws, scales) / _DRAWS
        condition = np.sqrt(np.einsum("k,k", inflation, inflation))
        if not condition < np.clip(self.layout.flops / 10, _TIGHTEST, _LOOSEST):
            return False
        self.mean = self.by_column(solved[0])
        if self.system.has_hard_rows and not self._substitutions_stayed_small(solved[0]):
            return False
        if len(free) and not self._verify_free(solved[1 + _DRAWS :], inflation.sum()):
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

    def _substitutions_stayed_small(self, mean: Floats) -> bool:
        """A hard pivot that is small beside its row magnifies the terms, and so their errors."""
        system = self.system
        given = system.blocks.absolute().times(np.abs(self.mean))[system.kinds == SOFT]
        formed = np.sqrt(self.scales) * np.abs(mean)
        return bool(formed.max(initial=0) <= _MOST_GROWTH * given.max(initial=1.0))

    def _verify_free(self, probes: Floats, inflation: float) -> bool:
        """A lost pivot may be mere ill-conditioning. It is free only if no row sees it move."""
        self._zero = _ZERO + 10 * _EPS * inflation
        weighted = np.abs(probes) * np.sqrt(self.scales)
        probes[(weighted < _ZERO * weighted.max(axis=1, keepdims=True)) & (self.scales > 0)] = 0.0
        self._null = np.ascontiguousarray(self.by_column(probes).T)
        if not (self._zero < _VAGUEST_ZERO and np.isfinite(probes).all()):
            return False
        blocks, read = self.system.blocks, self.system.kinds != FREE
        return not any(
            (np.abs(blocks.times(probe)) > _ZERO * blocks.absolute().times(np.abs(probe)))[
                read
            ].any()
            for probe in self._null.T
        )

    def _moved(self, rows: SparseRows) -> Bools:
        """Whether each function changes along the free directions."""
        if not self._null.size:
            return np.zeros(rows.rows, bool)
        terms = rows.absolute().times(np.abs(self._null))
        return np.asarray((np.abs(rows.times(self._null)) > self._zero * terms).any(axis=1))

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

    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""
        if self._variances is None:
            self._sweep_down(selection(np.zeros(0)), 1)
        assert self._variances is not None
        return self._variances, np.asarray(self._null.any(axis=1))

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
        blocks = super().across_cliques(rows, height).covariances
        noise = 1e-22 * self._terms(rows, height) if self.system.has_hard_rows else 0.0
        return self._moments(rows, blocks, noise)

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
        reports = self.run.down(covariances, load, None if self._variances is None else needed)
        blocks = np.zeros((rows.rows // height, height, height))
        for _, ids, found in reports.values():
            blocks[ids] = found
        if self._variances is None:
            self._variances = self.by_column(np.concatenate([r[0] for r in reports.values()]))
        return blocks

    def direction(self, pivot: int) -> Floats:
        """The free direction that moves one free pivot and no other, by column, at most 1."""
        return np.asarray(super().direction(pivot) * self._null.any(axis=1))
