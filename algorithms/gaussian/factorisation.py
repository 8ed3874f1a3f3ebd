"""A system eliminated on a tree: what the fast and the careful path have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xograph.arrays import Bools, Floats, Ints
from xograph.ragged import Ragged, offsets
from xograph.sparse import SparseRows

from ..relations.triangle import CONFLICTS, FREE, HARD, LOG_SCALE, SOFT, TALLY, disagrees
from ..scheduling.scheduler import Eliminate, ForPart, Resources, Run
from .conditionals import Pivots, Pushed, Seeds, back_substitute, push_up
from .directions import trace
from .layout import Layout
from .system import LOG_SQRT_2PI, local_queries

_FUNCTIONS_PER_PUSH = 64


class Moments(NamedTuple):
    """Of groups of linear functions. Where `free`, the mean and covariances mean nothing."""

    means: Floats
    covariances: Floats
    free: Bools


class Factorisation(ABC):
    """The pass up, and the linear algebra that it makes cheap.

    Vectors "by pivot" are in the order of elimination, which `columns` gives.
    """

    stable = True
    """Whether substituting down through the conditionals keeps errors small."""
    accuracy = 1e-11
    """About the largest relative error of a variance."""

    def __init__(self, layout: Layout, step: Eliminate, resources: Resources) -> None:
        self.layout, self.system = layout, layout.system
        self.run = Run(layout.parts, step, layout.load, resources, layout.forgotten)
        reports: list[Pivots] = list(self.run.reports.values())
        self.run.reports.clear()
        self.first = offsets(np.array([len(report.kinds) for report in reports], np.int64))
        self.columns = np.concatenate([np.zeros(0, np.int32), *(r.columns for r in reports)])
        self.kinds = np.concatenate([np.zeros(0, np.int8), *(r.kinds for r in reports)])
        self.tally = sum((report.tally for report in reports), np.zeros(TALLY))
        self._log_determinant = sum(report.log_determinant for report in reports)
        self._noises = int(np.count_nonzero(self.kinds == SOFT))

    @property
    @abstractmethod
    def chi2(self) -> float:
        """The least sum of squared white residuals."""

    @abstractmethod
    def column_means(self) -> tuple[Floats, Bools]:
        """The mean of each column, and whether it is free."""

    @abstractmethod
    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""

    @abstractmethod
    def means(self, rows: SparseRows) -> tuple[Floats, Bools, Bools]:
        """For each function: its mean, whether it is free, and whether those are still unknown."""

    @abstractmethod
    def within_cliques(self, rows: SparseRows, height: int) -> Moments:
        """The moments of groups of `height` functions, each of which lies within a clique."""

    def bare_rows(self, kind: float) -> Ints:
        """The rows of one kind that have no unknown, and so belong to no clique."""
        bare = self.system.blocks.bare()
        return np.asarray(bare[self.system.kinds[bare] == kind])

    @cached_property
    def consistent(self) -> bool:
        """Whether the hard rows can all hold."""
        system = self.system
        if not system.has_hard_rows:
            return True
        bare = self.bare_rows(HARD)
        wrong = disagrees(system.rhs[bare], system.magnitudes[bare])
        return not self.tally[CONFLICTS] and not wrong.any()

    @property
    def dof(self) -> int:
        """The soft rows that were not needed to determine anything."""
        return int(np.count_nonzero(self.system.kinds == SOFT)) - self._noises

    @property
    def log_likelihood(self) -> float:
        """The log of the product of the o-nodes, integrated over the unknowns that have a pivot."""
        volume = self._noises * LOG_SQRT_2PI + self.tally[LOG_SCALE] - self._log_determinant
        return float(self.system.log_constant + volume - self.chi2 / 2)

    @cached_property
    def free_pivots(self) -> Ints:
        """Where, by pivot, nothing was left to determine the unknown."""
        return np.flatnonzero(self.kinds == FREE)

    def by_column(self, by_pivot: Floats) -> Floats:
        """Vectors by pivot, along the last axis, rearranged by column."""
        arranged = np.empty_like(by_pivot)
        arranged[..., self.columns] = by_pivot
        return arranged

    def columns_of(self, index: int) -> Ints:
        """The columns that one part eliminates, in order."""
        return self.columns[self.first[index] : self.first[index + 1]]

    def back_substituted(self, sides: Floats) -> Floats:
        """`U⁻¹ side` for each row of `sides`; both by pivot."""
        first = self.first
        reports = self.run.down(back_substitute, lambda i: sides[:, first[i] : first[i + 1]])
        return np.concatenate([sides[:, :0], *reports.values()], axis=1)

    def deviations(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of `x - mean`, by column. Free directions are held still."""
        noise = rng.standard_normal((count, len(self.kinds))) * (self.kinds == SOFT)
        return self.by_column(self.back_substituted(noise))

    def covariance_times(self, vector: Floats) -> Floats:
        """`Σ vector`, both by column."""
        columns = np.flatnonzero(vector).astype(np.int32)
        row = SparseRows(np.array([0, len(columns)]), columns, vector[columns])
        shares = np.zeros((1, len(self.kinds)))
        for index, report in self._push(row, 0).items():
            shares[0, self.first[index] : self.first[index + 1]] = report.spread[:, 0]
        return self.by_column(self.back_substituted(shares)[0])

    def across_cliques(self, rows: SparseRows, height: int) -> Moments:
        """The moments of any groups of functions, by pushing each up to the root."""
        means, free = np.zeros(rows.rows), np.zeros(rows.rows)
        covariances = np.zeros((rows.rows // height, height, height))
        batch = height * max(_FUNCTIONS_PER_PUSH // height, 1)
        for begin in range(0, rows.rows, batch):
            end = min(begin + batch, rows.rows)
            for report in self._push(rows.take(np.arange(begin, end)), height).values():
                means[begin:end] += report.means
                free[begin:end] += report.free
                covariances[begin // height : end // height] += report.spread
        return Moments(means.reshape(-1, height), covariances, free.reshape(-1, height) > 0)

    def direction(self, pivot: int) -> Floats:
        """The free direction that moves one free pivot and no other, by column, at most 1."""
        reports = self.run.down(trace, lambda index: int(pivot - self.first[index]))
        values, logs = map(np.concatenate, zip(*reports.values(), strict=True))
        values *= np.exp(logs - logs[values != 0].max(), out=np.zeros(len(logs)), where=values != 0)
        return self.by_column(values / values[np.abs(values).argmax()])

    def _queries(self, rows: SparseRows, height: int) -> tuple[ForPart, list[int]]:
        """How to load each part's queries, and the parts that a pass down must visit."""
        parts = self.layout.parts
        groups = rows.grouped(height)
        residents = parts.residents(groups)
        needed = parts.with_ancestors(np.flatnonzero(residents.lengths))
        return lambda index: local_queries(rows, groups, parts, residents, index), needed

    def _push(self, rows: SparseRows, height: int) -> dict[int, Pushed]:
        parts, functions = self.layout.parts, rows.pattern.owners()
        entries = Ragged(np.arange(len(rows.columns) + 1), rows.columns)
        residents = parts.residents(entries)

        def load(index: int) -> Seeds:
            first, ids, slots, _ = parts.place(index, entries, residents)
            return Seeds(first, functions[ids], slots.items, rows.weights[ids], rows.rows, height)

        return self.run.up(push_up, load, parts.with_ancestors(parts.owner[rows.columns]))
