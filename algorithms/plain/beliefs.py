"""Both schedules, written once in a kernel's four methods, one clique at a time.

This is the definition that every compiled pass is tested against, and how a user's own kernel
runs. See section 6 of Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive
estimation of noisy linear relations".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Number
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from xograph._pickles import pickled
from xograph._support.arrays import Ints
from xograph._support.lazy import cached_property
from xograph._support.limits import planning_within
from xograph.errors import ModelError
from xograph.expression import Expression, affine_of
from xograph.tree import forest_of
from xograph.variables import columns_of

from ..arguments import Continuous, Discrete
from ..protocol import (
    LinearNode,
    Part,
    Parts,
    Problem,
    Run,
    Scope,
    TableNode,
    TwoPassKernel,
    Unknown,
)

Message = TypeVar("Message")
_NANOSECONDS_PER_CLIQUE = 1e5


@dataclass
class PlainPart:
    """One part of the tree with its o-nodes, and what the pass up leaves there."""

    kernel: Any
    part: Part
    scopes: list[Scope]
    nodes: list[list[LinearNode | TableNode]]
    local: list[Any] = field(default_factory=list)
    """For each clique, what its own o-nodes say."""
    conditionals: list[Any] = field(default_factory=list)
    upward: list[Any] = field(default_factory=list)
    """For each edge, the message that went up it."""


def pass_up(given: PlainPart, inbox: list[list[Any]]) -> tuple[PlainPart, list[Any], None]:
    """At each clique: merge all that arrives, keep the conditional, send the remainder up."""
    kernel, part = given.kernel, given.part
    state = PlainPart(kernel, part, given.scopes, [])
    state.upward = [message for contribution in inbox for message in contribution]
    for clique, scope in enumerate(given.scopes):
        local = kernel.merge([kernel.message(node) for node in given.nodes[clique]])
        joint = kernel.merge([local, *(state.upward[edge] for edge in part.children.row(clique))])
        frontal = part.frontal[clique]
        conditional, remainder = kernel.split(joint, scope[:frontal], scope[frontal:])
        state.local.append(local)
        state.conditionals.append(conditional)
        state.upward.append(remainder)
    return state, [state.upward[edge] for edge in np.flatnonzero(part.target < 0)], None


def pass_down(
    state: PlainPart, schedule: str, contribution: list[Any]
) -> tuple[list[Any], list[Any]]:
    """The belief about each clique.

    "rts" sends down the belief about the separator, and extends it through the conditional.
    "two-pass" sends down what the rest of the tree says, and merges it with what came up.
    """
    kernel, part = state.kernel, state.part
    downward = dict(zip(np.flatnonzero(part.target < 0).tolist(), contribution, strict=True))
    beliefs = []
    for clique, scope in reversed(list(enumerate(state.scopes))):
        from_above = downward.pop(part.inlets + clique)
        edges = part.children.row(clique).tolist()
        if schedule == "rts":
            belief = kernel.extend(state.conditionals[clique], from_above)
            sources = [belief] * len(edges)
        else:
            here = kernel.merge([state.local[clique], from_above])
            belief, sources = all_but_each(kernel, here, [state.upward[edge] for edge in edges])
        for edge, source in zip(edges, sources, strict=True):
            separator = tuple(scope[slot] for slot in part.slots.row(edge))
            downward[edge] = extract(kernel, source, scope, separator)
        beliefs.append(belief)
    senders = zip(part.inlet_start[:-1], part.inlet_start[1:], strict=True)
    return [[downward[edge] for edge in range(*ends)] for ends in senders], beliefs[::-1]


def report_sent(state: PlainPart, clique: int | None, contribution: Any) -> tuple[list[Any], Any]:
    """A step down that only reads the message of one clique of its part, if that is not None."""
    sent = None if clique is None else state.upward[state.part.inlets + clique]
    return [None] * (len(state.part.inlet_start) - 1), sent


def extract(kernel: TwoPassKernel[Message], message: Message, scope: Scope, kept: Scope) -> Message:
    """What a message on `scope` says about `kept` alone."""
    wanted = set(kept)
    return kernel.split(message, tuple(u for u in scope if u not in wanted), kept)[1]


def all_but_each(
    kernel: TwoPassKernel[Message], base: Message, messages: Sequence[Message]
) -> tuple[Message, list[Message]]:
    """`base` merged with all the messages, and with all but each: no division, and linear time."""
    before = [base]
    for message in messages:
        before.append(kernel.merge([before[-1], message]))
    others, after = [], kernel.merge([])
    for place in reversed(range(len(messages))):
        others.append(kernel.merge([before[place], after]))
        after = kernel.merge([messages[place], after]) if place else after
    return before[-1], others[::-1]


class PlainSolver(Generic[Message]):
    """The pass up by a kernel's plain methods, and the pass down when it is first needed."""

    def __init__(self, problem: Problem, kernel: TwoPassKernel[Message]) -> None:
        self.problem, self.kernel, self.states = problem, kernel, problem.states
        plan = problem.plan()
        plan.reserve(problem.resources.max_memory)
        self.tree, self.cliques = plan.tree, plan.cliques
        cliques, (nodes, scopes) = plan.cliques, problem.nodes()
        parts = Parts(cliques, forest_of(self.tree).costs.flops + _NANOSECONDS_PER_CLIQUE)
        residents, states = parts.residents(scopes), self.states

        def load(index: int) -> PlainPart:
            part = parts.part(index)
            members = [_scope(part.members.row(c), states) for c in range(part.members.rows)]
            own = [[nodes[i] for i in residents.row(c)] for c in parts.contents.row(index)]
            return PlainPart(kernel, part, members, own)

        self._run = Run(parts, pass_up, load, problem.resources)
        self._constant = kernel.merge(
            [kernel.message(nodes[i]) for i in np.flatnonzero(scopes.lengths == 0)]
        )
        self._roots = [
            message for contribution in self._run.top.values() for message in contribution
        ]
        self.total: Message = kernel.split(kernel.merge([self._constant, *self._roots]), (), ())[1]

    def scope(self, clique: int) -> Scope:
        """The unknowns of a clique, frontal ones first."""
        return _scope(self.cliques.lists.row(clique), self.states)

    def holds(self, columns: Ints) -> bool:
        """Whether one clique holds all these columns."""
        return bool(np.isin(columns, self.cliques.lists.row(self._home(columns))).all())

    def belief(self, columns: Ints) -> Message:
        """The message about distinct columns that one clique holds."""
        clique, kept = self._home(columns), _scope(columns, self.states)
        return extract(self.kernel, self.beliefs[clique], self.scope(clique), kept)

    def sent(self, clique: int) -> Message:
        """The message that a clique sent up."""
        parts = self._run.parts
        home = int(parts.part_of[clique])
        place = parts.contents.row(home).tolist().index(clique)
        found: Message = self._run.down(report_sent, lambda i: place if i == home else None)[home]
        return found

    @cached_property
    def beliefs(self) -> list[Message]:
        """The belief about each clique."""
        run, schedule = self._run, self.problem.schedule
        if schedule == "rts":
            above = iter([self.total] * len(self._roots))
        else:
            above = iter(all_but_each(self.kernel, self._constant, self._roots)[1])
        top = {index: [next(above) for _ in sent] for index, sent in run.top.items()}
        reports = run.down(pass_down, lambda _: schedule, top=top)
        beliefs = [belief for report in reports.values() for belief in report]
        return [beliefs[place] for place in np.argsort(run.parts.contents.items)]

    def _home(self, columns: Ints) -> int:
        return int(self._run.parts.owner[columns].min())


@pickled("beliefs")
class Beliefs(Generic[Message]):
    """The posterior under a kernel that has only the four methods: messages of its own kind."""

    def __init__(self, solver: PlainSolver[Message]) -> None:
        self._solver, self._problem, self._kernel = solver, solver.problem, solver.kernel
        self.tree = solver.tree
        """The tree that was used. Pass it to `solve` again to save planning."""
        self.total: Message = solver.total
        """The message that is left when every unknown has been eliminated."""

    def message(self, clique: int) -> Message:
        """The message that a clique of `tree` sent up."""
        return self._solver.sent(forest_of(self.tree).clique(clique))

    def belief(self, *variables: Continuous | Discrete, clique: int | None = None) -> Message:
        """The message about these variables (or slices), which must lie in one clique.

        `belief(clique=3)` is the message about a whole clique of `tree`. So is `belief(3)`,
        unless some variable has a number as its name.
        """
        if clique is not None and variables:
            raise ModelError("Give belief either variables or clique=, not both.")
        numbered = any(isinstance(name, Number) for name in self._problem.graph.variables)
        if len(variables) == 1 and isinstance(variables[0], Integral) and not numbered:
            clique = int(variables[0])
        if clique is not None:
            return self._solver.beliefs[forest_of(self.tree).clique(clique)]
        with planning_within(self._problem.resources.max_memory):
            found = [self._problem.graph.own(variable) for variable in variables]
            listed = [
                affine_of(v).rows().columns if isinstance(v, Expression) else columns_of(v)
                for v in found
            ]
        columns = np.array(list(dict.fromkeys(c for part in listed for c in part.flat)), np.int32)
        if not len(columns):
            return self.total
        if not self._solver.holds(columns):
            raise ModelError(
                f"No clique holds all of {found}. Ask for fewer x-nodes at once, or join them "
                "first with xo.aggregate."
            )
        return self._solver.belief(columns)

    if not TYPE_CHECKING:  # or a checker would accept any misspelt query

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(
                f"This result has no {name!r}. It comes from a kernel's own plain methods, and so "
                "has only total, belief and tree, and each clique's message."
            )

    def __repr__(self) -> str:
        return f"<Beliefs of {type(self._kernel).__name__} on {len(self.tree):,} cliques>"


def _scope(columns: Ints, states: Ints) -> Scope:
    return tuple(map(Unknown, columns.tolist(), states[columns].tolist()))
