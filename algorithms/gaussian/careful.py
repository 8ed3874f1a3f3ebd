"""The careful path: Givens rotations on the rows themselves, with a remedy for each instability."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from xograph.arrays import Bools, Floats
from xograph.sparse import SparseRows, selection

from ..relations.triangle import BLURRED, CHI2, SATURATED, SOFT, SPOILT, WOBBLY, triangle_length
from ..scheduling.memory import Footprint
from ..scheduling.scheduler import Resources
from . import givens_sweep, two_pass_sweep
from .conditionals import back_substitute
from .factorisation import Factorisation, Moments
from .givens_sweep import Answers
from .layout import Layout

_EPS = float(np.finfo(float).eps)
_UNCONVERGED = 1e-7
_ACCURATE = 1e-11  # of a mean's own size plus its standard deviation


class Careful(Factorisation):
    """Right whatever the rank, the units and the weights.

    Exact dynamics that contract are hard on the "rts" schedule. Going up, their rows outgrow the
    others until triangles are `blurred`. Going back through them magnifies every error, until
    the means are `shaky`. Two passes are the remedy for both.
    """

    def __init__(
        self, layout: Layout, resources: Resources, two_pass: bool, centre: Floats | None = None
    ) -> None:
        sweep = two_pass_sweep if two_pass else givens_sweep
        layout = layout.within(resources, _footprint(layout, two_pass))
        super().__init__(layout, sweep.eliminate, resources)
        self.two_pass, self._answer = two_pass, sweep.answer
        self._centre = np.zeros(len(self.columns)) if centre is None else centre
        self.blurred = self.spoilt = False
        self._note(self.tally)

    def _note(self, tally: Floats) -> None:
        passed_on = tally[WOBBLY] and len(self.layout.cliques.parent) > 1
        self.blurred |= not self.two_pass and bool(tally[SATURATED] or tally[BLURRED] or passed_on)
        self.spoilt |= bool(tally[SPOILT]) and self.system.has_hard_rows

    @cached_property
    def chi2(self) -> float:
        """The parity checks that the elimination left over, and the rows that had no unknown."""
        return float(self.tally[CHI2] + np.square(self.system.rhs[self.bare_rows(SOFT)]).sum())

    @property
    def shaky(self) -> bool:
        """Whether the doubts of the means are too large to accept."""
        if self._regular:
            return self.blurred
        answers = self._columns
        with np.errstate(all="ignore"):
            size = np.abs(answers.means) + np.sqrt(answers.covariances[:, 0])
            accurate = _EPS * answers.doubts <= _ACCURATE * size
        return self.blurred or not (accurate | (answers.free > 0) | (size == 0)).all()

    def remedied(self) -> Careful:
        """This, or the same system solved again in a way that mends what is shaky."""
        if not self.shaky:
            return self
        resources, system = self.run.resources, self.system
        better = self if self.two_pass else Careful(self.layout, resources, two_pass=True)
        if better.shaky:  # a small hard pivot: solving for the error of the mean mends that
            centre = better._settled_mean
            moved = system._replace(rhs=system.rhs - system.blocks.times(centre))
            better = Careful(self.layout.with_system(moved), resources, True, centre)
        better.stable = not system.has_hard_rows
        return better

    @property
    def unconverged(self) -> bool:
        """Whether solving again for the error of the mean found a large one."""
        if not self._centre.any():
            return False
        size = np.abs(self._settled_mean) + np.sqrt(self.marginals()[0])
        error = np.abs(self._settled_mean - self._centre)
        return bool((error > _UNCONVERGED * size)[~self._free_columns & (size > 0)].any())

    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""
        return self._columns.covariances[:, 0, 0], self._free_columns

    def means(self, rows: SparseRows) -> tuple[Floats, Bools, Bools]:
        """Sums of the columns' means. A sum of several free columns may be estimable after all."""
        means, free_columns = self.column_means()
        free = rows.pattern.totals(free_columns)
        return rows.times(means), free > 0, free > 1

    def column_means(self) -> tuple[Floats, Bools]:
        """The mean of each column, 0 where it is free; and whether it is."""
        if self._regular:
            return self._mean, np.zeros(len(self._mean), bool)
        return self._settled_mean, self._free_columns

    @cached_property
    def _free_columns(self) -> Bools:
        return self._columns.free[:, 0] > 0

    @cached_property
    def _settled_mean(self) -> Floats:
        """With 0 for a free column."""
        return np.asarray(
            np.where(self._free_columns, 0.0, self._columns.means[:, 0]) + self._centre
        )

    def within_cliques(self, rows: SparseRows, height: int) -> Moments:
        """Read off each clique's belief."""
        answers = self._sweep_down(rows, height)
        return self._centred(Moments(answers.means, answers.covariances, answers.free > 0), rows)

    def across_cliques(self, rows: SparseRows, height: int) -> Moments:
        """The moments of any groups of functions, by pushing each up to the root."""
        return self._centred(super().across_cliques(rows, height), rows)

    def _centred(self, moments: Moments, rows: SparseRows) -> Moments:
        shift = rows.times(self._centre).reshape(moments.means.shape)
        return moments._replace(means=moments.means + shift)

    @property
    def _regular(self) -> bool:
        """Whether this is plain least squares, whose mean needs no more than substitution."""
        return not (self.system.has_hard_rows or len(self.free_pivots))

    @cached_property
    def _mean(self) -> Floats:
        by_part = self.run.down(back_substitute, lambda _: None).values()
        mean = self.by_column(np.concatenate([np.zeros(0), *(solved[0] for solved in by_part)]))
        if self.dof <= len(mean):
            return mean
        # In a regression, the errors of very many rotations add up. One correction removes them.
        system = self.system
        rows = system.rows().to_scipy(len(mean)).astype(np.longdouble)
        gradient = rows.T @ ((system.rhs - rows @ mean) * (system.kinds == SOFT))
        return np.asarray(mean + self.covariance_times(gradient.astype(float)))

    @cached_property
    def _columns(self) -> Answers:
        return self._sweep_down(selection(np.arange(len(self.columns))), 1)

    def _sweep_down(self, rows: SparseRows, height: int) -> Answers:
        shape = (rows.rows // height, height)
        whole = Answers(*(np.zeros(s) for s in (shape, shape, (*shape, height), shape)))
        load, needed = self._queries(rows, height)
        for ids, answers, tally in self.run.down(self._answer, load, needed).values():
            self._note(tally)
            for everywhere, here in zip(whole, answers, strict=True):
                everywhere[ids] = here
        return whole


def _footprint(layout: Layout, two_pass: bool) -> Footprint:
    """Every number has its doubt beside it, and two passes keep the messages too."""
    cliques = layout.cliques
    size = cliques.lists.lengths.astype(float)
    kept, message = (
        cliques.frontal * (2 * size - cliques.frontal + 17),
        triangle_length(size - cliques.frontal),
    )
    working = 5 * triangle_length(size)
    if two_pass:
        children = np.bincount(cliques.parent + 1, minlength=len(size) + 1)[1:]
        kept, working = kept + message, working + children * triangle_length(size)
    return Footprint(8 * kept, 8 * message, 8 * working)
