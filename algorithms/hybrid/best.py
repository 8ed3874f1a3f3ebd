"""The jointly best modes and states."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np

from xograph._model.draft import Draft
from xograph._model.observations import Relations
from xograph._model.record import Model, Solved
from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.lazy import cached_property
from xograph.errors import ModelError
from xograph.tree import forest_of
from xograph.variables import DiscreteVariable, Variable, columns_of, origin_of

from ..arguments import Continuous, Discrete, Seed
from ..gaussian.posterior import GaussianPosterior
from ..gaussian.solver import solver_for
from ..linalg.tolerances import BOUND_GAIN, OPTIMALITY_GAP
from ..protocol import Problem, reserve
from .ordering import plan
from .pruning import Pruning
from .tracing import trace
from .upward import HybridLayout, Upward

_DEPTHS = (24.0, 40.0, 64.0, 128.0, 512.0, 1e4, 1e7)  # of the floor, in nats: tried in turn


@pickled("histories")
class Histories(NamedTuple):
    """The candidates for one message: `states[i]` has -1 for the modes that it does not reach."""

    states: Ints
    kept: Bools


@pickled("best history")
class BestHistory(Solved):
    """The modes and states of highest joint density, from `xo.HybridMAP`.

    `mean`, `var`, `std`, `cov`, `sample` and the other continuous queries are those of the
    Gaussian graph that is left when the modes take their best states.
    """

    def __init__(self, problem: Problem, pruning: str, cap: int | None) -> None:
        self._problem, self._graph = problem, problem.graph
        self._pruning, self._cap = pruning, cap
        self.tree, cliques = plan(problem)
        """The tree that was used. Pass it to `solve` again to save planning."""
        upward, peaks, bounds = _search(HybridLayout(problem, cliques), pruning, cap)
        if peaks.min() == -np.inf:
            raise ModelError(f"None of the histories under cap={cap} is possible. Raise the cap.")
        proven = _proven(peaks, bounds)
        self._upward = upward
        self.log_value = float(peaks.sum())
        """The log of the product of all o-nodes at the answer. An exact relation counts as 1."""
        self.optimal = proven
        """Whether no other history can be better. Only a cap can make this false."""
        self.log_bound = self.log_value if proven else float(bounds.sum())
        """No history has a `log_value` above this."""
        self.survivors = upward.counts
        """For each clique of `tree`, how many histories its message kept."""

    def assignment(self, v: Discrete) -> Ints:
        """The best state indices of a discrete variable, of shape `v.shape`."""
        return self._best[columns_of(self._graph.discrete(v))]

    def histories(self, v: Discrete, clique: int) -> Histories:
        """The histories of `v` that were weighed for one clique's message, and which were kept.

        `states` has the shape `(candidates, *v.shape)`.
        """
        variable, parts = self._graph.discrete(v), self._upward.run.parts
        clique = forest_of(self.tree).clique(clique)
        home = int(parts.part_of[clique])
        place = parts.contents.row(home).tolist().index(clique)
        reports = self._upward.run.down(trace, lambda index: place if index == home else None)
        kept = reports[home].kept
        what = f"A table of {len(kept):,} histories of {variable!r}"
        needed = 4.0 * len(kept) * variable.size
        reserve(needed, self._problem.resources.max_memory, what, "Ask for a slice of it.")
        found = {column: row for r in reports.values() for column, row in r.states.items()}
        states = np.full((len(kept), variable.size), -1, np.int32)
        for spot, column in enumerate(columns_of(variable).ravel().tolist()):
            states[:, spot] = found.get(column, -1)
        return Histories(states.reshape(len(kept), *variable.shape), kept)

    def mean(self, e: Continuous) -> Floats:
        """`e` at the optimum, which is also its mean given the best modes."""
        return self._gaussian.mean(self._expression(e))

    def var(self, e: Continuous) -> Floats:
        """The variance of `e` given the best modes."""
        return self._gaussian.var(self._expression(e))

    def std(self, e: Continuous) -> Floats:
        """The square root of `var(e)`."""
        return self._gaussian.std(self._expression(e))

    def cov(self, a: Continuous, b: Continuous = None) -> Floats:
        """`Cov(a[..., i], b[..., j])` given the best modes. `b` defaults to `a`."""
        sides = [self._expression(side) for side in ([a] if b is None else [a, b])]
        return self._gaussian.cov(*sides)

    def estimable(self, e: Continuous) -> Bools:
        """Whether the data determine each element, given the best modes."""
        return self._gaussian.estimable(self._expression(e))

    def sample(self, e: Continuous, n: int, rng: Seed = None) -> Floats:
        """`n` joint draws given the best modes, of shape `(n, *e.shape)`."""
        return self._gaussian.sample(self._expression(e), n, rng)

    def free_directions(self) -> dict[Hashable, Floats]:
        """What the data leave undetermined given the best modes, by variable."""
        return self._gaussian.free_directions()

    def normalized_residuals(self, name: Hashable) -> Floats:
        """`r / std(r)` for each reading; NaN where the best modes switch it off."""
        if not isinstance(self._graph.observation(name), Relations):
            raise ModelError(f"{name!r} is a table, and has no residuals. Name an observation.")
        return self._gaussian.normalized_residuals(name)

    @property
    def chi2(self) -> float:
        """The weighted sum of squared residuals at the optimum."""
        return self._gaussian.chi2

    @property
    def dof(self) -> int:
        """The degrees of freedom of `chi2`, had the best modes been known."""
        return self._gaussian.dof

    @cached_property
    def _best(self) -> Ints:
        top = {
            index: [np.flatnonzero(total.real)[:1] for total in totals]
            for index, totals in self._upward.roots.items()
        }
        best = np.full(self._graph.unknowns, -1)
        for report in self._upward.run.down(trace, lambda _: None, top=top).values():
            best[list(report.states)] = [row[0] for row in report.states.values()]
        return best

    @cached_property
    def _gaussian(self) -> GaussianPosterior:
        graph = _given_modes(self._graph, self._best)
        with self._within_limit():
            return GaussianPosterior(solver_for(replace(self._problem, graph=graph, tree=None)))

    if not TYPE_CHECKING:  # or a checker would accept any misspelt query

        def __getattr__(self, name: str) -> NoReturn:
            summed = name in ("marginal", "log_likelihood")
            hint = " That sums over the histories: solve with xo.GaussianSum()." * summed
            raise AttributeError(f"The result of xo.HybridMAP() has no {name!r}.{hint}")

    def __repr__(self) -> str:
        gap = self.log_bound - self.log_value
        proof = "provably optimal" if self.optimal else f"within {gap:.3g} of the optimum"
        return (
            f"<BestHistory: log value {self.log_value:.6g}, {proof}, "
            f"at most {self.survivors.max():,} survivors>"
        )


def _search(layout: HybridLayout, pruning: str, cap: int | None) -> tuple[Upward, Floats, Floats]:
    """The best pass up; and for each root, its value and the least upper bound found.

    The floor sinks until the answer is proven, or until a cap leaves nothing more to gain.
    """
    passes = (
        layout.run(Pruning(pruning != "pairwise", cap, depth))
        for depth in (*(_DEPTHS if pruning == "bounds" else ()), np.inf)
    )
    best = next(passes)
    peaks, bounds = _values(best)
    while not _proven(peaks, bounds) and (upward := next(passes, None)) is not None:
        new_peaks, new_bounds = _values(upward)
        gained = (
            new_peaks.sum() > peaks.sum() + BOUND_GAIN
            or new_bounds.sum() < bounds.sum() - BOUND_GAIN
        )
        bounds = np.minimum(bounds, new_bounds)
        if new_peaks.sum() > peaks.sum() or _proven(new_peaks, new_bounds):
            best, peaks = upward, new_peaks
        if not gained and not all(total.exact for total in upward.totals):
            break
    return best, peaks, bounds


def _values(upward: Upward) -> tuple[Floats, Floats]:
    """At each root, the best history and the highest bound. Another dimension bounds nothing."""
    peaks = [t.log_scale[t.real].max(initial=-np.inf) for t in upward.totals]
    bounds = [np.inf if np.ptp(t.infinities) else t.log_scale.max() for t in upward.totals]
    return np.array(peaks), np.array(bounds)


def _proven(peaks: Floats, bounds: Floats) -> bool:
    return bool(np.isclose(peaks, bounds, rtol=OPTIMALITY_GAP, atol=OPTIMALITY_GAP).all())


def _given_modes(graph: Model, best: Ints) -> Model:
    """The Gaussian graph that is left when each discrete column has its state in `best`."""
    fixed = Draft(graph)
    fixed.x_labels = fixed.o_labels = np.zeros(0, np.int32)
    fixed.observations = {}
    for name, block in graph.observations.items():
        if isinstance(block, Relations):
            readings = block.readings
            if block.when is not None:
                holds = best[block.when.modes] == block.when.states
                shape = block.shape + (1,) * block.tied
                readings = np.where(holds.reshape(shape), readings, np.nan)
            fixed.observations[name] = replace(block, readings=readings, when=None)
    for name, variable in graph.variables.items():
        if isinstance(variable, DiscreteVariable):  # its columns stay, as bystanders
            idle = Variable(name, columns_of(variable), None, origin_of(variable))
            fixed.variables[name] = idle
            fixed.observe(idle, 0.0, std=1.0)
    return fixed.frozen()
