"""The passes up and down one tree, for a sum of Gaussians."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Ints
from xograph._support.lazy import cached_property

from ..protocol import Problem, Ragged
from .merging import MixtureReduction
from .mixture import unit_mixture
from .moments import Summary, root_moments, rts_down, two_pass_down
from .ordering import plan
from .upward import HybridLayout


class MixtureSolver:
    """The messages that went up a tree whose cliques also hold the lists of columns in `also`."""

    def __init__(
        self, problem: Problem, rule: MixtureReduction, also: Ragged | None = None
    ) -> None:
        self.tree, self.cliques = plan(problem, also)
        layout = HybridLayout(problem, self.cliques)
        self._rule, self._limit = rule, layout.limit
        # Going back through exact dynamics that contract would magnify every rounding error.
        self._two_pass = problem.schedule == "two-pass" or layout.has_hard_rows
        self.discrete = problem.states > 0
        self.upward = layout.run(rule, keep_messages=self._two_pass)

    @property
    def exact(self) -> bool:
        """Whether no components were merged, on the way up or down."""
        if not all(total.exact for total in self.upward.totals):
            return False
        capped_on_the_way_down = self._two_pass and self._rule.cap is not None
        return not capped_on_the_way_down or all(summary.exact for summary in self.summaries)

    @cached_property
    def summaries(self) -> list[Summary]:
        """What is known about each clique."""
        run, roots = self.upward.run, self.upward.roots
        start = unit_mixture() if self._two_pass else root_moments()
        top = {index: [start] * len(totals) for index, totals in roots.items()}
        if self._two_pass:
            reports = run.down(two_pass_down, lambda _: (self._rule, self._limit), top=top)
        else:
            reports = run.down(rts_down, lambda _: None, top=top)
        summaries = [summary for report in reports.values() for summary in report]
        return [summaries[place] for place in np.argsort(run.parts.contents.items)]

    def places(self, clique: int, columns: Ints, discrete: bool) -> Ints:
        """Where columns stand among a clique's members of their own kind."""
        members = self.cliques.lists.row(clique)
        members = members[self.discrete[members] == discrete]
        order = members.argsort()
        return np.asarray(order[members.searchsorted(columns, sorter=order)])
