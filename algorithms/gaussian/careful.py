"""The careful path: Givens rotations on the rows themselves, with a remedy for each instability."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from xograph.arrays import Bools, Floats
from xograph.sparse import SparseRows, selection

from ..scheduling.memory import reserve
from ..scheduling.scheduler import Resources
from .factorisation import Factorisation, Layout, Moments
from .givens_sweep import Answers, answer, eliminate, siblings_length
from .triangle import CHI2, HARDENED, SOFT, triangle_length

_EPS = float(np.finfo(float).eps)
_ACCURATE = 1e-11  # of a mean's own size plus its standard deviation


class Careful(Factorisation):
    """Right whatever the rank, the units and the weights.

    Exact dynamics that contract make the "rts" schedule unstable: going back through them
    magnifies every error. `shaky` says so, and two passes are the remedy.
    """

    def __init__(
        self, layout: Layout, resources: Resources, two_pass: bool, centre: Floats | None = None
    ) -> None:
        reserve(
            _bytes_needed(layout, two_pass),
            resources.max_memory,
            "The rank-revealing elimination of this graph",
            "Try another method in xo.to_tree, or raise max_memory.",
        )
        super().__init__(layout, eliminate, two_pass, resources)
        self.two_pass = two_pass
        self._centre = np.zeros(len(self.columns)) if centre is None else centre

    @cached_property
    def chi2(self) -> float:
        """The parity checks that the elimination left over, and the rows that had no unknown."""
        return float(self.tally[CHI2] + np.square(self.system.rhs[self.bare_rows(SOFT)]).sum())

    @cached_property
    def shaky(self) -> bool:
        """Whether the doubts of the means are too large to accept."""
        if self.tally[HARDENED] and not self.two_pass:
            return True
        if self._regular:
            return False
        answers = self._columns
        with np.errstate(all="ignore"):
            size = np.abs(answers.means) + np.sqrt(answers.covariances[:, 0])
            accurate = _EPS * answers.doubts <= _ACCURATE * size
        return not (accurate | (answers.free > 0) | (size == 0)).all()

    def remedied(self) -> Careful:
        """This, or the same system solved again in a way that mends what is shaky."""
        if not self.shaky:
            return self
        resources, system = self.run.resources, self.system
        better = self if self.two_pass else Careful(self.layout, resources, two_pass=True)
        if better.shaky:  # a small hard pivot: solving for the error of the mean mends that
            centre = np.where(better.marginals()[1], 0.0, better._columns.means[:, 0])
            moved = system._replace(rhs=system.rhs - system.blocks.times(centre))
            better = Careful(self.layout.with_system(moved), resources, True, centre)
        better.stable = False
        return better

    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""
        return self._columns.covariances[:, 0, 0], self._columns.free[:, 0] > 0

    def means(self, rows: SparseRows) -> tuple[Floats, Bools, Bools]:
        """Sums of the columns' means. A sum of several free columns may be estimable after all."""
        if self._regular:
            return rows.times(self._mean), np.zeros(rows.rows, bool), np.zeros(rows.rows, bool)
        free_columns = self.marginals()[1]
        means = rows.times(np.where(free_columns, 0.0, self._columns.means[:, 0]) + self._centre)
        free = rows.pattern.totals(free_columns) if free_columns.any() else np.zeros(rows.rows)
        return means, free > 0, free > 1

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
        return not (self.two_pass or self.system.has_hard_rows or len(self.free_pivots))

    @cached_property
    def _mean(self) -> Floats:
        return self.by_column(self.back_substituted(self.rhs[None])[0])

    @cached_property
    def _columns(self) -> Answers:
        return self._sweep_down(selection(np.arange(len(self.columns))), 1)

    def _sweep_down(self, rows: SparseRows, height: int) -> Answers:
        shape = (rows.rows // height, height)
        whole = Answers(*(np.zeros(s) for s in (shape, shape, (*shape, height), shape)))
        for ids, answers in self.run.down(answer, *self._queries(rows, height)).values():
            for everywhere, here in zip(whole, answers, strict=True):
                everywhere[ids] = here
        return whole


def _bytes_needed(layout: Layout, two_pass: bool) -> float:
    cliques = layout.cliques
    size = cliques.lists.lengths.astype(float)
    numbers = 2 * (cliques.frontal * (size + 8)).sum() + 5 * triangle_length(size.max(initial=0))
    if two_pass:
        children = np.bincount(cliques.parent + 1, minlength=len(size) + 1)[1:]
        numbers += triangle_length(size - cliques.frontal).sum() + siblings_length(children, size)
    return float(8 * numbers)
