"""Choosing a path for a system, and a route for each question put to it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from xograph.arrays import Bools, Floats
from xograph.ragged import Ragged
from xograph.sparse import SparseRows

from ..reduction.coarsening import coarsened
from ..reduction.rooting import rooted_at
from ..relations.triangle import HARD, SOFT
from ..scheduling.problem import Plan, Problem
from .careful import Careful
from .factorisation import Factorisation, Moments
from .fast import Fast, Reflected
from .layout import Layout
from .partial_sums import with_partial_sums
from .system import System

T = TypeVar("T")

_WORTH_THE_RISK = 5e4  # interpreted steps; smaller systems go straight to the careful path
_MANY_CLIQUES, _BLOCK = 500, 12  # Cholesky on up to this many unknowns costs little but overhead
_SANE_DEVIATION = 1e6


class Solver:
    """A system solved on a tree: by Cholesky where that is safe, and by rotations where not."""

    def __init__(self, problem: Problem, system: System, plan: Plan) -> None:
        self.problem, self.given, self.plan = problem, system, plan
        self._warned = False
        self.first_pass = self._vetted(self._eliminate(plan), settle=False)

    def _eliminate(self, plan: Plan) -> Factorisation:
        system, cliques, wide = self.given, plan.cliques, plan.has_wide_rows
        if wide:
            system, cliques = with_partial_sums(system, cliques)
        many = len(cliques.parent) > _MANY_CLIQUES
        layout = Layout(system, coarsened(cliques, _BLOCK) if many else cliques, plan.tree, wide)
        resources, two_pass = self.problem.resources, self.problem.schedule == "two-pass"
        if layout.steps > _WORTH_THE_RISK and not two_pass:
            for path in [Fast] if system.has_hard_rows else [Fast, Reflected]:
                fast = path(layout, resources)
                if fast.trustworthy:
                    return fast
                del fast
        layout = Layout(system, cliques, plan.tree, wide) if many else layout
        careful = Careful(layout, resources, two_pass)
        if careful.blurred:
            del careful
            backward = self._backward(plan) if system.has_hard_rows else None
            if backward is not None:
                return backward
            careful = Careful(layout, resources, two_pass=True)
            careful.stable = not system.has_hard_rows
        return careful

    def _backward(self, plan: Plan) -> Fast | None:
        """Exact dynamics that decay are tame from the far end, as the pass down runs with them."""
        if plan.tree.method != "sweep" or plan.has_wide_rows:
            return None
        cliques = rooted_at(plan.cliques, np.zeros(1, np.int32))
        fast = Fast(Layout(self.given, cliques, plan.tree), self.problem.resources)
        return fast if fast.trustworthy and not len(fast.free_pivots) else None

    @cached_property
    def final(self) -> Factorisation:
        """The factorisation that answers questions about the unknowns."""
        return self._vetted(self.first_pass, settle=True)

    def _vetted(self, found: Factorisation, settle: bool) -> Factorisation:
        """The last resorts: a tree of our own choice in place of the user's, and then a warning."""
        if not isinstance(found, Careful):
            return found
        found = found.remedied() if settle else found
        if (found.spoilt or not found.stable) and self.plan.tree is self.problem.tree:
            given, self.problem = self.plan, replace(self.problem, tree=None)
            self.plan = self.problem.plan(partial_sums=True)
            if not np.array_equal(self.plan.cliques.members, given.cliques.members):
                self.first_pass = self._eliminate(self.plan)
                return self._vetted(self.first_pass, settle)
        if settle and found.spoilt and found.unconverged and not self._warned:
            self._warned = True
            warnings.warn(
                "Rounding errors grew by over nine digits in this solve, so its answers may be "
                "inaccurate. Look for relations that are almost dependent, or exact dynamics that "
                "both grow and decay over many steps; another order in xo.to_tree may help.",
                RuntimeWarning,
                stacklevel=5,
            )
        return found

    def with_readings(self, problem: Problem, system: System) -> Solver:
        """A solver for the same graph with other readings.

        A Cholesky factor serves again unless the gaps or the exact values have changed. Rotations
        are not kept, so the careful path reuses only the plan.
        """
        first, old = self.first_pass, self.given
        hard = old.kinds == HARD
        same = np.array_equal(system.kinds, old.kinds) and (system.rhs[hard] == old.rhs[hard]).all()
        if not (same and isinstance(first, Fast)):
            return Solver(problem, system, self.plan)
        twin = copy.copy(self)
        twin.problem, twin.given = problem, system
        twin.first_pass = twin.final = first.with_soft_rhs(system.rhs)
        return twin

    def means(self, rows: SparseRows) -> tuple[Floats, Bools]:
        """The mean of each function, and whether it is free."""
        means, free, unsettled = self.final.means(rows)
        if unsettled.any():
            moments = self.moments(rows.take(np.flatnonzero(unsettled)), 1)
            means[unsettled], free[unsettled] = moments.means[:, 0], moments.free[:, 0]
        return means, free

    def marginals(self) -> tuple[Floats, Bools]:
        """The variance of each column, and whether it is free."""
        return self._checked(lambda final: final.marginals())

    def variances(self, rows: SparseRows) -> tuple[Floats, Bools]:
        """The variance of each function, and whether it is free."""
        lengths = rows.pattern.lengths
        if rows.rows and (lengths == 1).all():
            of_column, free_column = self.marginals()
            return of_column[rows.columns] * rows.weights**2, free_column[rows.columns]
        variances, free = np.zeros(rows.rows), np.zeros(rows.rows, bool)
        several = lengths > 1
        if several.any():
            moments = self.moments(rows.take(np.flatnonzero(several)), 1)
            variances[several], free[several] = moments.covariances[:, 0, 0], moments.free[:, 0]
        single = lengths == 1
        if single.any():
            variances[single], free[single] = self.variances(rows.take(np.flatnonzero(single)))
        return variances, free

    def moments(self, rows: SparseRows, height: int) -> Moments:
        """The joint moments of each group of `height` functions, wherever they lie."""
        return self._checked(lambda final: self._moments(final, rows, height))

    def _checked(self, ask: Callable[[Factorisation], T]) -> T:
        """Ask again, after the remedy, if the pass down turns out to have lost accuracy."""
        answer, asked = ask(self.final), self.final
        if isinstance(asked, Careful) and asked.blurred:
            self.final = self._vetted(asked, settle=True)
            return ask(self.final)
        return answer

    def _moments(self, final: Factorisation, rows: SparseRows, height: int) -> Moments:
        inside = final.layout.cliques.covers(rows.grouped(height))
        if inside.all():
            return final.within_cliques(rows, height)
        pushing = (~inside).sum() * height * self._push_time
        if not final.stable or pushing > 5 * final.layout.parts.total + 1e7:
            wider = self._covering(rows.grouped(height), pushing if final.stable else np.inf)
            if wider is not None:
                return wider._checked(lambda covering: covering.within_cliques(rows, height))
        shape = (len(inside), height)
        whole = Moments(np.zeros(shape), np.zeros((*shape, height)), np.zeros(shape, bool))
        for chosen, route in ((inside, final.within_cliques), (~inside, final.across_cliques)):
            if chosen.any():
                found = route(rows.take(np.flatnonzero(np.repeat(chosen, height))), height)
                for everywhere, here in zip(whole, found, strict=True):
                    everywhere[chosen] = here
        return whole

    def deviations(self, rows: SparseRows, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of the functions about their means, one draw to a row."""
        final, system = self.final, self.given
        draws = np.empty((count, rows.rows))
        batch = max(int(1e7 // max(len(final.columns), 1)), 1)
        for begin in range(0, count if final.stable else 0, batch):
            with np.errstate(all="ignore"):
                some = final.deviations(min(batch, count - begin), rng)
                if len(final.free_pivots) and not self._sane(some):
                    break
            draws[begin : begin + batch] = rows.times(some.T).T
        else:
            if final.stable:
                return draws
        # Slow but stable: the estimate from pure noise is distributed as the error is.
        for draw in draws:
            noise = rng.standard_normal(len(system.rhs)) * (system.kinds == SOFT)
            silent = system._replace(rhs=noise, magnitudes=np.zeros_like(system.magnitudes))
            draw[:] = Solver(self.problem, silent, self.plan).means(rows)[0]
        return draws

    def _sane(self, deviations: Floats) -> bool:
        """Holding a free direction still at one end of a chain can make the other end explode."""
        system = self.final.system
        terms = system.blocks.absolute().times(np.abs(deviations[0]))[system.kinds == SOFT]
        return bool(np.isfinite(deviations).all() and terms.max(initial=0) < _SANE_DEVIATION)

    @cached_property
    def _push_time(self) -> float:
        """The nanoseconds, at most, to push one function from a clique to its root."""
        cliques = self.final.layout.cliques
        work = 0.2 * cliques.frontal * cliques.lists.lengths + 2.0 * cliques.lists.lengths + 10
        return float(cliques.path_totals(work).max(initial=0))

    def _covering(self, scopes: Ragged, budget: float) -> Solver | None:
        """The same system on a tree whose cliques hold `scopes`, if that is within the budget."""
        plan = self.problem.plan(partial_sums=True, also=scopes)
        slowdown = 1 if isinstance(self.final, Fast) else 30
        if plan.tree.cost.flops * slowdown / 10 + plan.tree.cost.bytes > budget:
            return None
        return Solver(self.problem, self.given, plan)
