"""Both schedules, written once in a kernel's four methods, one clique at a time.

This is the definition that every compiled sweep is tested against, and how a user's own kernel
runs. See section 6 of Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive
estimation of noisy linear relations".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic

import numpy as np

from xograph._model.structure import x_nodes
from xograph._pickles import pickled
from xograph._support.ragged import Ragged, offsets
from xograph.errors import ModelError
from xograph.expression import Expression, affine_of
from xograph.tree import forest_of
from xograph.variables import columns_of

from .kernel import Kernel, LinearNode, Message, Scope, TableNode, o_nodes, scope_of
from .memory import reserve_plan
from .parts import Part, Parts
from .problem import Problem
from .scheduler import Run

_NANOSECONDS_PER_CLIQUE = 1e5


@dataclass
class PlainPart:
    """One part of the tree with its o-nodes, and what the pass up leaves there."""

    kernel: Kernel[Any, Any]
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
    state.upward = [message for packet in inbox for message in packet]
    for clique, scope in enumerate(given.scopes):
        local = kernel.merge([kernel.message(node) for node in given.nodes[clique]])
        joint = kernel.merge([local, *(state.upward[edge] for edge in part.children.row(clique))])
        frontal = part.frontal[clique]
        conditional, remainder = kernel.split(joint, scope[:frontal], scope[frontal:])
        state.local.append(local)
        state.conditionals.append(conditional)
        state.upward.append(remainder)
    return state, [state.upward[edge] for edge in np.flatnonzero(part.target < 0)], None


def pass_down(state: PlainPart, schedule: str, packet: list[Any]) -> tuple[list[Any], list[Any]]:
    """The belief about each clique.

    "rts" sends down the belief about the separator, and extends it through the conditional.
    "two-pass" sends down what the rest of the tree says, and merges it with what came up.
    """
    kernel, part = state.kernel, state.part
    downward = dict(zip(np.flatnonzero(part.target < 0).tolist(), packet, strict=True))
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
    senders = zip(part.packets[:-1], part.packets[1:], strict=True)
    return [[downward[edge] for edge in range(*ends)] for ends in senders], beliefs[::-1]


def extract(kernel: Kernel[Message, Any], message: Message, scope: Scope, kept: Scope) -> Message:
    """What a message on `scope` says about `kept` alone."""
    wanted = set(kept)
    return kernel.split(message, tuple(u for u in scope if u not in wanted), kept)[1]


def all_but_each(
    kernel: Kernel[Message, Any], base: Message, messages: Sequence[Message]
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


@pickled("beliefs")
class Beliefs(Generic[Message]):
    """The posterior under a kernel that has only the four methods: messages of its own kind."""

    def __init__(self, problem: Problem, kernel: Kernel[Message, Any]) -> None:
        self._problem, self._kernel = problem, kernel
        self.tree, cliques, _ = problem.plan()
        reserve_plan(self.tree, problem.resources.max_memory)
        self._states = states = x_nodes(problem.graph).column_states
        nodes = list(o_nodes(problem.graph, states))
        for unknown, state in zip(
            scope_of(problem.evidence.columns, states), problem.evidence.states, strict=True
        ):
            nodes.append(TableNode("evidence", (unknown,), np.eye(unknown.states)[state]))
        scopes = _scopes(nodes)
        parts = Parts(cliques, forest_of(self.tree).costs.flops + _NANOSECONDS_PER_CLIQUE)
        residents = parts.residents(scopes)

        def load(index: int) -> PlainPart:
            part = parts.part(index)
            members = [scope_of(part.members.row(c), states) for c in range(part.members.rows)]
            own = [[nodes[i] for i in residents.row(c)] for c in parts.contents.row(index)]
            return PlainPart(kernel, part, members, own)

        self._run = Run(parts, pass_up, load, problem.resources)
        self._constant = kernel.merge(
            [kernel.message(nodes[i]) for i in np.flatnonzero(scopes.lengths == 0)]
        )
        self._roots = [message for packet in self._run.top.values() for message in packet]
        self.total: Message = kernel.split(kernel.merge([self._constant, *self._roots]), (), ())[1]
        """The message that is left when every unknown has been eliminated."""

    def belief(self, *variables: Any) -> Message:
        """The message about these variables (or slices), which must lie in one clique."""
        found = [self._problem.graph.own(variable) for variable in variables]
        listed = [
            affine_of(v).rows().columns if isinstance(v, Expression) else columns_of(v)
            for v in found
        ]
        columns = np.array(list(dict.fromkeys(c for part in listed for c in part.flat)), np.int32)
        if not len(columns):
            return self.total
        parts = self._run.parts
        clique = int(parts.owner[columns].min())
        members = parts.cliques.lists.row(clique)
        if not np.isin(columns, members).all():
            raise ModelError(
                f"No clique holds all of {found}. Ask for fewer x-nodes at once, or join them "
                "first with xo.aggregate."
            )
        scopes = scope_of(members, self._states), scope_of(columns, self._states)
        return extract(self._kernel, self._beliefs[clique], *scopes)

    @cached_property
    def _beliefs(self) -> dict[int, Message]:
        run, schedule = self._run, self._problem.schedule
        if schedule == "rts":
            above = iter([self.total] * len(self._roots))
        else:
            above = iter(all_but_each(self._kernel, self._constant, self._roots)[1])
        top = {index: [next(above) for _ in packet] for index, packet in run.top.items()}
        reports = run.down(pass_down, lambda _: schedule, top=top)
        beliefs = (belief for report in reports.values() for belief in report)
        return dict(zip(run.parts.contents.items.tolist(), beliefs, strict=True))

    def __repr__(self) -> str:
        return f"<Beliefs of {type(self._kernel).__name__} on {len(self.tree):,} cliques>"


def _scopes(nodes: Sequence[LinearNode | TableNode]) -> Ragged:
    lists = [
        [*node.scope, node.when[0]] if isinstance(node, LinearNode) and node.when else node.scope
        for node in nodes
    ]
    columns = np.array([unknown.column for scope in lists for unknown in scope], np.int32)
    return Ragged(offsets(np.array([len(scope) for scope in lists], np.int64)), columns)
