"""The pass up, for both kernels: multiply, eliminate and thin, and record how it went."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.cliques import Cliques
from xograph.cost import bytes_text
from xograph.errors import Contradiction, ModelError, TooLarge, listing
from xograph.structure import x_nodes

from ..gaussian.triangle import triangle_length
from ..scheduling.kernel import Scope, Unknown
from ..scheduling.memory import free_memory
from ..scheduling.parts import Part, Parts
from ..scheduling.problem import Problem
from ..scheduling.scheduler import Run
from .local import Share, Terms, local_mixture
from .merging import Merging
from .mixture import Mixture, by_kind, incomparable, silent
from .products import FREE_BITS, Product, bytes_per_pair, joint_scope, multiply
from .pruning import Pruning

_NANOSECONDS_PER_CLIQUE = 5e5
_BYTES_PER_STAGE = 1000
_BITS_WORTH_COUNTING = 16


class Stage(NamedTuple):
    """One multiplication: the candidates that it made, and how they were thinned."""

    left: Ints
    right: Ints
    thinned: Any
    rows: Floats
    kinds: Floats
    scopes: tuple[Scope, Scope, Scope]
    """The continuous unknowns of the left factor, the right factor and their product."""
    sizes: tuple[int, int]
    """The components of each factor."""


@dataclass
class Arithmetic:
    """Products and eliminations under a rule for thinning, and within a limit on memory."""

    rule: Pruning | Merging
    limit: float
    held: float = 0.0
    clique: int | None = None

    def reserve(self, needed: float) -> None:
        """Raise `TooLarge` if that many more bytes are too many."""
        if self.held + needed <= self.limit:
            return
        kernel, cap = "GaussianSum" if self.rule.summing else "HybridMAP", self.rule.cap
        remedy = f"Set a cap, as in xo.{kernel}(cap=50)" if cap is None else "Lower the cap"
        where = "" if self.clique is None else f" at clique {self.clique:,}"
        raise TooLarge(
            f"The histories of the modes need {bytes_text(self.held + needed)}{where}, but the "
            f"limit is {bytes_text(self.limit)}. {remedy}, or raise max_memory.",
            self.held + needed,
            self.limit,
            self.clique,
        )

    def multiply(self, left: Mixture, right: Mixture, frontal: Scope, separator: Scope) -> Product:
        """The product, with `frontal` eliminated."""
        return multiply(left, right, frontal, separator, self.rule.summing, self.reserve)

    def stage(
        self, left: Mixture, right: Mixture, frontal: Scope, separator: Scope
    ) -> tuple[Mixture, Stage]:
        """Multiply, eliminate and thin."""
        candidates, i, j, rows, kinds = self.multiply(left, right, frontal, separator)
        check_comparable(candidates, self.rule.summing)
        survivors, thinned = self.rule(candidates)
        scopes = left.continuous, right.continuous, by_kind(frontal + separator)[0]
        return survivors, Stage(i, j, thinned, rows, kinds, scopes, (len(left), len(right)))

    def merge(self, messages: Sequence[Mixture]) -> Mixture:
        """The product. Each factor is thinned on its way in, and the result is not."""
        joint, *others = messages or [silent()]
        for message in others:
            left, right = self.rule(joint)[0], self.rule(message)[0]
            joint = self.multiply(left, right, (), joint_scope(left, right)).mixture
        return joint

    def split(self, message: Mixture, frontal: Scope, separator: Scope) -> tuple[None, Mixture]:
        """No conditional, and the remainder on those of `separator` that the message mentions."""
        mentioned = set(message.continuous + message.discrete)
        unmentioned = silent(tuple(u for u in frontal if u.states and u not in mentioned))
        kept = tuple(unknown for unknown in separator if unknown in mentioned)
        return None, self.stage(message, unmentioned, frontal, kept)[0]


def check_comparable(mixture: Mixture, summing: bool) -> None:
    """Refuse to weigh densities of different dimension against each other."""
    codes = incomparable(mixture)
    if codes is None:
        return
    if not summing:
        fault = "some modes have more exact relations than others, so no history is the best"
        remedy = (
            "Give those relations some noise, fix the modes by evidence, or use xo.GaussianSum()"
        )
    elif codes[0] >> FREE_BITS != codes[1] >> FREE_BITS:
        fault = "some modes leave an unknown undetermined, which gives them infinite weight"
        remedy = "Give that unknown a prior, or use xo.HybridMAP()"
    else:
        fault = "in some modes an exact relation follows from others, a mass beside a density"
        remedy = "Give that relation some noise, or fix the modes by evidence"
    raise ModelError(f"The histories have densities of different dimension: {fault}. {remedy}.")


class Given(NamedTuple):
    """A part's input."""

    rule: Pruning | Merging
    limit: float
    part: Part
    numbers: Ints
    """Of its cliques, in the whole tree."""
    states: Ints
    """For each entry of `part.members`: 0 if continuous, else how many states it may take."""
    known: Ints
    """The first of those states."""
    share: Share
    has_evidence: bool
    keep_messages: bool

    def local(self, clique: int, arithmetic: Arithmetic) -> tuple[Scope, Mixture]:
        """Turn the arithmetic to a clique, and return its unknowns and what its o-nodes say."""
        arithmetic.clique = int(self.numbers[clique])
        own = slice(*self.part.members.start[clique : clique + 2])
        scope = tuple(
            map(Unknown, self.part.members.items[own].tolist(), self.states[own].tolist())
        )
        arithmetic.reserve(_local_bytes(scope))
        return scope, local_mixture(self.share, clique, scope, self.known[own], self.rule.summing)


@dataclass
class Tape:
    """What the pass up leaves in a part.

    A clique folds its children's messages in, one stage each after the first, and then its own
    o-nodes in a last stage. `states` are the discrete states of those o-nodes' components.
    """

    part: Part
    scopes: list[Scope] = field(default_factory=list)
    stages: list[list[Stage]] = field(default_factory=list)
    states: list[Ints] = field(default_factory=list)
    local: list[Mixture] = field(default_factory=list)
    upward: list[Any] = field(default_factory=list)


class Packet(NamedTuple):
    """The messages that leave a part, and the bytes held at and below it."""

    messages: list[Mixture]
    held: float


def pass_up(given: Given, inbox: list[Packet]) -> tuple[Tape, Packet, Ints]:
    """Eliminate one part. The report is how many histories each clique sent up."""
    part, tape = given.part, Tape(given.part)
    arithmetic = Arithmetic(given.rule, given.limit, sum(packet.held for packet in inbox))
    upward = tape.upward = [message for packet in inbox for message in packet.messages]
    counts = np.zeros(part.members.rows, np.int64)
    for clique in range(part.members.rows):
        scope, local = given.local(clique, arithmetic)
        edges = part.children.row(clique).tolist()
        joint, stages = upward[edges[0]] if edges else silent(), []
        for edge in edges[1:]:
            joint, stage = arithmetic.stage(
                joint, upward[edge], (), joint_scope(joint, upward[edge])
            )
            stages.append(stage)
            arithmetic.held += _stage_bytes(stage)
        frontal = part.frontal[clique]
        message, stage = arithmetic.stage(joint, local, scope[:frontal], scope[frontal:])
        arithmetic.held += _stage_bytes(stage) + local.states.nbytes
        if not len(message):
            raise _contradiction(given, clique, message.exact)

        upward.append(message)
        counts[clique] = np.count_nonzero(message.real)
        tape.scopes.append(scope)
        tape.stages.append([*stages, stage])
        tape.states.append(local.states)
        if given.keep_messages:
            tape.local.append(local)
            arithmetic.held += local.triangles.nbytes + message.triangles.nbytes
        else:
            for edge in edges:
                upward[edge] = None
    outgoing = [upward[edge] for edge in np.flatnonzero(part.target < 0)]
    return tape, Packet(outgoing, arithmetic.held), counts


def count_up(given: Given, inbox: list[list[Mixture]]) -> tuple[None, list[Mixture], None]:
    """Refuse an exact sum that will not fit, by the same pass with each component worth 1."""
    part, arithmetic = given.part, Arithmetic(given.rule, given.limit)
    upward = [message for packet in inbox for message in packet]
    for clique in range(part.members.rows):
        scope, local = given.local(clique, arithmetic)
        ones = replace(silent().take(np.zeros(len(local), int)), discrete=local.discrete)
        factors = [replace(ones, states=local.states)]
        joint = arithmetic.merge(factors + [upward[edge] for edge in part.children.row(clique)])
        kept, discrete = by_kind(scope[part.frontal[clique] :])
        each = bytes_per_pair(len(local.continuous), len(kept), summing=True)
        arithmetic.reserve(float(np.exp(joint.log_scale.clip(max=600)).sum()) * each)
        message = arithmetic.stage(joint, silent(), (), discrete)[0]
        upward.append(message if kept else replace(message, log_scale=np.zeros(len(message))))
    return None, [upward[edge] for edge in np.flatnonzero(part.target < 0)], None


def _local_bytes(scope: Scope) -> float:
    continuous, discrete = by_kind(scope)
    count = math.prod(float(unknown.states) for unknown in discrete)
    return 16.0 * count * (int(triangle_length(len(continuous))) + len(discrete) + 3)


def _stage_bytes(stage: Stage) -> float:
    arrays = (stage.left, stage.right, stage.rows, stage.kinds, *stage.thinned)
    return float(_BYTES_PER_STAGE + sum(array.nbytes for array in arrays))


def _contradiction(given: Given, clique: int, exact: bool) -> Contradiction:
    names: list[Hashable] = given.share.names_at(clique) + ["evidence"] * given.has_evidence
    doubt = "" if exact else " The cap may be to blame: raise it."
    return Contradiction(
        f"No history of the modes is possible: the last were ruled out at clique "
        f"{given.numbers[clique]:,}, which holds {listing(map(repr, names)) or 'no observation'}. "
        f"Check the evidence, the zeros in the tables and the exact relations.{doubt}",
        names,
    )


class Sweep:
    """A graph laid out on a tree, ready for a pass up under any rule."""

    def __init__(self, problem: Problem, cliques: Cliques) -> None:
        self.problem = problem
        self.parts = Parts(cliques, np.full(len(cliques.parent), _NANOSECONDS_PER_CLIQUE))
        self.limit = problem.resources.max_memory or free_memory()
        self._terms = Terms(problem.graph, self.parts)
        self.has_hard_rows = self._terms.has_hard_rows
        self._states = x_nodes(problem.graph).column_states.copy()
        self._known = np.zeros(len(self._states), np.int32)
        self._states[problem.evidence.columns] = 1
        self._known[problem.evidence.columns] = problem.evidence.states

    def run(self, rule: Pruning | Merging, keep_messages: bool = False) -> Upward:
        """Pass messages up to the roots."""

        def load(index: int) -> Given:
            part = self.parts.part(index)
            return Given(
                rule,
                self.limit,
                part,
                self.parts.contents.row(index),
                self._states[part.members.items],
                self._known[part.members.items],
                self._terms.share(index),
                bool(len(self.problem.evidence.columns)),
                keep_messages,
            )

        # Exact rows may refute histories, and then only the pass itself can count them.
        uncapped = rule.summing and rule.cap is None and not self.has_hard_rows
        if uncapped and np.log2(self._states.clip(min=1)).sum() > _BITS_WORTH_COUNTING:
            Run(self.parts, count_up, load, self.problem.resources)
        run = Run(self.parts, pass_up, load, self.problem.resources)
        counts = np.empty(len(self.parts.part_of), np.int64)
        counts[self.parts.contents.items] = np.concatenate(list(run.reports.values()))
        return Upward(run, {index: packet.messages for index, packet in run.top.items()}, counts)


class Upward(NamedTuple):
    """A finished pass up: the messages of the roots by part, and each clique's histories."""

    run: Run
    roots: dict[int, list[Mixture]]
    counts: Ints

    @property
    def totals(self) -> list[Mixture]:
        """The message of each root, which has no unknown left."""
        return [message for messages in self.roots.values() for message in messages]
